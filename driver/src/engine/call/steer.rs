//! What the control thread's jobs do to a call.

use tdm_client::protocol::{CallCounters, EchoStatus, Levels};
use tdm_dsp::dial::DigitLengths;
use tdm_dsp::echo::Canceller;
use tdm_dsp::g711::Law;
use tdm_dsp::jitter;
use tdm_dsp::timeslot::Mode;

use super::{Call, Kind, Receiver, Transmitter, Unplayable};

/// A copy of a call's figures.
#[derive(Clone, Copy)]
pub struct CallReport {
    pub mode: Mode,
    pub dialling: bool,
    pub echo: Option<EchoStatus>,
    pub jitter: Option<jitter::Stats>,
    pub levels: Option<Levels>,
    pub counters: CallCounters,
}

impl Call {
    pub fn set_mode(&mut self, mode: Mode) {
        self.audio.set_mode(mode, |event| self.port.report_heard(event));
    }

    /// A new canceller means a new call, so the detectors start afresh too.
    pub fn swap_canceller(&mut self, other: &mut Option<Box<Canceller>>) {
        *other = self.audio.swap_canceller(other.take());
        if self.audio.canceller().is_some() {
            self.forget_tones();
        }
    }

    /// Undoes what the detectors decided.
    pub fn forget_tones(&mut self) {
        [false, true]
            .into_iter()
            .for_each(|on| self.audio.set_detection(on, |event| self.port.report_heard(event)));
        self.has_new_detectors = true;
    }

    pub fn set_nlp(&mut self, on: bool) {
        self.audio.set_nlp(on);
    }

    pub fn set_law(&mut self, law: Law) {
        self.law = law;
        self.audio.set_law(law);
        if let Transmitter::Jitter(buffer) = &mut self.transmitter {
            buffer.set_law(law);
        }
    }

    pub fn flush(&mut self, receive: bool, transmit: bool) {
        if receive {
            self.receiver.flush();
        }
        if transmit {
            self.transmitter.flush(&mut self.port);
        }
    }

    /// Puts in another receiver and transmitter, and drops what waits to be sent.
    pub fn swap_pipes(&mut self, other: &mut (Receiver, Transmitter)) {
        std::mem::swap(&mut self.receiver, &mut other.0);
        std::mem::swap(&mut self.transmitter, &mut other.1);
        self.port.clear_transmit();
    }

    pub fn play_tone(&mut self, tone: usize) -> Result<(), Unplayable> {
        self.writes_before_tone = self.port.writes();
        self.tones.play(tone)
    }

    pub fn dial(
        &mut self,
        digits: &[u8],
        append: bool,
        lengths: DigitLengths,
    ) -> Result<(), Unplayable> {
        self.end_tone_if_written();
        self.writes_before_tone = self.port.writes();
        self.tones.dial(digits, append, lengths)
    }

    pub(in crate::engine) fn report(&mut self) -> CallReport {
        self.end_tone_if_written();
        let enabled = self.audio.monitor().allows_canceller() && self.mode() != Mode::Clear;
        let echo = self.audio.canceller().map(|echo| {
            let (config, stats) = (echo.config(), echo.stats());
            EchoStatus {
                tail_ms: config.tail_ms.into(),
                enabled,
                nlp: enabled && config.nlp,
                return_loss_db: stats.return_loss_db,
                enhancement_db: stats.enhancement_db,
                delay_ms: stats.delay_ms,
            }
        });
        let has_levels = self.format.is_audio() && matches!(self.kind, Kind::Line);
        let levels = has_levels.then(|| self.meter.levels());
        let jitter = match &self.transmitter {
            Transmitter::Jitter(buffer) => Some(buffer.stats()),
            _ => None,
        };
        let (dialling, counters) = (self.tones.is_dialling(), self.port.counters);
        CallReport { mode: self.mode(), dialling, echo, jitter, levels, counters }
    }
}
