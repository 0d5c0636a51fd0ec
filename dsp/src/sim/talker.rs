//! A synthetic talker, and the level of speech.

use std::f32::consts::{PI, TAU};

use crate::SAMPLE_RATE_HZ;
use crate::level::{dbm0, mean_power, power_at, to_sample};
use crate::rng::Rng;

const RATE_HZ: f32 = SAMPLE_RATE_HZ as f32;

/// The first three formants of seven vowels of an adult man, in Hz.
const VOWELS: [[f32; 3]; 7] = [
    [730.0, 1090.0, 2440.0],
    [530.0, 1840.0, 2480.0],
    [270.0, 2290.0, 3010.0],
    [570.0, 840.0, 2410.0],
    [300.0, 870.0, 2240.0],
    [660.0, 1720.0, 2410.0],
    [490.0, 1350.0, 1690.0],
];
const FORMANT_WIDTHS_HZ: [f32; 3] = [110.0, 140.0, 200.0];

/// Babble with the pitch, formants, fricatives and pauses of speech, at an active speech level.
/// Each seed is another voice saying something else.
pub fn synthetic_speech(seed: u64, samples: usize, level_dbm0: f32) -> Vec<i16> {
    let mut voice = Voice::new(seed);
    let mut speech = Vec::new();
    while speech.len() < samples {
        for _ in 0..3 + voice.rng.below(8) {
            if voice.rng.chance(0.5) {
                voice.fricative(&mut speech);
            }
            voice.vowel(&mut speech);
        }
        speech.resize(speech.len() + voice.duration_samples(0.12..0.45), 0.0);
    }
    speech.truncate(samples);
    at_active_level(&speech, level_dbm0)
}

/// The level of speech without its pauses: of the 20 ms frames less than 25 dB below the mean.
pub fn active_level_dbm0<S: Copy + Into<f64>>(speech: &[S]) -> f32 {
    let pause_power = mean_power(speech) / 316.0;
    let active: Vec<f32> =
        speech.chunks(160).map(mean_power).filter(|&power| power > pause_power).collect();
    dbm0(active.iter().sum::<f32>() / active.len().max(1) as f32)
}

/// Scales speech to an active level.
pub fn at_active_level<S: Copy + Into<f64>>(speech: &[S], level_dbm0: f32) -> Vec<i16> {
    let gain = (power_at(level_dbm0) / power_at(active_level_dbm0(speech))).sqrt();
    speech.iter().map(|&sample| to_sample(gain * sample.into() as f32)).collect()
}

#[derive(Clone, Copy, Default)]
struct Resonator([f32; 2]);

impl Resonator {
    fn step(&mut self, input: f32, centre_hz: f32, width_hz: f32) -> f32 {
        let radius = 1.0 - PI * width_hz / RATE_HZ;
        let feedback = 2.0 * radius * (TAU * centre_hz / RATE_HZ).cos();
        let output = input + feedback * self.0[0] - radius * radius * self.0[1];
        self.0 = [output, self.0[0]];
        output
    }
}

struct Voice {
    rng: Rng,
    mean_pitch_hz: f32,
    formant_scale: f32,
    formants_hz: [f32; 3],
}

impl Voice {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        let mean_pitch_hz = rng.uniform(95.0..220.0);
        let formant_scale = 0.88 + mean_pitch_hz / 900.0;
        Self { rng, mean_pitch_hz, formant_scale, formants_hz: VOWELS[0] }
    }

    fn duration_samples(&mut self, seconds: std::ops::Range<f32>) -> usize {
        (self.rng.uniform(seconds) * RATE_HZ) as usize
    }

    fn vowel(&mut self, speech: &mut Vec<f32>) {
        let length = self.duration_samples(0.09..0.26);
        let target_hz = VOWELS[self.rng.below(VOWELS.len())].map(|hz| hz * self.formant_scale);
        let start_pitch_hz = self.mean_pitch_hz * self.rng.uniform(0.85..1.25);
        let glide = self.rng.uniform(-0.2..0.15);
        let mut tract = [Resonator::default(); 3];
        let (mut cycle, mut jitter, mut flow, mut previous) = (1.0, 1.0, 0.0, 0.0);
        let sound = (0..length).map(|sample| {
            cycle +=
                jitter * start_pitch_hz * (1.0 + glide * sample as f32 / length as f32) / RATE_HZ;
            flow = 0.8 * flow + 0.015 * self.rng.gaussian();
            if cycle >= 1.0 {
                cycle -= 1.0;
                jitter = self.rng.uniform(0.98..1.02);
                flow += self.rng.uniform(0.85..1.15);
            }
            let mut output = flow - std::mem::replace(&mut previous, flow);
            for (formant, resonator) in tract.iter_mut().enumerate() {
                self.formants_hz[formant] +=
                    0.004 * (target_hz[formant] - self.formants_hz[formant]);
                output =
                    resonator.step(output, self.formants_hz[formant], FORMANT_WIDTHS_HZ[formant]);
            }
            output
        });
        let sound = sound.collect();
        append(speech, sound, self.rng.uniform(-20.0..-10.0));
    }

    fn fricative(&mut self, speech: &mut Vec<f32>) {
        let length = self.duration_samples(0.03..0.11);
        let centre_hz = self.rng.uniform(1800.0..3400.0);
        let mut cavity = Resonator::default();
        let sound =
            (0..length).map(|_| cavity.step(self.rng.gaussian(), centre_hz, 800.0)).collect();
        append(speech, sound, self.rng.uniform(-36.0..-24.0));
    }
}

/// Appends a sound that swells and fades.
fn append(speech: &mut Vec<f32>, sound: Vec<f32>, level_dbm0: f32) {
    let gain = (power_at(level_dbm0) / mean_power(&sound)).sqrt();
    let swell = |sample: usize| (PI * sample as f32 / sound.len() as f32).sin().sqrt();
    speech.extend(sound.iter().enumerate().map(|(sample, value)| gain * swell(sample) * value));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::level::rms_dbm0;

    #[test]
    fn speech_has_its_level_and_pauses_and_follows_the_seed() {
        let speech = synthetic_speech(1, 80_000, -20.0);
        assert!((active_level_dbm0(&speech) + 20.0).abs() < 0.1);
        assert!((-23.0..-20.3).contains(&rms_dbm0(&speech)));
        assert_eq!(speech, synthetic_speech(1, 80_000, -20.0));
        assert_ne!(speech, synthetic_speech(2, 80_000, -20.0));
    }
}
