//! The working memory and the time that a thread's cancellers share for learning.

use std::time::Duration;

use super::workshop::Workshop;

/// Leaves three quarters of a tick for audio.
const DEFAULT_ALLOWANCE: Duration = Duration::from_micros(250);

/// One for each thread, shared by all its cancellers. Build it off the real-time thread.
///
/// It reckons time from the arithmetic done, not from a clock, so runs can be repeated exactly.
/// When more cancellers want to learn than the allowance covers, they take turns, and each
/// converges later; audio is never held up by more than the allowance and one step of learning.
pub struct Trainer {
    pub(super) workshop: Box<Workshop>,
    /// Below zero after a step that overran; later ticks pay it back.
    balance_us: i64,
    /// The most urgent request turned down in the last tick, and in this one.
    most_urgent: [u32; 2],
    deferred_steps: u64,
}

impl Trainer {
    /// Allocates about 600 KiB.
    pub fn new() -> Self {
        Self {
            workshop: Box::new(Workshop::new()),
            balance_us: 0,
            most_urgent: [0; 2],
            deferred_steps: 0,
        }
    }

    /// Begins a millisecond in which learning may take 250 µs.
    #[inline]
    pub fn start_tick(&mut self) {
        self.start_tick_with(DEFAULT_ALLOWANCE);
    }

    /// Begins a millisecond in which learning may take `allowance`. With zero, filters stay as
    /// they are and go on cancelling.
    #[inline]
    pub fn start_tick_with(&mut self, allowance: Duration) {
        let allowance_us = allowance.min(Duration::from_secs(1)).as_micros() as i64;
        self.balance_us = self.balance_us.min(0) + allowance_us;
        self.most_urgent = [self.most_urgent[1], 0];
    }

    /// Whether any of this millisecond's allowance is left.
    #[inline]
    pub fn has_time(&self) -> bool {
        self.balance_us > 0
    }

    /// How often a canceller has had to wait for a later tick.
    pub fn deferred_steps(&self) -> u64 {
        self.deferred_steps
    }

    /// Serves only requests nearly as urgent as the most urgent one left waiting, so that the
    /// timeslots late in a tick get their turn.
    ///
    /// Calls that began together all end their frames in the same tick, which makes that one long
    /// already. So under load, no canceller learns in the tick in which it `ends_frame`.
    pub(super) fn admits(&mut self, urgency: u32, ends_frame: bool) -> bool {
        let is_crowded = ends_frame && self.most_urgent[0] > 0;
        let admitted = self.has_time()
            && !is_crowded
            && urgency >= self.most_urgent[0] - self.most_urgent[0] / 4;
        if !admitted {
            self.most_urgent[1] = self.most_urgent[1].max(urgency);
            self.deferred_steps += 1;
        }
        admitted
    }

    /// Pays for the work done since the last call.
    pub(super) fn settle(&mut self) {
        let span = &self.workshop.span;
        self.balance_us -= span.work.take().div_ceil(span.path.products_per_us()) as i64;
    }
}

impl Default for Trainer {
    fn default() -> Self {
        Self::new()
    }
}
