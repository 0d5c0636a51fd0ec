//! Detectors for the signals of fax machines, modems, text telephones and keypads
//! (ETSI TS 102 929 clauses 5 and 9).
//!
//! A [`Detector`] listens to one direction. It takes a spectrum every 20 ms unless the line is
//! quiet, and only a spectrum that could be a signal wakes the finer analysis, every 10 ms.

mod answer;
mod dtmf;
mod fsk;
mod signal;
mod spectrum;
mod speech;
mod steady;
pub mod synth;

use crate::cache::prefetch_bytes;
use crate::level::POWER_AT_0_DBM0;
use crate::{CHUNK_SAMPLES, Chunk};
use answer::AnswerTone;
use dtmf::Keypad;
pub use dtmf::{Digit, Likeness, digit_likeness};
use fsk::FskReceivers;
pub use signal::{Heard, Signal};
pub use spectrum::WINDOW_SAMPLES;
use spectrum::{Analyser, Spectrum};
use speech::Syllables;
use steady::SteadyTones;

/// The step of the analysis.
pub const FRAME_MS: u32 = 10;
const FRAME: usize = FRAME_MS as usize * CHUNK_SAMPLES;
/// Three frames, and what the filters need before them.
const HISTORY: usize = 256;

/// -38 dBm0: nothing weaker is a signal. Clause 5 asks for -31.
const WEAKEST_POWER: f32 = POWER_AT_0_DBM0 * 1.585e-4;
/// -33.5 dBm0, between the -31 that must hold a disabled canceller and the -36 that must
/// release it (9.2.6).
const HOLDING_POWER: f32 = POWER_AT_0_DBM0 * 4.467e-4;

/// The last samples of one direction, oldest first.
type History = [i16; HISTORY];

/// Listens to one direction of one timeslot.
#[derive(Clone, Debug)]
#[repr(C)]
pub struct Detector {
    /// Chunks of the current frame that are in.
    filled: usize,
    /// The power of the last 20 ms.
    power: f32,
    /// No tracker is following anything.
    idle: bool,
    /// The last frame went without analysis.
    skipped: bool,
    listens_for_speech: bool,
    syllables: Syllables,
    analyser: Analyser,
    history: History,
    // Speech seldom wakes the trackers, so they come last and stay out of the cache.
    keypad: Keypad,
    answer: AnswerTone,
    steady: SteadyTones,
    fsk: FskReceivers,
}

impl Detector {
    /// Detectors with different values of `stagger` do their work in different milliseconds.
    pub fn new(stagger: u32) -> Self {
        Self {
            filled: (stagger % FRAME_MS) as usize,
            power: 0.0,
            idle: true,
            skipped: stagger / FRAME_MS % 2 == 1,
            listens_for_speech: false,
            history: [0; HISTORY],
            analyser: Analyser::shared(),
            keypad: Keypad::default(),
            answer: AnswerTone::default(),
            steady: SteadyTones::default(),
            fsk: FskReceivers::new(),
            syllables: Syllables::default(),
        }
    }

    /// Takes the next millisecond, and reports what it has made certain.
    #[inline]
    pub fn process(&mut self, samples: &Chunk, mut report: impl FnMut(Heard)) {
        if self.take(&[*samples]) {
            self.analyse(&mut report);
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch_bytes(self, std::mem::offset_of!(Self, keypad));
    }

    /// How many more milliseconds it takes in before the one that completes a frame.
    #[inline]
    pub(crate) fn ms_before_analysis(&self) -> usize {
        FRAME_MS as usize - 1 - self.filled
    }

    /// Whether no tracker is following anything. The next analysis is then certain to report no
    /// signal and no digit, since each takes at least three frames and it looks at two.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.idle
    }

    /// Moves the frames, as if this one had begun `elapsed_ms` ago. For a detector not yet in use.
    pub(crate) fn set_phase(&mut self, elapsed_ms: u32) {
        self.filled = (elapsed_ms % FRAME_MS) as usize;
    }

    /// Stores milliseconds of one frame; true if that completes it, and it must be analysed.
    #[inline]
    pub(crate) fn take(&mut self, chunks: &[Chunk]) -> bool {
        let frame = self.history[HISTORY - FRAME..].as_chunks_mut().0;
        frame[self.filled..][..chunks.len()].copy_from_slice(chunks);
        self.filled += chunks.len();
        self.filled == FRAME / CHUNK_SAMPLES
    }

    pub(crate) fn analyse(&mut self, report: &mut dyn FnMut(Heard)) {
        self.finish_frame(report);
        self.filled = 0;
        self.history.copy_within(FRAME.., 0);
    }

    /// Whether to report [`Heard::Syllable`], which costs more than all the rest.
    pub fn listen_for_speech(&mut self, listen: bool) {
        self.listens_for_speech = listen;
    }

    /// Whether the level is enough to keep a canceller disabled (9.2.6).
    #[inline]
    pub fn is_holding(&self) -> bool {
        self.power >= HOLDING_POWER
    }

    /// Whether the level is too low for any signal.
    #[inline]
    pub fn is_silent(&self) -> bool {
        self.power < WEAKEST_POWER
    }

    /// Whether a signal that was reported is still going on.
    #[inline]
    pub fn hears_signal(&self) -> bool {
        !self.idle
            && (self.answer.is_reported() || self.steady.is_reported() || self.fsk.is_reported())
    }

    /// The key that is down, and the power of its two tones.
    pub fn digit(&self) -> Option<(Digit, f32)> {
        // An idle keypad has no key down, and is not in the cache.
        if self.idle { None } else { self.keypad.down() }
    }

    fn finish_frame(&mut self, report: &mut dyn FnMut(Heard)) {
        let was_skipped = self.skipped;
        self.skipped = self.idle && !was_skipped && !self.listens_for_speech;
        if self.skipped {
            return;
        }
        self.power = spectrum::power(&self.history[HISTORY - WINDOW_SAMPLES..]);
        if self.idle && self.is_silent() {
            return self.syllables.pause(report);
        }
        let spectrum = self.analyser.analyse(&self.history);
        if self.listens_for_speech {
            self.syllables.step(&spectrum, &self.history, report);
        }
        if self.idle && !could_be_signal(&spectrum) {
            return;
        }
        let history = self.history;
        if was_skipped {
            let earlier = &history[..HISTORY - FRAME];
            self.track(&self.analyser.analyse(earlier), earlier, report);
        }
        self.track(&spectrum, &history, report);
    }

    fn track(&mut self, spectrum: &Spectrum, samples: &[i16], report: &mut dyn FnMut(Heard)) {
        self.keypad.step(spectrum, report);
        self.answer.step(spectrum, samples, report);
        self.steady.step(spectrum, report);
        self.fsk.step(spectrum, samples, report);
        self.idle = self.keypad.is_idle()
            && self.answer.is_idle()
            && self.steady.is_idle()
            && self.fsk.is_idle();
    }
}

fn could_be_signal(spectrum: &Spectrum) -> bool {
    dtmf::could_be(spectrum)
        || answer::could_be(spectrum)
        || steady::could_be(spectrum)
        || fsk::could_be(spectrum)
}
