//! The real-time half of an Ethernet span.
//!
//! A span that takes its timing from the peer ticks once for each frame that arrives. Any other
//! ticks on the software clock, and lets frames wait for as long as their jitter has needed.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tdm_dsp::CHUNK_SAMPLES;

use super::Shared;
use super::queue::{CAPACITY, Queue};
use crate::dynamic::DynamicSpan;
use crate::dynamic::frame::{self, Frame, Header, Malformed};
use crate::dynamic::socket::Wire;
use crate::time::Metronome;
use crate::{Port, SpanChunk, Tick, Wakeup};

/// As in DAHDI, this many ticks without a frame raise the red alarm.
const RED_AFTER_MS: u32 = 1000;
/// A peer that gives the clock may pause this long before the software clock takes over.
const HOLDOVER: Duration = Duration::from_millis(50);
/// Frames that have not been needed for this many ticks are dropped from the store.
const TRIM_INTERVAL_MS: u32 = 10_000;
/// A peer can make the span tick this fast at most, beyond a burst that fills the store.
const FASTEST_TICK: Duration = Duration::from_micros(500);
const SPARE_FRAMES: usize = 2;
/// A frame this little behind the sequence is a duplicate or came late; more means a restart.
const MOST_REORDERING: i16 = 8;

pub(super) struct EthernetPort {
    wire: Arc<dyn Wire>,
    shared: Arc<Shared>,
    channels: usize,
    takes_timing: bool,
    /// When the last frame came, while the peer gives the clock.
    following_since: Option<Duration>,
    /// When the ticks so far would have ended, had each been a [`FASTEST_TICK`].
    ticked_until: Duration,
    metronome: Metronome,
    queue: Queue,
    /// The fewest frames that the store has held since it was last trimmed,
    fewest_frames: usize,
    /// and how long ago that was.
    ms_since_trim: u32,
    ms_without_frame: u32,
    expected_sequence: Option<u16>,
    header: Header,
    last_sent: SpanChunk,
    incoming: Box<[u8]>,
    outgoing: Vec<u8>,
}

impl EthernetPort {
    pub fn new(
        wire: Arc<dyn Wire>,
        shared: Arc<Shared>,
        subaddress: u16,
        span: &DynamicSpan,
    ) -> Self {
        let payload_bytes = frame::payload_bytes(span.channels);
        Self {
            wire,
            shared,
            channels: span.channels,
            takes_timing: span.follows_peer,
            following_since: None,
            ticked_until: Duration::ZERO,
            metronome: Metronome::default(),
            queue: Queue::new(span.channels),
            fewest_frames: CAPACITY,
            ms_since_trim: 0,
            ms_without_frame: RED_AFTER_MS,
            expected_sequence: None,
            header: Header { subaddress, ..Header::default() },
            last_sent: SpanChunk::new(span.channels),
            // Larger than any frame that fits, so that a longer one shows as such.
            incoming: vec![0; payload_bytes + 64].into(),
            outgoing: Vec::with_capacity(payload_bytes),
        }
    }

    /// Moves what has arrived into the store. A flood costs a bounded time for each call.
    fn take_frames(&mut self) {
        for _ in 0..CAPACITY {
            let Some(length) = self.wire.receive(&mut self.incoming) else { break };
            let frame = match Frame::decode(&self.incoming[..length], self.channels) {
                Ok(frame) => frame,
                Err(malformed) => {
                    self.shared.malformed.fetch_add(1, Relaxed);
                    if let Malformed::Channels(theirs) = malformed {
                        self.shared.peer_channels.store(theirs.into(), Relaxed);
                    }
                    continue;
                }
            };
            let Header { sequence, yellow, .. } = frame.header;
            let gap = self.expected_sequence.map_or(0, |next| sequence.wrapping_sub(next) as i16);
            if (-MOST_REORDERING..0).contains(&gap) {
                continue;
            }
            self.expected_sequence = Some(sequence.wrapping_add(1));
            self.shared.lost.fetch_add(gap.max(0) as u64, Relaxed);
            self.shared.yellow.store(yellow, Relaxed);
            self.shared.peer_channels.store(0, Relaxed);
            if self.queue.len() == CAPACITY {
                self.queue.skip();
                self.shared.slips.fetch_add(1, Relaxed);
            }
            self.queue.push(&frame);
        }
    }

