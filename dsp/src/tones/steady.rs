//! Signals of one or two steady lines.

use super::spectrum::{Line, Spectrum};
use super::{Heard, Signal, WEAKEST_POWER};

/// At 11 dB signal to noise (5.2.9) a signal has 93 % of the power.
const LEAST_PURITY: f32 = 0.8;
/// How far a frame's frequency may lie from the burst's.
const WANDER_HZ: f32 = 6.0;
/// The guard tones that may accompany V.22's high channel.
const GUARD_TONES_HZ: [f32; 2] = [550.0, 1800.0];

#[derive(Debug)]
enum Partner {
    None,
    /// A second tone of about the same level.
    Tone(f32),
    /// The other line of a modulated carrier, 11 dB down if the modem's filter is as in V.22 2.4.
    Sideband {
        hz: f32,
        required: bool,
    },
}

#[derive(Debug)]
struct Pattern {
    signal: Signal,
    hz: f32,
    tolerance_hz: f32,
    partner: Partner,
    /// Clean frames before it is reported. Calling tones have 200 ms (8.3), and V.22's ones may
    /// last just 105 ms. Bare carriers wait out the tones of an intercept announcement.
    frames: u32,
}

const fn tone(signal: Signal, hz: f32, tolerance_hz: f32, frames: u32) -> Pattern {
    Pattern { signal, hz, tolerance_hz, partner: Partner::None, frames }
}

static PATTERNS: [Pattern; 10] = [
    Pattern { partner: Partner::Tone(2002.0), ..tone(Signal::V8bisInitiating, 1375.0, 20.0, 13) },
    Pattern { partner: Partner::Tone(2225.0), ..tone(Signal::V8bisResponding, 1529.0, 20.0, 13) },
    Pattern {
        partner: Partner::Sideband { hz: 2850.0, required: false },
        ..tone(Signal::V22Ones, 2251.0, 11.0, 8)
    },
    Pattern {
        partner: Partner::Sideband { hz: 1650.0, required: true },
        ..tone(Signal::V22Ones, 1050.0, 11.0, 8)
    },
    tone(Signal::Cng, 1100.0, 44.0, 15),
    tone(Signal::Ct, 1300.0, 17.5, 15),
    tone(Signal::Tone2225, 2221.0, 21.0, 30),
    tone(Signal::V21Low, 980.0, 14.0, 42),
    tone(Signal::V21High, 1650.0, 14.0, 36),
    tone(Signal::Bell103, 1270.0, 14.0, 42),
];

impl Pattern {
    /// Its main line in this spectrum, if the pattern is there.
    fn find(&self, spectrum: &Spectrum) -> Option<Line> {
        let candidates = if matches!(self.partner, Partner::None) { 1 } else { 2 };
        let is_near = |line: &&Line| (line.hz - self.hz).abs() <= self.tolerance_hz + WANDER_HZ;
        let line = *spectrum.lines[..candidates].iter().find(is_near)?;
        let has_line_at = |hz: f32| spectrum.lines.iter().any(|line| (line.hz - hz).abs() < 25.0);
        let others = match self.partner {
            Partner::None => 0.0,
            Partner::Tone(hz) => {
                let power = spectrum.around(hz);
                (has_line_at(hz) && (0.1..10.0).contains(&(power / line.power))).then_some(power)?
            }
            Partner::Sideband { hz, required: true } => {
                let power = spectrum.around(hz);
                (has_line_at(hz) && (0.02..2.0).contains(&(power / line.power))).then_some(power)?
            }
            Partner::Sideband { hz, required: false } => {
                let guard = GUARD_TONES_HZ.map(|hz| spectrum.around(hz));
                (spectrum.around(hz) + guard[0].max(guard[1])).min(2.0 * line.power)
            }
        };
        (line.power + others >= (LEAST_PURITY * spectrum.total).max(WEAKEST_POWER)).then_some(line)
    }
}

pub(super) fn could_be(spectrum: &Spectrum) -> bool {
    let [first, second] = spectrum.lines;
    first.power + second.power > 0.45 * spectrum.total
        && PATTERNS.iter().any(|pattern| pattern.find(spectrum).is_some())
}

/// A pattern being followed.
#[derive(Clone, Copy, Debug, Default)]
struct Burst {
    clean_frames: u32,
    /// Rises by two with a missed frame and falls by one with a clean one.
    doubt: u32,
    mean: Line,
    reported: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct SteadyTones([Burst; PATTERNS.len()]);

impl SteadyTones {
    pub fn is_idle(&self) -> bool {
        self.0.iter().all(|burst| burst.clean_frames == 0)
    }

    pub fn is_reported(&self) -> bool {
        self.0.iter().any(|burst| burst.reported)
    }

    pub fn step(&mut self, spectrum: &Spectrum, report: &mut dyn FnMut(Heard)) {
        for (pattern, burst) in PATTERNS.iter().zip(&mut self.0) {
            burst.follow(pattern.find(spectrum));
            let is_in_tune = (burst.mean.hz - pattern.hz).abs() <= pattern.tolerance_hz;
            if burst.clean_frames >= pattern.frames && is_in_tune && !burst.reported {
                burst.reported = true;
                report(Heard::Signal(pattern.signal));
            }
        }
    }
}

impl Burst {
    fn follow(&mut self, line: Option<Line>) {
        let agrees = |line: &Line| {
            (line.hz - self.mean.hz).abs() < WANDER_HZ + 6.0 / self.clean_frames as f32
                // The first frame may hold only part of the tone. Notes of music swell and die.
                && (self.clean_frames < 2 || (0.6..1.6).contains(&(line.power / self.mean.power)))
        };
        match line {
            Some(line) if self.clean_frames == 0 || self.reported || agrees(&line) => {
                self.clean_frames = self.clean_frames.saturating_add(1);
                self.doubt = self.doubt.saturating_sub(1);
                self.mean.hz += (line.hz - self.mean.hz) / self.clean_frames.min(16) as f32;
                if self.clean_frames <= 4 {
                    let weight = 1.0 / (self.clean_frames - 1).max(1) as f32;
                    self.mean.power += weight * (line.power - self.mean.power);
                }
            }
            // A momentary absence does not reset the timing (5.2.11).
            _ if self.doubt + 2 <= (2 * self.clean_frames.min(15) / 3).min(10) => self.doubt += 2,
            Some(mean) => *self = Self { clean_frames: 1, mean, ..Self::default() },
            None => *self = Self::default(),
        }
    }
}
