//! From a timeslot's audio to RTP packets.

use tdm_dsp::g711::Law;
use tdm_dsp::timeslot::Mode;
use tdm_dsp::tones::Digit;

use crate::codec::COMFORT_NOISE_TYPE;
use crate::g722::Widener;
use crate::keys_out::KeyRelay;
use crate::silence::{SilenceDetector, Verdict};
use crate::{BLOCK, Codec, Profile, Rtp};

/// The figures for a sender report (RFC 3550 6.4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sent {
    /// The stream.
    pub ssrc: u32,
    /// The timestamp of the next block.
    pub timestamp: u32,
    /// Packets sent.
    pub packets: u32,
    /// Octets of payload sent.
    pub octets: u32,
}

/// The sending half of one stream.
pub struct Sender {
    profile: Profile,
    line_law: Law,
    mode: Mode,
    sent: Sent,
    sequence: u16,
    /// Audio was withheld, so the next audio packet has the marker.
    resumes: bool,
    /// The block that waits for the next one to show whether a digit begins in it.
    held: Option<[u8; BLOCK]>,
    /// The octets of the packet being filled.
    pending: Vec<u8>,
    keys: KeyRelay,
    silence: SilenceDetector,
    widener: Widener,
}

impl Sender {
    /// The stream's identity and first numbers are cut from `random` (RFC 3550 5.1).
    pub fn new(profile: Profile, line_law: Law, random: u128) -> Self {
        Self {
            profile,
            line_law,
            mode: Mode::Voice,
            sent: Sent { ssrc: random as u32, timestamp: (random >> 32) as u32, ..Sent::default() },
            sequence: (random >> 64) as u16,
            resumes: true,
            held: None,
            pending: Vec::new(),
            keys: KeyRelay::new(),
            silence: SilenceDetector::default(),
            widener: Widener::default(),
        }
    }

    /// What has been sent.
    pub fn sent(&self) -> Sent {
        self.sent
    }

    /// Follows the timeslot's mode. Data is sent whole: digits and silence stay in it.
    pub fn set_mode(&mut self, mode: Mode) {
        self.mode = mode;
    }

    /// A key went down on the line.
    pub fn press(&mut self, digit: Digit) {
        if self.profile.event_type.is_some() && self.mode == Mode::Voice {
            self.keys.press(digit, self.sent.timestamp);
        }
    }

    /// The key came up.
    pub fn release(&mut self) {
        self.keys.release();
    }

    /// Accounts for samples of the line that were lost on their way here.
    pub fn skip(&mut self, samples: u32) {
        self.pending.clear();
        self.sent.timestamp = self.sent.timestamp.wrapping_add(samples);
    }

    /// Takes the next block of the line, in its own law.
    pub fn push(&mut self, block: &[u8; BLOCK], mut send: impl FnMut(Vec<u8>)) {
        let Some(block) = self.screen(block) else { return };
        self.keys.tick();
        for update in std::mem::take(&mut self.keys.updates) {
            let payload_type = self.profile.event_type.unwrap_or_default();
            send(self.number(
                payload_type,
                update.marker,
                update.timestamp,
                &update.event.to_bytes(),
            ));
        }
        self.pending.extend(block);
        self.sent.timestamp = self.sent.timestamp.wrapping_add(BLOCK as u32);
        if self.pending.len() >= self.profile.packet_blocks * BLOCK {
            let octets = std::mem::take(&mut self.pending);
            self.packetise(octets).into_iter().for_each(send);
        }
    }

    fn screen(&mut self, block: &[u8; BLOCK]) -> Option<[u8; BLOCK]> {
        if self.profile.event_type.is_none() {
            return Some(*block);
        }
        let samples = block.map(|octet| self.line_law.decode(octet));
        let is_suspect =
            self.mode == Mode::Voice && self.keys.screen(self.sent.timestamp, &samples);
        let held = self.held.replace(*block)?;
        Some(if is_suspect || self.keys.is_down() {
            [self.line_law.silence(); BLOCK]
        } else {
            held
        })
    }

    fn packetise(&mut self, mut octets: Vec<u8>) -> Option<Vec<u8>> {
        let (line_law, is_voice) = (self.line_law, self.mode == Mode::Voice);
        let timestamp = self.sent.timestamp.wrapping_sub(octets.len() as u32);
        let samples = || octets.iter().map(|&octet| line_law.decode(octet));
        let verdict = if self.keys.is_down() {
            Verdict::Withhold
        } else if is_voice && self.profile.suppresses_silence {
            self.silence.judge(&samples().collect::<Vec<_>>())
        } else {
            Verdict::Send
        };
        let marker = std::mem::replace(&mut self.resumes, !matches!(verdict, Verdict::Send));
        match verdict {
            Verdict::Send => {}
            Verdict::Withhold => return None,
            Verdict::Describe(noise) => {
                return Some(self.number(COMFORT_NOISE_TYPE, false, timestamp, &noise));
            }
        }
        let (payload_type, codec) = match self.profile.data_type {
            Some((payload_type, law)) if !is_voice => (payload_type, Codec::G711(law)),
            _ => (self.profile.audio_type, self.profile.codec),
        };
        match codec {
            Codec::G711(law) if law != line_law => {
                octets = samples().map(|s| law.encode(s)).collect()
            }
            Codec::G722 => octets = self.widener.encode(samples()),
            Codec::G711(_) | Codec::Clearmode => {}
        }
        // RFC 4040 3 forbids the marker.
        Some(self.number(payload_type, marker && codec != Codec::Clearmode, timestamp, &octets))
    }

    fn number(
        &mut self,
        payload_type: u8,
        marker: bool,
        timestamp: u32,
        payload: &[u8],
    ) -> Vec<u8> {
        let (sequence, ssrc) = (self.sequence, self.sent.ssrc);
        self.sequence = sequence.wrapping_add(1);
        self.sent.packets = self.sent.packets.wrapping_add(1);
        self.sent.octets = self.sent.octets.wrapping_add(payload.len() as u32);
        Rtp { marker, payload_type, sequence, timestamp, ssrc, payload }.to_bytes()
    }
}
