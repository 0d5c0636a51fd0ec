//! Tells speech from data, for the return to voice (8.4). Speech has syllables: periodic sounds
//! with most of their power below any modem's band, which last a while and end.

use std::ops::RangeInclusive;

use super::spectrum::{LOWEST_HZ, Spectrum};
use super::{HISTORY, Heard, History, WEAKEST_POWER, dtmf};

/// Longer than the voiced part of a composite source signal, with which Annex A measures a fixed
/// buffer, and shorter than a carrier.
const SYLLABLE_FRAMES: RangeInclusive<u32> = 9..=90;
const PITCH_PERIODS: RangeInclusive<usize> = 20..=128;
const LEAST_CORRELATION: f32 = 0.6;

#[derive(Clone, Debug, Default)]
pub(super) struct Syllables {
    voiced_frames: u32,
    /// The last frame was not voiced. A rough voice has single frames like that.
    faltered: bool,
}

impl Syllables {
    pub fn step(&mut self, spectrum: &Spectrum, history: &History, report: &mut dyn FnMut(Heard)) {
        let low = spectrum.between(LOWEST_HZ, 900.0);
        let is_voiced = low >= (0.5 * spectrum.total).max(WEAKEST_POWER)
            && !dtmf::could_be(spectrum)
            && crate::jitter::best_lag(history, HISTORY / 2, PITCH_PERIODS).1 >= LEAST_CORRELATION;
        if is_voiced {
            self.voiced_frames = self.voiced_frames.saturating_add(1);
        } else if self.faltered {
            self.pause(report);
        }
        self.faltered = !is_voiced;
    }

    pub fn pause(&mut self, report: &mut dyn FnMut(Heard)) {
        if SYLLABLE_FRAMES.contains(&std::mem::take(&mut self.voiced_frames)) {
            report(Heard::Syllable);
        }
    }
}
