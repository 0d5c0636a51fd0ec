//! Delay, from the peak of the cross-correlation (ES 202 718 6.2.21, Q.3933 7.17).

use realfft::RealFftPlanner;
use tdm_dsp::level::mean_power;
use tdm_dsp::sim::{CompositeSource, noise};
use tdm_dsp::tones::synth::mix;

use super::{excerpt, milliseconds, samples, seconds};

/// A weaker match is chance.
const LEAST_CORRELATION: f32 = 0.25;
/// The length of a burst of the probe, and of its voiced start.
pub const BURST_MS: usize = 250;
const VOICED_MS: usize = 48;

/// Bursts of the composite source signal, `period_ms` apart. Each has noise of its own, so that no
/// delay is mistaken for a shorter one.
pub fn probe(bursts: usize, period_ms: usize) -> Vec<i16> {
    let voiced = CompositeSource::single_talk().samples(samples(VOICED_MS), -16.0);
    let slope = [(100.0, -30.0), (200.0, 0.0), (3600.0, -20.0), (3800.0, -60.0)];
    let noise =
        mix(&[], &noise::coloured(501, bursts * samples(BURST_MS - VOICED_MS), -14.5, &slope));
    let burst = |noise: &[i16]| excerpt(&[&voiced, noise].concat(), 0, samples(period_ms));
    noise.chunks(samples(BURST_MS - VOICED_MS)).flat_map(burst).collect()
}

/// Differences whiten speech, which sharpens the peak and removes offset and hum.
fn differences(signal: &[i16]) -> Vec<f32> {
    signal.windows(2).map(|pair| f32::from(pair[1]) - f32::from(pair[0])).collect()
}

/// How many samples into `heard` the signal `said` begins, up to `longest`, if it is there.
pub fn find(said: &[i16], heard: &[i16], longest: usize) -> Option<usize> {
    let (lag, correlation) = best_match(said, heard, longest);
    (correlation >= LEAST_CORRELATION).then_some(lag)
}

/// The lag of the peak, and the correlation there, from 0 to 1 whatever the polarity.
pub fn best_match(said: &[i16], heard: &[i16], longest: usize) -> (usize, f32) {
    let (said, heard) = (differences(said), differences(&excerpt(heard, 0, said.len() + longest)));
    let size = heard.len().max(longest + 2).next_power_of_two();
    let mut planner = RealFftPlanner::<f32>::new();
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let [mut product, other] = [&heard, &said].map(|signal| {
        let (mut input, mut output) = (signal.clone(), forward.make_output_vec());
        input.resize(size, 0.0);
        forward.process(&mut input, &mut output).expect("the sizes are the plan's");
        output
    });
    product.iter_mut().zip(other).for_each(|(bin, other)| *bin *= other.conj() / size as f32);
    let mut sums = inverse.make_output_vec();
    inverse.process(&mut product, &mut sums).expect("the spectrum is of a real signal");
    let lag = (0..=longest).max_by(|&a, &b| sums[a].abs().total_cmp(&sums[b].abs())).unwrap_or(0);
    let there = heard.get(lag..lag + said.len()).unwrap_or_default();
    let scale = said.len() as f32 * mean_power(&said).sqrt() * mean_power(there).sqrt();
    (lag, sums[lag].abs() / (scale + 1.0))
}

/// For each window of `said`: its start in seconds, and its delay in ms or not a number.
pub fn track(said: &[i16], heard: &[i16], window_ms: usize, longest_ms: usize) -> Vec<(f32, f32)> {
    let windows = said.chunks_exact(samples(window_ms)).zip((0..).step_by(samples(window_ms)));
    let delay = |(window, start): (&[i16], usize)| {
        let lag = find(window, heard.get(start..).unwrap_or_default(), samples(longest_ms));
        (seconds(start), lag.map_or(f32::NAN, milliseconds))
    };
    windows.filter(|(window, _)| mean_power(window) > 1000.0).map(delay).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_known_delay_is_found_in_noise_and_an_absent_signal_is_not() {
        let said = probe(4, 400);
        let noise = noise::white(1, 30_000, -22.0);
        let heard = mix(&[vec![0; 4803], said.clone()].concat(), &noise);
        assert_eq!(
            track(&said, &heard, 400, 1000).iter().map(|point| point.1).collect::<Vec<_>>(),
            [600.375; 4]
        );
        assert_eq!(find(&said, &mix(&[], &noise), 8000), None);
        assert_eq!(find(&[], &[], 8000), None);
    }
}
