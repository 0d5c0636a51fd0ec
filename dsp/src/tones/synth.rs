//! The signals that the detectors listen for, for tests and measurements. These allocate.

use std::f64::consts::TAU;

use super::Digit;
use crate::level::{sine_peak_at, to_sample};
use crate::{CHUNK_SAMPLES, SAMPLE_RATE_HZ};

const RATE: f64 = SAMPLE_RATE_HZ as f64;

/// Silence.
pub fn silence(ms: usize) -> Vec<i16> {
    vec![0; ms * CHUNK_SAMPLES]
}

/// A sum of sines, each a frequency and a level in dBm0.
pub fn tones(tones: &[(f32, f32)], ms: usize) -> Vec<i16> {
    let sine = |at: usize, &(hz, level): &(f32, f32)| {
        sine_peak_at(level) * (TAU * f64::from(hz) * at as f64 / RATE).sin() as f32
    };
    (0..ms * CHUNK_SAMPLES).map(|at| to_sample(tones.iter().map(|t| sine(at, t)).sum())).collect()
}

/// A key press, with each of its tones at this level.
pub fn digit(digit: Digit, level_dbm0: f32, ms: usize) -> Vec<i16> {
    tones(&digit.frequencies_hz().map(|hz| (hz, level_dbm0)), ms)
}

/// The sum of two signals, as long as the longer.
pub fn mix<S: Copy + Into<f32>>(one: &[i16], other: &[S]) -> Vec<i16> {
    let sum = |at| {
        one.get(at).map_or(0.0, |&s| f32::from(s)) + other.get(at).map_or(0.0, |&s: &S| s.into())
    };
    (0..one.len().max(other.len())).map(sum).map(to_sample).collect()
}

/// An answer tone of V.25 or V.8.
#[derive(Clone, Copy, Debug)]
pub struct Answer {
    /// The carrier.
    pub hz: f32,
    /// The depth of the 15 Hz modulation.
    pub depth: f32,
    /// The step of phase.
    pub step_degrees: f32,
    /// The time between steps.
    pub interval_ms: usize,
}

impl Answer {
    /// ANS, or CED.
    pub const PLAIN: Self = Self { hz: 2100.0, depth: 0.0, step_degrees: 0.0, interval_ms: 450 };
    /// /ANS.
    pub const REVERSED: Self = Self { step_degrees: 180.0, ..Self::PLAIN };
    /// ANSam.
    pub const MODULATED: Self = Self { depth: 0.2, ..Self::PLAIN };
    /// /ANSam.
    pub const MODULATED_REVERSED: Self = Self { depth: 0.2, ..Self::REVERSED };

    /// The tone.
    pub fn samples(self, level_dbm0: f32, ms: usize) -> Vec<i16> {
        let sample = |at: usize| {
            let (seconds, steps) = (at as f64 / RATE, at / (self.interval_ms * CHUNK_SAMPLES));
            let envelope = 1.0 + f64::from(self.depth) * (TAU * 15.0 * seconds).sin();
            let stepped = f64::from(self.step_degrees).to_radians() * steps as f64;
            let carrier = (TAU * f64::from(self.hz) * seconds + stepped).sin();
            to_sample(sine_peak_at(level_dbm0) * (envelope * carrier) as f32)
        };
        (0..ms * CHUNK_SAMPLES).map(sample).collect()
    }
}

/// A frequency-shift keyed channel.
#[derive(Clone, Copy, Debug)]
pub struct Fsk {
    /// The frequency of a one.
    pub mark_hz: f32,
    /// The frequency of a zero.
    pub space_hz: f32,
    /// Bits a second.
    pub baud: f32,
}

impl Fsk {
    /// V.21 channel 1.
    pub const V21_LOW: Self = Self { mark_hz: 980.0, space_hz: 1180.0, baud: 300.0 };
    /// V.21 channel 2.
    pub const V21_HIGH: Self = Self { mark_hz: 1650.0, space_hz: 1850.0, baud: 300.0 };
    /// V.18 Annex A.
    pub const BAUDOT: Self = Self { mark_hz: 1400.0, space_hz: 1800.0, baud: 45.45 };

    /// The bits, with a continuous phase.
    pub fn samples(self, bits: &[bool], level_dbm0: f32) -> Vec<i16> {
        let samples_per_bit = RATE / f64::from(self.baud);
        let mut phase = 0.0;
        let sample = |at: usize| {
            let is_mark = bits[(at as f64 / samples_per_bit) as usize];
            phase += TAU * f64::from(if is_mark { self.mark_hz } else { self.space_hz }) / RATE;
            to_sample(sine_peak_at(level_dbm0) * phase.sin() as f32)
        };
        (0..(bits.len() as f64 * samples_per_bit) as usize).map(sample).collect()
    }
}

/// The bits of some octets, least significant first.
pub fn bits_of(octets: &[u8]) -> Vec<bool> {
    octets.iter().flat_map(|octet| (0..8).map(move |bit| octet >> bit & 1 == 1)).collect()
}

/// Ten ones, then each octet between a start and a stop bit: the form of V.8's CI, CM and JM.
pub fn v8_sequence(octets: &[u8]) -> Vec<bool> {
    let framed = octets.iter().flat_map(|&octet| [vec![false], bits_of(&[octet]), vec![true]]);
    [true; 10].into_iter().chain(framed.flatten()).collect()
}
