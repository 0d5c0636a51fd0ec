//! Decides, from what is heard in both directions, the mode (TS 102 929 clauses 6 and 8.4) and
//! whether the canceller and its non-linear processor may work (9.2).

use super::{Direction, Event, Mode};
use crate::Chunk;
use crate::cache::{Depth, prefetch_bytes};
use crate::tones::{Detector, Digit, FRAME_MS, Heard, Signal};

const DIRECTIONS: [Direction; 2] = [Direction::FromLine, Direction::ToLine];

/// 9.2.10 asks for 250 ± 150 ms, of which the level meter takes about 20.
const RELEASE_MS: u64 = 230;
/// Longer than T.30's timer T2, 6 ± 1 s.
const SILENCE_MS: u64 = 7500;
/// A fax or modem exchange is over, for the keypad's purposes, after a gap this long.
const EXCHANGE_GAP_MS: u64 = 1000;
const SYLLABLES_FOR_VOICE: u32 = 3;
const SYLLABLE_GAP_MS: u64 = 2500;
/// The longest tail that a canceller can have, and the time it takes to recognise a digit.
const ECHO_MS: u64 = 320;
/// An echo is at least 6 dB down (G.168); this is 4.
const ECHO_SHARE: f32 = 0.4;

/// The detectors of one timeslot and their consequences.
#[derive(Clone, Debug)]
#[repr(C)]
pub struct Monitor {
    now_ms: u64,
    mode: Mode,
    allows_canceller: bool,
    allows_nlp: bool,
    /// Present while the mode is voiceband data because of something heard.
    data_call: Option<DataCall>,
    /// The last time that either direction had the holding level.
    held_at_ms: u64,
    /// The keys reported as down, and since when.
    keys: [Option<(Digit, u64)>; 2],
    /// The last key sent to the line, its power, and when it ended.
    sent_key: Option<(Digit, f32, u64)>,
    stagger: u32,
    detectors: [Detector; 2],
}

#[derive(Clone, Debug, Default)]
struct DataCall {
    /// Text telephones fall silent for as long as their users think.
    is_text: bool,
    /// Two machines are exchanging signals, so nothing is a key press.
    in_exchange: bool,
    sounded_at_ms: u64,
    /// How long after the last signal speech is ignored, and when that ends.
    guard_ms: u64,
    guarded_until_ms: u64,
    syllables: u32,
    spoke_at_ms: u64,
}

impl Monitor {
    /// Monitors with different values of `stagger` work in different milliseconds.
    pub fn new(stagger: u32) -> Self {
        Self {
            now_ms: 0,
            mode: Mode::Voice,
            allows_canceller: true,
            allows_nlp: true,
            data_call: None,
            held_at_ms: 0,
            keys: [None; 2],
            sent_key: None,
            stagger,
            detectors: [0, 10].map(|offset| Detector::new(stagger % 20 + offset)),
        }
    }

    /// The mode now.
    #[inline]
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// False from a tone with phase reversals until the line falls quiet.
    #[inline]
    pub fn allows_canceller(&self) -> bool {
        self.allows_canceller
    }

    /// False from any 2100 Hz answer tone until the line falls quiet.
    #[inline]
    pub fn allows_nlp(&self) -> bool {
        self.allows_nlp
    }

    /// Sets the mode by signalling (4.3, 7). Data and clear mode then last until signalling ends
    /// them; voice lasts until a signal is heard.
    pub fn set_mode(&mut self, mode: Mode, mut report: impl FnMut(Event)) {
        self.end_data_call();
        if mode != Mode::VoicebandData && mode != self.mode {
            self.forget(&mut report);
        }
        self.enter(mode, &mut report);
    }

    /// Undoes all that was decided from listening, and starts listening afresh.
    pub(super) fn forget(&mut self, mut report: impl FnMut(Event)) {
        for (key, direction) in std::mem::take(&mut self.keys).into_iter().zip(DIRECTIONS) {
            if let Some((digit, since_ms)) = key {
                let duration_ms = (self.now_ms - since_ms) as u32;
                report(Event::DigitEnded { digit, direction, duration_ms });
            }
        }
        self.release(&mut report);
        if self.data_call.take().is_some() {
            self.enter(Mode::Voice, &mut report);
        }
        self.detectors = Self::new(self.stagger).detectors;
    }

    #[inline]
    pub(super) fn prefetch(&self, depth: Depth) {
        match depth {
            Depth::Fields => prefetch_bytes(self, std::mem::offset_of!(Self, detectors)),
            Depth::State => self.detectors.iter().for_each(Detector::prefetch),
            Depth::Buffers => {}
        }
    }

    pub(super) fn set_phase(&mut self, elapsed_ms: u32) {
        self.detectors.iter_mut().for_each(|detector| detector.set_phase(elapsed_ms));
    }

    /// Both directions end their frames together, and all is decided then.
    #[inline]
    pub(super) fn ms_before_decision(&self) -> usize {
        self.detectors[0].ms_before_analysis()
    }

    /// How many of the next milliseconds are certain to bring no event.
    #[inline]
    pub(super) fn uneventful_ms(&self) -> usize {
        let awaits_quiet = self.data_call.is_some() || !self.allows_nlp || !self.allows_canceller;
        let is_at_ease = !awaits_quiet && self.detectors.iter().all(Detector::is_idle);
        self.ms_before_decision() + if is_at_ease { FRAME_MS as usize } else { 0 }
    }

    /// Takes a millisecond of each direction.
    #[inline]
    pub fn process(&mut self, from_line: &Chunk, to_line: &Chunk, report: impl FnMut(Event)) {
        self.process_in_frame(&[*from_line], &[*to_line], report);
    }

