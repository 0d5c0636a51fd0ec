//! The meters that the conformance tests and the indicators share.

pub mod delay;
pub mod level;
pub mod quality;
pub mod spectrum;

use std::time::Duration;

use tdm_dsp::CHUNK_SAMPLES;

const SAMPLE_US: u64 = 1000 / CHUNK_SAMPLES as u64;

/// The samples in some milliseconds.
pub const fn samples(ms: usize) -> usize {
    ms * CHUNK_SAMPLES
}

/// The milliseconds in some samples.
pub fn milliseconds(samples: usize) -> f32 {
    samples as f32 / CHUNK_SAMPLES as f32
}

/// The seconds in some samples.
pub fn seconds(samples: usize) -> f32 {
    milliseconds(samples) / 1000.0
}

/// The time that some samples take.
pub fn duration_of(samples: usize) -> Duration {
    Duration::from_micros(SAMPLE_US * samples as u64)
}

/// The whole samples in a time.
pub fn samples_in(time: Duration) -> usize {
    (time.as_micros() / u128::from(SAMPLE_US)) as usize
}

/// The largest value. It is not a number if there are none or one is not, so that a test fails.
pub fn highest(values: impl IntoIterator<Item = f32>) -> f32 {
    values.into_iter().reduce(|a, b| if a.is_nan() || a > b { a } else { b }).unwrap_or(f32::NAN)
}

/// The smallest value, likewise.
pub fn lowest(values: impl IntoIterator<Item = f32>) -> f32 {
    -highest(values.into_iter().map(|value| -value))
}

/// The mean, likewise.
pub fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0));
    sum / count
}

/// The value that a share of the values lie below.
pub fn quantile(values: impl IntoIterator<Item = f32>, share: f32) -> f32 {
    let mut values: Vec<f32> = values.into_iter().collect();
    values.sort_by(f32::total_cmp);
    let index = (share * values.len().saturating_sub(1) as f32).round() as usize;
    values.get(index).copied().unwrap_or(f32::NAN)
}

/// `length` samples from `start`, with silence where the signal has none.
pub fn excerpt(signal: &[i16], start: usize, length: usize) -> Vec<i16> {
    signal.iter().copied().skip(start).chain(std::iter::repeat(0)).take(length).collect()
}
