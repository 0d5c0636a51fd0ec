//! The steps that learning is made of, on one span and one filter at a time.

use super::fit::{Fitter, Knowledge, Problem};
use super::prior::Prior;
use super::span::{FramePowers, Residual, Span};
use super::spectra::{Reflection, Spectra};
use crate::echo::SPAN_FRAMES;
use crate::echo::filter::Filter;

/// A frame whose residual a fit changes by more than this was weighted wrongly.
const MISJUDGED_RATIO: f32 = 3.0;

pub struct Workshop {
    pub span: Span,
    /// What the filter being worked on leaves of the span.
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

    /// Takes up `filter`, and gives the powers of its residual.
    pub fn cancel(&mut self, filter: &Filter) -> FramePowers {
        self.span.cancel(filter, &mut self.residual);
        self.residual.powers
    }

    pub fn locate(&mut self) -> Reflection {
        self.spectra.locate(&self.span, &self.residual)
    }

    /// Fits the filter that was taken up. The residual stands in for each frame's noise, though at
    /// first it holds echo too; where the fit shows that it did, it is made again with truer weights.
    pub fn fit(
        &mut self,
        filter: &mut Filter,
        reflection: Option<Reflection>,
        knowledge: &Knowledge,
    ) {
        let mut expected_gain = if filter.is_empty() { 30.0 } else { 1.0 };
        for _ in 0..2 {
            let prior = Prior::new(filter, reflection, self.span.taps);
            for frame in self.span.frames() {
                self.weights[frame] = (self.residual.powers[frame] / expected_gain)
                    .max(self.span.floors[frame])
                    .recip();
            }
            expected_gain = 1.0;
            let problem =
                Problem { span: &self.span, prior: &prior, weights: &self.weights, knowledge };
            if !self.fitter.fit(&problem, filter, &self.residual) {
                return;
            }
            let powers = self.cancel(filter);
            let is_misjudged = |&frame: &usize| {
                powers[frame].max(self.span.floors[frame]) * self.weights[frame]
                    < 1.0 / MISJUDGED_RATIO
            };
            if self.span.frames().filter(is_misjudged).count() < 2 {
                return;
            }
        }
    }

    /// What the last fit learnt of the taps around `tap`.
    pub fn information(&mut self, tap: usize) -> &[f32] {
        self.spectra.information(&self.span, tap, &self.weights)
    }
}
