//! The daemon's end of one channel's shared memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering, fence};

use tdm_client::protocol::CallCounters;
use tdm_client::shm::{ChannelLayout, Consumer, Producer, Record, Segment};
use tdm_client::{Event, Format, Packet};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::cache::prefetch;

use crate::convert;
use crate::engine::Bell;
use crate::engine::bell::Bells;
use crate::engine::rest::Watch;

pub struct Port {
    memory: Arc<Segment>,
    events: Producer,
    receive: Producer,
    transmit: Consumer,
    bell: Arc<Bell>,
    handle: u32,
    /// Whether the client has something to wake up for.
    news: bool,
    sequence: u16,
    overrun: bool,
    /// The client's writes to the segments before this one.
    earlier_writes: u32,
    /// The time, in samples.
    pub clock: u32,
    /// The most packets that may wait each way.
    pub limit: u32,
    pub counters: CallCounters,
    /// The code of the last mode reported, which the control thread watches for the log.
    pub mode: Arc<AtomicU32>,
}

impl Port {
    pub fn new(memory: Segment, layout: &ChannelLayout, bell: Arc<Bell>, handle: u32) -> Self {
        Self {
            memory: Arc::new(memory),
            events: Producer::new(layout.events),
            receive: Producer::new(layout.receive),
            transmit: Consumer::new(layout.transmit),
            bell,
            handle,
            news: false,
            sequence: 0,
            overrun: false,
            earlier_writes: 0,
            clock: 0,
            limit: u32::MAX,
            counters: CallCounters::default(),
            mode: Arc::default(),
        }
    }

    /// Goes on in a new segment. The transmitter must hold no record of the old one.
    pub fn swap_memory(&mut self, memory: &mut Arc<Segment>, layout: &ChannelLayout) {
        self.earlier_writes = self.writes();
        std::mem::swap(&mut self.memory, memory);
        self.events = Producer::new(layout.events);
        self.receive = Producer::new(layout.receive);
        self.transmit = Consumer::new(layout.transmit);
    }

    /// A client that leaves its event ring full loses the newest events.
    pub fn report(&mut self, event: Event) {
        self.news |= self.events.push(&*self.memory, &event.header(self.clock), &[]);
    }

    /// Reports what the detectors have heard or decided.
    pub(super) fn report_heard(&mut self, event: tdm_dsp::timeslot::Event) {
        let Some(event) = convert::event(event) else { return };
        if let Event::Mode(mode) = event {
            self.mode.store(mode as u32, Ordering::Relaxed);
        }
        self.report(event);
    }

    /// Tells the client at once that the channel is gone.
    pub fn bid_farewell(&mut self) {
        self.report(Event::Removed);
        self.bell.mark(self.handle);
        self.bell.ring();
    }

    /// Whether the client has room for a packet. If not, that counts as an overrun.
    pub(super) fn has_room(&mut self, bytes: usize) -> bool {
        let room = self.would_have_room(bytes);
        if std::mem::replace(&mut self.overrun, !room) != self.overrun && !room {
            self.report(Event::Overrun);
        }
        room
    }

    pub(super) fn would_have_room(&self, bytes: usize) -> bool {
        self.receive.waiting(&*self.memory) < self.limit
            && self.receive.has_room(&*self.memory, bytes)
    }

    pub(super) fn is_overrun(&self) -> bool {
        self.overrun
    }

    pub(super) fn deliver(&mut self, format: Format, timestamp: u32, payload: &[u8]) {
        let header = Packet::new(format, self.sequence, timestamp, payload).header();
        if !self.has_room(payload.len()) || !self.receive.push(&*self.memory, &header, payload) {
            return self.count_dropped();
        }
        self.sequence = self.sequence.wrapping_add(1);
        self.counters.received += 1;
        self.news = true;
    }

    pub(super) fn count_dropped(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        self.counters.dropped += 1;
    }

    /// Asks for the cursors, which the client's core may have.
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch(&self.memory.words()[self.receive.watched_word()]);
    }

    /// Makes `watch` notice the client's next read if it is overrun, and its next write if asked.
    pub(super) fn set_watch(&self, watch: &mut Watch, for_writes: bool) {
        let written = for_writes.then(|| self.transmit.watched_word());
        watch.set(&self.memory, written, self.overrun.then(|| self.receive.watched_word()));
    }

    #[inline]
    pub(super) fn peek(&mut self) -> Option<Record> {
        self.transmit.peek(&*self.memory)
    }

    /// The front packet, or `None` if its format is unknown or it does not fit.
    pub(super) fn read<'a>(&self, record: &Record, buffer: &'a mut [u8]) -> Option<Packet<'a>> {
        let fits = record.length <= buffer.len();
        fits.then(|| {
            Packet::from_record(&record.header, self.transmit.copy(&*self.memory, record, buffer))
        })?
    }

    /// Finishes with the front packet, and wakes a client that may be waiting for its room.
    pub(super) fn release(&mut self, record: &Record, accepted: bool) {
        self.transmit.release(&*self.memory, record);
        *if accepted { &mut self.counters.sent } else { &mut self.counters.rejected } += 1;
        if self.limit != u32::MAX {
            // Either the client sees this room, or we see the write that made it wait.
            fence(Ordering::SeqCst);
            self.news |= self.waiting().saturating_add(1) >= self.limit;
        }
    }

    /// The packets that wait to be sent, if the client is to be believed.
    pub(super) fn waiting(&self) -> u32 {
        self.transmit.waiting(&*self.memory)
    }

    /// Changes whenever the client writes.
    pub(super) fn writes(&self) -> u32 {
        self.transmit.total(&*self.memory).wrapping_add(self.earlier_writes)
    }

    pub(super) fn clear_transmit(&mut self) {
        self.transmit.clear(&*self.memory);
        self.news = true;
    }

    #[inline]
    pub(in crate::engine) fn advance_clock(&mut self, ms: u32) {
        self.clock = self.clock.wrapping_add(ms.wrapping_mul(CHUNK_SAMPLES as u32));
    }

    #[inline]
    pub(in crate::engine) fn announce_news(&mut self, bells: &mut Bells) {
        if std::mem::take(&mut self.news) {
            self.bell.mark(self.handle);
            bells.add(&self.bell);
        }
    }
}
