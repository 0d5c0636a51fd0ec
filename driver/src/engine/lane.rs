//! One span's timeslots.

use tdm_client::{Alarms, Event};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::cache::{Depth, prefetch_bytes};
use tdm_dsp::echo::Trainer;
use tdm_spans::{SpanChunk, Tick};

use super::bell::Bells;
use super::rest::{Agenda, Duty, Rest};
use super::{Slot, SlotReport};

/// A multiple of every usual packet's length.
const CLOCK_PERIOD_MS: u32 = 600;

/// What a slot is told of its span in each millisecond.
pub struct Beat {
    pub tick: Tick,
    pub in_alarm: bool,
    pub span_ms: u32,
}

/// A span in the engine. Timeslots with nothing to do cost nothing.
pub struct Lane {
    slots: Box<[Slot]>,
    /// One for each slot. Only this file lets anyone at a slot, and ends its rest first.
    rests: Box<[Rest]>,
    /// The positions of the slots that have something to do.
    active: Vec<u8>,
    /// Whether a job has touched a slot since `active` was drawn up.
    stale: bool,
    /// The source's buffers during a round, and empty ones between rounds.
    chunk: SpanChunk,
    tick: Option<Tick>,
    alarms: Alarms,
    /// Counts the span's ticks; its calls keep step with this.
    clock_ms: u32,
}

impl Lane {
    pub fn new(channels: usize) -> Box<Self> {
        Box::new(Self {
            slots: (0..channels).map(|_| Slot::default()).collect(),
            rests: (0..channels).map(|_| Rest::default()).collect(),
            active: Vec::with_capacity(channels),
            stale: true,
            chunk: SpanChunk::new(0),
            tick: None,
            alarms: Alarms::NONE,
            clock_ms: 0,
        })
    }

    pub(super) fn slot(&mut self, position: usize, trainer: &mut Trainer) -> Option<&mut Slot> {
        let (slot, rest) = self.slots.get_mut(position).zip(self.rests.get_mut(position))?;
        slot.catch_up(rest, trainer);
        rest.forget_call();
        self.stale = true;
        Some(slot)
    }

    pub(super) fn set_alarms(&mut self, alarms: Alarms, trainer: &mut Trainer) {
        for position in 0..self.slots.len() {
            if let Some(call) = self.slot(position, trainer).and_then(|slot| slot.call.as_mut()) {
                call.port.report(Event::Alarms(alarms));
            }
        }
        self.alarms = alarms;
    }

    /// A resting call's figures are those of a few milliseconds ago.
    pub fn reports(&mut self) -> impl Iterator<Item = SlotReport> {
        self.slots.iter_mut().map(Slot::report)
    }

    pub(super) fn swap_chunk(&mut self, chunk: &mut SpanChunk, tick: Option<Tick>) {
        std::mem::swap(&mut self.chunk, chunk);
        self.tick = tick;
        if tick.is_some() {
            self.clock_ms = (self.clock_ms + 1) % CLOCK_PERIOD_MS;
        }
    }

    pub(super) fn set_clock(&mut self, now_ms: u64) {
        self.clock_ms = (now_ms % u64::from(CLOCK_PERIOD_MS)) as u32;
    }

    pub(super) fn active_slots(&self) -> usize {
        self.active.len()
    }

    pub(super) fn has_work(&self) -> bool {
        self.stale || !self.active.is_empty()
    }

    /// Lets the rests stand in, and says of each slot what is left for it to do, and whether its
    /// canceller waits to learn.
    #[inline]
    pub(super) fn begin_round(&mut self, mut note: impl FnMut(u8, Duty, bool)) {
        let Some(tick) = self.tick else { return };
        if std::mem::take(&mut self.stale) {
            self.refresh();
        }
        self.active.iter().for_each(|&position| self.rests[usize::from(position)].prefetch());
        let is_ordinary = tick.missed_ms == 0 && tick.wants_transmit;
        for &position in &self.active {
            let rest = &mut self.rests[usize::from(position)];
            let duty = match is_ordinary {
                true => rest.stand_in(&mut self.chunk, position.into()),
                false => Duty::Everything,
            };
            if duty != Duty::Nothing {
                prefetch_bytes(&self.slots[usize::from(position)], size_of::<Slot>());
            }
            note(position, duty, rest.wants_training);
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, position: usize, duty: Duty, depth: Depth) {
        if depth == Depth::Fields {
            prefetch_bytes(&self.rests[position], size_of::<Rest>());
        }
        if let Some(call) = &self.slots[position].call {
            call.prefetch(depth, duty == Duty::Everything);
        }
    }

    pub(super) fn run(
        &mut self,
        position: usize,
        duty: Duty,
        trainer: &mut Trainer,
        agenda: &mut Agenda,
    ) {
        let Some(tick) = self.tick else { return };
        let (slot, rest) = (&mut self.slots[position], &mut self.rests[position]);
        if duty == Duty::Transmit {
            return slot.transmit_in_rest(rest, &mut self.chunk, position);
        }
        slot.catch_up(rest, trainer);
        let beat = Beat { tick, in_alarm: self.alarms.any(), span_ms: self.clock_ms };
        slot.run(&mut self.chunk, position, &beat, trainer);
        if tick.wants_transmit {
            slot.begin_rest(rest, self.chunk.received_bits[position], agenda);
        }
    }

    pub(super) fn announce_news(&mut self, position: usize, bells: &mut Bells) {
        self.slots[position].announce_news(bells);
    }

    /// Gives a resting call's canceller a turn, on what it had heard when the rest began.
    pub(super) fn train(&mut self, position: usize, trainer: &mut Trainer) {
        if let Some(call) = &mut self.slots[position].call {
            call.train(trainer);
            self.rests[position].wants_training = call.wants_training();
        }
    }

    fn refresh(&mut self) {
        self.active.clear();
        for (position, slot) in self.slots.iter().enumerate() {
            self.chunk.transmit[position] = [slot.trunk.idle_octet; CHUNK_SAMPLES];
            self.chunk.transmit_bits[position] = slot.trunk.bits.sent();
            self.active.extend(slot.is_active().then_some(position as u8));
        }
    }
}
