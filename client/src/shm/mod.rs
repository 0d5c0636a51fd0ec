//! The shared-memory layout. `docs/protocol.md` draws it.
//!
//! A segment is a sealed memfd seen as 64-bit atomic words, so nothing that a peer writes there is
//! undefined behaviour here. Sizes and each end's own cursor are kept outside the segment: the
//! peer can spoil the data, but cannot make us read out of bounds or loop.

mod ring;
mod segment;

use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering;

pub use ring::{Consumer, Header, Producer, Record, Ring, Words};
pub use segment::Segment;

use crate::Result;

/// The version of this layout. A daemon refuses a client whose version it does not have.
pub const LAYOUT_VERSION: u32 = 1;

/// The size of a packet ring unless a client asks for another.
pub const DEFAULT_RING_BYTES: u32 = 8192;

/// The largest packet ring.
pub const MAX_RING_BYTES: u32 = 65536;

/// The most channels that one connection may hold.
pub const MAX_HANDLES: usize = 4096;

const MIN_RING_BYTES: u32 = 4096;
const PAGE_WORDS: usize = 512;

/// Where the three rings lie in a channel's segment.
#[derive(Clone, Copy, Debug)]
pub struct ChannelLayout {
    /// Events, from the daemon.
    pub events: Ring,
    /// Packets from the line, from the daemon.
    pub receive: Ring,
    /// Packets for the line, from the client.
    pub transmit: Ring,
}

impl ChannelLayout {
    /// The layout whose packet rings hold at least this much, within the limits.
    pub fn new(ring_bytes: u32) -> Self {
        let words =
            ring_bytes.clamp(MIN_RING_BYTES, MAX_RING_BYTES).next_power_of_two() as usize / 8;
        // The first page has the six cursors, each in a cache line of its own, and then the events.
        Self {
            events: Ring::new(16, 24, 256, 256),
            receive: Ring::new(32, 40, PAGE_WORDS, words),
            transmit: Ring::new(48, 56, PAGE_WORDS + words, words),
        }
    }

    /// The size of the whole segment.
    pub fn words(&self) -> usize {
        self.transmit.end()
    }
}

/// A connection's own segment: one bit for each handle that has something new.
#[derive(Debug)]
pub struct ReadySet(Segment);

impl ReadySet {
    const FIRST_WORD: usize = 16;

    /// Makes the daemon's end, and the descriptor to hand to the client.
    pub fn create() -> Result<(Self, OwnedFd)> {
        Segment::create(PAGE_WORDS).map(|(segment, memfd)| (Self(segment), memfd))
    }

    /// Makes the client's end.
    pub fn attach(memfd: BorrowedFd<'_>) -> Result<Self> {
        Segment::attach(memfd, PAGE_WORDS).map(Self)
    }

    /// Notes that a handle has something new.
    pub fn insert(&self, handle: u32) {
        let handle = handle as usize % MAX_HANDLES;
        let word = &self.0.words()[Self::FIRST_WORD + handle / 64];
        word.fetch_or(1 << (handle % 64), Ordering::Release);
    }

    /// Takes the noted handles out, one word at a time as the iterator advances.
    pub fn drain(&self) -> impl Iterator<Item = u32> + '_ {
        let words = &self.0.words()[Self::FIRST_WORD..][..MAX_HANDLES / 64];
        let in_use = (0..).zip(words).filter(|(_, word)| word.load(Ordering::Relaxed) != 0);
        in_use.flat_map(|(index, word)| {
            let bits = word.swap(0, Ordering::Acquire);
            (0..64).filter(move |bit| bits >> bit & 1 != 0).map(move |bit| 64 * index + bit)
        })
    }
}