    /// Drops the oldest frames. However many they are, that is one slip.
    fn slip(&mut self, frames: usize) {
        (0..frames).for_each(|_| self.queue.skip());
        self.shared.slips.fetch_add(u64::from(frames > 0), Relaxed);
    }

    fn tick_with_peer(&mut self, now: Duration) -> Option<Tick> {
        if self.queue.len() == 0 {
            self.take_frames();
        }
        if self.ticked_until > now + FASTEST_TICK * CAPACITY as u32 {
            self.slip(self.queue.len());
        }
        let paused = self.following_since.map(|last_frame| now.saturating_sub(last_frame));
        let tick = match paused {
            _ if self.queue.len() > 0 => {
                self.following_since = Some(now);
                self.ticked_until = self.ticked_until.max(now) + FASTEST_TICK;
                Some(Tick::after_missing(0))
            }
            Some(paused) if paused < HOLDOVER => None,
            Some(paused) => {
                (self.following_since, self.metronome) = (None, Metronome::default());
                let missed_ms = paused.as_millis().try_into().unwrap_or(u32::MAX);
                self.metronome.beat(now).map(|_| Tick::after_missing(missed_ms - 1))
            }
            None => self.metronome.beat(now),
        };
        self.shared.follows_peer.store(self.following_since.is_some(), Relaxed);
        tick
    }

    fn tick_alone(&mut self, now: Duration) -> Option<Tick> {
        let tick = self.metronome.beat(now)?;
        self.take_frames();
        self.fewest_frames = self.fewest_frames.min(self.queue.len());
        self.ms_since_trim += 1;
        if self.ms_since_trim > TRIM_INTERVAL_MS {
            // One of them is for this very tick.
            self.slip(self.fewest_frames.saturating_sub(1 + SPARE_FRAMES));
            (self.fewest_frames, self.ms_since_trim) = (CAPACITY, 0);
        }
        Some(tick)
    }
}

impl Port for EthernetPort {
    fn wakeup(&self) -> Wakeup<'_> {
        let own = self.metronome.wakeup().deadline;
        Wakeup {
            descriptor: self.takes_timing.then(|| self.wire.descriptor()),
            deadline: self.following_since.map_or(own, |last_frame| last_frame + HOLDOVER),
        }
    }

    fn receive(&mut self, now: Duration, spans: &mut [SpanChunk]) -> Option<Tick> {
        let tick = if self.takes_timing { self.tick_with_peer(now) } else { self.tick_alone(now) }?;
        let chunk = &mut spans[0];
        chunk.sent.copy_from_slice(&self.last_sent.transmit);
        if self.queue.len() > 0 {
            self.queue.pop(chunk);
            self.ms_without_frame = 0;
        } else {
            // Dynamic spans are µ-law unless told otherwise; all ones is also idle for HDLC.
            chunk.received.fill([0xff; CHUNK_SAMPLES]);
            self.shared.slips.fetch_add(u64::from(self.ms_without_frame == 0), Relaxed);
            self.ms_without_frame = self.ms_without_frame.saturating_add(1);
        }
        self.header.yellow = self.ms_without_frame >= RED_AFTER_MS;
        self.expected_sequence.take_if(|_| self.header.yellow);
        self.shared.hears_peer.store(!self.header.yellow, Relaxed);
        Some(tick)
    }

    fn transmit(&mut self, spans: &[SpanChunk]) {
        let chunk = &spans[0];
        self.last_sent.transmit.copy_from_slice(&chunk.transmit);
        frame::encode(self.header, &chunk.transmit, &chunk.transmit_bits, &mut self.outgoing);
        self.header.sequence = self.header.sequence.wrapping_add(1);
        let errno = self.wire.send(&self.outgoing).err().and_then(|error| error.raw_os_error());
        self.shared.lost.fetch_add(errno.is_some().into(), Relaxed);
        self.shared.send_errno.store(errno.unwrap_or(0), Relaxed);
    }
}
