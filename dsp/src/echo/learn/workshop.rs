//! The steps that learning is made of, on one span and one filter at a time.

use super::fit::{Fitter, Knowledge, Problem};
use super::prior::Prior;
use super::span::{FramePowers, Residual, Span};
use super::spectra::{Reflection, Spectra};
use crate::echo::SPAN_FRAMES;
use crate::echo::filter::Filter;

/// What a first fit is expected to remove: 15 dB.
const FIRST_FIT_GAIN: f32 = 30.0;
/// A frame whose residual falls by more than this was given too little weight.
const MISJUDGED_RATIO: f32 = 3.0;
/// A fit is believed to remove up to 10 dB, and 1.5 dB more for each frame of its span.
const SHORT_SPAN_GAIN: f32 = 10.0;
const GAIN_PER_FRAME: f32 = 1.41;
const ROUNDS: u8 = 2;

/// The fitting of a whole filter, in passes short enough for one tick each.
///
/// The residual stands in for each frame's noise, though at first it holds echo too. Where a round
/// of passes shows that it did, another follows with truer weights.
#[derive(Clone, Copy, Debug)]
pub struct Sweep {
    reflection: Option<Reflection>,
    shrinkage: f32,
    next_block: usize,
    rounds_left: u8,
    misjudged_frames: usize,
    /// The evidence that the passes so far have improved the filter.
    pub gain: f32,
}

impl Sweep {
    /// Fits the filter's own blocks and those around `reflection`. See [`Problem::shrinkage`].
    pub fn new(reflection: Option<Reflection>, shrinkage: f32) -> Self {
        Self {
            reflection,
            shrinkage,
            next_block: 0,
            rounds_left: ROUNDS,
            misjudged_frames: 0,
            gain: 0.0,
        }
    }

    pub fn is_finished(&self) -> bool {
        self.rounds_left == 0
    }

    fn advance(&mut self, next_block: Option<usize>) {
        self.next_block = next_block.unwrap_or(0);
        if next_block.is_none() {
            let is_sound = std::mem::take(&mut self.misjudged_frames) < 2;
            self.rounds_left = if is_sound { 0 } else { self.rounds_left - 1 };
        }
    }
}

pub struct Workshop {
    pub span: Span,
    /// What the filter that was taken up leaves of the span.
    pub residual: Residual,
    weights: FramePowers,
    spectra: Spectra,
    fitter: Fitter,
}

impl Workshop {
    pub fn new() -> Self {
        Self {
            span: Span::new(),
            residual: Residual::new(),
            weights: [0.0; SPAN_FRAMES],
            spectra: Spectra::new(),
            fitter: Fitter::new(),
        }
    }

    /// Makes `filter` the one to work on, and gives the powers of its residual.
    pub fn take_up(&mut self, filter: &Filter) -> FramePowers {
        self.span.cancel(filter, &mut self.residual);
        self.residual.powers
    }

    pub fn locate(&mut self) -> Reflection {
        self.spectra.locate(&self.span, &self.residual)
    }

    /// Does the sweep's next pass over the filter that was taken up.
    pub fn pass(&mut self, sweep: &mut Sweep, filter: &mut Filter, knowledge: &Knowledge) {
        let prior = Prior::new(filter, sweep.reflection, self.span.taps, sweep.next_block);
        let before = self.residual.powers;
        let expected_gain = if filter.is_empty() { FIRST_FIT_GAIN } else { 1.0 };
        let floors = self.credible_floors();
        for frame in self.span.frames() {
            self.weights[frame] = (before[frame] / expected_gain).max(floors[frame]).recip();
        }
        let problem = Problem {
            span: &self.span,
            prior: &prior,
            weights: &self.weights,
            knowledge,
            shrinkage: sweep.shrinkage,
        };
        if self.fitter.fit(&problem, filter, &self.residual) {
            let after = self.take_up(filter);
            let noise = |frame: usize| after[frame].max(floors[frame]);
            let is_misjudged =
                |&frame: &usize| MISJUDGED_RATIO * noise(frame) * self.weights[frame] < 1.0;
            sweep.misjudged_frames += self.span.frames().filter(is_misjudged).count();
            sweep.gain += self.span.evidence(&after, &before, SPAN_FRAMES);
        }
        sweep.advance(prior.next_block());
    }

    /// The least noise that each frame is believed to have. A short span has hardly more samples
    /// than the filter has taps, so any of it can be fitted exactly, near talker and all; taken at
    /// its word, such a frame would outweigh every later one.
    fn credible_floors(&self) -> FramePowers {
        let most_gain = SHORT_SPAN_GAIN * GAIN_PER_FRAME.powi(self.span.frames().len() as i32);
        std::array::from_fn(|frame| {
            self.span.floors[frame].max(self.span.near.powers[frame] / most_gain)
        })
    }

    /// What the last pass learnt of the taps around `tap`.
    pub fn information(&mut self, tap: usize) -> &[f32] {
        self.spectra.information(&self.span, tap, &self.weights)
    }
}
