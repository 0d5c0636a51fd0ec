//! One span's timeslots.

use tdm_client::{Alarms, Event};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::cache::Depth;
use tdm_spans::{SpanChunk, Tick};

use super::{Slot, SlotReport, Tools};

/// A span in the engine. Timeslots with nothing to do cost nothing.
pub struct Lane {
    slots: Box<[Slot]>,
    /// The positions of the slots that have something to do.
    active: Vec<usize>,
    /// Whether a job has touched a slot since `active` was drawn up.
    stale: bool,
    /// The source's buffers during a round, and empty ones between rounds.
    chunk: SpanChunk,
    tick: Option<Tick>,
    alarms: Alarms,
}

impl Lane {
    pub fn new(channels: usize) -> Box<Self> {
        Box::new(Self {
            slots: (0..channels).map(|_| Slot::default()).collect(),
            active: Vec::with_capacity(channels),
            stale: true,
            chunk: SpanChunk::new(0),
            tick: None,
            alarms: Alarms::NONE,
        })
    }

    pub(super) fn slot(&mut self, position: usize) -> Option<&mut Slot> {
        self.stale = true;
        self.slots.get_mut(position)
    }

    pub fn set_alarms(&mut self, alarms: Alarms) {
        self.alarms = alarms;
        let calls = self.slots.iter_mut().filter_map(|slot| slot.call.as_mut());
        calls.for_each(|call| call.port.report(Event::Alarms(alarms)));
    }

    pub fn reports(&mut self) -> impl Iterator<Item = SlotReport> {
        self.slots.iter_mut().map(Slot::report)
    }

    pub(super) fn swap_chunk(&mut self, chunk: &mut SpanChunk, tick: Option<Tick>) {
        std::mem::swap(&mut self.chunk, chunk);
        self.tick = tick;
    }

    pub(super) fn has_work(&self) -> bool {
        self.stale || !self.active.is_empty()
    }

    pub(super) fn run(&mut self, tools: &mut Tools) {
        let Some(tick) = self.tick else { return };
        if std::mem::take(&mut self.stale) {
            self.refresh();
        }
        for (index, &position) in self.active.iter().enumerate() {
            let call_ahead =
                |slots: usize| self.slots[*self.active.get(index + slots)?].call.as_ref();
            call_ahead(3).inspect(|call| call.prefetch(Depth::Fields));
            call_ahead(2).inspect(|call| call.prefetch(Depth::State));
            call_ahead(1).inspect(|call| call.prefetch(Depth::Buffers));
            self.slots[position].run(&mut self.chunk, position, tick, self.alarms.any(), tools);
        }
    }

    fn refresh(&mut self) {
        self.active.clear();
        for (position, slot) in self.slots.iter().enumerate() {
            self.chunk.transmit[position] = [slot.trunk.idle_octet; CHUNK_SAMPLES];
            self.chunk.transmit_bits[position] = slot.trunk.bits.sent();
            self.active.extend(slot.is_active().then_some(position));
        }
    }
}
