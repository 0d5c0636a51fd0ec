//! Channels without a line.

use tdm_client::Format;
use tdm_dsp::CHUNK_SAMPLES;

use super::Call;
use crate::engine::Reader;
use crate::engine::feed::Moment;

/// What a call is.
pub enum Kind {
    /// It has a timeslot.
    Line,
    /// What its client writes and reads goes to and comes from other channels.
    Pseudo,
    /// It copies a feed to its client.
    Tap(Option<Reader>),
    /// It sends an empty packet every `period` samples, unless that is zero.
    Timer { period: u32, elapsed: u32 },
}

impl Call {
    pub(in crate::engine) fn run_spanless(&mut self) -> Moment {
        let (mut written, mut sent) = (self.silence(), self.silence());
        match &mut self.kind {
            Kind::Line | Kind::Timer { period: 0, .. } => {}
            Kind::Timer { period, elapsed } => {
                *elapsed = elapsed.saturating_add(CHUNK_SAMPLES as u32);
                if elapsed >= period {
                    *elapsed = 0;
                    self.port.deliver(Format::Clear, self.port.clock, &[]);
                }
            }
            Kind::Tap(_) => self.run_tap(),
            Kind::Pseudo => {
                let filled = self.take_written(&mut written);
                self.note_supply(filled == CHUNK_SAMPLES);
                // As in DAHDI, a pseudo channel's tones go to its own client.
                let tone = self.tones.next_chunk().map(|chunk| self.law.encode_chunk(&chunk));
                let own = tone.unwrap_or(sent);
                sent = if self.to_client.is_idle() {
                    own
                } else {
                    self.to_client.apply(own, self.law)
                };
                self.deliver(&[sent], None, self.port.clock);
            }
        }
        Moment { line: written, heard: written, spoken: written, written, sent, law: self.law }
    }

    /// Takes all that the feed has, so a tap loses nothing whichever clock its channel runs on.
    fn run_tap(&mut self) {
        while let Kind::Tap(Some(reader)) = &mut self.kind
            && let Some(sample) = reader.read()
        {
            self.law = sample.law;
            self.port.clock = (sample.time_ms as u32).wrapping_mul(CHUNK_SAMPLES as u32);
            self.deliver(&[sample.octets], None, self.port.clock);
        }
    }
}
