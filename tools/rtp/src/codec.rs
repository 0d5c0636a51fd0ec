//! What two peers have agreed to send each other.

use tdm_dsp::g711::Law;

/// The static payload type of comfort noise (RFC 3551 Table 4).
pub(crate) const COMFORT_NOISE_TYPE: u8 = 13;

/// The coding of audio packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    /// PCMA or PCMU.
    G711(Law),
    /// G.722 at 64 kbit/s, converted to and from the line's narrow band.
    G722,
    /// The timeslot's octets as they are (RFC 4040).
    Clearmode,
}

impl Codec {
    /// The payload type that RFC 3551 gives it, if any.
    pub fn static_type(self) -> Option<u8> {
        match self {
            Self::G711(Law::MuLaw) => Some(0),
            Self::G711(Law::ALaw) => Some(8),
            Self::G722 => Some(9),
            Self::Clearmode => None,
        }
    }

    /// The codec of a static payload type.
    pub fn of_static_type(payload_type: u8) -> Option<Self> {
        let codecs = [Self::G711(Law::MuLaw), Self::G711(Law::ALaw), Self::G722];
        codecs.into_iter().find(|codec| codec.static_type() == Some(payload_type))
    }
}

/// The settings of one stream, as SDP would carry them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    /// The coding of audio that is sent. PCMA, PCMU and G.722 are always understood.
    pub codec: Codec,
    /// The payload type of that coding.
    pub audio_type: u8,
    /// Blocks in a packet that is sent.
    pub packet_blocks: usize,
    /// The payload type of RFC 4733 events, or `None` to leave digits in the audio.
    pub event_type: Option<u8>,
    /// The payload type and law of V.152 voiceband data.
    pub data_type: Option<(u8, Law)>,
    /// Whether to send comfort noise in place of silence (RFC 3389).
    pub suppresses_silence: bool,
}

impl Profile {
    /// 20 ms packets, and unless the channel is clear, digits as events of type 101.
    pub fn new(codec: Codec) -> Self {
        Self {
            codec,
            audio_type: codec.static_type().unwrap_or(97),
            packet_blocks: 2,
            event_type: (codec != Codec::Clearmode).then_some(101),
            data_type: None,
            suppresses_silence: false,
        }
    }
}
