//! HDLC framing on a timeslot (ISO/IEC 13239; ITU-T Q.921 clause 2, Q.703 clauses 3 and 4).
//!
//! A frame's bytes go out low bit first; the line sends each octet high bit first.

mod deframer;
mod framer;

pub use deframer::{Damage, Deframer};
pub use framer::Framer;

/// The bytes of check sequence at the end of a frame.
pub const CHECKSUM_BYTES: usize = 2;

/// How much of a timeslot a link uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rate {
    /// All eight bits of each octet.
    #[default]
    Kbit64,
    /// The seven high bits, which robbed-bit signalling leaves alone. The low bit is one.
    Kbit56,
}

impl Rate {
    const fn bits_per_octet(self) -> u32 {
        match self {
            Self::Kbit64 => 8,
            Self::Kbit56 => 7,
        }
    }
}

/// The 16-bit check sequence of a frame (Q.921 2.7), in the order that it is sent.
pub fn checksum(frame: &[u8]) -> [u8; CHECKSUM_BYTES] {
    /// x^16 + x^12 + x^5 + 1, low power first.
    const POLYNOMIAL: u16 = 0x8408;
    let divide_bit = |rest: u16, _| (rest >> 1) ^ (POLYNOMIAL * (rest & 1));
    let divide = |rest: u16, &byte: &u8| (0..8).fold(rest ^ u16::from(byte), divide_bit);
    (!frame.iter().fold(u16::MAX, divide)).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    fn encode(frames: &[Vec<u8>], rate: Rate) -> Vec<u8> {
        let mut framer = Framer::new(300, rate);
        let mut line = vec![framer.next_octet()];
        for frame in frames {
            framer.buffer()[..frame.len()].copy_from_slice(frame);
            framer.start(frame.len(), true);
            while !framer.is_free() {
                line.push(framer.next_octet());
            }
        }
        line.extend([(); 3].map(|()| framer.next_octet()));
        line
    }

    fn decode(line: &[u8], capacity: usize, rate: Rate) -> Vec<Result<Vec<u8>, Damage>> {
        let mut deframer = Deframer::new(capacity, rate);
        let outcomes = line.iter().map(|&octet| Some(deframer.push(octet, true)?.map(Vec::from)));
        outcomes.flatten().collect()
    }

    #[test]
    fn the_checksum_matches_the_published_check_value() {
        assert_eq!(checksum(b"123456789"), 0x906e_u16.to_le_bytes());
    }

    #[test]
    fn bytes_go_out_low_bit_first_with_a_zero_after_five_ones() {
        let line = encode(&[vec![0x01, 0xff]], Rate::Kbit64);
        assert_eq!(line[..3], [0x7e, 0b1000_0000, 0b1111_1011]);
    }

    #[test]
    fn frames_survive_at_both_rates() {
        let mut rng = Rng::new(3);
        let mut frame =
            |length| (0..length).map(|_| [0xff, 0x7e, rng.bits() as u8][rng.below(3)]).collect();
        let frames: Vec<Vec<u8>> = (1..=300).map(&mut frame).collect();
        for rate in [Rate::Kbit64, Rate::Kbit56] {
            let mut line = encode(&frames, rate);
            if rate == Rate::Kbit56 {
                assert!(line.iter().all(|octet| octet & 1 == 1));
                line.iter_mut().step_by(6).for_each(|robbed| *robbed &= !1);
            }
            let expected: Vec<_> = frames.iter().cloned().map(Ok).collect();
            assert_eq!(decode(&line, 303, rate), expected);
        }
    }

    #[test]
    fn each_kind_of_damage_is_named_and_the_next_frame_arrives() {
        let frames = [vec![0; 20], vec![1, 2, 3]];
        let damaged = |octet, capacity| {
            let mut line = encode(&frames, Rate::Kbit64);
            line[10] = octet;
            decode(&line, capacity, Rate::Kbit64)
        };
        assert_eq!(damaged(0x10, 64), [Err(Damage::BadChecksum), Ok(frames[1].clone())]);
        assert_eq!(damaged(0xff, 64), [Err(Damage::Aborted), Ok(frames[1].clone())]);
        assert_eq!(damaged(0x00, 22), [Err(Damage::TooLong), Ok(frames[1].clone())]);
    }

    #[test]
    fn idle_lines_and_noise_deliver_nothing() {
        assert_eq!(decode(&[0x7e, 0x7e, 0xff, 0xff, 0x7e, 0xff], 64, Rate::Kbit64), []);
        let mut rng = Rng::new(4);
        let noise: Vec<u8> = (0..100_000).map(|_| rng.bits() as u8).collect();
        assert!(decode(&noise, 64, Rate::Kbit64).iter().all(Result::is_err));
    }
}
