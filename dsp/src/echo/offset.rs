//! The DC offset of one direction.

use super::FRAME_SAMPLES;
use crate::Chunk;
use crate::level::to_sample;

/// A-law's silence is a steady 8, which is no offset.
const SMALLEST_OFFSET: f32 = 12.0;
const INITIAL_VARIANCE: f32 = 1e6;
/// How far the offset may wander in a frame, squared.
const DRIFT_VARIANCE: f32 = 0.01;
/// No rumble stays on one side for this long: the offset itself has changed.
const STEP_FRAMES: f32 = 12.0;

/// A Kalman filter over the means of frames. Quiet frames count for much and loud ones for
/// little, so it settles in one pause and, unlike a high-pass filter, leaves speech as it is.
pub struct Offset {
    /// What to subtract: exactly zero unless there is an offset beyond doubt.
    correction: i16,
    estimate: f32,
    variance: f32,
    /// How many frames in a row have been far above the estimate, or (negative) far below.
    surprises: f32,
    sum: i32,
}

impl Offset {
    pub const fn new() -> Self {
        Self { correction: 0, estimate: 0.0, variance: INITIAL_VARIANCE, surprises: 0.0, sum: 0 }
    }

    #[inline(always)]
    pub fn correction(&self) -> i16 {
        self.correction
    }

    #[inline(always)]
    pub fn remove(&mut self, samples: &Chunk) -> Chunk {
        let corrected = samples.map(|sample| sample.saturating_sub(self.correction));
        self.sum += corrected.iter().map(|&sample| i32::from(sample)).sum::<i32>();
        corrected
    }

    /// `power` is the mean square of what `remove` gave in this frame.
    #[inline(always)]
    pub fn end_frame(&mut self, power: f32) {
        let mean = std::mem::take(&mut self.sum) as f32 / FRAME_SAMPLES as f32;
        // Hum and speech move a frame's mean by up to about their own amplitude.
        let mean_variance = 0.25 * (power - mean * mean).max(0.0) + 16.0;
        let surprise = mean + f32::from(self.correction) - self.estimate;
        self.surprises =
            if surprise * surprise > 9.0 * mean_variance && self.surprises * surprise >= 0.0 {
                self.surprises + surprise.signum()
            } else {
                0.0
            };
        if self.surprises.abs() >= STEP_FRAMES {
            (self.variance, self.surprises) = (INITIAL_VARIANCE, 0.0);
        }
        let gain = self.variance / (self.variance + mean_variance);
        self.estimate += gain * surprise;
        self.variance = (1.0 - gain) * self.variance + DRIFT_VARIANCE;

        let doubt = SMALLEST_OFFSET * SMALLEST_OFFSET + 16.0 * self.variance;
        let threshold = if self.correction == 0 { doubt } else { doubt / 2.0 };
        let certain = self.estimate * self.estimate > threshold;
        self.correction = if certain { to_sample(self.estimate) } else { 0 };
    }
}
