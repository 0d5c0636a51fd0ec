//! One timeslot: what it is configured to be, and the call on it.

use std::sync::Arc;

use tdm_client::Event;

use tdm_dsp::dial::Progress;
use tdm_dsp::echo::Trainer;
use tdm_dsp::g711::Law;
use tdm_dsp::{CHUNK_SAMPLES, Octets};
use tdm_spans::{SpanChunk, Tick};

use super::bell::Bells;
use super::call::{Call, CallReport};
use super::feed::Moment;
use super::rest::{Agenda, LONGEST_REST_MS, Rest};
use super::{Beat, Bits, Feed, Reader};

const ABCD: u8 = 0b1111;

/// What a timeslot is configured to be.
pub struct Trunk {
    pub law: Law,
    /// What it sends while it is closed.
    pub idle_octet: u8,
    pub bits: Bits,
    /// Its own position and those bonded to it, if there are any.
    pub bonded: Vec<usize>,
}

impl Default for Trunk {
    fn default() -> Self {
        Self { law: Law::MuLaw, idle_octet: 0xff, bits: Bits::Unused, bonded: Vec::new() }
    }
}

#[derive(Default)]
pub struct Slot {
    pub trunk: Trunk,
    pub call: Option<Box<Call>>,
    /// Present while someone listens to this slot.
    pub feed: Option<Arc<Feed>>,
    pub cross_connect: Option<Reader>,
}

/// A copy of what `tdmctl status` shows.
#[derive(Clone, Default)]
pub struct SlotReport {
    pub bits: Bits,
    pub call: Option<CallReport>,
}

impl Slot {
    pub(super) fn is_active(&self) -> bool {
        let signals = !matches!(self.trunk.bits, Bits::Unused);
        signals || self.call.is_some() || self.feed.is_some() || self.cross_connect.is_some()
    }

    pub fn report(&mut self) -> SlotReport {
        SlotReport {
            bits: self.trunk.bits.clone(),
            call: self.call.as_mut().map(|call| call.report()),
        }
    }

    pub(super) fn run(
        &mut self,
        chunk: &mut SpanChunk,
        position: usize,
        beat: &Beat,
        trainer: &mut Trainer,
    ) {
        let tick = beat.tick;
        let mut moment =
            Moment::new(chunk.received[position], chunk.sent[position], self.trunk.law);
        let bits = chunk.received_bits[position] & ABCD;
        self.trunk.bits.receive(bits, self.call.as_deref_mut());
        let off_hook = self.trunk.bits.is_off_hook();
        if let Some(call) = &mut self.call {
            call.begin(beat, off_hook);
            if self.trunk.bonded.is_empty() {
                call.receive(&mut moment, self.feed.is_some(), trainer);
                if tick.wants_transmit {
                    chunk.transmit[position] = call.transmit(&mut moment);
                }
            } else {
                call.exchange_bonded(chunk, &self.trunk.bonded, tick);
            }
            self.follow_dialler();
        } else if let Some(reader) = &mut self.cross_connect {
            cross_connect(reader, &mut self.trunk, &mut chunk.transmit[position], tick);
        }
        chunk.transmit_bits[position] = self.trunk.bits.sent();
        self.finish(&moment, bits);
    }

    /// Lets `rest` stand in for as many of the next milliseconds as nobody could notice.
    pub(super) fn begin_rest(&mut self, rest: &mut Rest, received_bits: u8, agenda: &mut Agenda) {
        let is_shared = self.feed.is_some() || !self.trunk.bonded.is_empty();
        let Some(call) = self.call.as_deref_mut().filter(|_| !is_shared) else { return };
        call.set_watch(&mut rest.watch);
        let uneventful_ms = call.uneventful_ms().min(LONGEST_REST_MS);
        rest.begin(agenda.book(self.trunk.bits.steady_ms(uneventful_ms)), received_bits);
        rest.wants_training = call.wants_training();
        foresee(call, rest);
    }

    /// Runs the way to the line alone, while the other goes on resting.
    pub(super) fn transmit_in_rest(
        &mut self,
        rest: &mut Rest,
        chunk: &mut SpanChunk,
        position: usize,
    ) {
        let Some(call) = &mut self.call else { return };
        call.pass_foreseen(rest.take_sent_ms());

        let mut moment =
            Moment::new(chunk.received[position], chunk.sent[position], self.trunk.law);
        chunk.transmit[position] = call.transmit(&mut moment);
        call.port.advance_clock(1);
        rest.keep_received(chunk, position);
        call.set_watch(&mut rest.watch);
        foresee(call, rest);
    }

    /// Ends a rest, and works through the milliseconds that it stood in for.
    pub(super) fn catch_up(&mut self, rest: &mut Rest, trainer: &mut Trainer) {
        let sent_ms = rest.take_sent_ms();
        let Some((mut missed, call)) = rest.end().zip(self.call.as_mut()) else { return };
        self.trunk.bits.pass(missed.ms);
        call.pass_foreseen(sent_ms);
        call.receive_missed(&mut missed, trainer);
    }

    pub(super) fn run_spanless(&mut self, bells: &mut Bells) {
        if let Some(moment) = self.call.as_mut().map(|call| call.run_spanless()) {
            self.follow_dialler();
            self.finish(&moment, 0);
            self.announce_news(bells);
        }
    }

    fn finish(&mut self, moment: &Moment, bits: u8) {
        if let Some(feed) = &self.feed {
            feed.write(moment, bits);
        }
        if let Some(call) = &mut self.call {
            call.port.advance_clock(1);
        }
    }

    pub(super) fn announce_news(&mut self, bells: &mut Bells) {
        self.call.iter_mut().for_each(|call| call.port.announce_news(bells));
    }

    /// Does what the call's dial string asks of the line.
    pub fn follow_dialler(&mut self) {
        let Some(call) = &mut self.call else { return };
        match (call.tones.take_progress(), self.trunk.bits.line()) {
            (Progress::Pulses(count), Some(line)) => line.pulse(count),
            (Progress::Complete, _) => call.port.report(Event::DialComplete),
            _ => {}
        }
    }
}

fn foresee(call: &mut Call, rest: &mut Rest) {
    let mut to_transmit = [Octets::default(); LONGEST_REST_MS];
    let certain_ms = match rest.remaining_ms() {
        0 => 0,
        remaining_ms => call.foresee(&mut to_transmit[..remaining_ms]),
    };
    rest.expect(&to_transmit[..certain_ms]);
}

fn cross_connect(
    reader: &mut Reader,
    trunk: &mut Trunk,
    transmit: &mut [u8; CHUNK_SAMPLES],
    tick: Tick,
) {
    if tick.missed_ms > 0 {
        reader.resynchronise();
    }
    if let Some(sample) = tick.wants_transmit.then(|| reader.read()).flatten() {
        *transmit = sample.octets;
        if let Bits::Raw { sent, .. } = &mut trunk.bits {
            *sent = sample.bits;
        }
    }
}
