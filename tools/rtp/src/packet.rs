//! The packet formats of RTP (RFC 3550 5.1) and of telephone events (RFC 4733 2.3).

const VERSION_2: u8 = 0x80;
const PADDED: u8 = 0x20;
const EXTENDED: u8 = 0x10;
const MARKER: u8 = 0x80;
/// These payload types would be RTCP's packet types (RFC 5761 4).
pub(crate) const RTCP_TYPES: std::ops::RangeInclusive<u8> = 64..=95;

/// An RTP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rtp<'a> {
    /// Marks the start of a talkspurt or an event.
    pub marker: bool,
    /// How to read the payload.
    pub payload_type: u8,
    /// Counts packets.
    pub sequence: u16,
    /// The time of the first sample.
    pub timestamp: u32,
    /// Names the stream.
    pub ssrc: u32,
    /// The payload, without padding.
    pub payload: &'a [u8],
}

impl<'a> Rtp<'a> {
    /// `None` unless the datagram is well-formed RTP.
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let (&[[flags, kind, high, low], timestamp, ssrc], _) =
            datagram.as_chunks::<4>().0.split_first_chunk()?;
        let payload_type = kind & !MARKER;
        if flags & 0xc0 != VERSION_2 || RTCP_TYPES.contains(&payload_type) {
            return None;
        }
        let mut payload = datagram.get(12 + 4 * usize::from(flags & 15)..)?;
        if flags & EXTENDED != 0 {
            let words = u16::from_be_bytes(*payload.get(2..)?.first_chunk()?);
            payload = payload.get(4 + 4 * usize::from(words)..)?;
        }
        if flags & PADDED != 0 {
            payload = &payload[..payload.len().checked_sub(usize::from(*payload.last()?))?];
        }
        Some(Self {
            marker: kind & MARKER != 0,
            payload_type,
            sequence: u16::from_be_bytes([high, low]),
            timestamp: u32::from_be_bytes(timestamp),
            ssrc: u32::from_be_bytes(ssrc),
            payload,
        })
    }

    /// The datagram.
    pub fn to_bytes(&self) -> Vec<u8> {
        let kind = self.payload_type | if self.marker { MARKER } else { 0 };
        [
            [VERSION_2, kind].as_slice(),
            &self.sequence.to_be_bytes(),
            &self.timestamp.to_be_bytes(),
            &self.ssrc.to_be_bytes(),
            self.payload,
        ]
        .concat()
    }
}

/// The payload of a telephone-event packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TelephoneEvent {
    /// 0 to 15 are the keys.
    pub code: u8,
    /// The event is over.
    pub end: bool,
    /// The level, in dB below 0 dBm0.
    pub volume: u8,
    /// Samples since the packet's timestamp.
    pub duration: u16,
}

impl TelephoneEvent {
    /// `None` if the payload is too short.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let &[code, flags, high, low] = payload.first_chunk()?;
        let duration = u16::from_be_bytes([high, low]);
        Some(Self { code, end: flags & 0x80 != 0, volume: flags & 0x3f, duration })
    }

    /// The payload.
    pub fn to_bytes(self) -> [u8; 4] {
        let [high, low] = self.duration.to_be_bytes();
        [self.code, u8::from(self.end) << 7 | self.volume.min(0x3f), high, low]
    }
}
