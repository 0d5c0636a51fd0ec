//! A call's way from its client to the line.

use tdm_client::Event;
use tdm_dsp::{CHUNK_SAMPLES, Octets};

use super::{Call, Kind, Transmitter};
use crate::engine::feed::Moment;

impl Call {
    /// The next millisecond for the line.
    #[inline]
    pub(in crate::engine) fn transmit(&mut self, moment: &mut Moment) -> Octets {
        let mut octets = [0; CHUNK_SAMPLES];
        let filled = self.take_written(&mut octets);
        if self.tones.is_busy() || self.looped {
            self.send_tone_or_loop(&mut octets, filled, &moment.line);
        } else {
            self.note_supply(filled == CHUNK_SAMPLES);
        }
        moment.written = octets;
        if !self.to_line.is_idle() {
            let mixed = self.to_line.apply(octets, self.law);
            octets = if self.tones.is_dialling() { octets } else { mixed };
        }
        self.with_transmit_gain(octets)
    }

    #[inline]
    pub(super) fn with_transmit_gain(&self, octets: Octets) -> Octets {
        match &self.gains {
            _ if self.muted => self.silence(),
            Some(gains) => octets.map(|octet| gains.transmit[usize::from(octet)]),
            None => octets,
        }
    }

    /// Fills `out` with what the client wrote, then with idle octets, and says where they begin.
    #[inline]
    pub(super) fn take_written(&mut self, out: &mut [u8]) -> usize {
        let filled = self.transmitter.fill(out, self.law, self.mode(), &mut self.port);
        if filled < out.len() {
            out[filled..].fill(self.idle_octet());
        }
        filled
    }

    /// Sends a tone or the loop: after what is queued, or in place of a jitter buffer's audio.
    fn send_tone_or_loop(&mut self, octets: &mut Octets, filled: usize, line: &Octets) {
        self.end_tone_if_written();
        let from = if matches!(self.transmitter, Transmitter::Jitter(_)) { 0 } else { filled };
        self.sending = true;
        if from < CHUNK_SAMPLES {
            let tone = self.tones.next_chunk().map(|chunk| self.law.encode_chunk(&chunk));
            if let Some(other) = tone.or(self.looped.then_some(*line)) {
                octets[from..].copy_from_slice(&other[from..]);
            }
        }
    }

    pub(super) fn end_tone_if_written(&mut self) {
        let is_queued =
            matches!((&self.transmitter, &self.kind), (Transmitter::Queue(_), Kind::Line));
        if is_queued && self.port.writes() != self.writes_before_tone {
            self.tones.stop();
        }
    }

    #[inline]
    pub(super) fn note_supply(&mut self, supplied: bool) {
        if std::mem::replace(&mut self.sending, supplied) && !supplied {
            self.port.counters.underruns += 1;
            self.port.report(Event::Underrun);
        }
    }
}
