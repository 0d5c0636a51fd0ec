//! Makes up missing audio by repeating its pitch period. Unlike G.711 Appendix I it adds no
//! delay, and works back from the audio after a gap as well as forward from that before it.

use std::ops::RangeInclusive;

use crate::level::to_sample;

/// The audio that an extrapolation is made from.
pub(super) const CONTEXT: usize = 256;
pub(super) const LONGEST_BRIDGE: usize = 96;
const PERIODS: RangeInclusive<usize> = 24..=128;
/// As in Appendix I, the sound keeps its level for 10 ms and is gone after 60.
const FULL_LEVEL_FOR: usize = 80;
const FADED_AFTER: usize = 480;

/// A sound continued beyond its end.
#[derive(Clone, Debug)]
pub(super) struct Extrapolation {
    cycle: [i16; *PERIODS.end()],
    period: usize,
    phase: usize,
    elapsed: usize,
    /// What the first cycle lacks to join the sound without a step; it dies away.
    step: f32,
    gain: f32,
    /// The factor on `gain` for each sample, below one if the sound was dying away already.
    decay: f32,
}

impl Extrapolation {
    pub fn new(past: &[i16; CONTEXT]) -> Self {
        Self::with_period(past, best_lag(past, 72, PERIODS).0)
    }

    /// `past` is longer than `period`.
    fn with_period(past: &[i16], period: usize) -> Self {
        let (earlier, last) = past.split_at(past.len() - period);
        let mut cycle = [0; *PERIODS.end()];
        cycle[..period].copy_from_slice(last);
        // Ending the cycle as the one before it ended lets it run into its own beginning.
        let seam = (period / 4).min(earlier.len());
        cycle[period - seam..period].copy_from_slice(&earlier[earlier.len() - seam..]);
        blend(&last[period - seam..], &mut cycle[period - seam..period]);

        let energy = |part: &[i16]| part.iter().map(|&s| f32::from(s).powi(2)).sum::<f32>() + 1.0;
        let compared = period.min(earlier.len());
        let trend =
            energy(&last[period - compared..]) / energy(&earlier[earlier.len() - compared..]);
        let decay = trend.clamp(0.3, 1.0).powf(0.25 / period as f32);
        let step = f32::from(last[period - 1]) - f32::from(earlier[earlier.len() - 1]);
        Self { cycle, period, phase: 0, elapsed: 0, step, gain: 1.0, decay }
    }

    pub fn period(&self) -> usize {
        self.period
    }

    pub fn has_faded(&self) -> bool {
        self.elapsed >= FADED_AFTER
    }

    pub fn next(&mut self) -> i16 {
        let left = FADED_AFTER.saturating_sub(self.elapsed) as f32;
        let fade = (left / (FADED_AFTER - FULL_LEVEL_FOR) as f32).min(1.0);
        self.step = if self.elapsed < 64 { 0.8 * self.step } else { 0.0 };
        self.gain *= self.decay;
        let sample = f32::from(self.cycle[self.phase]) * self.gain * fade + self.step;
        self.phase = if self.phase + 1 == self.period { 0 } else { self.phase + 1 };
        self.elapsed += 1;
        to_sample(sample)
    }
}

/// Fills `patch`: `missing` samples, then any that replace the beginning of `after`.
pub(super) fn bridge(
    before: &mut Extrapolation,
    missing: usize,
    after: &mut [i16],
    patch: &mut [i16],
) {
    const COMPARED: usize = 56;
    let (gap, overlap) = patch.split_at_mut(missing);
    overlap.copy_from_slice(&after[..overlap.len()]);
    after.reverse();
    let longest = after.len().saturating_sub(COMPARED).min(*PERIODS.end());
    let period = if longest >= before.period.min(80) {
        best_lag(after, COMPARED, *PERIODS.start()..=longest).0
    } else {
        before.period.min(after.len() - 1)
    };
    if period > 0 {
        let mut backward = Extrapolation::with_period(after, period);
        gap.iter_mut().rev().for_each(|sample| *sample = backward.next());
    }
    let mut forward = [0; LONGEST_BRIDGE];
    forward[..patch.len()].fill_with(|| before.next());
    blend(&forward[..patch.len()], patch);
}

/// Makes `rising` begin as `falling` does, cross-fading over the shorter of the two.
pub(super) fn blend(falling: &[i16], rising: &mut [i16]) {
    let step = 1.0 / (falling.len().min(rising.len()) + 1) as f32;
    for (at, (&old, new)) in falling.iter().zip(rising).enumerate() {
        let share = (at + 1) as f32 * step;
        *new = to_sample(f32::from(old) + share * (f32::from(*new) - f32::from(old)));
    }
}

pub(super) fn peak(samples: &[i16]) -> u16 {
    samples.iter().fold(0, |peak, sample| sample.unsigned_abs().max(peak))
}

/// The lag at which the last `window` samples are most like earlier ones, and the correlation
/// there. `audio` holds at least the window and the longest lag, and at most 512 samples.
pub(crate) fn best_lag(audio: &[i16], window: usize, lags: RangeInclusive<usize>) -> (usize, f32) {
    // Eleven bits leave room to sum products in 32, which vector units do eight at a time.
    let shift = (u16::BITS - peak(audio).leading_zeros()).saturating_sub(11);
    let mut scaled = [0; 512];
    scaled.iter_mut().zip(audio).for_each(|(scaled, sample)| *scaled = sample >> shift);
    let at = |lag: usize| &scaled[audio.len() - window - lag..audio.len() - lag];
    let square = |sample: i16| i32::from(sample).pow(2);

    let (mut best, mut best_score) = (*lags.end(), f32::MIN);
    let mut energy = dot(at(*lags.start()), at(*lags.start()));
    for lag in lags.clone() {
        if lag > *lags.start() {
            energy += square(at(lag)[0]) - square(at(lag - 1)[window - 1]);
        }
        let product = dot(at(0), at(lag)) as f32;
        let score = product * product.abs() / (energy as f32 + 1.0);
        if score > best_score {
            (best, best_score) = (lag, score);
        }
    }
    let squared = best_score / (dot(at(0), at(0)) as f32 + 1.0);
    (best, squared.abs().sqrt().copysign(squared).max(-1.0))
}

#[inline]
fn dot(a: &[i16], b: &[i16]) -> i32 {
    let product = |(&a, &b): (&i16, &i16)| i32::from(a).wrapping_mul(b.into());
    a.iter().zip(b).map(product).fold(0, i32::wrapping_add)
}
