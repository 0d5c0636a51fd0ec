//! What a jitter buffer is given.

use super::Samples;
use crate::g711::Law;

/// The longest packet, 250 ms. Longer ones are discarded.
pub const MAX_PACKET_SAMPLES: usize = 2000;

/// A packet of a stream, numbered as in RTP.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    /// Changes when the sender or its numbering does (RTP's SSRC).
    pub source: u32,
    /// Rises by one with every packet.
    pub sequence: u16,
    /// The time of the first sample, at 8 kHz.
    pub timestamp: u32,
    /// Set on the first packet after a silence.
    pub marker: bool,
    /// The audio.
    pub payload: Payload<'a>,
}

/// The content of a [`Packet`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Payload<'a> {
    /// G.711. In the line's own law it goes out bit for bit.
    G711(Law, &'a [u8]),
    /// 16-bit samples.
    Linear(&'a [i16]),
    /// Octets for the line as they are.
    Clear(&'a [u8]),
    /// The noise to play until audio resumes (RFC 3389).
    ComfortNoise(&'a [u8]),
}

impl Payload<'_> {
    pub(super) fn samples(self) -> Samples {
        match self {
            Self::G711(_, octets) | Self::Clear(octets) => octets.len() as Samples,
            Self::Linear(samples) => samples.len() as Samples,
            Self::ComfortNoise(_) => 0,
        }
    }

    pub(super) fn is_playable(self) -> bool {
        match self {
            Self::ComfortNoise(description) => !description.is_empty(),
            _ => (1..=MAX_PACKET_SAMPLES as Samples).contains(&self.samples()),
        }
    }
}
