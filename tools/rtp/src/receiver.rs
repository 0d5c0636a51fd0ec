//! From RTP packets to what a timeslot's jitter buffer takes.

use tdm_dsp::jitter::{Packet, Payload};
use tdm_dsp::timeslot::Mode;
use tdm_dsp::tones::Digit;

use crate::codec::COMFORT_NOISE_TYPE;
use crate::g722::Narrower;
use crate::keys_in::KeyPlayer;
use crate::{BLOCK, Codec, Profile, Rtp, TelephoneEvent};

/// What a [`Receiver`] gives its timeslot.
#[derive(Clone, Copy, Debug)]
pub enum Output<'a> {
    /// A packet for the jitter buffer.
    Audio(Packet<'a>),
    /// The peer has changed its payload type to or from voiceband data (V.152).
    Mode(Mode),
    /// The peer has pressed a key, whose tone follows as audio.
    Key(Digit),
}

/// The figures of RFC 3550 A.3 and A.8 for the stream being received.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reception {
    /// The stream.
    pub ssrc: u32,
    /// Packets that have come.
    pub received: u32,
    /// Packets that should have come.
    pub expected: u32,
    /// The newest sequence number, with the count of its wrap-arounds above it.
    pub highest_sequence: u32,
    /// The interarrival jitter, in samples.
    pub jitter: f32,
    last_transit: Option<u32>,
}

impl Reception {
    /// Counts a packet that arrived at `arrival`, in samples. Events repeat their timestamp, so
    /// they are not `timed`. Returns whether it is the newest so far.
    pub fn count(&mut self, packet: &Rtp, arrival: u32, timed: bool) -> bool {
        let ahead = packet.sequence.wrapping_sub(self.highest_sequence as u16) as i16;
        if self.received == 0 || packet.ssrc != self.ssrc || !(-100..3000).contains(&ahead) {
            let (ssrc, highest_sequence) = (packet.ssrc, packet.sequence.into());
            *self = Self { ssrc, highest_sequence, expected: 1, ..Self::default() };
        } else if ahead > 0 {
            self.highest_sequence = self.highest_sequence.wrapping_add(ahead as u32);
            self.expected = self.expected.wrapping_add(ahead as u32);
        }
        self.received = self.received.wrapping_add(1);
        let transit = arrival.wrapping_sub(packet.timestamp);
        if timed && let Some(last) = self.last_transit.replace(transit) {
            self.jitter += ((transit.wrapping_sub(last) as i32 as f32).abs() - self.jitter) / 16.0;
        }
        ahead > 0 || self.received == 1
    }
}

/// The receiving half of one stream.
pub struct Receiver {
    profile: Profile,
    reception: Option<Reception>,
    peer_sends_data: bool,
    narrower: Narrower,
    keys: KeyPlayer,
    /// Whether the jitter buffer last got a tone. The marker tells it of each change.
    gave_tone: bool,
    tone_blocks: u32,
}

impl Receiver {
    /// A receiver that has heard nothing.
    pub fn new(profile: Profile) -> Self {
        Self {
            profile,
            reception: None,
            peer_sends_data: false,
            narrower: Narrower::default(),
            keys: KeyPlayer::default(),
            gave_tone: false,
            tone_blocks: 0,
        }
    }

    /// The figures for a receiver report, once a packet has come.
    pub fn reception(&self) -> Option<Reception> {
        self.reception
    }

    /// Whether a key's tone, or the pause after it, is still to be played.
    pub fn is_playing_key(&self) -> bool {
        self.keys.is_playing()
    }

    /// Takes a packet that arrived at `arrival`, in samples. False if it is of no agreed type.
    pub fn receive(&mut self, packet: &Rtp, arrival: u32, mut output: impl FnMut(Output)) -> bool {
        let kind = Some(packet.payload_type);
        if kind == self.profile.event_type {
            let Some(event) = TelephoneEvent::parse(packet.payload) else { return false };
            self.reception.get_or_insert_default().count(packet, arrival, false);
            self.keys.receive(packet, event).into_iter().for_each(|key| output(Output::Key(key)));
            return true;
        }
        let data_law = self.profile.data_type.filter(|&(data, _)| kind == Some(data)).map(|d| d.1);
        let codec = data_law.map(Codec::G711).or(self.voice_codec(packet.payload_type));
        let narrowed;
        let payload = match codec {
            Some(Codec::G711(law)) => Payload::G711(law, packet.payload),
            Some(Codec::Clearmode) => Payload::Clear(packet.payload),
            Some(Codec::G722) => {
                narrowed = self.narrower.decode(packet.sequence, packet.payload);
                Payload::Linear(&narrowed)
            }
            None if kind == Some(COMFORT_NOISE_TYPE) && self.profile.codec != Codec::Clearmode => {
                Payload::ComfortNoise(packet.payload)
            }
            None => return false,
        };
        // Voice packets end data mode only after data packets have come (TS 102 929 8.4).
        let is_newest = self.reception.get_or_insert_default().count(packet, arrival, true);
        if is_newest && self.peer_sends_data != data_law.is_some() {
            self.peer_sends_data = data_law.is_some();
            output(Output::Mode(if self.peer_sends_data {
                Mode::VoicebandData
            } else {
                Mode::Voice
            }));
        }
        if !self.keys.is_playing() {
            let &Rtp { marker, sequence, timestamp, ssrc: source, .. } = packet;
            let marker = std::mem::take(&mut self.gave_tone) || marker;
            output(Output::Audio(Packet { source, sequence, timestamp, marker, payload }));
        }
        true
    }

    fn voice_codec(&self, payload_type: u8) -> Option<Codec> {
        match self.profile.codec {
            codec if payload_type == self.profile.audio_type => Some(codec),
            Codec::Clearmode => None,
            _ => Codec::of_static_type(payload_type),
        }
    }

    /// Call this once a block, by the line's clock: it plays the keys.
    pub fn tick(&mut self, mut output: impl FnMut(Output)) {
        self.tone_blocks = self.tone_blocks.wrapping_add(1);
        let Some(block) = self.keys.next_block() else { return };
        output(Output::Audio(Packet {
            source: !self.reception.map_or(0, |reception| reception.ssrc),
            sequence: self.tone_blocks as u16,
            timestamp: self.tone_blocks.wrapping_mul(BLOCK as u32),
            marker: !std::mem::replace(&mut self.gave_tone, true),
            payload: Payload::Linear(&block),
        }));
    }
}
