//! Who has which channel open, and whether another may be had.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use tdm_client::protocol::{Buffers, FIRST_PSEUDO_CHANNEL, Law, Open, Route, Signalling, Target};
use tdm_client::shm::MAX_HANDLES;
use tdm_client::{Format, Mode, Reason};
use tdm_dsp::jitter;

use super::{Result, State, invalid, needs_admin, not_found};
use crate::control::Peer;
use crate::engine::{MAX_SPANLESS, Place};

/// The control thread's record of an open channel.
#[derive(Clone)]
pub struct OpenCall {
    pub session: u64,
    pub handle: u32,
    pub peer: Peer,
    pub number: u32,
    pub target: Target,
    pub signalling: Signalling,
    pub format: Format,
    pub buffers: Buffers,
    pub queued: bool,
    pub bonded: bool,
    pub rate_56k: bool,
    pub law: Law,
    pub zone: Option<u32>,
    pub route: Route,
    pub jitter: jitter::Config,
    /// The code of the mode that the engine has it in,
    pub mode: Arc<AtomicU32>,
    /// and the mode that the log knows of.
    pub logged_mode: Mode,
}

impl OpenCall {
    pub fn is_audio_timeslot(&self) -> bool {
        self.format.is_audio() && matches!(self.target, Target::Channel(_))
    }
}

impl State {
    /// Where a channel with this number is, or would be if it were open.
    pub(super) fn find(&self, number: u32) -> Result<Place> {
        if let Some(id) = number.checked_sub(FIRST_PSEUDO_CHANNEL) {
            let place = Place::Spanless(id as usize);
            return match self.calls.contains_key(&place) {
                true => Ok(place),
                false => Err(not_found(format!("pseudo channel {number} does not exist"))),
            };
        }
        let (span, position) = self.lines.find(number).map_err(not_found)?;
        Ok(Place::Line { lane: self.homes[span].lane, position })
    }

    /// Where a handle leads.
    pub(super) fn place_of(&self, session: u64, handle: u32) -> Result<Place> {
        match self.sessions[&session].handles.get(&handle) {
            Some(Some(place)) => Ok(*place),
            Some(None) => Err(Reason::Unconfigured
                .because("a new configuration has taken the channel away: open it again")),
            None => Err(invalid(format!("handle {handle} is not open"))),
        }
    }

    /// The session that has this timeslot open.
    pub fn owner_of(&self, target: Target) -> Option<u64> {
        let Target::Channel(number) = target else { return None };
        Some(self.calls.get(&self.find(number).ok()?)?.session)
    }

    /// How many of a span's channels are open.
    pub(super) fn calls_on(&self, lane: usize) -> usize {
        self.calls
            .range(Place::Line { lane, position: 0 }..Place::Line { lane: lane + 1, position: 0 })
            .count()
    }

    /// The place and the record for a new call, if it is allowed. Nothing is changed yet.
    pub(super) fn claim(&self, session: u64, peer: Peer, open: &Open) -> Result<(Place, OpenCall)> {
        let handle = first_free(self.sessions[&session].handles.keys().map(|&used| used as usize));
        if handle >= MAX_HANDLES {
            let limit = format!("a connection may hold {MAX_HANDLES} channels: make another");
            return Err(Reason::Limit.because(limit));
        }
        let mut record = OpenCall {
            session,
            handle: handle as u32,
            peer,
            number: 0,
            target: open.target,
            signalling: Signalling::Clear,
            format: open.format,
            buffers: open.buffers,
            queued: open.queued,
            bonded: false,
            rate_56k: false,
            law: Law::MuLaw,
            zone: self.zones.first().map(|&(number, _)| number),
            route: Route::Normal,
            jitter: self.settings.jitter,
            mode: Arc::new(AtomicU32::new(Mode::Voice as u32)),
            logged_mode: Mode::Voice,
        };
        let place = match open.target {
            Target::Channel(number) => self.claim_timeslot(number, &mut record)?,
            _ => self.claim_spanless(&mut record)?,
        };
        Ok((place, record))
    }

    fn claim_timeslot(&self, number: u32, record: &mut OpenCall) -> Result<Place> {
        let (span, position) = self.lines.find(number).map_err(not_found)?;
        let (place, config) = (self.find(number)?, self.lines.spans[span].channels[position]);
        let busy =
            |why: String| Err(Reason::Busy.because(format!("channel {number} is busy: {why}")));
        if config.signalling == Signalling::Unused {
            return Err(Reason::Unconfigured.because(format!(
                "channel {number} is not configured: give it a type in system.conf"
            )));
        } else if let Some(other) = self.calls.get(&place) {
            return busy(format!(
                "process {} has it open; choose another, or end that",
                other.peer.pid
            ));
        } else if let Some(first) = config.bonded_to {
            return busy(format!("it is bonded to channel {first}; open that"));
        } else if config.signalling.is_cross_connect() {
            return busy("system.conf cross-connects it".into());
        }
        record.number = number;
        self.take_settings_of(span, position, record);
        record.bonded = self.trunks.get(&place).is_some_and(|trunk| !trunk.bonded.is_empty());
        Ok(place)
    }

    fn claim_spanless(&self, record: &mut OpenCall) -> Result<Place> {
        if let Target::Tap(number, _) = record.target {
            if !record.peer.is_admin {
                return Err(needs_admin("listening in"));
            }
            self.find(number)?;
            if let Some((span, position)) = self.lines.locate(number) {
                self.take_settings_of(span, position, record);
            }
        }
        let in_use = self.calls.range(Place::Spanless(0)..).map(|(_, call)| call.number);
        let id = first_free(in_use.map(|number| (number - FIRST_PSEUDO_CHANNEL) as usize));
        if id >= MAX_SPANLESS {
            let limit = format!("all {MAX_SPANLESS} pseudo channels, taps and timers are in use");
            return Err(Reason::Limit.because(limit));
        }
        record.number = FIRST_PSEUDO_CHANNEL + id as u32;
        Ok(Place::Spanless(id))
    }

    /// Gives a call the settings of the timeslot that it is on, or that it taps.
    fn take_settings_of(&self, span: usize, position: usize, record: &mut OpenCall) {
        let span = &self.lines.spans[span];
        record.signalling = span.channels[position].signalling;
        record.rate_56k = span.channels[position].rate_56k;
        record.law = span.law(position);
    }
}

/// The lowest number that is not among these rising ones.
fn first_free(used: impl Iterator<Item = usize>) -> usize {
    used.enumerate().take_while(|(index, number)| index == number).count()
}
