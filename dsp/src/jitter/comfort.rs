//! Comfort noise as RFC 3389 describes it: a level, and the reflection coefficients of a filter.

use std::ops::RangeInclusive;

use super::Samples;
use crate::level::{amplitude_ratio, db, to_sample};
use crate::rng::Rng;

/// Coefficients beyond these are ignored, which 3.2 allows.
const ORDER: usize = 10;
/// The size of what [`describe_noise`] writes.
pub const NOISE_PAYLOAD_BYTES: usize = 1 + ORDER;
/// The RMS of 0 dBov, a full-scale square wave.
const OVERLOAD: f32 = 32_767.0;
/// Some senders put 0 for "unknown", which would be deafening.
const LOUDEST_DBOV: u8 = 30;

#[derive(Clone, Debug)]
pub(super) struct ComfortNoise {
    /// The place of the last two descriptions.
    described_at: [Option<Samples>; 2],
    excitation: f32,
    reflections: [f32; ORDER],
    lattice: [f32; ORDER + 1],
    rng: Rng,
}

impl Default for ComfortNoise {
    fn default() -> Self {
        let (reflections, lattice) = Default::default();
        Self { described_at: [None; 2], excitation: 0.0, reflections, lattice, rng: Rng::new(0) }
    }
}

impl ComfortNoise {
    pub fn describe(&mut self, position: Samples, payload: &[u8]) {
        let Some((level, codes)) = payload.split_first() else { return };
        self.described_at = [Some(position), self.described_at[0]];
        self.reflections = std::array::from_fn(|stage| {
            codes.get(stage).map_or(0.0, |&code| (f32::from(code.min(254)) - 127.0) / 128.0)
        });
        let unpredictable: f32 = self.reflections.iter().map(|k| 1.0 - k * k).product();
        let level = if *level == 0 { 70 } else { (level & 0x7f).max(LOUDEST_DBOV) };
        self.excitation = OVERLOAD * amplitude_ratio(-f32::from(level)) * unpredictable.sqrt();
    }

    /// Whether the sender declared a silence somewhere in `places`.
    pub fn began_within(&self, places: RangeInclusive<Samples>) -> bool {
        self.described_at.iter().flatten().any(|position| places.contains(position))
    }

    /// The next sample, if any noise has been described.
    #[inline]
    pub fn next(&mut self) -> Option<i16> {
        self.described_at[0]?;
        let mut value = self.excitation * self.rng.gaussian();
        for (stage, &reflection) in self.reflections.iter().enumerate().rev() {
            value -= reflection * self.lattice[stage];
            self.lattice[stage + 1] = self.lattice[stage] + reflection * value;
        }
        self.lattice[0] = value;
        Some(to_sample(value))
    }
}

/// The RFC 3389 payload for noise like `samples`.
pub fn describe_noise(samples: &[i16]) -> [u8; NOISE_PAYLOAD_BYTES] {
    let correlation: [f64; ORDER + 1] = std::array::from_fn(|lag| {
        let pairs = samples.iter().zip(samples.iter().skip(lag));
        pairs.map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
    });
    let power = correlation[0] as f32 / samples.len().max(1) as f32;
    let mut payload = [127; NOISE_PAYLOAD_BYTES];
    payload[0] = (-db(power / (OVERLOAD * OVERLOAD))).round().clamp(1.0, 127.0) as u8;

    // Levinson and Durbin's recursion.
    let mut predictor = [0.0; ORDER + 1];
    predictor[0] = 1.0;
    let mut error = correlation[0] * 1.001 + 1.0;
    for order in 1..=ORDER {
        let missed: f64 = (0..order).map(|i| predictor[i] * correlation[order - i]).sum();
        let reflection = -missed / error;
        let shorter = predictor;
        (1..=order).for_each(|i| predictor[i] += reflection * shorter[order - i]);
        error *= 1.0 - reflection * reflection;
        payload[order] = (127.0 + 128.0 * reflection).round().clamp(0.0, 254.0) as u8;
    }
    payload
}
