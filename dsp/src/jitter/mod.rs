//! The de-jitter buffer (ETSI TS 102 929 clause 8): packets in, a millisecond of the line out.
//!
//! Audio waits as the line's own octets, in a ring indexed by its place in the stream. Playing is
//! a copy. Concealment and changes of delay are edits to the ring just ahead of the cursor.

mod comfort;
mod conceal;
mod gap;
mod packet;
mod steer;
mod store;
mod timeline;
mod transit;

use std::mem::offset_of;

use crate::cache::{Depth, LINE_BYTES, prefetch, prefetch_bytes};
use crate::g711::Law;
use crate::timeslot::Mode;
use crate::{CHUNK_SAMPLES, Octets};
use comfort::ComfortNoise;
pub use comfort::{NOISE_PAYLOAD_BYTES, describe_noise};
pub(crate) use conceal::best_lag;
use gap::Gap;
pub use packet::{MAX_PACKET_SAMPLES, Packet, Payload};
use steer::Steering;
use store::Store;
use timeline::{Placement, Schedule, Timeline};
use transit::Transits;

/// A time or a place in the stream, in samples.
type Samples = i64;
const MS: Samples = CHUNK_SAMPLES as Samples;

/// The longest delay, and the largest fixed size, that a buffer can have.
pub const MAX_DELAY_MS: u16 = 600;

/// The sizes of a buffer. Delays are counted from the arrival of the fastest packets, and values
/// above [`MAX_DELAY_MS`] mean that limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The delay for voice on a network without jitter.
    pub min_delay_ms: u16,
    /// The delay for voice never grows past this.
    pub max_delay_ms: u16,
    /// The size for data. Packets wait for half of it (Table 7).
    pub fixed_size_ms: u16,
}

impl Default for Config {
    fn default() -> Self {
        Self { min_delay_ms: 10, max_delay_ms: 400, fixed_size_ms: 200 }
    }
}

fn samples_in(ms: u16) -> Samples {
    Samples::from(ms.min(MAX_DELAY_MS)) * MS
}

/// What a buffer has seen since it was made or reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Packets pushed.
    pub packets: u64,
    /// Packets that came too late to be played whole.
    pub late: u64,
    /// Duplicates, packets of a source that was replaced, and empty or oversized ones.
    pub discarded: u64,
    /// Sequence numbers that never came.
    pub lost: u64,
    /// Changes of source, jumps of timestamp, and fresh starts after an underrun or overflow.
    pub resyncs: u64,
    /// Samples made up for missing ones. Comfort noise and silence do not count.
    pub concealed_samples: u64,
    /// How long the fastest packets wait.
    pub delay_ms: u16,
    /// The spread of the packets' transit times over the last ten seconds.
    pub jitter_ms: u16,
}

/// One timeslot's buffer. Its clock is [`pull`](Self::pull): push a packet when it arrives, and
/// pull once every millisecond.
#[derive(Clone, Debug)]
#[repr(C)]
pub struct JitterBuffer {
    gap: Gap,
    noise: ComfortNoise,
    timeline: Timeline,
    transits: Transits,
    stats: Stats,
    // What each millisecond uses lies together from here, up to the store's history.
    config: Config,
    mode: Mode,
    now: Samples,
    steering: Steering,
    store: Store,
}

impl JitterBuffer {
    /// An empty buffer in voice mode, for a line of this law.
    pub fn new(law: Law, config: Config) -> Self {
        Self {
            config,
            mode: Mode::Voice,
            now: 0,
            store: Store::new(law),
            gap: Gap::Pause { since: 0 },
            steering: Steering::default(),
            timeline: Timeline::default(),
            transits: Transits::default(),
            noise: ComfortNoise::default(),
            stats: Stats::default(),
        }
    }

    /// Forgets the stream and the counters, and keeps the mode.
    pub fn reset(&mut self) {
        self.store.clear();
        self.gap = Gap::Pause { since: 0 };
        self.steering = Steering::default();
        self.timeline = Timeline::default();
        self.transits = Transits::default();
        self.noise = ComfortNoise::default();
        self.stats = Stats::default();
    }

