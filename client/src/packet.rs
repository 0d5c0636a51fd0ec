//! Packets and their formats.

use serde::{Deserialize, Serialize};

use crate::shm::Header;

/// What a packet's payload holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Format {
    /// G.711 A-law audio, converted if the line is µ-law.
    #[default]
    ALaw = 1,
    /// G.711 µ-law audio, converted if the line is A-law.
    MuLaw = 2,
    /// 16-bit little-endian audio.
    Linear = 3,
    /// The line's octets, bit for bit, with no processing.
    Clear = 4,
    /// One HDLC frame without its flags and check sequence.
    Hdlc = 5,
    /// One HDLC frame whose check sequence is neither added nor checked.
    RawHdlc = 6,
    /// An RFC 3389 description of the sender's background noise. For sending only.
    ComfortNoise = 7,
    /// G.711 audio in whichever law the line uses.
    LineLaw = 8,
}

impl Format {
    /// The format with this code in the rings and the C interface.
    pub fn from_code(code: u8) -> Option<Self> {
        use Format::*;
        let formats = [ALaw, MuLaw, Linear, Clear, Hdlc, RawHdlc, ComfortNoise, LineLaw];
        formats.into_iter().find(|&format| format as u8 == code)
    }

    /// Whether the payload is audio, which the daemon may process.
    pub fn is_audio(self) -> bool {
        matches!(self, Self::ALaw | Self::MuLaw | Self::Linear | Self::LineLaw)
    }

    /// Whether each packet is an HDLC frame.
    pub fn is_framed(self) -> bool {
        matches!(self, Self::Hdlc | Self::RawHdlc)
    }

    /// The bytes that one sample takes.
    pub fn sample_bytes(self) -> usize {
        if self == Self::Linear { 2 } else { 1 }
    }
}

/// Audio, data or a frame, with the fields that RTP would give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// How to read the payload. It may change from one sent packet to the next.
    pub format: Format,
    /// Counts packets, so a gap is a loss.
    pub sequence: u16,
    /// When the first sample fell, in samples.
    pub timestamp: u32,
    /// Names the stream, as RTP's SSRC does: a new value starts a new sequence and time base.
    pub source: u32,
    /// Marks the start of a talkspurt.
    pub marker: bool,
    /// The samples or the frame.
    pub payload: &'a [u8],
}

const MARKER_FLAG: u8 = 1;

impl<'a> Packet<'a> {
    /// The longest stretch of audio in one packet.
    pub const MAX_MS: usize = 60;

    /// The longest payload: an HDLC frame or a queued block.
    pub const MAX_BYTES: usize = 8192;

    /// A packet from source 0, without the marker.
    pub fn new(format: Format, sequence: u16, timestamp: u32, payload: &'a [u8]) -> Self {
        Self { format, sequence, timestamp, source: 0, marker: false, payload }
    }

    /// The same packet with the marker set or cleared.
    pub fn with_marker(self, marker: bool) -> Self {
        Self { marker, ..self }
    }

    /// The same packet from another source.
    pub fn with_source(self, source: u32) -> Self {
        Self { source, ..self }
    }

    /// The payload of a [`Format::Linear`] packet, as samples.
    pub fn linear_samples(&self) -> impl Iterator<Item = i16> + 'a {
        self.payload.chunks_exact(2).map(|pair| i16::from_le_bytes([pair[0], pair[1]]))
    }

    #[doc(hidden)]
    pub fn header(&self) -> Header {
        Header {
            kind: self.format as u8,
            flags: if self.marker { MARKER_FLAG } else { 0 },
            sequence: self.sequence,
            timestamp: self.timestamp,
            value: self.source,
        }
    }

    #[doc(hidden)]
    pub fn from_record(header: &Header, payload: &'a [u8]) -> Option<Self> {
        let format = Format::from_code(header.kind)?;
        let packet = Self::new(format, header.sequence, header.timestamp, payload);
        Some(packet.with_source(header.value).with_marker(header.flags & MARKER_FLAG != 0))
    }
}