    /// Takes as many milliseconds of each direction, up to the next decision at most.
    #[inline]
    pub(super) fn process_in_frame(
        &mut self,
        from_line: &[Chunk],
        to_line: &[Chunk],
        mut report: impl FnMut(Event),
    ) {
        self.now_ms += from_line.len() as u64;
        for (side, samples) in [(1, to_line), (0, from_line)] {
            if self.detectors[side].take(samples) {
                self.analyse(side, &mut report);
            }
        }
    }

    fn analyse(&mut self, side: usize, report: &mut dyn FnMut(Event)) {
        let (mut reports, mut count) = ([Heard::Syllable; 8], 0);
        self.detectors[side].analyse(&mut |heard| {
            reports[count.min(7)] = heard;
            count += 1;
        });
        if self.detectors[side].is_holding() {
            self.held_at_ms = self.now_ms;
        }
        for heard in reports.into_iter().take(count) {
            match heard {
                Heard::Signal(signal) => self.hear_signal(signal, DIRECTIONS[side], report),
                Heard::DigitBegan(digit) => self.press(digit, side, report),
                Heard::DigitEnded { digit, duration_ms } => {
                    if self.keys[side].take().is_some() {
                        report(Event::DigitEnded {
                            digit,
                            direction: DIRECTIONS[side],
                            duration_ms,
                        });
                    }
                }
                Heard::Syllable => self.hear_syllable(),
            }
        }
        if let Some((digit, power)) = self.detectors[1].digit() {
            self.sent_key = Some((digit, power, self.now_ms));
        }
        if self.now_ms - self.held_at_ms >= RELEASE_MS {
            self.release(report);
        }
        self.watch_data_call(report);
    }

    fn hear_signal(&mut self, signal: Signal, direction: Direction, report: &mut dyn FnMut(Event)) {
        use Signal::*;
        report(Event::Signal(signal, direction));
        if self.mode == Mode::Voice {
            self.data_call = Some(DataCall { is_text: signal == V21Low, ..DataCall::default() });
            self.detectors.iter_mut().for_each(|detector| detector.listen_for_speech(true));
            self.enter(Mode::VoicebandData, report);
        }
        if let Some(call) = &mut self.data_call {
            call.is_text = signal == Baudot || (call.is_text && signal == V21Low);
            call.in_exchange |= !matches!(signal, Cng | Ct | Baudot);
            call.sounded_at_ms = self.now_ms;
            call.guard_ms = match signal {
                // Whoever answered may go on talking between the bursts (clause 6).
                Cng | Ct | Ci => 3600,
                _ if call.is_text => 5000,
                _ => 0,
            };
        }
        let is_reversed = matches!(signal, AnsReversed | AnsamReversed);
        if (is_reversed || matches!(signal, Ans | Ansam)) && self.now_ms - self.held_at_ms <= 40 {
            if std::mem::take(&mut self.allows_nlp) {
                report(Event::Nlp(false));
            }
            if is_reversed && std::mem::take(&mut self.allows_canceller) {
                report(Event::Canceller(false));
            }
        }
    }

    fn press(&mut self, digit: Digit, side: usize, report: &mut dyn FnMut(Event)) {
        let power = self.detectors[side].digit().map_or(0.0, |(_, power)| power);
        let is_echo = self.sent_key.is_some_and(|(sent, sent_power, at_ms)| {
            sent == digit && self.now_ms - at_ms < ECHO_MS && power < ECHO_SHARE * sent_power
        });
        let in_exchange = self.data_call.as_ref().is_some_and(|call| call.in_exchange);
        if !(in_exchange || (is_echo && DIRECTIONS[side] == Direction::FromLine)) {
            self.keys[side] = Some((digit, self.now_ms));
            report(Event::DigitBegan(digit, DIRECTIONS[side]));
        }
    }

    fn hear_syllable(&mut self) {
        if let Some(call) = &mut self.data_call {
            let continues = self.now_ms - call.spoke_at_ms < SYLLABLE_GAP_MS;
            call.syllables = if continues { call.syllables + 1 } else { 1 };
            call.spoke_at_ms = self.now_ms;
        }
    }

    fn watch_data_call(&mut self, report: &mut dyn FnMut(Event)) {
        let Some(call) = &mut self.data_call else { return };
        if !self.detectors.iter().all(Detector::is_silent) {
            call.sounded_at_ms = self.now_ms;
        }
        if self.detectors.iter().any(Detector::hears_signal) {
            call.guarded_until_ms = self.now_ms + call.guard_ms;
        }
        if self.now_ms <= call.guarded_until_ms {
            call.syllables = 0;
        }
        let silent_ms = self.now_ms - call.sounded_at_ms;
        call.in_exchange &= silent_ms < EXCHANGE_GAP_MS;
        if call.syllables >= SYLLABLES_FOR_VOICE || (silent_ms >= SILENCE_MS && !call.is_text) {
            self.end_data_call();
            self.release(report);
            self.enter(Mode::Voice, report);
        }
    }

    fn end_data_call(&mut self) {
        self.data_call = None;
        self.detectors.iter_mut().for_each(|detector| detector.listen_for_speech(false));
    }

    fn release(&mut self, report: &mut dyn FnMut(Event)) {
        if !std::mem::replace(&mut self.allows_canceller, true) {
            report(Event::Canceller(true));
        }
        if !std::mem::replace(&mut self.allows_nlp, true) {
            report(Event::Nlp(true));
        }
    }

    fn enter(&mut self, mode: Mode, report: &mut dyn FnMut(Event)) {
        if std::mem::replace(&mut self.mode, mode) != mode {
            report(Event::Mode(mode));
        }
    }
}
