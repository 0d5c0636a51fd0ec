//! Builds a call for the engine when a channel is opened, and takes it out when it is closed.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use tdm_client::protocol::{Buffers, Open, Opened, Reply, Signalling, Target};
use tdm_client::shm::{ChannelLayout, Segment};
use tdm_client::{Event, Format, Packet};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::dial::Timings;
use tdm_dsp::echo::Canceller;
use tdm_dsp::hdlc::Rate;
use tdm_dsp::jitter::JitterBuffer;

use super::owners::OpenCall;
use super::{Outcome, Result, State, invalid, out_of_resources};
use crate::control::Peer;
use crate::convert;
use crate::engine::call::{Call, Kind, Port, Queue, Receiver, Transmitter};
use crate::engine::{Place, Slot};

impl State {
    pub(super) fn open(
        &mut self,
        session: u64,
        peer: Peer,
        open: &Open,
        in_step: bool,
    ) -> Result<Outcome> {
        let (place, record) = self.claim(session, peer, open)?;
        let (mut call, memfd) = self.build_call(&record, open)?;
        call.joins_span = in_step && !record.bonded;
        self.install(place, call);
        let OpenCall { handle, number: channel, law, .. } = record;
        let opened = Opened { handle, channel, ring_bytes: open.ring_bytes, law };
        self.set_handle(session, handle, Some(place));
        self.calls.insert(place, record);
        self.after_opening_or_closing();
        Ok(Outcome::now(Reply::Opened(opened)).with(vec![memfd]))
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
        call.set_nlp(open.nlp.unwrap_or(self.settings.echo.nlp));
        if let Some((span, position)) = self.lines.locate(record.number) {
            let configured = self.lines.spans[span].channels[position].echo_canceller;
            if open.echo_canceller.unwrap_or(configured) && record.format.is_audio() {
                call.swap_canceller(&mut Some(self.build_canceller(open.tail_ms)?));
            }
            let alarms = self.homes[span].alarms;
            if alarms.any() {
                call.port.report(Event::Alarms(alarms));
            }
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
        if !(CHUNK_SAMPLES..=most).contains(&block) {
            let limits = format!("{CHUNK_SAMPLES} to {most}");
            return Err(invalid(format!("a packet holds {limits} samples, not {block}")));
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
        let (memory, memfd) = Segment::create(layout.words()).map_err(out_of_resources)?;
        let mut memory = Arc::new(memory);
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
        if let Some(place) = place {
            self.release(place);
        }
        self.after_opening_or_closing();
        Ok(())
    }

    pub fn end_session(&mut self, session: u64) {
        if let Some(session) = self.sessions.remove(&session)
            && !session.handles.is_empty()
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
            self.set_handle(session, handle, None);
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

    fn set_handle(&mut self, session: u64, handle: u32, place: Option<Place>) {
        if let Some(session) = self.sessions.get_mut(&session) {
            session.handles.insert(handle, place);
        }
    }

    fn after_opening_or_closing(&mut self) {
        self.rewire();
        if self.lines.spans.iter().any(|span| span.config().is_some_and(|config| config.yellow)) {
            self.configure_cards().unwrap_or_else(|refusal| log::error!("{refusal}"));
        }
    }
}
