//! The payload of a TDM-over-Ethernet frame, as DAHDI's `dahdi_dynamic_eth` sends it.
//!
//! Subaddress, samples per channel, flags, sequence number and channel count; then a nibble of
//! signalling for each channel, four to a word; then each channel's eight octets. All big-endian.

use tdm_dsp::{CHUNK_SAMPLES, Octets};

/// The EtherType of these frames.
pub const ETHER_TYPE: u16 = 0xd00d;

const HEADER_BYTES: usize = 8;
const YELLOW: u8 = 1 << 0;
const HAS_SIGNALLING: u8 = 1 << 1;
/// Ethernet pads a shorter payload to this.
const PADDED_BYTES: usize = 46;

/// What a frame says besides its timeslots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// Tells apart the spans between two hosts.
    pub subaddress: u16,
    /// Counts the frames, and wraps.
    pub sequence: u16,
    /// The sender hears nothing.
    pub yellow: bool,
}

/// Why a frame was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The sender's span has this other number of channels.
    Channels(u16),
    /// Its length or its number of samples is wrong.
    Shape,
}

const fn signalling_bytes(channels: usize) -> usize {
    2 * channels.div_ceil(4)
}

/// The size of the payload for a span.
pub const fn payload_bytes(channels: usize) -> usize {
    HEADER_BYTES + signalling_bytes(channels) + CHUNK_SAMPLES * channels
}

/// Replaces `payload` with a frame. It does not allocate if that has room for [`payload_bytes`].
pub fn encode(header: Header, octets: &[Octets], bits: &[u8], payload: &mut Vec<u8>) {
    payload.clear();
    payload.extend(header.subaddress.to_be_bytes());
    payload.extend([CHUNK_SAMPLES as u8, HAS_SIGNALLING | if header.yellow { YELLOW } else { 0 }]);
    payload.extend(header.sequence.to_be_bytes());
    payload.extend((octets.len() as u16).to_be_bytes());
    for four in bits.chunks(4) {
        let word = four.iter().rev().fold(0, |word, &bits| word << 4 | u16::from(bits & 15));
        payload.extend(word.to_be_bytes());
    }
    payload.extend(octets.as_flattened());
}

/// A frame that fits its span.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// Its header.
    pub header: Header,
    signalling: &'a [u8],
    octets: &'a [Octets],
}

impl<'a> Frame<'a> {
    /// Checks a payload against a span with this many channels.
    pub fn decode(payload: &'a [u8], channels: usize) -> Result<Self, Malformed> {
        let (head, rest) = payload.split_first_chunk::<HEADER_BYTES>().ok_or(Malformed::Shape)?;
        let word = |at: usize| u16::from_be_bytes([head[at], head[at + 1]]);
        let [_, _, samples, flags, ..] = *head;
        if usize::from(samples) != CHUNK_SAMPLES {
            return Err(Malformed::Shape);
        }
        if usize::from(word(6)) != channels {
            return Err(Malformed::Channels(word(6)));
        }
        let signalling = if flags & HAS_SIGNALLING != 0 { signalling_bytes(channels) } else { 0 };
        let body = signalling + CHUNK_SAMPLES * channels;
        if !(body..=body.max(PADDED_BYTES - HEADER_BYTES)).contains(&rest.len()) {
            return Err(Malformed::Shape);
        }
        Ok(Self {
            header: Header { subaddress: word(0), sequence: word(4), yellow: flags & YELLOW != 0 },
            signalling: &rest[..signalling],
            octets: rest[signalling..body].as_chunks().0,
        })
    }

    /// Each channel's octets.
    pub fn octets(&self) -> &'a [Octets] {
        self.octets
    }

    /// Copies out the signalling bits, if the frame has any.
    pub fn read_bits(&self, bits: &mut [u8]) {
        for (word, four) in self.signalling.as_chunks().0.iter().zip(bits.chunks_mut(4)) {
            for (index, bits) in four.iter_mut().enumerate() {
                *bits = (u16::from_be_bytes(*word) >> (4 * index) & 15) as u8;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_frame_has_dahdis_layout() {
        let header = Header { subaddress: 0x0102, sequence: 0x0304, yellow: true };
        let octets: Vec<Octets> = (1..=5).map(|channel| [channel; 8]).collect();
        let mut payload = Vec::new();
        encode(header, &octets, &[0xa, 0xb, 0xc, 0xd, 0xe], &mut payload);
        assert_eq!(payload[..13], [1, 2, 8, 3, 3, 4, 0, 5, 0xdc, 0xba, 0x00, 0x0e, 1]);
        assert_eq!(payload.len(), payload_bytes(5));
        assert_eq!([24, 31].map(payload_bytes), [212, 272]);

        let frame = Frame::decode(&payload, 5).unwrap();
        let mut bits = [0; 5];
        frame.read_bits(&mut bits);
        assert_eq!((frame.header, frame.octets()), (header, &octets[..]));
        assert_eq!(bits, [0xa, 0xb, 0xc, 0xd, 0xe]);
        assert_eq!(Frame::decode(&payload, 4).unwrap_err(), Malformed::Channels(5));
        assert_eq!(Frame::decode(&payload[..51], 5).unwrap_err(), Malformed::Shape);
    }

    #[test]
    fn ethernet_padding_is_tolerated_but_no_more() {
        let mut payload = Vec::new();
        encode(Header::default(), &[[7; 8]], &[0], &mut payload);
        payload.resize(46, 0);
        assert_eq!(Frame::decode(&payload, 1).unwrap().octets(), [[7; 8]]);
        payload.push(0);
        assert!(Frame::decode(&payload, 1).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 5000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_damaged_frame_is_refused_or_whole(
            channels in 1..=255usize,
            growth in -12..12isize,
            damage in prop::collection::vec((0..12usize, any::<u8>()), 0..3),
        ) {
            let mut payload = Vec::new();
            encode(Header::default(), &vec![[0; 8]; channels], &vec![0; channels], &mut payload);
            damage.into_iter().for_each(|(at, byte)| payload[at] = byte);
            payload.resize(payload.len().saturating_add_signed(growth), 0);
            if let Ok(frame) = Frame::decode(&payload, channels) {
                prop_assert_eq!(frame.octets().len(), channels);
                frame.read_bits(&mut vec![0; channels]);
            }
        }
    }
}
