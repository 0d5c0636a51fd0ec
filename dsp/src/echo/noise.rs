//! The line's background noise: its level and spectrum, and comfort noise that matches both.

use super::FRAME_SAMPLES;
use super::prediction::{ORDER, Predictor, Synthesis};
use crate::CHUNK_SAMPLES;
use crate::cache::prefetch_bytes;
use crate::rng::Rng;

/// Noise is judged 32 ms at a time.
const BLOCK_FRAMES: usize = 4;
const BLOCK_SAMPLES: usize = BLOCK_FRAMES * FRAME_SAMPLES;
/// The quietest block of the last one to two of these periods (1 s each) is taken to be noise.
const PERIOD_BLOCKS: u8 = 32;
/// Blocks within 5 dB of the quietest are noise too; their mean, unlike the least, is unbiased.
const SPREAD: f32 = 3.2;
/// -27 dBm0. A steady signal above this is a modem or a tone.
const LOUDEST_NOISE: f32 = 5.2e5;
/// Noise is believed to have risen once it has been steady for 0.3 s, and else by 0.2 dB a block.
const STEADY_BLOCKS: u8 = 10;
const UNSTEADY_RISE: f32 = 1.05;
const AVERAGED_BLOCKS: u8 = 16;
/// Once known, the spectrum is measured on every so many blocks of noise.
const SPECTRUM_STRIDE: u8 = 8;

/// How far a block must stand above its echo to tell the level (8 dB) and the spectrum (18 dB).
const LEVEL_CLEARANCE: f32 = 6.0;
const SPECTRUM_CLEARANCE: f32 = 60.0;
/// A carrier is louder than -48 dBm0, at least 13 dB predictable, and unlike hum above 700 Hz.
const WEAKEST_CARRIER: f32 = 4100.0;
const CARRIER_SHARE: f32 = 0.05;
const CARRIER_CORRELATION: f32 = 0.85;

/// Noise that is 5 dB predictable is worth whitening before a fit.
const COLOURED_SHARE: f32 = 0.3;

#[repr(C)]
pub struct Noise {
    /// The mean square.
    power: f32,
    is_carrier: bool,
    filled: usize,
    block_power: f32,
    block_echo_power: f32,
    /// Of this period and the one before.
    quietest: [f32; 2],
    period_blocks: u8,
    /// How many blocks in a row have been near the quietest.
    steady_blocks: u8,
    averaged_blocks: u8,
    blocks_since_spectrum: u8,
    rng: Rng,
    synthesis: Synthesis,
    shape: Predictor,
    autocorrelation: [f32; ORDER + 1],
    block: [[f32; CHUNK_SAMPLES]; BLOCK_SAMPLES / CHUNK_SAMPLES],
}

impl Noise {
    pub const fn new() -> Self {
        Self {
            power: 0.0,
            is_carrier: false,
            filled: 0,
            block_power: 0.0,
            block_echo_power: 0.0,
            quietest: [f32::MAX; 2],
            period_blocks: 0,
            steady_blocks: 0,
            averaged_blocks: 0,
            blocks_since_spectrum: 0,
            rng: Rng::new(0),
            shape: Predictor::FLAT,
            synthesis: Synthesis::FLAT,
            autocorrelation: [0.0; ORDER + 1],
            block: [[0.0; CHUNK_SAMPLES]; BLOCK_SAMPLES / CHUNK_SAMPLES],
        }
    }

    #[inline(always)]
    pub fn power(&self) -> f32 {
        self.power
    }

    /// Whether the steady background is no noise but a weak tone or modem, which must pass as it
    /// is (G.168 5.2.1.4).
    #[inline(always)]
    pub fn is_carrier(&self) -> bool {
        self.is_carrier
    }

    /// The predictor of the noise, if that is loud and far from white.
    pub fn colour(&self) -> Option<Predictor> {
        (self.power > WEAKEST_CARRIER && self.shape.unpredictable_share < COLOURED_SHARE)
            .then_some(self.shape)
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_bytes(self, std::mem::offset_of!(Self, autocorrelation));
    }

