//! Test signals and meters.

use std::f64::consts::TAU;

use tdm_dsp::level::{dbm0, sine_peak_at, to_sample};
use tdm_dsp::rng::Rng;

/// Random octets.
pub fn pattern(seed: u64, length: usize) -> Vec<u8> {
    let mut rng = Rng::new(seed);
    (0..length).map(|_| rng.bits() as u8).collect()
}

/// Whether `stream` holds all of `part`, unbroken.
pub fn contains(stream: &[u8], part: &[u8]) -> bool {
    stream.windows(part.len()).any(|window| window == part)
}

/// A sine.
pub fn tone(hz: f64, level_dbm0: f32, milliseconds: usize) -> Vec<i16> {
    let peak = sine_peak_at(level_dbm0);
    (0..8 * milliseconds)
        .map(|n| to_sample(peak * (TAU * hz * n as f64 / 8e3).sin() as f32))
        .collect()
}

/// The level at one frequency.
pub fn level_at(samples: &[i16], hz: f64) -> f32 {
    let mean = |wave: fn(f64) -> f64| {
        let terms =
            (0..).zip(samples).map(|(n, &x)| f64::from(x) * wave(TAU * hz * f64::from(n) / 8e3));
        terms.sum::<f64>() / samples.len() as f64
    };
    dbm0(2.0 * (mean(f64::sin).powi(2) + mean(f64::cos).powi(2)) as f32)
}

/// Samples as a linear payload.
pub fn to_bytes(samples: &[i16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

/// A linear payload as samples.
pub fn to_samples(bytes: &[u8]) -> Vec<i16> {
    bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect()
}
