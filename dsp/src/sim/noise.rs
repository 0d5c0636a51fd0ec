//! Line and room noise.

use super::spectrum::shaped;
use crate::SAMPLE_RATE_HZ;
use crate::level::power_at;
use crate::rng::Rng;

/// The spectrum of Hoth room noise (ITU-T P.800 A.1.1.2.2.1), in Hz and dB.
pub const HOTH_SPECTRUM: &[(f32, f32)] = &[
    (100.0, 32.4),
    (200.0, 27.6),
    (400.0, 22.7),
    (800.0, 17.8),
    (1600.0, 12.9),
    (3150.0, 7.8),
    (4000.0, 5.4),
];

/// White noise.
pub fn white(seed: u64, samples: usize, level_dbm0: f32) -> Vec<f32> {
    let mut rng = Rng::new(seed);
    let gain = power_at(level_dbm0).sqrt();
    (0..samples).map(|_| gain * rng.gaussian()).collect()
}

/// Noise whose spectrum runs through one or more `corners` (Hz, dB) in straight lines over log
/// frequency.
pub fn coloured(seed: u64, samples: usize, level_dbm0: f32, corners: &[(f32, f32)]) -> Vec<f32> {
    let gain = power_at(level_dbm0).sqrt();
    let noise = shaped(white(seed, samples, 0.0), SAMPLE_RATE_HZ as f32, corners);
    noise.into_iter().map(|sample| gain * sample).collect()
}