    /// Takes what is left after cancelling, its power, and the power of the echo it may hold.
    #[inline(always)]
    pub fn listen(&mut self, residual: &[f32; CHUNK_SAMPLES], power: f32, echo_power: f32) {
        if self.wants_spectrum() {
            self.block[self.filled] = *residual;
        }
        self.block_power += power;
        self.block_echo_power += echo_power;
        self.filled += 1;
        if self.filled == self.block.len() {
            self.end_block();
        }
    }

    #[inline(always)]
    fn wants_spectrum(&self) -> bool {
        self.averaged_blocks < AVERAGED_BLOCKS || self.blocks_since_spectrum >= SPECTRUM_STRIDE
    }

    #[inline(always)]
    fn end_block(&mut self) {
        let chunks = std::mem::take(&mut self.filled) as f32;
        let power = std::mem::take(&mut self.block_power) / chunks;
        let echo_power = std::mem::take(&mut self.block_echo_power) / chunks;
        if LEVEL_CLEARANCE * echo_power > power && power > self.power / SPREAD {
            return;
        }
        self.period_blocks += 1;
        if self.period_blocks == PERIOD_BLOCKS {
            (self.period_blocks, self.quietest) = (0, [f32::MAX, self.quietest[0]]);
        }
        self.quietest[0] = self.quietest[0].min(power);
        let ceiling = SPREAD * self.quietest[0].min(self.quietest[1]);
        self.steady_blocks = if power > ceiling { 0 } else { self.steady_blocks.saturating_add(1) };
        if power > ceiling {
            return;
        }
        if self.averaged_blocks > 0
            && power > SPREAD * self.power
            && self.steady_blocks < STEADY_BLOCKS
        {
            // More likely the quietest part of a long sentence than noise that has risen.
            self.power = (self.power * UNSTEADY_RISE).min(LOUDEST_NOISE);
            return;
        }
        let measured_spectrum = self.wants_spectrum();
        if self.power > ceiling || SPREAD * SPREAD * self.power < ceiling {
            // The noise has changed: what was averaged so far no longer holds.
            self.averaged_blocks = 0;
        }
        self.averaged_blocks = (self.averaged_blocks + 1).min(AVERAGED_BLOCKS);
        let weight = 1.0 / f32::from(self.averaged_blocks);
        self.power += weight * (power.min(LOUDEST_NOISE) - self.power);
        self.blocks_since_spectrum = self.blocks_since_spectrum.saturating_add(1);
        // G.711's noise on the echo is white, and would fill in the valleys of a spectrum.
        let is_clean = SPECTRUM_CLEARANCE * echo_power < power || self.autocorrelation[0] == 0.0;
        if measured_spectrum && is_clean {
            self.blocks_since_spectrum = 0;
            self.measure_spectrum(weight);
        }
        self.is_carrier = self.power > WEAKEST_CARRIER
            && self.shape.unpredictable_share < CARRIER_SHARE
            && self.autocorrelation[1] < CARRIER_CORRELATION * self.autocorrelation[0];
    }

    #[inline(always)]
    fn measure_spectrum(&mut self, weight: f32) {
        let mut tapered = [0.0; BLOCK_SAMPLES + ORDER];
        for (index, sample) in self.block.as_flattened().iter().enumerate() {
            tapered[index] = sample * (index * (BLOCK_SAMPLES - index)) as f32;
        }
        let mut lags = [0.0; ORDER + 1];
        for (lag, sum) in lags.iter_mut().enumerate() {
            *sum = super::dot(&tapered[..BLOCK_SAMPLES], &tapered[lag..]);
        }
        if lags[0] > 0.0 {
            for (average, lag) in self.autocorrelation.iter_mut().zip(lags) {
                *average += weight * (lag / lags[0] - *average);
            }
            self.shape = Predictor::fit(&self.autocorrelation);
            self.synthesis.set_shape(&self.shape);
        }
    }

    /// A millisecond of comfort noise.
    #[inline(always)]
    pub fn imitate(&mut self) -> [f32; CHUNK_SAMPLES] {
        /// The mean square of evenly spread odd numbers up to ±255.
        const EXCITATION_POWER: f32 = 21845.0;
        let gain = (self.power * self.shape.unpredictable_share / EXCITATION_POWER).sqrt();
        let random = self.rng.bits().to_le_bytes();
        let excitation = random.map(|random| gain * (2.0 * f32::from(random) - 255.0));
        self.synthesis.filter(&excitation)
    }
}
