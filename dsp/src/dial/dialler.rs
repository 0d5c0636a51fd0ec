//! Plays a zone's tones, and works through dial strings.

use std::f64::consts::TAU;

use super::zone::{DTMF, MF_R1, MF_R2_BACKWARD, MF_R2_FORWARD, PROGRESS_TONES, Step, Zone};
use crate::level::to_sample;
use crate::{Chunk, SAMPLE_RATE_HZ};

/// The longest dial string.
pub const MAX_DIGITS: usize = 255;

/// What `W` waits.
const PAUSE_MS: u32 = 500;
/// KP and the ST signals are longer than R1's digits.
const MF_R1_CONTROL_MS: u32 = 100;
/// They follow its ten digits.
const FIRST_MF_R1_CONTROL: usize = 10;
/// A modulated tone is a little softer, as it is in DAHDI.
const MODULATED_GAIN: f32 = 0.9;
const FULL_SCALE: f32 = 32768.0;

/// The length of each digit, and of the silence after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DigitLengths {
    /// DTMF.
    pub dtmf_ms: u32,
    /// MF R1.
    pub mf_r1_ms: u32,
    /// MF R2.
    pub mf_r2_ms: u32,
}

impl Default for DigitLengths {
    fn default() -> Self {
        Self { dtmf_ms: 100, mf_r1_ms: 68, mf_r2_ms: 100 }
    }
}

/// What a dial string asks of its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Nothing: a tone or a pause is under way.
    Sounding,
    /// Send this many pulses, then call [`Dialler::advance`].
    Pulses(u8),
    /// The string is finished.
    Complete,
}

/// Why a tone cannot be played.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ToneError {
    /// The zone lacks it.
    Missing,
    /// It is no progress tone, nor a digit of the kind last dialled.
    OutOfRange,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Method {
    #[default]
    Dtmf,
    MfR1,
    MfR2Forward,
    MfR2Backward,
    Pulse,
}

impl Method {
    fn chosen_by(letter: u8) -> Option<Self> {
        Some(match letter {
            b'T' => Self::Dtmf,
            b'M' => Self::MfR1,
            b'O' => Self::MfR2Forward,
            b'R' => Self::MfR2Backward,
            b'P' => Self::Pulse,
            _ => return None,
        })
    }

    /// The number of its first tone, and the character for each tone from there.
    fn alphabet(self) -> (usize, &'static [u8]) {
        match self {
            Self::Dtmf => (DTMF, b"0123456789*#ABCD"),
            Self::MfR1 => (MF_R1, b"0123456789*#ABC"),
            Self::MfR2Forward => (MF_R2_FORWARD, b"123456789ABCDEF"),
            Self::MfR2Backward => (MF_R2_BACKWARD, b"123456789ABCDEF"),
            Self::Pulse => (0, b"1234567890"),
        }
    }
}

/// What follows a sound.
#[derive(Clone, Copy, Debug)]
enum Then {
    NextStep,
    Silence { length_ms: u32 },
    NextDigit,
}

/// A step being played, by two resonators.
#[derive(Clone, Debug)]
struct Sound {
    step: Step,
    left_ms: u32,
    then: Then,
    factor: [f64; 2],
    last_two: [[f64; 2]; 2],
}

impl Sound {
    fn new(step: Step, length_ms: u32, then: Then) -> Self {
        let angle = step.hz.map(|hz| TAU * f64::from(hz) / f64::from(SAMPLE_RATE_HZ));
        let past = |i: usize| [-1.0, -2.0].map(|n| (n * angle[i]).sin() * f64::from(step.peak[i]));
        let factor = angle.map(|angle| 2.0 * angle.cos());
        Self { step, left_ms: length_ms.max(1), then, factor, last_two: [past(0), past(1)] }
    }

    fn sample(&mut self) -> i16 {
        let [first, second] = [0, 1].map(|i| {
            let [last, before] = self.last_two[i];
            self.last_two[i] = [self.factor[i] * last - before, last];
            self.last_two[i][0] as f32
        });
        let modulated = first * MODULATED_GAIN * (1.0 - second / FULL_SCALE);
        to_sample(if self.step.modulated { modulated } else { first + second })
    }
}

/// One channel's tone generator and dial string.
#[derive(Clone, Debug)]
pub struct Dialler {
    /// The lengths of the digits that it sends from now on.
    pub lengths: DigitLengths,
    /// The string, last digit first.
    digits: [u8; MAX_DIGITS],
    digit_count: usize,
    method: Method,
    dialling: bool,
    sound: Option<Sound>,
}

