//! Opening and closing channels.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use tdm_client::protocol::{
    Buffers, FIRST_PSEUDO_CHANNEL, Law, Open, Opened, Reply, Route, Signalling, Target,
};
use tdm_client::shm::{ChannelLayout, MAX_HANDLES, Segment};
use tdm_client::{Event, Format, Mode, Packet, Reason};
use tdm_dsp::dial::Timings;
use tdm_dsp::echo::Canceller;
use tdm_dsp::hdlc::Rate;
use tdm_dsp::jitter::{self, JitterBuffer};

use super::{Outcome, Result, State, invalid, needs_admin, out_of_resources};
use crate::control::Peer;
use crate::convert;
use crate::engine::call::{Call, Kind, Port, Queue, Receiver, Transmitter};
use crate::engine::{MAX_SPANLESS, Place, Slot};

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
    pub nlp: bool,
    pub zone: Option<u32>,
    pub route: Route,
    pub jitter: jitter::Config,
    /// The code of the mode that the engine has it in,
    pub mode: Arc<AtomicU32>,
    /// and the mode that the log knows of.
    pub logged_mode: Mode,
}

impl State {
    /// Where a channel with this number is, or would be if it were open.
    pub(super) fn find(&self, number: u32) -> Result<Place> {
        let not_found = |message| Reason::NotFound.because(message);
        if let Some(id) = number.checked_sub(FIRST_PSEUDO_CHANNEL) {
            let place =
                Some(Place::Spanless(id as usize)).filter(|place| self.calls.contains_key(place));
            return place
                .ok_or_else(|| not_found(format!("pseudo channel {number} does not exist")));
        }
        let (span, position) = self.lines.find(number).map_err(not_found)?;
        Ok(Place::Line { lane: self.homes[span].lane, position })
    }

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

    pub(super) fn calls_on(&self, lane: usize) -> usize {
        self.calls
            .range(Place::Line { lane, position: 0 }..Place::Line { lane: lane + 1, position: 0 })
            .count()
    }

