//! Carries one channel's audio to others, on any thread and any clock, without a lock.
//!
//! A channel that someone listens to writes each millisecond into its [`Feed`]. Every listener has
//! a cursor of its own a millisecond or two behind. A conference is each member adding up the
//! others' feeds, so nobody hears themselves, and there is no shared sum to guard.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use tdm_dsp::g711::Law;
use tdm_dsp::{CHUNK_SAMPLES, Octets};

const HISTORY_MS: u64 = 64;
/// Enough for the writer to come after the reader in one round and before it in the next.
const USUAL_LAG_MS: u64 = 2;
/// A reader that drifts this far behind skips ahead. A writer gains at most a millisecond on it
/// within a round, so it never overwrites what is being read.
const MAX_LAG_MS: u64 = 40;
const POINTS: usize = 5;
const A_LAW_FLAG: u64 = 1 << 8;

/// The signals of a channel. On a pseudo channel the client stands in for the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    /// As it came from the line.
    Line,
    /// After the canceller and the gain.
    Heard,
    /// The same, but silent while the channel is muted.
    Spoken,
    /// What the client wrote.
    Written,
    /// What went to the line while `Line` came from it.
    Sent,
}

/// One millisecond at every [`Point`].
#[derive(Clone, Copy)]
pub struct Moment {
    pub line: Octets,
    pub heard: Octets,
    pub spoken: Octets,
    pub written: Octets,
    pub sent: Octets,
    pub law: Law,
}

impl Moment {
    /// A millisecond that no call has worked on yet.
    #[inline]
    pub(super) fn new(line: Octets, sent: Octets, law: Law) -> Self {
        let written = [law.silence(); CHUNK_SAMPLES];
        Self { line, heard: line, spoken: line, written, sent, law }
    }
}

/// The last few milliseconds of one channel.
pub struct Feed {
    count: AtomicU64,
    /// The points, then the signalling bits and the law.
    moments: [[AtomicU64; POINTS + 1]; HISTORY_MS as usize],
}

impl Feed {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            count: AtomicU64::new(0),
            moments: std::array::from_fn(|_| Default::default()),
        })
    }

    pub(super) fn write(&self, moment: &Moment, bits: u8) {
        let count = self.count.load(Relaxed);
        let words = &self.moments[(count % HISTORY_MS) as usize];
        let Moment { line, heard, spoken, written, sent, law } = *moment;
        for (word, octets) in words.iter().zip([line, heard, spoken, written, sent]) {
            word.store(u64::from_ne_bytes(octets), Relaxed);
        }
        words[POINTS]
            .store(u64::from(bits) | if law == Law::ALaw { A_LAW_FLAG } else { 0 }, Relaxed);
        self.count.store(count + 1, Release);
    }
}

/// One millisecond at one point.
pub struct Sample {
    pub octets: Octets,
    pub law: Law,
    pub bits: u8,
    /// Milliseconds since the feed began.
    pub time_ms: u64,
}

/// A listener's place in a feed.
pub struct Reader {
    feed: Arc<Feed>,
    point: Point,
    cursor: Option<u64>,
}

impl Reader {
    pub fn new(feed: Arc<Feed>, point: Point) -> Self {
        Self { feed, point, cursor: None }
    }

    /// Starts again at the usual lag, after a break in the listener's own line.
    pub(super) fn resynchronise(&mut self) {
        self.cursor = None;
    }

    /// The next millisecond, unless the writer has yet to write it.
    pub(super) fn read(&mut self) -> Option<Sample> {
        let count = self.feed.count.load(Acquire);
        let in_reach = self.cursor.filter(|cursor| count - cursor <= MAX_LAG_MS);
        let time_ms = in_reach.or(count.checked_sub(USUAL_LAG_MS)).filter(|&time| time < count)?;
        self.cursor = Some(time_ms + 1);
        let words = &self.feed.moments[(time_ms % HISTORY_MS) as usize];
        let (octets, extra) =
            (words[self.point as usize].load(Relaxed), words[POINTS].load(Relaxed));
        let law = if extra & A_LAW_FLAG != 0 { Law::ALaw } else { Law::MuLaw };
        Some(Sample { octets: octets.to_ne_bytes(), law, bits: extra as u8, time_ms })
    }
}

/// What is added to, or put in the place of, one direction of a channel.
#[derive(Default)]
pub struct Mix {
    pub inputs: Vec<Reader>,
    /// Whether the channel's own signal is left out.
    pub replaces: bool,
}

impl Mix {
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.inputs.is_empty() && !self.replaces
    }

    /// A lone input in the same law passes bit for bit.
    pub(super) fn apply(&mut self, own: Octets, law: Law) -> Octets {
        let own = if self.replaces { [law.silence(); CHUNK_SAMPLES] } else { own };
        let is_silent = |octets: &Octets, law: Law| *octets == [law.silence(); CHUNK_SAMPLES];
        let (mut sum, mut lone, mut count) = ([0i32; CHUNK_SAMPLES], own, 0);
        let inputs =
            self.inputs.iter_mut().filter_map(Reader::read).map(|input| (input.octets, input.law));
        for (octets, its_law) in
            inputs.chain([(own, law)]).filter(|(octets, law)| !is_silent(octets, *law))
        {
            sum.iter_mut()
                .zip(its_law.decode_chunk(&octets))
                .for_each(|(sum, term)| *sum += i32::from(term));
            (lone, count) = (octets, count + if its_law == law { 1 } else { 2 });
        }
        let clipped = |sum: i32| sum.clamp(i16::MIN.into(), i16::MAX.into()) as i16;
        if count <= 1 { lone } else { law.encode_chunk(&sum.map(clipped)) }
    }
}
