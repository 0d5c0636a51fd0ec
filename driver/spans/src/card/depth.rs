//! Decides how deep the ring is: deeper at once after an underrun, shallower slowly in calm.

use super::CardOptions;

/// The ring loses at most one millisecond in this many.
const CALM_MS: u32 = 10_000;
/// How much deeper than the worst recent backlog the ring stays.
const MARGIN_MS: u32 = 2;

pub(super) struct Depth {
    current_ms: u32,
    min_ms: u32,
    max_ms: u32,
    watched_ms: u32,
    worst_backlog_ms: u32,
}

impl Depth {
    pub fn new(options: &CardOptions) -> Self {
        let (min_ms, max_ms) = (options.min_depth_ms, options.max_depth_ms);
        Self { current_ms: min_ms, min_ms, max_ms, watched_ms: 0, worst_backlog_ms: 0 }
    }

    pub fn ms(&self) -> u32 {
        self.current_ms
    }

    /// Grows by what would have covered the stall, but no more than doubles for a single one.
    pub fn grow(&mut self, missed_ms: u32) {
        self.current_ms = (self.current_ms + missed_ms.clamp(1, self.current_ms)).min(self.max_ms);
        (self.watched_ms, self.worst_backlog_ms) = (0, 0);
    }

    /// Notes a tick that was the `backlog_ms`th in a row, and says whether to shrink on it.
    pub fn shrinks(&mut self, backlog_ms: u32) -> bool {
        self.worst_backlog_ms = self.worst_backlog_ms.max(backlog_ms);
        self.watched_ms += 1;
        if self.watched_ms < CALM_MS {
            return false;
        }
        let needed_ms = self.worst_backlog_ms.saturating_add(MARGIN_MS).max(self.min_ms);
        (self.watched_ms, self.worst_backlog_ms) = (0, 0);
        let shrinks = self.current_ms > needed_ms;
        self.current_ms -= u32::from(shrinks);
        shrinks
    }
}