impl Default for Dialler {
    fn default() -> Self {
        Self {
            lengths: DigitLengths::default(),
            digits: [0; MAX_DIGITS],
            digit_count: 0,
            method: Method::default(),
            dialling: false,
            sound: None,
        }
    }
}

impl Dialler {
    /// Whether a dial string or a held DTMF key is being sent.
    pub fn is_dialling(&self) -> bool {
        self.dialling
    }

    /// Whether [`next_chunk`](Self::next_chunk) has anything to give.
    #[inline]
    pub fn is_sounding(&self) -> bool {
        self.sound.is_some()
    }

    /// Ends the tone and forgets the dial string.
    pub fn stop(&mut self) {
        (self.sound, self.digit_count, self.dialling) = (None, 0, false);
    }

    /// Plays a progress tone, or holds a digit, until it is stopped.
    pub fn play(&mut self, zone: &Zone, tone: usize) -> Result<(), ToneError> {
        self.stop();
        let (first, alphabet) = self.method.alphabet();
        let can_hold = !matches!(self.method, Method::MfR1 | Method::Pulse);
        let is_digit = can_hold && (first..first + alphabet.len()).contains(&tone);
        if tone > PROGRESS_TONES && !is_digit {
            return Err(ToneError::OutOfRange);
        }
        let step = *zone.first_step(tone).ok_or(ToneError::Missing)?;
        let length_ms = if is_digit { u32::MAX } else { step.length_ms };
        self.sound = Some(Sound::new(step, length_ms, Then::NextStep));
        self.dialling = is_digit && self.method == Method::Dtmf;
        Ok(())
    }

    /// Adds to the dial string, unless that would make it too long. If nothing is being dialled,
    /// call [`advance`](Self::advance) to begin.
    #[must_use]
    pub fn append(&mut self, digits: &[u8]) -> bool {
        if self.digit_count + digits.len() > MAX_DIGITS {
            return false;
        }
        self.digits.copy_within(..self.digit_count, digits.len());
        for (place, digit) in self.digits.iter_mut().zip(digits.iter().rev()) {
            *place = digit.to_ascii_uppercase();
        }
        self.digit_count += digits.len();
        true
    }

    /// Starts on the next digit. Characters that mean nothing are skipped, and so are pulsed
    /// digits unless the line is off hook.
    pub fn advance(&mut self, zone: &Zone, off_hook: bool) -> Progress {
        (self.sound, self.dialling) = (None, true);
        while self.digit_count > 0 {
            self.digit_count -= 1;
            let digit = self.digits[self.digit_count];
            let (first, alphabet) = self.method.alphabet();
            match alphabet.iter().position(|&known| known == digit) {
                Some(index) if self.method != Method::Pulse => self.start_digit(zone, first, index),
                Some(index) if off_hook => return Progress::Pulses(index as u8 + 1),
                None if digit == b'W' => self.start_silence(PAUSE_MS),
                _ => self.method = Method::chosen_by(digit).unwrap_or(self.method),
            }
            if self.sound.is_some() {
                return Progress::Sounding;
            }
        }
        self.dialling = false;
        Progress::Complete
    }

    fn start_digit(&mut self, zone: &Zone, first: usize, index: usize) {
        let DigitLengths { dtmf_ms, mf_r1_ms, mf_r2_ms } = self.lengths;
        let (tone_ms, length_ms) = match self.method {
            Method::Dtmf => (dtmf_ms, dtmf_ms),
            Method::MfR1 if index >= FIRST_MF_R1_CONTROL => (MF_R1_CONTROL_MS, mf_r1_ms),
            Method::MfR1 => (mf_r1_ms, mf_r1_ms),
            _ => (mf_r2_ms, mf_r2_ms),
        };
        let step = zone.first_step(first + index);
        self.sound = step.map(|&step| Sound::new(step, tone_ms, Then::Silence { length_ms }));
    }

    fn start_silence(&mut self, length_ms: u32) {
        self.sound = Some(Sound::new(Step::default(), length_ms, Then::NextDigit));
    }

