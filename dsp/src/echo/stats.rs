//! Live figures of one canceller.

use super::Powers;
use crate::level::db;

/// Averages reach back about two seconds of far-end speech.
const MEMORY: f32 = 1.0 - 1.0 / 256.0;
/// The sum of a few frames of the weakest echo that is worth a figure.
const LEAST_ECHO_ENERGY: f32 = 1e4;

/// What a canceller knows of its line. The figures are `None` while it has found no echo.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Echo return loss (ERL): how much weaker the echo is than Rin.
    pub return_loss_db: Option<f32>,
    /// Echo return loss enhancement (ERLE): what the filter removes, before the NLP.
    pub enhancement_db: Option<f32>,
    /// The delay of the strongest reflection.
    pub delay_ms: Option<f32>,
    /// The power of the line's background noise.
    pub noise_dbm0: f32,
    /// Whether the near end is talking.
    pub near_end_talks: bool,
}

#[derive(Default)]
pub(super) struct Meter {
    all: Powers,
    single_talk: Powers,
}

impl Meter {
    /// Adds a frame in which there may be echo.
    #[inline(always)]
    pub fn add(&mut self, frame: &Powers, near_end_talks: bool) {
        self.all.decay_and_add(MEMORY, frame);
        if !near_end_talks {
            self.single_talk.decay_and_add(MEMORY, frame);
        }
    }

    pub fn return_loss_db(&self) -> Option<f32> {
        (self.all.estimate > LEAST_ECHO_ENERGY).then(|| db(self.all.far / self.all.estimate))
    }

    pub fn enhancement_db(&self) -> Option<f32> {
        let Powers { near, residual, estimate, .. } = self.single_talk;
        (estimate > LEAST_ECHO_ENERGY).then(|| db(near.max(1.0) / residual.max(1.0)))
    }
}
