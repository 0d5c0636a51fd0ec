//! The stretch of a call that one step of learning looks at.

use super::kernels::slide;
use crate::echo::filter::{Block, Filter, MAX_BLOCKS};
use crate::echo::history::History;
use crate::echo::vector::{Aligned, vectorised};
use crate::echo::{
    BLOCK_TAPS, FRAME_SAMPLES, MAX_TAPS, QUANTISATION_SHARE, SPAN_FRAMES, SPAN_SAMPLES, VectorPath,
    dot,
};

/// Both directions are tilted towards white. That leaves the echo path as it is, eases the
/// equations, and makes the near talker more like the white noise that the fit assumes.
const EMPHASIS: f32 = 0.5;
/// What the emphasis does to the power of white noise.
const NOISE_GAIN: f32 = 1.0 + EMPHASIS * EMPHASIS;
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
    /// Rin: tap `t` weighs sample `t + n` for sample `n` of Sin.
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
            raw: Aligned::zeroed(MAX_TAPS + SPAN_SAMPLES),
            work: 0.into(),
        }
    }

    pub fn load(&mut self, path: VectorPath, history: &History, near_offset: i16, frames: usize) {
        (self.path, self.taps, self.first_frame) = (path, history.taps(), SPAN_FRAMES - frames);
        let samples = self.samples();
        vectorised!(path, |_| {
            let raw = &mut self.raw[..self.taps + samples.len()];
            history.copy_far(raw);
            emphasise(raw, &mut self.far[samples.start..]);

            let raw = &mut self.raw[..samples.len() + 1];
            history.copy_near(near_offset, raw);
            emphasise(raw, &mut self.near.samples[samples.clone()]);
            for (floor, frame) in
                self.floors[self.first_frame..].iter_mut().zip(raw[1..].chunks_exact(FRAME_SAMPLES))
            {
                *floor = NOISE_GAIN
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
        &self.far[self.samples().start + tap..SPAN_SAMPLES + self.taps - 1]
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

#[inline(always)]
fn emphasise(raw: &[f32], out: &mut [f32]) {
    for ((out, sample), previous) in out.iter_mut().zip(&raw[1..]).zip(raw) {
        *out = sample - EMPHASIS * previous;
    }
}

fn measure(path: VectorPath, first_frame: usize, residual: &mut Residual) {
    vectorised!(path, |_| {
        let frames = residual.samples.as_chunks::<FRAME_SAMPLES>().0;
        for (power, frame) in residual.powers.iter_mut().zip(frames).skip(first_frame) {
            *power = dot(frame, frame) / FRAME_SAMPLES as f32;
        }
    })
}
