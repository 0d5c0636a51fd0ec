//! Shaping of whole signals in the frequency domain.

use realfft::RealFftPlanner;

use crate::level::{amplitude_ratio, mean_power};

/// Filters `signal`, taken as periodic, and scales it to unit power. The response runs through
/// `corners` (Hz, dB) in straight lines over log frequency, and is flat beyond them.
pub(super) fn shaped(mut signal: Vec<f32>, rate_hz: f32, corners: &[(f32, f32)]) -> Vec<f32> {
    if signal.is_empty() {
        return signal;
    }
    let mut planner = RealFftPlanner::<f32>::new();
    let forward = planner.plan_fft_forward(signal.len());
    let mut spectrum = forward.make_output_vec();
    forward.process(&mut signal, &mut spectrum).expect("the plan made the buffer");
    let bin_hz = rate_hz / signal.len() as f32;
    for (bin, value) in spectrum.iter_mut().enumerate() {
        *value *= amplitude_ratio(gain_db(corners, bin as f32 * bin_hz));
    }
    let inverse = planner.plan_fft_inverse(signal.len());
    inverse.process(&mut spectrum, &mut signal).expect("real gains keep the end bins real");
    with_unit_power(signal)
}

fn gain_db(corners: &[(f32, f32)], frequency_hz: f32) -> f32 {
    let above = corners.partition_point(|&(corner_hz, _)| corner_hz < frequency_hz);
    let (low_hz, low_db) = corners[above.saturating_sub(1)];
    match corners.get(above) {
        Some(&(high_hz, high_db)) if above > 0 => {
            low_db + (high_db - low_db) * (frequency_hz / low_hz).ln() / (high_hz / low_hz).ln()
        }
        _ => low_db,
    }
}

pub(super) fn with_unit_power(mut signal: Vec<f32>) -> Vec<f32> {
    let gain = mean_power(&signal).max(f32::MIN_POSITIVE).sqrt().recip();
    signal.iter_mut().for_each(|sample| *sample *= gain);
    signal
}
