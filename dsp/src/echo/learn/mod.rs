//! Learning the echo path.
//!
//! Gradient filters take a small step every sample, for ever. This takes a few exact ones: it finds
//! where in the tail the echo is (`spectra`), solves for the taps there (`fit`), and rests. `learner`
//! decides what to believe, `schedule` when, and `trainer` rations the time.

mod cholesky;
mod fit;
mod kernels;
mod learner;
mod prior;
mod schedule;
mod span;
mod spectra;
mod trainer;
mod workshop;

pub(super) use learner::{Finding, Learner};
pub use trainer::Trainer;

use super::VectorPath;
use super::activity::Activity;
use super::history::History;
use super::prediction::Predictor;

/// What a step of learning is told of its canceller's line.
pub(super) struct Line<'a> {
    pub path: VectorPath,
    pub history: &'a History,
    pub activity: &'a Activity,
    pub near_offset: i16,
    pub noise_colour: Option<Predictor>,
}
