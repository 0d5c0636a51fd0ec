//! Decides when to send comfort noise in place of audio (RFC 3389).

use tdm_dsp::jitter::{NOISE_PAYLOAD_BYTES, describe_noise};
use tdm_dsp::level::{mean_power, power_at};

const SAMPLES_PER_MS: usize = tdm_dsp::CHUNK_SAMPLES;
/// Audio goes on this long after speech, so that no word loses its end.
const HANGOVER: usize = 300 * SAMPLES_PER_MS;
const DESCRIBE_EVERY: usize = 500 * SAMPLES_PER_MS;
/// The noise that a description is made from.
const DESCRIBED: usize = 200 * SAMPLES_PER_MS;
/// Speech is at least 6 dB above the background.
const SPEECH_OVER_FLOOR: f32 = 4.0;
/// Anything louder is sent, however steady: it may be music or a weak modem.
const ALWAYS_SENT_DBM0: f32 = -44.0;
const NEVER_SPEECH_DBM0: f32 = -64.0;

pub(crate) enum Verdict {
    Send,
    Describe([u8; NOISE_PAYLOAD_BYTES]),
    Withhold,
}

#[derive(Debug, Default)]
pub(crate) struct SilenceDetector {
    floor: Option<f32>,
    quiet_for: usize,
    describe_at: usize,
    noise: Vec<i16>,
}

impl SilenceDetector {
    pub fn judge(&mut self, packet: &[i16]) -> Verdict {
        let power = mean_power(packet).max(1.0);
        // The floor follows down at once, and up by 3 dB a second.
        let risen = self.floor.map_or(power, |floor| floor * (1.0 + 9e-5 * packet.len() as f32));
        let floor = *self.floor.insert(risen.min(power));
        let threshold = (SPEECH_OVER_FLOOR * floor)
            .clamp(power_at(NEVER_SPEECH_DBM0), power_at(ALWAYS_SENT_DBM0));
        if power > threshold {
            (self.quiet_for, self.describe_at) = (0, 0);
            return Verdict::Send;
        }
        self.quiet_for += packet.len();
        self.noise.extend(packet);
        self.noise.drain(..self.noise.len().saturating_sub(DESCRIBED));
        if self.quiet_for <= HANGOVER {
            Verdict::Send
        } else if self.quiet_for >= self.describe_at {
            self.describe_at = self.quiet_for + DESCRIBE_EVERY;
            Verdict::Describe(describe_noise(&self.noise))
        } else {
            Verdict::Withhold
        }
    }
}