    /// Changes the law of the line. If it differs, the buffer is reset.
    pub fn set_law(&mut self, law: Law) {
        if law != self.store.law {
            self.store.law = law;
            self.reset();
        }
    }

    /// Changes the sizes; the delay follows.
    pub fn set_config(&mut self, config: Config) {
        self.config = config;
        self.aim();
    }

    /// Adaptive for voice, fixed for data; in clear mode also without concealment.
    #[inline]
    pub fn set_mode(&mut self, mode: Mode) {
        if mode != self.mode {
            self.mode = mode;
            self.aim();
        }
    }

    /// Takes a packet that has just arrived.
    pub fn push(&mut self, packet: &Packet) {
        self.stats.packets += 1;
        if !packet.payload.is_playable() {
            self.stats.discarded += 1;
            return;
        }
        let first = self.timeline.is_empty();
        let (position, newest) = match self.timeline.place(packet, &self.schedule()) {
            Placement::Newest(position) => (position, true),
            Placement::Reordered(position) => (position, false),
            Placement::Discard => return self.stats.discarded += 1,
        };
        if first {
            self.transits.restart(self.now, self.now - position);
            self.aim();
            self.start_at_target();
        }
        self.follow(position, packet.payload.samples(), newest);
        match packet.payload {
            Payload::ComfortNoise(description) => self.noise.describe(position, description),
            payload => {
                self.stats.late += u64::from(position < self.store.cursor);
                self.store.write(position, payload);
            }
        }
    }

    /// The next millisecond for the line.
    #[inline]
    pub fn pull(&mut self) -> Octets {
        self.steer();
        let whole = if matches!(self.gap, Gap::None) { self.store.play_chunk() } else { None };
        let octets = whole.unwrap_or_else(|| self.play_across_gap());
        self.now += MS;
        octets
    }

    /// Fills `out` with what the next calls of [`pull`](Self::pull) will give if nothing else is
    /// done to the buffer, and says for how many that is certain.
    pub fn foresee(&self, out: &mut [Octets]) -> usize {
        let certain_ms = out.len().min(self.unsteered_ms());
        let out = &mut out[..certain_ms];
        match self.gap {
            Gap::None => self.store.peek(out),
            Gap::Pause { .. } => self.foresee_pause(out),
            Gap::Loss { .. } => 0,
        }
    }

    /// Asks for the memory that the next [`pull`](Self::pull) will use.
    #[inline]
    pub fn prefetch(&self, depth: Depth) {
        match depth {
            Depth::Fields => {}
            Depth::State => {
                prefetch(&self.gap);
                prefetch_bytes(
                    &self.config,
                    offset_of!(Self, store) - offset_of!(Self, config) + LINE_BYTES,
                );
            }
            Depth::Buffers => self.store.prefetch(),
        }
    }

    /// How much of the stream has arrived and is still to be played.
    pub fn buffered_ms(&self) -> u16 {
        ((self.store.end - self.store.cursor + MS - 1).max(0) / MS) as u16
    }

    /// The counters, and the delay now.
    pub fn stats(&self) -> Stats {
        let to_ms = |samples: Samples| ((samples + MS / 2) / MS).clamp(0, u16::MAX.into()) as u16;
        let delay = if self.timeline.is_empty() { 0 } else { self.lag() - self.transits.fastest };
        Stats {
            lost: self.timeline.lost,
            resyncs: self.stats.resyncs + self.timeline.resyncs,
            delay_ms: to_ms(delay),
            jitter_ms: to_ms(self.transits.spread()),
            ..self.stats
        }
    }

    /// The transit time of a packet that arrives just as it is due.
    #[inline]
    fn lag(&self) -> Samples {
        self.now - self.store.cursor
    }

    fn schedule(&self) -> Schedule {
        Schedule {
            now: self.now,
            lag: self.lag(),
            fastest: self.transits.fastest,
            spread: self.transits.spread(),
            max_delay: samples_in(self.config.max_delay_ms.max(self.config.fixed_size_ms)),
        }
    }
}
