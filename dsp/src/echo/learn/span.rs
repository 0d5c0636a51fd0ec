//! The stretch of a call that one step of learning looks at.

use super::Line;
use super::kernels::{add_scaled, slide};
use crate::echo::filter::{Block, Filter, MAX_BLOCKS};
use crate::echo::prediction::ORDER;
use crate::echo::vector::{Aligned, vectorised};
use crate::echo::{
    BLOCK_TAPS, FRAME_SAMPLES, MAX_TAPS, QUANTISATION_SHARE, SPAN_FRAMES, SPAN_SAMPLES, VectorPath,
    dot,
};

/// Both directions pass the same filter, which leaves the echo path as it is but makes what else
/// is on the line more like the white noise that the fit assumes. This one suits a talker.
const SPEECH_WHITENER: [f32; 2] = [-0.5, 1.0];
/// The noise of A-law's smallest step.
const LEAST_NOISE: f32 = 21.0;

/// A power for each frame, the latest last. A span shorter than the longest leaves the first unused.
pub type FramePowers = [f32; SPAN_FRAMES];

/// Sin less a filter's estimate, laid out like the span's other signals.
pub struct Residual {
    pub samples: Aligned,
    pub powers: FramePowers,
}

impl Residual {
    pub fn new() -> Self {
        Self { samples: Aligned::zeroed(SPAN_SAMPLES), powers: [0.0; SPAN_FRAMES] }
    }
}

/// All signals end at the present, so that shortening a span moves nothing.
pub struct Span {
    pub path: VectorPath,
    /// The first frame in use.
    pub first_frame: usize,
    pub taps: usize,
    /// Rin: tap `t` weighs sample `t + n + 1` for sample `n` of Sin.
    far: Aligned,
    /// Sin, as the residual of an empty filter.
    pub near: Residual,
    /// The residual that a perfect filter would leave on a silent line.
    pub floors: FramePowers,
    raw: Aligned,
    /// Multiply-adds done so far, or their equal in time.
    pub work: std::cell::Cell<usize>,
}

impl Span {
    pub fn new() -> Self {
        Self {
            path: VectorPath::PORTABLE,
            first_frame: 0,
            taps: 0,
            far: Aligned::zeroed(MAX_TAPS + SPAN_SAMPLES),
            near: Residual::new(),
            floors: [0.0; SPAN_FRAMES],
            raw: Aligned::zeroed(MAX_TAPS + SPAN_SAMPLES + ORDER),
            work: 0.into(),
        }
    }

    pub fn load(&mut self, line: &Line, frames: usize) {
        let &Line { path, history, near_offset, noise_colour, .. } = line;
        let mut noise_whitener = [1.0; ORDER + 1];
        let whitener = noise_colour.map_or(&SPEECH_WHITENER[..], |predictor| {
            noise_whitener
                .iter_mut()
                .zip(predictor.coefficients.iter().rev())
                .for_each(|(tap, weight)| *tap = -weight);
            &noise_whitener
        });
        let noise_gain: f32 = whitener.iter().map(|tap| tap * tap).sum();
        let lead = whitener.len() - 1;
        (self.path, self.taps, self.first_frame) = (path, history.taps(), SPAN_FRAMES - frames);
        let samples = self.samples();
        vectorised!(path, |_| {
            let raw = &mut self.raw[..self.taps + samples.len() + lead];
            history.copy_far(raw);
            whiten(
                path,
                whitener,
                raw,
                &mut self.far[samples.start..][..self.taps + samples.len()],
            );

            let raw = &mut self.raw[..samples.len() + lead];
            history.copy_near(near_offset, raw);
            whiten(path, whitener, raw, &mut self.near.samples[samples.clone()]);
            for (floor, frame) in self.floors[self.first_frame..]
                .iter_mut()
                .zip(raw[lead..].chunks_exact(FRAME_SAMPLES))
            {
                *floor = noise_gain
                    * (LEAST_NOISE + QUANTISATION_SHARE * dot(frame, frame) / FRAME_SAMPLES as f32);
            }
        });
        measure(path, self.first_frame, &mut self.near);
        self.charge(32 * (self.taps + 2 * samples.len()));
    }

    pub fn frames(&self) -> std::ops::Range<usize> {
        self.first_frame..SPAN_FRAMES
    }

    pub fn samples(&self) -> std::ops::Range<usize> {
        self.first_frame * FRAME_SAMPLES..SPAN_SAMPLES
    }

    /// Rin as `tap` sees it, from the span's first sample on.
    pub fn far_at(&self, tap: usize) -> &[f32] {
        &self.far[self.samples().start + tap + 1..SPAN_SAMPLES + self.taps]
    }

    pub fn charge(&self, products: usize) {
        self.work.set(self.work.get() + products);
    }

    /// What `filter` leaves of Sin.
    pub fn cancel(&self, filter: &Filter, residual: &mut Residual) {
        let samples = self.samples();
        let out = &mut residual.samples[samples.clone()];
        out.fill(0.0);
        let mut blocks = filter.blocks().peekable();
        while let Some(&(first, _)) = blocks.peek() {
            let (mut run, mut len) = ([Block::default(); MAX_BLOCKS], 0);
            while let Some((_, block)) = blocks.next_if(|&(place, _)| place == first + len) {
                run[len] = block;
                len += 1;
            }
            slide(self.path, run[..len].as_flattened(), self.far_at(first * BLOCK_TAPS), out);
        }
        for (out, near) in out.iter_mut().zip(&self.near.samples[samples.clone()]) {
            *out = near - *out;
        }
        measure(self.path, self.first_frame, residual);
        self.charge((filter.len() + 1) * BLOCK_TAPS * samples.len());
    }

    /// The log-likelihood, per sample of a frame, that `better` is the truer residual over the
    /// `latest` frames. Each frame has its own variance, so one that the near talker fills counts
    /// for nothing, however loud it is.
    pub fn evidence(&self, better: &FramePowers, worse: &FramePowers, latest: usize) -> f32 {
        let ratio = |frame: usize| {
            (worse[frame] + self.floors[frame]) / (better[frame] + self.floors[frame])
        };
        self.frames().rev().take(latest).map(|frame| ratio(frame).ln()).sum()
    }
}

fn whiten(path: VectorPath, whitener: &[f32], raw: &[f32], out: &mut [f32]) {
    out.fill(0.0);
    vectorised!(path, |simd| {
        for (lag, &tap) in whitener.iter().enumerate() {
            add_scaled(simd, out, tap, &raw[lag..]);
        }
    })
}

fn measure(path: VectorPath, first_frame: usize, residual: &mut Residual) {
    vectorised!(path, |_| {
        let frames = residual.samples.as_chunks::<FRAME_SAMPLES>().0;
        for (power, frame) in residual.powers.iter_mut().zip(frames).skip(first_frame) {
            *power = dot(frame, frame) / FRAME_SAMPLES as f32;
        }
    })
}
