//! A country's tones, numbered as DAHDI numbers them.

use crate::level::sine_peak_at;

/// Tones below this number tell the progress of a call.
pub(super) const PROGRESS_TONES: usize = 16;
/// The first of `0` to `9`, `*`, `#` and `A` to `D`.
pub(super) const DTMF: usize = 64;
/// The first of `0` to `9`, KP, ST, ST', ST'' and ST'''.
pub(super) const MF_R1: usize = 80;
/// The first of the forward signals 1 to 15.
pub(super) const MF_R2_FORWARD: usize = 96;
/// The first of the backward signals 1 to 15.
pub(super) const MF_R2_BACKWARD: usize = 112;
const TONES: usize = 128;

/// One stretch of a tone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Step {
    /// The two frequencies; 0 for none.
    pub hz: [f32; 2],
    /// Their peaks.
    pub peak: [f32; 2],
    /// Whether the second modulates the first, in place of being added to it.
    pub modulated: bool,
    /// Its length.
    pub length_ms: u32,
    /// The index of the step that follows.
    pub next: usize,
}

/// Milliseconds of ringing and of pause, in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cadence {
    lengths_ms: [u32; Self::MAX_ENTRIES],
    repeat_from: usize,
}

impl Cadence {
    /// The longest pattern.
    pub const MAX_ENTRIES: usize = 16;

    /// A pattern that ends at its first zero, and repeats from its first negative burst if it has
    /// one, or else from its start.
    pub fn new(entries: &[i32]) -> Self {
        let entry = |index| entries.get(index).copied().unwrap_or(0);
        let repeat_from = (0..Self::MAX_ENTRIES).step_by(2).find(|&index| entry(index) < 0);
        let lengths_ms = std::array::from_fn(|index| entry(index).unsigned_abs());
        Self { lengths_ms, repeat_from: repeat_from.unwrap_or(0) }
    }

    pub(super) fn length_ms(&self, position: usize) -> u32 {
        self.lengths_ms[position]
    }

    pub(super) fn after(&self, position: usize) -> usize {
        let goes_on = self.lengths_ms.get(position + 1).is_some_and(|&length| length > 0);
        if goes_on { position + 1 } else { self.repeat_from }
    }
}

impl Default for Cadence {
    /// North America's: two seconds on, four off.
    fn default() -> Self {
        Self::new(&[2000, 4000])
    }
}

/// The level of each component of a digit, in dBm0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DigitLevels {
    /// DTMF's low group and high group.
    pub dtmf: [f32; 2],
    /// MF R1.
    pub mf_r1: f32,
    /// MF R2.
    pub mf_r2: f32,
}

/// A country's progress tones, digit levels and ringing.
#[derive(Clone, Debug, PartialEq)]
pub struct Zone {
    /// Its ringing.
    pub cadence: Cadence,
    steps: Vec<Step>,
    first_steps: [Option<u16>; TONES],
}

impl Zone {
    /// A zone from its steps and, for each tone, its number and first step. `None` if a number or
    /// an index is out of range.
    pub fn new(cadence: Cadence, steps: Vec<Step>, tones: &[(usize, usize)]) -> Option<Self> {
        let mut first_steps = [None; TONES];
        for &(tone, first) in tones {
            steps.get(first)?;
            *first_steps.get_mut(tone)? = Some(u16::try_from(first).ok()?);
        }
        let linked = steps.iter().all(|step| step.next < steps.len());
        linked.then_some(Self { cadence, steps, first_steps })
    }

    /// Adds the DTMF (Q.23), MF R1 (Q.320) and MF R2 (Q.441) digits.
    pub fn with_digits(mut self, levels: DigitLevels) -> Self {
        const KEYPAD: &[u8] = b"123A456B789C*0#D";
        let dtmf =
            b"0123456789*#ABCD".iter().filter_map(|key| KEYPAD.iter().position(|k| k == key));
        let dtmf = dtmf.map(|key| {
            [[697.0, 770.0, 852.0, 941.0][key / 4], [1209.0, 1336.0, 1477.0, 1633.0][key % 4]]
        });
        self.add_digits(DTMF, dtmf, levels.dtmf);
        // The signal that stands for each of 0 to 9, KP, ST, ST', ST'' and ST'''.
        let r1 = [10, 1, 2, 3, 4, 5, 6, 7, 8, 9, 13, 15, 12, 14, 11];
        let r1 = r1.into_iter().map(|signal| two_of_six(signal, 700.0, 200.0));
        self.add_digits(MF_R1, r1, [levels.mf_r1; 2]);
        let r2 = |first, spacing| (1..=15).map(move |signal| two_of_six(signal, first, spacing));
        self.add_digits(MF_R2_FORWARD, r2(1380.0, 120.0), [levels.mf_r2; 2]);
        self.add_digits(MF_R2_BACKWARD, r2(1140.0, -120.0), [levels.mf_r2; 2]);
        self
    }

    fn add_digits(&mut self, first: usize, pairs: impl Iterator<Item = [f32; 2]>, dbm0: [f32; 2]) {
        for (tone, hz) in (first..).zip(pairs) {
            let next = self.steps.len();
            self.first_steps[tone] = u16::try_from(next).ok();
            self.steps.push(Step { hz, peak: dbm0.map(sine_peak_at), next, ..Step::default() });
        }
    }

    pub(super) fn first_step(&self, tone: usize) -> Option<&Step> {
        self.step(usize::from((*self.first_steps.get(tone)?)?))
    }

    pub(super) fn step(&self, index: usize) -> Option<&Step> {
        self.steps.get(index)
    }
}

/// The frequencies of signal 1 to 15 of a two-out-of-six code: (0, 1), (0, 2), (1, 2), (0, 3)...
fn two_of_six(signal: usize, first_hz: f32, spacing_hz: f32) -> [f32; 2] {
    let mut pairs = (1..6u8).flat_map(|second| (0..second).map(move |first| [first, second]));
    let pair = pairs.nth(signal - 1).unwrap_or_default();
    pair.map(|index| first_hz + spacing_hz * f32::from(index))
}
