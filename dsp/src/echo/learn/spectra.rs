//! What learning does by FFT: finding a reflection anywhere in the tail, and summing up what a
//! span has taught.

use std::sync::Arc;

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::span::{FramePowers, Residual, Span};
use crate::echo::vector::{Aligned, vectorised};
use crate::echo::{BLOCK_TAPS, FRAME_SAMPLES, MAX_TAPS, SPAN_FRAMES, SPAN_SAMPLES, dot};

const FFT_LEN: usize = MAX_TAPS + SPAN_SAMPLES;
/// A transform and the passes around it take as long as this many multiply-adds.
const FFT_PRODUCTS: usize = 250_000;
/// Bins 20 dB below the mean hold mostly noise and leakage, and are not raised to full weight.
const WHITENING_FLOOR: f32 = 0.01;
/// Frames of Rin 17 dB below the loudest are not raised to full weight either.
const LEVELLING_FLOOR: f32 = 0.02;
/// Tones and slow modems fill less of the band than this; speech fills more.
const NARROW_BAND_SHARE: f32 = 0.03;

/// The place in the tail where Rin is most like the residual.
#[derive(Clone, Copy, Debug)]
pub struct Reflection {
    pub block: usize,
    /// The correlation's energy there, over its mean in the tail. Chance gives up to about 5.
    pub prominence: f32,
    /// Rin was so narrow a signal that it correlates everywhere or nowhere.
    pub is_ambiguous: bool,
    /// The search before pointed to the same place; the learner fills this in.
    pub is_repeated: bool,
    /// The residual's power over Rin's.
    pub coupling: f32,
}

pub struct Spectra {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    signal: Aligned,
    far: Vec<Complex<f32>>,
    residual: Vec<Complex<f32>>,
    scratch: Vec<Complex<f32>>,
}

impl Spectra {
    pub fn new() -> Self {
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) =
            (planner.plan_fft_forward(FFT_LEN), planner.plan_fft_inverse(FFT_LEN));
        Self {
            signal: Aligned::zeroed(FFT_LEN),
            far: forward.make_output_vec(),
            residual: forward.make_output_vec(),
            scratch: vec![Complex::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())],
            forward,
            inverse,
        }
    }

    /// Cross-correlates Rin and the residual, both levelled in time and whitened in frequency, so
    /// that neither a loud vowel nor its pitch decides the result.
    pub fn locate(&mut self, span: &Span, residual: &Residual) -> Reflection {
        let far = span.far_at(0);
        let mut gains = [0.0; FFT_LEN / FRAME_SAMPLES];
        let gains = &mut gains[..far.len().div_ceil(FRAME_SAMPLES)];
        for (power, frame) in gains.iter_mut().zip(far.chunks(FRAME_SAMPLES)) {
            *power = dot(frame, frame) / FRAME_SAMPLES as f32;
        }
        let far_power = gains.iter().sum::<f32>() / gains.len() as f32;
        level(gains, LEVELLING_FLOOR);
        self.transform(span, far, gains);
        std::mem::swap(&mut self.far, &mut self.residual);

        let mut gains = residual.powers;
        let gains = &mut gains[span.frames()];
        let residual_power = gains.iter().sum::<f32>() / gains.len() as f32;
        level(gains, LEVELLING_FLOOR);
        self.transform(span, &residual.samples[span.samples()], gains);

        let band_share =
            vectorised!(span.path, |_| whiten_cross_spectrum(&self.far, &mut self.residual));
        self.transform_back(span);
        let (block, prominence) = strongest_block(&self.signal[..span.taps]);
        Reflection {
            block,
            prominence,
            is_repeated: false,
            is_ambiguous: band_share < NARROW_BAND_SHARE,
            coupling: residual_power / (far_power + 1.0),
        }
    }

    /// The autocorrelation of Rin as `tap` sees it, each frame weighted as in a fit: what the span
    /// tells of the taps around there. Being a true autocorrelation, it is positive definite.
    pub fn information(&mut self, span: &Span, tap: usize, weights: &FramePowers) -> &[f32] {
        let mut gains = [0.0; SPAN_FRAMES];
        for frame in span.frames() {
            gains[frame] = (weights[frame] / FFT_LEN as f32).sqrt();
        }
        self.transform(span, &span.far_at(tap)[..span.samples().len()], &gains[span.frames()]);
        for bin in &mut self.residual {
            *bin = bin.norm_sqr().into();
        }
        self.transform_back(span);
        &self.signal
    }

    /// Transforms `samples` into `self.residual`, after applying a gain to each frame. The gain
    /// glides from frame to frame and fades at both ends, as steps would splatter.
    fn transform(&mut self, span: &Span, samples: &[f32], gains: &[f32]) {
        let (used, padding) = self.signal.split_at_mut(samples.len());
        padding.fill(0.0);
        vectorised!(span.path, |_| {
            let mut start_gain = 0.0;
            for (frame, (out, samples)) in
                used.chunks_mut(FRAME_SAMPLES).zip(samples.chunks(FRAME_SAMPLES)).enumerate()
            {
                let end_gain = gains.get(frame + 1).map_or(0.0, |next| next.min(gains[frame]));
                let slope = (end_gain - start_gain) / out.len() as f32;
                for (index, (out, sample)) in
                    (0..FRAME_SAMPLES as i32).zip(out.iter_mut().zip(samples))
                {
                    *out = sample * (start_gain + slope * index as f32);
                }
                start_gain = end_gain;
            }
        });
        // The only errors are buffers of the wrong length, and the plan made these.
        let _ = self.forward.process_with_scratch(
            &mut self.signal,
            &mut self.residual,
            &mut self.scratch,
        );
        span.charge(FFT_PRODUCTS);
    }

    fn transform_back(&mut self, span: &Span) {
        // An error says only that the end bins had imaginary parts, which were ignored.
        let _ = self.inverse.process_with_scratch(
            &mut self.residual,
            &mut self.signal,
            &mut self.scratch,
        );
        span.charge(FFT_PRODUCTS);
    }
}

