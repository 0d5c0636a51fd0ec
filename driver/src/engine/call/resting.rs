//! How long a call can [rest](crate::engine::rest), and how it catches up.

use tdm_dsp::echo::Trainer;
use tdm_dsp::{CHUNK_SAMPLES, Chunk, Octets};

use super::{Call, Transmitter};
use crate::engine::rest::{LONGEST_REST_MS, Missed, Watch};

impl Call {
    /// Readies `watch`. It comes before any look at the rings, so that no act of the client's is missed.
    pub(in crate::engine) fn set_watch(&self, watch: &mut Watch) {
        // A queue sends the packet in hand whatever comes after it.
        let is_busy = matches!(&self.transmitter, Transmitter::Queue(queue) if queue.is_sending());
        self.port.set_watch(watch, !is_busy);
    }

    /// For how long nothing from the line can reach the client, unless the client reads.
    pub(in crate::engine) fn uneventful_ms(&self) -> usize {
        let is_alone = self.to_line.is_idle() && self.to_client.is_idle() && !self.looped;
        if !is_alone || !self.tones.is_over() {
            return 0;
        }
        let by_packets = self.receiver.uneventful_ms(self.format, &self.port);
        let by_detectors =
            if self.processes_audio(false) { self.audio.uneventful_ms() } else { usize::MAX };
        let by_thaw = usize::from(self.frozen_ms).checked_sub(1).unwrap_or(usize::MAX);
        by_packets.min(by_detectors).min(by_thaw)
    }

    /// Fills `out` with what will go to the line unless the client writes, and says how much of
    /// that is certain.
    pub(in crate::engine) fn foresee(&mut self, out: &mut [Octets]) -> usize {
        let certain_ms = match &self.transmitter {
            Transmitter::Queue(queue) if self.sending => queue.foresee(out),
            Transmitter::Queue(queue) if !queue.is_sending() && self.port.peek().is_none() => {
                out.fill([self.idle_octet(); CHUNK_SAMPLES]);
                out.len()
            }
            Transmitter::Jitter(buffer) if self.port.peek().is_none() => buffer.foresee(out),
            _ => 0,
        };
        if self.muted || self.gains.is_some() {
            out[..certain_ms]
                .iter_mut()
                .for_each(|octets| *octets = self.with_transmit_gain(*octets));
        }
        certain_ms
    }

    /// Lets the milliseconds pass that were foreseen and have been sent.
    #[inline]
    pub(in crate::engine) fn pass_foreseen(&mut self, ms: usize) {
        match &mut self.transmitter {
            Transmitter::Jitter(buffer) => (0..ms).for_each(|_| _ = buffer.pull()),
            Transmitter::Queue(queue) => queue.pass(ms),
            Transmitter::Frames(_) => {}
        }
        self.port.advance_clock(ms as u32);
    }

    /// Takes in the milliseconds before this one.
    pub(in crate::engine) fn receive_missed(&mut self, missed: &mut Missed, trainer: &mut Trainer) {
        let (line, sent) = (&mut missed.line[..missed.ms], &missed.sent[..missed.ms]);
        self.thaw(missed.ms);
        self.meter.add(self.law, line, sent);
        let mut samples = [Chunk::default(); LONGEST_REST_MS];
        let is_plain =
            self.processes_audio(false) && self.process(line, sent, &mut samples, trainer);
        if self.port.is_overrun() {
            return self.receiver.skip(missed.ms, self.format, &mut self.port);
        }
        let since = self.port.clock.wrapping_sub((missed.ms * CHUNK_SAMPLES) as u32);
        self.deliver(line, is_plain.then_some(&samples), since);
    }

    /// Whether the canceller is waiting for the trainer's time.
    pub(in crate::engine) fn wants_training(&self) -> bool {
        self.processes_audio(false)
            && self.audio.canceller().is_some_and(|echo| echo.wants_training())
    }

    pub(in crate::engine) fn train(&mut self, trainer: &mut Trainer) {
        self.audio.canceller_mut().into_iter().for_each(|echo| echo.train(trainer));
    }
}
