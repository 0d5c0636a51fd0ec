//! Changes the rate of a whole recording with a windowed sinc, without delaying it.

use std::f64::consts::PI;

use tdm_dsp::level::to_sample;

/// Half the filter's length, in samples of the lower rate. At 8 kHz it is flat to 3.6 kHz.
const HALF_WIDTH: f64 = 64.0;
/// The -6 dB point, as a share of the lower rate's Nyquist frequency.
const CUTOFF: f64 = 0.955;
/// Rates with more phases than this use the nearest earlier one.
const MAX_PHASES: u64 = 1024;
const LANES: usize = 8;

/// `samples` at another rate. Both rates must be above zero.
pub fn resample(samples: &[i16], from_hz: u32, to_hz: u32) -> Vec<i16> {
    let (from, to) = (u64::from(from_hz), u64::from(to_hz));
    let phases = (1..MAX_PHASES).find(|count| count * from % to == 0).unwrap_or(MAX_PHASES);
    let scale = (to as f64 / from as f64).min(1.0);
    let reach = ((HALF_WIDTH / scale) as usize + 1).next_multiple_of(LANES);
    let filter = |phase: u64| -> Vec<f32> {
        let centre = reach as f64 + phase as f64 / phases as f64;
        (0..2 * reach).map(|tap| (scale * kernel((tap as f64 - centre) * scale)) as f32).collect()
    };
    let filters: Vec<_> = (0..phases).map(filter).collect();
    let padding = vec![0; reach];
    let padded = [&padding, samples, &padding].concat();
    (0..(samples.len() as u64 * to).div_ceil(from))
        .map(|at| {
            let (whole, fraction) = (at * from / to, at * from % to);
            let taps = &filters[(fraction * phases / to) as usize];
            to_sample(dot(taps, &padded[whole as usize..]))
        })
        .collect()
}

fn kernel(distance: f64) -> f64 {
    let angle = PI * (distance / HALF_WIDTH).clamp(-1.0, 1.0);
    let blackman = 0.42 + 0.5 * angle.cos() + 0.08 * (2.0 * angle).cos();
    let argument = PI * CUTOFF * distance;
    CUTOFF * blackman * if argument == 0.0 { 1.0 } else { argument.sin() / argument }
}

fn dot(taps: &[f32], samples: &[i16]) -> f32 {
    let mut sums = [0.0; LANES];
    for (taps, samples) in taps.as_chunks::<LANES>().0.iter().zip(samples.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += taps[lane] * f32::from(samples[lane]);
        }
    }
    sums.iter().sum()
}
