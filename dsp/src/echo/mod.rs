//! The line echo canceller (ITU-T G.168).
//!
//! The work has two parts. [`Canceller::process`] runs every millisecond and is cheap: it filters
//! only those blocks of the tail that hold echo, and adds no delay. [`Canceller::train`] learns
//! that filter by weighted least squares over the last 240 ms. It does so rarely, when the line
//! gives it cause, and only as far as the thread's [`Trainer`] has time left in the tick.
//!
//! Rin is what went to the line, Sin what came back, and Sout is Sin without the echo.
//!
//! ```
//! use tdm_dsp::echo::{Canceller, Config, Trainer};
//!
//! let mut trainer = Trainer::new();
//! let mut canceller = Canceller::new(Config::default())?;
//! // Every millisecond:
//! trainer.start_tick();
//! let sout = canceller.process(&[0; 8], &[100; 8]);
//! canceller.train(&mut trainer);
//! assert_eq!(sout, [100; 8]);
//! # Ok::<(), tdm_dsp::echo::ConfigError>(())
//! ```

mod activity;
mod canceller;
mod config;
mod filter;
mod guard;
mod history;
mod learn;
mod nlp;
mod noise;
mod offset;
mod prediction;
mod signalling;
mod stats;
pub(crate) mod vector;

pub use canceller::Canceller;
pub use config::{Config, ConfigError, TAIL_RANGE_MS};
pub use learn::Trainer;
pub use stats::Stats;
pub use vector::{UnavailablePath, VectorPath};

use crate::CHUNK_SAMPLES;

/// The filter covers this much beyond the tail, for the ringing of a hybrid at its very end.
const DISPERSION_MS: usize = 16;
const MAX_TAPS: usize = (*TAIL_RANGE_MS.end() as usize + DISPERSION_MS) * CHUNK_SAMPLES;
/// Taps are switched on and off in blocks of 2 ms.
const BLOCK_TAPS: usize = 16;
/// Within a frame, the power of speech counts as constant.
const FRAME_MS: usize = 8;
const FRAME_SAMPLES: usize = FRAME_MS * CHUNK_SAMPLES;
/// How far back learning can look.
const SPAN_FRAMES: usize = 30;
const SPAN_SAMPLES: usize = SPAN_FRAMES * FRAME_SAMPLES;
/// G.711's noise is 37 dB below the signal, and no filter can remove it.
const QUANTISATION_SHARE: f32 = 2e-4;
/// The power of A-law's smallest code, which is the least that a line sends.
const IDLE_POWER: f32 = 64.0;

/// Mean squares over the same stretch of time.
#[derive(Clone, Copy, Default)]
struct Powers {
    /// Rin.
    far: f32,
    /// Sin.
    near: f32,
    /// The filter's estimate of the echo.
    estimate: f32,
    /// Sin less the estimate.
    residual: f32,
}

impl Powers {
    #[inline(always)]
    fn add_scaled(&mut self, other: &Self, weight: f32) {
        self.far += weight * other.far;
        self.near += weight * other.near;
        self.estimate += weight * other.estimate;
        self.residual += weight * other.residual;
    }

    /// The added constant keeps the sums clear of subnormal numbers, which are slow.
    #[inline(always)]
    fn decay_and_add(&mut self, memory: f32, other: &Self) {
        let past = std::mem::replace(self, *other);
        self.add_scaled(&past, memory);
        self.add_scaled(&Self { far: 1.0, near: 1.0, estimate: 1.0, residual: 1.0 }, 1e-6);
    }
}

/// `f32::max` without its care for NaN, which costs two more instructions.
#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The inner product over the whole blocks of `a`, summed in an order that vectorises.
#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; BLOCK_TAPS];
    for (a, b) in a.as_chunks::<BLOCK_TAPS>().0.iter().zip(b.as_chunks::<BLOCK_TAPS>().0) {
        for lane in 0..BLOCK_TAPS {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let mut halves = [0.0; CHUNK_SAMPLES];
    for lane in 0..CHUNK_SAMPLES {
        halves[lane] = sums[lane] + sums[lane + CHUNK_SAMPLES];
    }
    sum_of_chunk(&halves)
}

#[inline(always)]
fn sum_of_chunk(x: &[f32; CHUNK_SAMPLES]) -> f32 {
    ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))
}
