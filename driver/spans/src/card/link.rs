//! What the two halves of a card tell each other, without a lock.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use super::MOST_SPANS;
use crate::{Framing, RingStatus, SpanConfig};

#[derive(Default)]
pub(super) struct Link {
    /// The control half wants the engine to leave the card alone, and to be sent back.
    pub retire: AtomicBool,
    /// The engine is in [`Self::unless_retired`].
    pub steering: AtomicBool,
    /// The engine has waited in vain for an interrupt for too long.
    pub stalled: AtomicBool,
    pub depth_ms: AtomicU32,
    pub underruns: AtomicU64,
    clock_wanted: AtomicU32,
    clock_selected: AtomicU32,
    lines: [AtomicU32; MOST_SPANS],
}

/// A wish for a clock: a serial number, and in the lowest bit whether it is the recovered one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ClockRequest(u32);

impl ClockRequest {
    pub fn is_recovered(self) -> bool {
        self.0 & 1 != 0
    }
}

/// What the real-time half must know of a span's settings. It changes with every set-up.
///
/// Two bits of framing, one for signalling, and above those a count of set-ups.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct LineMode(u32);

impl LineMode {
    const FRAMINGS: [Framing; 4] = [Framing::Esf, Framing::D4, Framing::Ccs, Framing::Cas];
    const SIGNALLING: u32 = 1 << 2;
    const SET_UP: u32 = 1 << 3;

    fn followed_by(self, config: Option<&SpanConfig>) -> Self {
        let framing = config.map_or(Framing::Esf, |config| config.framing);
        let index = Self::FRAMINGS.iter().position(|&known| known == framing).unwrap_or(0);
        let robbed = !framing.is_e1() && config.is_some_and(|config| config.robbed_channels != 0);
        let signalling = if robbed || framing == Framing::Cas { Self::SIGNALLING } else { 0 };
        Self((self.0 & !(Self::SET_UP - 1)).wrapping_add(Self::SET_UP) | signalling | index as u32)
    }

    pub fn framing(self) -> Framing {
        Self::FRAMINGS[self.0 as usize & 3]
    }

    pub fn has_signalling(self) -> bool {
        self.0 & Self::SIGNALLING != 0
    }
}

impl Link {
    /// Readies the link for a new engine, on a card that runs on its internal clock.
    pub fn reset(&self) {
        self.retire.store(false, SeqCst);
        self.stalled.store(false, SeqCst);
        self.clock_wanted.store(0, SeqCst);
        self.clock_selected.store(0, SeqCst);
    }

    /// Does something to the DMA engine. A control half that has set `retire` and then seen
    /// `steering` clear knows that nothing will undo its own stop.
    pub fn unless_retired(&self, steer: impl FnOnce()) {
        self.steering.store(true, SeqCst);
        if !self.retire.load(SeqCst) {
            steer();
        }
        self.steering.store(false, SeqCst);
    }

    pub fn request_clock(&self, recovered: bool) {
        let last = self.clock_request();
        if last.is_recovered() != recovered {
            self.clock_wanted.store(last.0.wrapping_add(1), SeqCst);
        }
    }

    pub fn clock_request(&self) -> ClockRequest {
        ClockRequest(self.clock_wanted.load(SeqCst))
    }

    pub fn clock_granted(&self) -> ClockRequest {
        ClockRequest(self.clock_selected.load(SeqCst))
    }

    pub fn grant_clock(&self, request: ClockRequest) {
        self.clock_selected.store(request.0, SeqCst);
    }

    /// True if the card runs on its internal clock and is not about to leave it.
    pub fn is_on_internal_clock(&self) -> bool {
        let request = self.clock_request();
        !request.is_recovered() && request == self.clock_granted()
    }

    pub fn line(&self, span: usize) -> LineMode {
        LineMode(self.lines[span].load(SeqCst))
    }

    pub fn set_line(&self, span: usize, config: Option<&SpanConfig>) {
        self.lines[span].store(self.line(span).followed_by(config).0, SeqCst);
    }

    pub fn ring_status(&self) -> RingStatus {
        RingStatus {
            depth_ms: self.depth_ms.load(Relaxed),
            underruns: self.underruns.load(Relaxed),
        }
    }
}