/// Turns frames' powers into the gains that make them equally loud.
fn level(powers: &mut [f32], floor_share: f32) {
    let floor = floor_share * powers.iter().copied().fold(0.0, f32::max) + 1.0;
    powers.iter_mut().for_each(|power| *power = (*power + floor).sqrt().recip());
}

/// Replaces `residual` with the phase of the cross-spectrum. Gives the share of the band that
/// `far` fills.
#[inline(always)]
fn whiten_cross_spectrum(far: &[Complex<f32>], residual: &mut [Complex<f32>]) -> f32 {
    let bins = far.len() as f32;
    let parts: [&[f32]; 2] = [bytemuck::cast_slice(far), bytemuck::cast_slice(residual)];
    let [far_power, residual_power] =
        [dot(parts[0], parts[0]) / bins, dot(parts[1], parts[1]) / bins];
    let floor = WHITENING_FLOOR.powi(2) * far_power * residual_power + f32::MIN_POSITIVE;
    let mut magnitudes = [0.0; BLOCK_TAPS];
    for (far, residual) in far.chunks_exact(BLOCK_TAPS).zip(residual.chunks_exact_mut(BLOCK_TAPS)) {
        for lane in 0..BLOCK_TAPS {
            let cross = far[lane] * residual[lane].conj();
            residual[lane] = cross * (cross.norm_sqr() + floor).sqrt().recip();
            magnitudes[lane] += far[lane].norm_sqr().sqrt();
        }
    }
    if let Some(nyquist) = residual.last_mut() {
        *nyquist = Complex::ZERO;
    }
    let mean_magnitude = magnitudes.iter().sum::<f32>() / bins;
    mean_magnitude * mean_magnitude / (far_power + f32::MIN_POSITIVE)
}

/// The block-long window with the most energy, and that energy over the mean.
fn strongest_block(correlation: &[f32]) -> (usize, f32) {
    const STEP: usize = BLOCK_TAPS / 2;
    let (mut best_start, mut best) = (0, 0.0);
    for (index, window) in correlation.windows(BLOCK_TAPS).step_by(STEP).enumerate() {
        let energy = dot(window, window);
        if energy > best {
            (best_start, best) = (index * STEP, energy);
        }
    }
    let mean = dot(correlation, correlation) / (correlation.len() / BLOCK_TAPS) as f32;
    ((best_start + STEP) / BLOCK_TAPS, best / (mean + f32::MIN_POSITIVE))
}