    /// The next millisecond, if anything sounds, and what the dial string asks after it.
    pub fn next_chunk(&mut self, zone: &Zone, off_hook: bool) -> Option<(Chunk, Progress)> {
        let sound = self.sound.as_mut()?;
        let chunk = std::array::from_fn(|_| sound.sample());
        sound.left_ms -= 1;
        match sound.then {
            _ if sound.left_ms > 0 => {}
            Then::NextDigit => return Some((chunk, self.advance(zone, off_hook))),
            Then::Silence { length_ms } => self.start_silence(length_ms),
            Then::NextStep => match zone.step(sound.step.next) {
                // A steady tone keeps its phase.
                Some(step) if *step == sound.step => sound.left_ms = u32::MAX,
                next => {
                    self.sound = next.map(|&step| Sound::new(step, step.length_ms, Then::NextStep));
                }
            },
        }
        Some((chunk, Progress::Sounding))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dial::{Cadence, DigitLevels};
    use crate::level::{dbm0, rms_dbm0};

    fn zone() -> Zone {
        let on =
            Step { hz: [425.0, 0.0], peak: [7000.0; 2], modulated: false, length_ms: 50, next: 1 };
        let off = Step { length_ms: 30, ..Step::default() };
        let levels = DigitLevels { dtmf: [-11.0, -9.0], mf_r1: -7.0, mf_r2: -8.0 };
        Zone::new(Cadence::default(), vec![on, off], &[(1, 0)]).unwrap().with_digits(levels)
    }

    fn level_at(samples: &[i16], hz: f64) -> f32 {
        let mean = |wave: fn(f64) -> f64| {
            let terms = (0..)
                .zip(samples)
                .map(|(n, &x)| f64::from(x) * wave(TAU * hz * f64::from(n) / 8e3));
            terms.sum::<f64>() / samples.len() as f64
        };
        dbm0(2.0 * (mean(f64::sin).powi(2) + mean(f64::cos).powi(2)) as f32)
    }

    fn dial(digits: &str) -> Vec<i16> {
        let (zone, mut dialler) = (zone(), Dialler::default());
        assert!(dialler.append(digits.as_bytes()));
        dialler.advance(&zone, true);
        std::iter::from_fn(|| dialler.next_chunk(&zone, true))
            .flat_map(|(chunk, _)| chunk)
            .collect()
    }

    #[test]
    fn digits_have_their_frequencies_levels_and_lengths() {
        for (digits, hz, dbm0, on_ms, off_ms) in [
            ("5", [770.0, 1336.0], [-11.0, -9.0], 100, 100),
            ("t#", [941.0, 1477.0], [-11.0, -9.0], 100, 100),
            ("M0", [1300.0, 1500.0], [-7.0; 2], 68, 68),
            ("M*", [1100.0, 1700.0], [-7.0; 2], 100, 68),
            ("M#", [1500.0, 1700.0], [-7.0; 2], 100, 68),
            ("OF", [1860.0, 1980.0], [-8.0; 2], 100, 100),
            ("R3", [900.0, 1020.0], [-8.0; 2], 100, 100),
        ] {
            let samples = dial(digits);
            assert_eq!(samples.len(), 8 * (on_ms + off_ms), "{digits}");
            let (tone, silence) = samples.split_at(8 * on_ms);
            assert!((0..2).all(|i| (level_at(tone, hz[i]) - dbm0[i]).abs() < 0.3), "{digits}");
            assert!(silence.iter().all(|&sample| sample == 0));
        }
        assert_eq!(dial("1w?2").len(), 8 * 900);
    }

    #[test]
    fn appended_digits_follow_and_pulses_go_to_the_caller() {
        let (zone, mut dialler) = (zone(), Dialler::default());
        assert!(dialler.append(b"P3") && dialler.append(b"0"));
        assert!(!dialler.append(&[b'1'; MAX_DIGITS]));
        let steps = [(); 3].map(|()| dialler.advance(&zone, true));
        assert_eq!(steps, [Progress::Pulses(3), Progress::Pulses(10), Progress::Complete]);
    }

    #[test]
    fn a_progress_tone_repeats_its_cadence() {
        let (zone, mut dialler) = (zone(), Dialler::default());
        assert_eq!(dialler.play(&zone, 0), Err(ToneError::Missing));
        assert_eq!(dialler.play(&zone, MF_R1), Err(ToneError::OutOfRange));
        dialler.play(&zone, 1).unwrap();
        for ms in 0..400 {
            let chunk = dialler.next_chunk(&zone, true).unwrap().0;
            assert_eq!(rms_dbm0(&chunk) > -30.0, ms % 80 < 50);
        }
    }
}