    pub(super) fn open(&mut self, session: u64, peer: Peer, open: &Open) -> Result<Outcome> {
        let handles = &self.sessions[&session].handles;
        let handle = (0..MAX_HANDLES as u32).find(|handle| !handles.contains_key(handle));
        let handle = handle.ok_or_else(|| {
            Reason::Limit.because(format!("a connection may hold {MAX_HANDLES} channels"))
        })?;
        let mut record = OpenCall {
            session,
            handle,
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
            nlp: open.nlp.unwrap_or(self.settings.echo.nlp),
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
        let (call, memfd) = self.build_call(&record, open)?;
        self.install(place, call);
        let opened =
            Opened { handle, channel: record.number, ring_bytes: open.ring_bytes, law: record.law };
        self.sessions
            .entry(session)
            .and_modify(|session| _ = session.handles.insert(handle, Some(place)));
        self.calls.insert(place, record);
        self.after_opening_or_closing();
        Ok(Outcome::now(Reply::Opened(opened)).with(vec![memfd]))
    }

    fn claim_timeslot(&self, number: u32, record: &mut OpenCall) -> Result<Place> {
        let (span, position) =
            self.lines.find(number).map_err(|message| Reason::NotFound.because(message))?;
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
        record.signalling = config.signalling;
        record.rate_56k = config.rate_56k;
        record.law = self.lines.spans[span].law(position);
        record.bonded = self.trunks.get(&place).is_some_and(|trunk| !trunk.bonded.is_empty());
        Ok(place)
    }

    fn claim_spanless(&self, record: &mut OpenCall) -> Result<Place> {
        if let Target::Tap(number, _) = record.target {
            record.peer.is_admin.then_some(()).ok_or_else(|| needs_admin("listening in"))?;
            self.find(number)?;
            if let Some((span, position)) = self.lines.locate(number) {
                let span = &self.lines.spans[span];
                let config = span.channels[position];
                (record.signalling, record.rate_56k, record.law) =
                    (config.signalling, config.rate_56k, span.law(position));
            }
        }
        let id = (0..MAX_SPANLESS).find(|&id| !self.calls.contains_key(&Place::Spanless(id)));
        let id = id.ok_or_else(|| {
            Reason::Limit
                .because(format!("all {MAX_SPANLESS} pseudo channels, taps and timers are in use"))
        })?;
        record.number = FIRST_PSEUDO_CHANNEL + id as u32;
        Ok(Place::Spanless(id))
    }

    fn build_call(&self, record: &OpenCall, open: &Open) -> Result<(Box<Call>, OwnedFd)> {
        let (pipes, layout) = (self.build_pipes(record)?, ChannelLayout::new(open.ring_bytes));
        let (memory, memfd) = Segment::create(layout.words()).map_err(out_of_resources)?;
        let mut port =
            Port::new(memory, &layout, self.sessions[&record.session].bell.clone(), record.handle);
        port.limit = record.buffers.limit.unwrap_or(u32::MAX);
        port.mode = record.mode.clone();
        let kind = match record.target {
            Target::Channel(_) => Kind::Line,
            Target::Pseudo => Kind::Pseudo,
            Target::Tap(..) => Kind::Tap(None),
            Target::Timer => Kind::Timer { period: 0, elapsed: 0 },
        };
        let mut call =
            Call::new(port, kind, record.format, convert::law(record.law), record.number, pipes);
        call.tones.zone = self.zones.first().map(|(_, zone)| zone.clone());
        call.set_nlp(record.nlp);
        if let Some((span, position)) = self.lines.locate(record.number) {
            let configured = self.lines.spans[span].channels[position].echo_canceller;
            if open.echo_canceller.unwrap_or(configured) && record.format.is_audio() {
                call.swap_canceller(&mut Some(self.build_canceller(open.tail_ms)?));
            }
            let alarms = Some(self.homes[span].alarms).filter(|alarms| alarms.any());
            alarms.into_iter().for_each(|alarms| call.port.report(Event::Alarms(alarms)));
        }
        Ok((call, memfd))
    }

    pub(super) fn build_canceller(&self, tail_ms: Option<u32>) -> Result<Box<Canceller>> {
        let mut config = self.settings.echo;
        config.tail_ms = tail_ms.map_or(config.tail_ms, |tail| tail.try_into().unwrap_or(u16::MAX));
        Canceller::new(config).map(Box::new).map_err(|error| invalid(error.to_string()))
    }

    /// The receiver and transmitter for a call's format and buffers, if those are allowed.
    pub(super) fn build_pipes(&self, record: &OpenCall) -> Result<(Receiver, Transmitter)> {
        let OpenCall { format, buffers: Buffers { block, start_at, .. }, .. } = *record;
        let (block, most) = (block as usize, Packet::MAX_BYTES / format.sample_bytes());
        if !(8..=most).contains(&block) {
            return Err(invalid(format!("a packet holds 8 to {most} samples, not {block}")));
        } else if format == Format::ComfortNoise {
            return Err(invalid(
                "comfort noise can be sent, but a channel cannot be opened for it",
            ));
        } else if format.is_audio() && record.bonded {
            return Err(invalid("bonded channels carry clear data or frames, not audio"));
        }
        if format.is_framed() {
            let rate = if record.rate_56k { Rate::Kbit56 } else { Rate::Kbit64 };
            let is_ss7 = record.signalling == Signalling::Mtp2;
            return Ok((
                Receiver::frames(block, rate, is_ss7),
                Transmitter::frames(block, rate, is_ss7),
            ));
        }
        let never_sends = matches!(record.target, Target::Tap(..) | Target::Timer);
        let transmitter = match record.queued || record.bonded || never_sends {
            true => Transmitter::Queue(Queue::new(block * format.sample_bytes(), start_at)),
            false => Transmitter::Jitter(Box::new(JitterBuffer::new(
                convert::law(record.law),
                record.jitter,
            ))),
        };
        Ok((Receiver::blocks(block * format.sample_bytes()), transmitter))
    }

    fn install(&mut self, place: Place, call: Box<Call>) {
        let cadence = call.tones.zone.as_ref().map(|zone| zone.cadence).unwrap_or_default();
        let mut call = Some(call);
        if let Place::Spanless(id) = place {
            let mut slot = Some(Box::new(Slot { call, ..Slot::default() }));
            self.remote.run(move |engine| engine.swap_spanless(id, &mut slot));
            return;
        }
        self.remote.on_slot(place, move |slot| {
            std::mem::swap(&mut slot.call, &mut call);
            slot.trunk.bits.reset();
            if let Some(line) = slot.trunk.bits.line() {
                (line.timings, line.cadence) = (Timings::usual(line.protocol()), cadence);
            }
        });
    }

    pub(super) fn replace_rings(&mut self, place: Place, ring_bytes: u32) -> Result<Outcome> {
        let layout = ChannelLayout::new(ring_bytes);
        let (mut memory, memfd) = Segment::create(layout.words()).map_err(out_of_resources)?;
        self.remote.on_call(place, move |call| {
            call.flush(false, true);
            call.port.swap_memory(&mut memory, &layout);
        });
        Ok(Outcome::done().with(vec![memfd]))
    }

    pub(super) fn close(&mut self, session: u64, handle: u32) -> Result<()> {
        let entry =
            self.sessions.get_mut(&session).and_then(|session| session.handles.remove(&handle));
        let place = entry.ok_or_else(|| invalid(format!("handle {handle} is not open")))?;
        place.into_iter().for_each(|place| self.release(place));
        self.after_opening_or_closing();
        Ok(())
    }

    pub fn end_session(&mut self, session: u64) {
        if let Some(session) =
            self.sessions.remove(&session).filter(|session| !session.handles.is_empty())
        {
            session.handles.into_values().flatten().for_each(|place| self.release(place));
            self.after_opening_or_closing();
        }
    }

    /// Takes channels away from their clients, and tells them so.
    pub(super) fn evict_where(&mut self, is_gone: impl Fn(&Place) -> bool) {
        for place in self.calls.keys().copied().filter(is_gone).collect::<Vec<_>>() {
            let OpenCall { session, handle, number, .. } = self.calls[&place];
            log::warn!("channel {number} was open, and its configuration has changed");
            self.sessions
                .entry(session)
                .and_modify(|session| _ = session.handles.insert(handle, None));
            self.remote.on_call(place, |call| call.port.bid_farewell());
            self.release(place);
        }
    }

    fn release(&mut self, place: Place) {
        self.calls.remove(&place);
        if let Place::Spanless(id) = place {
            let mut slot = None;
            self.patchboard.forget(|other| *other == place);
            self.remote.run(move |engine| engine.swap_spanless(id, &mut slot));
        } else {
            let mut call = None;
            self.patchboard.unplug(place);
            self.remote.on_slot(place, move |slot| {
                std::mem::swap(&mut slot.call, &mut call);
                slot.trunk.bits.reset();
            });
        }
    }

    fn after_opening_or_closing(&mut self) {
        self.rewire();
        if self.lines.spans.iter().any(|span| span.config().is_some_and(|config| config.yellow)) {
            self.configure_cards().unwrap_or_else(|refusal| log::error!("{refusal}"));
        }
    }
}
