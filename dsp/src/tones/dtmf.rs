//! Keypad digits (ITU-T Q.23 and Q.24).

use super::spectrum::{Analyser, LOWEST_HZ, LOWEST_LINE_HZ, Line, Spectrum};
use super::{FRAME_MS, Heard, WEAKEST_POWER, WINDOW_SAMPLES, spectrum};

const ROWS_HZ: [f32; 4] = [697.0, 770.0, 852.0, 941.0];
const COLUMNS_HZ: [f32; 4] = [1209.0, 1336.0, 1477.0, 1633.0];
/// The keys row by row, as RFC 4733 numbers them.
const KEYS: [u8; 16] = [1, 2, 3, 12, 4, 5, 6, 13, 7, 8, 9, 14, 10, 0, 11, 15];
const SYMBOLS: &[u8; 16] = b"0123456789*#ABCD";

/// Halfway between the 1.5 % that must be accepted and the 3.5 % that must be refused.
const TOLERANCE: f32 = 0.025;
/// A single frame measures less well than a whole digit.
const FRAME_TOLERANCE: f32 = 0.04;
const LEAST_FRAME_PURITY: f32 = 0.75;
/// Noise 11 dB down (TS 102 929 5.2.9) leaves 0.93.
const LEAST_PURITY: f32 = 0.85;
/// The rest of a vowel lies in further lines, where noise is spread out. A digit with such a line
/// beside it, spoken over for instance, must last longer.
const MOST_RIVAL: f32 = 0.025;
const FRAMES_TO_PRESS_BESIDE_RIVAL: usize = 7;
/// The row may be 10.5 dB stronger than the column, and the column 9.5 dB stronger than the row.
const TWIST: std::ops::Range<f32> = 0.112..11.2;
/// A 40 ms digit fills three frames at one level; a 23 ms one does not.
const FRAMES_TO_PRESS: usize = 3;
/// A 40 ms pause empties three frames; a 10 ms drop-out does not.
const FRAMES_TO_RELEASE: u32 = 3;
const DIAL_TONES_HZ: [f32; 5] = [350.0, 400.0, 425.0, 440.0, 450.0];

/// One of the sixteen keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Digit(u8);

impl Digit {
    /// The key for an RFC 4733 event code.
    pub fn from_code(code: u8) -> Option<Self> {
        (code < 16).then_some(Self(code))
    }

    /// The key for one of `0123456789*#ABCD`.
    pub fn from_char(symbol: char) -> Option<Self> {
        let code = SYMBOLS.iter().position(|&s| char::from(s) == symbol.to_ascii_uppercase())?;
        Some(Self(code as u8))
    }

    /// Its RFC 4733 event code.
    pub fn code(self) -> u8 {
        self.0
    }

    /// Its symbol.
    pub fn to_char(self) -> char {
        SYMBOLS[usize::from(self.0)].into()
    }

    /// Its low and its high frequency.
    pub fn frequencies_hz(self) -> [f32; 2] {
        let place = KEYS.iter().position(|&key| key == self.0).unwrap_or(0);
        [ROWS_HZ[place / 4], COLUMNS_HZ[place % 4]]
    }

    fn nearest(hz: [f32; 2], tolerance: f32) -> Option<Self> {
        let find = |group: [f32; 4], hz: f32| {
            group.iter().position(|nominal| (hz - nominal).abs() <= tolerance * nominal)
        };
        Some(Self(KEYS[4 * find(ROWS_HZ, hz[0])? + find(COLUMNS_HZ, hz[1])?]))
    }
}

/// A frame that looks like a digit.
#[derive(Clone, Copy, Debug, Default)]
struct Sighting {
    lines: [Line; 2],
    /// The share of the power that the two lines have.
    purity: f32,
    /// The power of the next strongest line, relative to theirs.
    rival: f32,
}

impl Sighting {
    fn power(&self) -> f32 {
        self.lines[0].power + self.lines[1].power
    }
}

fn sight(spectrum: &Spectrum) -> Option<(Digit, Sighting)> {
    let lines @ [row, column] = spectrum.pair();
    let digit = Digit::nearest([row.hz, column.hz], FRAME_TOLERANCE)?;
    let twist = row.power / column.power;
    if spectrum.lines[1].power < WEAKEST_POWER || !(0.06..20.0).contains(&twist) {
        return None;
    }
    let (power, low_band) = (row.power + column.power, low_band_without_dial_tone(spectrum));
    let purity = power / (spectrum.between(LOWEST_LINE_HZ, 4000.0) + low_band);
    let rival = || spectrum.third_line().power.max(low_band / 2.0) / power;
    (purity >= LEAST_FRAME_PURITY).then(|| (digit, Sighting { lines, purity, rival: rival() }))
}

fn low_band_without_dial_tone(spectrum: &Spectrum) -> f32 {
    let low_band = spectrum.between(LOWEST_HZ, LOWEST_LINE_HZ);
    let outside = spectrum.between(LOWEST_HZ, 265.0) + spectrum.between(560.0, LOWEST_LINE_HZ);
    let hz = spectrum.peak_between(265.0, 545.0);
    // Two tones of a pair pull each other's peak about as they beat.
    let is_pair = spectrum.around(350.0).min(spectrum.around(440.0)) > 0.4 * low_band;
    let is_single = DIAL_TONES_HZ.iter().any(|nominal| (hz - nominal).abs() < 13.0);
    if (is_pair || is_single) && outside < 0.1 * low_band { outside } else { low_band }
}

