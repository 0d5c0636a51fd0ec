//! A call's way from the line to its client.

use tdm_client::Format;
use tdm_dsp::echo::Trainer;
use tdm_dsp::g711::Law;
use tdm_dsp::{CHUNK_SAMPLES, Chunk, Octets};

use super::Call;
use crate::engine::feed::Moment;

impl Call {
    /// A softswitch keeps idle channels open without reading them; those need no processing.
    #[inline]
    pub(super) fn processes_audio(&self, has_listeners: bool) -> bool {
        let is_heeded = !self.port.is_overrun() || self.sending || has_listeners;
        is_heeded && self.format.is_audio()
    }

    /// Takes `moment.line` to the client, and fills in what others may hear of it.
    #[inline]
    pub(in crate::engine) fn receive(
        &mut self,
        moment: &mut Moment,
        has_listeners: bool,
        trainer: &mut Trainer,
    ) {
        moment.law = self.law;
        self.thaw(1);
        self.meter.add(self.law, &[moment.line], &[moment.sent]);
        let (deaf, now) = (self.tones.deafens(), self.port.clock);
        if !self.processes_audio(has_listeners) {
            return self.deliver(&[moment.line], None, now);
        }
        let (mut heard, mut samples) = ([moment.line], [Chunk::default()]);
        let is_plain = self.process(&mut heard, &[moment.sent], &mut samples, trainer);
        moment.heard = if deaf { self.silence() } else { heard[0] };
        moment.spoken = if self.muted { self.silence() } else { moment.heard };
        if is_plain && !deaf && self.to_client.is_idle() {
            return self.deliver(&heard, Some(&samples), now);
        }
        let mixed = self.to_client.apply(moment.heard, self.law);
        self.deliver(&[mixed], None, now);
    }

    /// Takes `line` through the canceller, the detectors and the gain. True if `samples` is the
    /// same audio before G.711, as it is unless there is a gain.
    #[inline]
    pub(super) fn process(
        &mut self,
        line: &mut [Octets],
        sent: &[Octets],
        samples: &mut [Chunk],
        trainer: &mut Trainer,
    ) -> bool {
        self.audio
            .receive_many(line, sent, samples, trainer, |event| self.port.report_heard(event));
        let Some(gains) = &self.gains else { return true };
        for octet in line.as_flattened_mut() {
            *octet = gains.receive[usize::from(*octet)];
        }
        false
    }

    /// Gives the client the audio from `time` on, in its format. `samples` is the same before G.711.
    pub(super) fn deliver(&mut self, octets: &[Octets], samples: Option<&[Chunk]>, mut time: u32) {
        let other_law = match (self.format, self.law) {
            (Format::Linear, _) => None,
            (Format::ALaw, Law::MuLaw) => Some(Law::ALaw),
            (Format::MuLaw, Law::ALaw) => Some(Law::MuLaw),
            _ => return self.deliver_bytes(octets.as_flattened(), time),
        };
        for (ms, octets) in octets.iter().enumerate() {
            let samples = samples.map_or_else(|| self.law.decode_chunk(octets), |all| all[ms]);
            match other_law {
                Some(law) => self.deliver_bytes(&law.encode_chunk(&samples), time),
                None => self.deliver_bytes(samples.map(i16::to_le_bytes).as_flattened(), time),
            }
            time = time.wrapping_add(CHUNK_SAMPLES as u32);
        }
    }

    #[inline]
    pub(super) fn deliver_bytes(&mut self, bytes: &[u8], time: u32) {
        self.receiver.push(bytes, time, self.format, &mut self.port, self.in_alarm);
    }
}
