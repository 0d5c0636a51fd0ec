//! A channel's shared rings, which stand in for DAHDI's buffers.
//!
//! The daemon's memory is locked, so all of a ring is resident. A channel therefore has rings that
//! suit voice, until its program asks for more buffers than they hold.

use std::sync::atomic::Ordering::Relaxed;

use tdm_client::protocol::{Buffers, Opened};
use tdm_client::shm::{
    ChannelLayout, Consumer, DEFAULT_RING_BYTES, MAX_RING_BYTES, Producer, Segment, Words,
};
use tdm_client::{Event, Reason};

use crate::device::Link;
use crate::error::Result;

/// A record's header, and its padding at worst.
const RECORD_OVERHEAD_BYTES: u32 = 24;
pub const POLICY_IMMEDIATE: i32 = 0;
const POLICY_WHEN_FULL: i32 = 1;
const POLICY_HALF_FULL: i32 = 2;

/// A word that the daemon leaves to us. Unless it is zero, the segment is to be replaced by one
/// with rings of this many bytes. It is shared, so a forked process learns of that too.
const SUCCESSOR_WORD: usize = 1;

/// DAHDI's buffer settings.
#[derive(Clone, Copy)]
pub struct Buffering {
    pub block: u32,
    pub count: u32,
    pub policy: i32,
}

impl Buffering {
    pub const INITIAL: Self = Self { block: 1024, count: 2, policy: POLICY_IMMEDIATE };

    /// The most blocks that may wait each way.
    pub fn limit(self) -> u32 {
        self.count.min(MAX_RING_BYTES / (self.block + RECORD_OVERHEAD_BYTES))
    }

    /// The rings that hold so many.
    pub fn ring_bytes(self) -> u32 {
        let needed = self.limit() * (self.block + RECORD_OVERHEAD_BYTES);
        needed.next_power_of_two().max(DEFAULT_RING_BYTES)
    }

    pub fn for_daemon(self) -> Buffers {
        let start_at = match self.policy {
            POLICY_WHEN_FULL => self.limit(),
            POLICY_HALF_FULL => self.limit() / 2,
            _ => 1,
        };
        Buffers { block: self.block, limit: Some(self.limit()), start_at }
    }
}

/// The rings of one run of the daemon. Their cursors are read from the rings at each use, so a
/// forked child carries on where its parent stopped.
pub struct Port {
    pub handle: u32,
    pub memory: Segment,
    pub ring_bytes: u32,
}

impl Port {
    pub fn new(opened: &Opened, memory: Segment) -> Self {
        Self { handle: opened.handle, memory, ring_bytes: opened.ring_bytes }
    }

    fn layout(&self) -> ChannelLayout {
        ChannelLayout::new(self.ring_bytes)
    }

    /// The next event that this library knows.
    pub fn next_event(&self) -> Option<Event> {
        let mut ring = Consumer::resume(self.layout().events, &self.memory);
        let mut headers = std::iter::from_fn(|| Some(ring.pop(&self.memory, &mut [])?.0));
        headers.find_map(|header| Event::from_header(&header))
    }

    pub fn receive(&self) -> Consumer {
        Consumer::resume(self.layout().receive, &self.memory)
    }

    pub fn transmit(&self) -> Producer {
        Producer::resume(self.layout().transmit, &self.memory)
    }

    /// Asks for rings of another size, which [`Self::renew`] then gets.
    pub fn want(&self, ring_bytes: u32) {
        self.memory.store(SUCCESSOR_WORD, ring_bytes.into(), Relaxed);
    }

    /// Moves to the rings that are wanted, if any are, and gives back the old ones for the events
    /// that they still hold. After a failure the next call tries again.
    pub fn renew(&mut self, link: &mut Link) -> Result<Option<Self>> {
        let ring_bytes = self.memory.load(SUCCESSOR_WORD, Relaxed) as u32;
        if ring_bytes == 0 {
            return Ok(None);
        }
        match link.connection().replace_rings(self.handle, ring_bytes) {
            Ok(memory) => {
                let new = Self { handle: self.handle, memory, ring_bytes };
                Ok(Some(std::mem::replace(self, new)))
            }
            // An older daemon keeps the rings that it opened, and a removed channel needs none.
            Err(error)
                if matches!(error.reason(), Some(Reason::Unsupported | Reason::Unconfigured)) =>
            {
                self.want(0);
                Ok(None)
            }
            Err(error) => Err(error.into()),
        }
    }
}
