//! The 2100 Hz answer tone, its modulation, and the phase reversals that disable a canceller (9.2).

use std::f32::consts::TAU;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use realfft::num_complex::Complex32;

use super::spectrum::Spectrum;
use super::{FRAME, FRAME_MS, Heard, Signal, WEAKEST_POWER};

const CARRIER_HZ: f32 = 2100.0;
/// 9.2.2 asks for ±21 Hz.
const TOLERANCE_HZ: f32 = 32.0;
/// Noise 3 dB below the tone inhibits it; 9.2.4 puts that point between 0 and 5 dB.
const LEAST_PURITY: f32 = 0.66;
const FRAMES_TO_REPORT: u32 = 30;
/// A reversal spoils two frames, and a lost packet a few more (9.2.8).
const MOST_MISSES: u32 = 6;
/// The cosine of 132.5°, halfway between the steps that must and must not count (9.2.3).
const REVERSAL_COSINE: f32 = -0.676;
/// 450 ± 25 ms, give or take a frame at either end.
const REVERSAL_INTERVAL: RangeInclusive<u32> = 41..=49;
/// Three cycles of ANSam's 15 Hz.
const ENVELOPE_FRAMES: usize = 20;
/// ANSam's depth is 0.2.
const LEAST_DEPTH: f32 = 0.1;

/// One frame of the carrier, which is exactly 21 cycles.
static CARRIER: LazyLock<[Complex32; FRAME]> = LazyLock::new(|| {
    std::array::from_fn(|n| Complex32::cis(-TAU * (21 * n % FRAME) as f32 / FRAME as f32))
});

#[derive(Clone, Debug, Default)]
struct Burst {
    frames: u32,
    clean_frames: u32,
    /// Rises by two with a missed frame and falls by one with a clean one.
    doubt: u32,
    hz: f32,
    /// The carrier in the last frames, newest first.
    phasors: [Complex32; 4],
    envelope: [f32; ENVELOPE_FRAMES],
    /// The frames of the last two reversals, newest first.
    reversed_at: [Option<u32>; 2],
    reported: Option<Signal>,
}

#[derive(Clone, Debug)]
pub(super) struct AnswerTone {
    carrier: &'static [Complex32; FRAME],
    burst: Option<Burst>,
}

impl Default for AnswerTone {
    fn default() -> Self {
        Self { carrier: &CARRIER, burst: None }
    }
}

pub(super) fn could_be(spectrum: &Spectrum) -> bool {
    let line = spectrum.lines[0];
    (line.hz - CARRIER_HZ).abs() < TOLERANCE_HZ + 6.0
        && line.power >= (LEAST_PURITY * spectrum.total).max(WEAKEST_POWER)
}

impl AnswerTone {
    pub fn is_idle(&self) -> bool {
        self.burst.is_none()
    }

    pub fn is_reported(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| burst.reported.is_some())
    }

    pub fn step(&mut self, spectrum: &Spectrum, samples: &[i16], report: &mut dyn FnMut(Heard)) {
        let (present, hz) = (could_be(spectrum), spectrum.lines[0].hz);
        if present && self.burst.is_none() {
            self.burst = Some(Burst { hz, ..Burst::default() });
        }
        let Some(burst) = &mut self.burst else { return };
        let frame = samples[samples.len() - FRAME..].iter().zip(self.carrier);
        let phasor = frame.map(|(&sample, carrier)| carrier * f32::from(sample)).sum();
        burst.follow(phasor, (present && (hz - burst.hz).abs() < 10.0).then_some(hz));
        if burst.doubt > 2 * MOST_MISSES.min(burst.clean_frames) {
            self.burst = None;
        } else if let Some(signal) = burst.recognise() {
            burst.reported = Some(signal);
            report(Heard::Signal(signal));
        }
    }
}

impl Burst {
    fn follow(&mut self, phasor: Complex32, clean_hz: Option<f32>) {
        self.frames = self.frames.wrapping_add(1);
        self.phasors.rotate_right(1);
        self.phasors[0] = phasor;
        let place = self.frames as usize % ENVELOPE_FRAMES;
        if let Some(hz) = clean_hz {
            self.clean_frames = self.clean_frames.saturating_add(1);
            self.doubt = self.doubt.saturating_sub(1);
            self.hz += (hz - self.hz) / self.clean_frames.min(32) as f32;
            self.envelope[place] = phasor.norm_sqr().sqrt();
        } else {
            self.doubt += 2;
            self.envelope[place] = self.envelope[(place + ENVELOPE_FRAMES - 1) % ENVELOPE_FRAMES];
        }
    }

    /// A signal that this frame has made certain.
    fn recognise(&mut self) -> Option<Signal> {
        let is_periodic = self.has_reversed_on_time();
        if (self.hz - CARRIER_HZ).abs() > TOLERANCE_HZ {
            return None;
        }
        match self.reported {
            None if self.clean_frames >= FRAMES_TO_REPORT && self.doubt < 2 => {
                Some(if self.is_modulated() { Signal::Ansam } else { Signal::Ans })
            }
            Some(Signal::Ans) if is_periodic => Some(Signal::AnsReversed),
            Some(Signal::Ansam) if is_periodic => Some(Signal::AnsamReversed),
            _ => None,
        }
    }

    /// Compares the phase across two frames, wherever in them a step may have fallen.
    fn has_reversed_on_time(&mut self) -> bool {
        let [after, .., before] = self.phasors;
        let seconds_apart = 3.0 * FRAME_MS as f32 / 1000.0;
        let step =
            after * before.conj() * Complex32::cis(TAU * (CARRIER_HZ - self.hz) * seconds_apart);
        let usual = self.envelope.iter().fold(0.0, |most: f32, &level| most.max(level));
        let is_level = after.norm_sqr().min(before.norm_sqr()) > 0.2 * usual * usual;
        let since = self.reversed_at.map(|at| at.map(|frame| self.frames.wrapping_sub(frame)));
        let is_new = since[0].is_none_or(|frames| frames > 4);
        if !(is_level && is_new && step.re < REVERSAL_COSINE * step.norm_sqr().sqrt()) {
            return false;
        }
        self.reversed_at = [Some(self.frames), self.reversed_at[0]];
        match since {
            [Some(last), _] if REVERSAL_INTERVAL.contains(&last) => true,
            // A slip upstream can add a reversal between two true ones. Twice the rate is no slip.
            [Some(slip), Some(last)] => {
                REVERSAL_INTERVAL.contains(&last) && last.abs_diff(2 * slip) > 3
            }
            _ => false,
        }
    }

    fn is_modulated(&self) -> bool {
        let turn = |place: usize| Complex32::cis(TAU * (3 * place) as f32 / ENVELOPE_FRAMES as f32);
        let swing: Complex32 = self.envelope.iter().enumerate().map(|(at, e)| turn(at) * e).sum();
        2.0 * swing.norm() > LEAST_DEPTH * self.envelope.iter().sum::<f32>()
    }
}