pub(super) fn could_be(spectrum: &Spectrum) -> bool {
    sight(spectrum).is_some()
}

/// How much 20 ms of audio looks like a digit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likeness {
    /// Not at all.
    None,
    /// As a digit's beginning or end would, but also one frame of speech in some hundreds.
    Rough,
    /// As the middle of a digit would.
    Close,
}

/// A first opinion, for a sender that must mute a digit before it is certain.
pub fn digit_likeness(samples: &[i16; WINDOW_SAMPLES]) -> Likeness {
    let is_loud = spectrum::power(samples) >= WEAKEST_POWER;
    match is_loud.then(|| sight(&Analyser::shared().analyse(samples))).flatten() {
        None => Likeness::None,
        Some((_, Sighting { lines: [row, column], purity, rival })) => {
            let is_close = purity >= LEAST_PURITY
                && rival < MOST_RIVAL
                && TWIST.contains(&(row.power / column.power))
                && Digit::nearest([row.hz, column.hz], TOLERANCE).is_some();
            if is_close { Likeness::Close } else { Likeness::Rough }
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Press {
    digit: Digit,
    lines: [Line; 2],
    frames: u32,
    missed: u32,
}

/// Turns frames into key presses.
#[derive(Clone, Debug, Default)]
pub(super) struct Keypad {
    press: Option<Press>,
    candidate: Option<Digit>,
    /// The candidate's last frames, newest first, and how many there have been.
    sightings: [Sighting; FRAMES_TO_PRESS],
    sighted: usize,
}

impl Keypad {
    pub fn is_idle(&self) -> bool {
        self.press.is_none() && self.candidate.is_none()
    }

    pub fn down(&self) -> Option<(Digit, f32)> {
        self.press.map(|press| (press.digit, press.lines[0].power + press.lines[1].power))
    }

    pub fn step(&mut self, spectrum: &Spectrum, report: &mut dyn FnMut(Heard)) {
        let sighted = sight(spectrum);
        let digit = sighted.map(|(digit, _)| digit);
        self.sighted = if digit == self.candidate { self.sighted.saturating_add(1) } else { 1 };
        self.candidate = digit;
        self.sightings.rotate_right(1);
        self.sightings[0] = sighted.unwrap_or((Digit(0), Sighting::default())).1;

        if let Some(press) = &mut self.press {
            let goes_on = |line: &Line| spectrum.around(line.hz) > 0.25 * line.power;
            let held = digit.map_or(press.lines.iter().all(goes_on), |digit| digit == press.digit);
            press.frames = press.frames.saturating_add(1);
            press.missed = if held { 0 } else { press.missed + 1 };
            if press.missed < FRAMES_TO_RELEASE {
                return;
            }
            let duration_ms = (press.frames - press.missed).saturating_mul(FRAME_MS);
            report(Heard::DigitEnded { digit: press.digit, duration_ms });
            self.press = None;
        }
        if let Some(digit) = digit.filter(|_| self.sighted >= FRAMES_TO_PRESS && self.is_certain())
        {
            let (lines, frames) = (self.sightings[1].lines, self.sighted as u32);
            self.press = Some(Press { digit, lines, frames, missed: 0 });
            report(Heard::DigitBegan(digit));
        }
    }

    /// A voice can pass through a digit's frequencies, but does not hold them and its level.
    fn is_certain(&self) -> bool {
        let values = |of: &dyn Fn(&Sighting) -> f32| self.sightings.each_ref().map(of);
        let mean = |values: [f32; 3]| values.iter().sum::<f32>() / 3.0;
        let range = |[a, b, c]: [f32; 3]| a.max(b).max(c) / a.min(b).min(c);
        let hz = [0, 1].map(|tone| values(&|s| s.lines[tone].hz));
        let power = [0, 1].map(|tone| values(&|s| s.lines[tone].power));
        let purity = mean(values(&|s| s.purity));
        // Noise moves the measurements, the more so of the weaker tone.
        let unrest = |tone: usize| {
            ((1.0 - purity).max(0.0) * mean(values(&Sighting::power)) / mean(power[tone])).sqrt()
        };
        let is_steady = |tone: usize| {
            (range(hz[tone]) - 1.0) * mean(hz[tone]) < 6.0 + 25.0 * unrest(tone)
                && range(power[tone]) < 1.35 + 2.0 * unrest(tone)
        };
        Digit::nearest(hz.map(mean), TOLERANCE).is_some()
            && purity >= LEAST_PURITY
            && (mean(values(&|s| s.rival)) < MOST_RIVAL
                || self.sighted >= FRAMES_TO_PRESS_BESIDE_RIVAL)
            && TWIST.contains(&(mean(power[0]) / mean(power[1])))
            && range(values(&Sighting::power)) < 1.5
            && is_steady(0)
            && is_steady(1)
    }
}
