//! A-law and µ-law companding (ITU-T G.711), scaled to 16-bit linear samples.

use crate::{Chunk, Octets};

/// The companding law of a timeslot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Law {
    /// Usual on E1.
    ALaw,
    /// Usual on T1.
    MuLaw,
}

const SIGN_BIT: u8 = 0x80;
/// A-law inverts the even bits on the line (Table 1, note 2).
const A_LAW_INVERTED_BITS: u8 = 0x55;
/// Adding this puts the ends of µ-law's segments at powers of two.
const MU_LAW_BIAS: i32 = 0x84;

const fn expand(law: Law, octet: u8) -> i16 {
    let code = match law {
        Law::ALaw => octet ^ A_LAW_INVERTED_BITS,
        Law::MuLaw => !octet,
    };
    let segment = (code >> 4) & 7;
    let step = (code & 15) as i32;
    let magnitude = match law {
        Law::ALaw if segment == 0 => 16 * step + 8,
        Law::ALaw => (16 * step + 264) << (segment - 1),
        Law::MuLaw => ((8 * step + MU_LAW_BIAS) << segment) - MU_LAW_BIAS,
    };
    (if octet & SIGN_BIT != 0 { magnitude } else { -magnitude }) as i16
}

const fn expansion_table(law: Law) -> [i16; 256] {
    let mut table = [0; 256];
    let mut octet = 0;
    while octet < table.len() {
        table[octet] = expand(law, octet as u8);
        octet += 1;
    }
    table
}

static A_LAW_SAMPLES: [i16; 256] = expansion_table(Law::ALaw);
static MU_LAW_SAMPLES: [i16; 256] = expansion_table(Law::MuLaw);

/// The segment and step of a magnitude of 128 or more: its exponent and four bits of mantissa.
/// Reading them off a float lets the compiler code a whole chunk in one vector.
#[inline]
fn segment_and_step(magnitude: i32) -> u8 {
    const EXPONENT_OF_128: u32 = 127 + 7;
    (((magnitude as f32).to_bits() >> 19) - (EXPONENT_OF_128 << 4)) as u8
}

impl Law {
    /// The octet that carries silence.
    #[inline]
    pub const fn silence(self) -> u8 {
        match self {
            Self::ALaw => 0xd5,
            Self::MuLaw => 0xff,
        }
    }

    /// The sample that an octet stands for.
    #[inline]
    pub fn decode(self, octet: u8) -> i16 {
        match self {
            Self::ALaw => A_LAW_SAMPLES[usize::from(octet)],
            Self::MuLaw => MU_LAW_SAMPLES[usize::from(octet)],
        }
    }

    /// The octet for a sample. Decoding and encoding again gives back every octet but µ-law's
    /// negative zero (0x7f), so a bit-exact path has to carry the octets themselves.
    #[inline(always)]
    pub fn encode(self, sample: i16) -> u8 {
        let sample = i32::from(sample);
        let sign = if sample >= 0 { SIGN_BIT } else { 0 };
        match self {
            Self::ALaw => {
                let magnitude = if sample >= 0 { sample } else { !sample };
                let code = if magnitude < 256 {
                    (magnitude >> 4) as u8
                } else {
                    segment_and_step(magnitude)
                };
                (sign | code) ^ A_LAW_INVERTED_BITS
            }
            Self::MuLaw => {
                let biased = (sample.abs() + MU_LAW_BIAS).min(i32::from(i16::MAX));
                sign | (!segment_and_step(biased) & !SIGN_BIT)
            }
        }
    }

    /// Decodes one millisecond.
    #[inline]
    pub fn decode_chunk(self, octets: &Octets) -> Chunk {
        let mut samples = Chunk::default();
        self.decode_into(octets, &mut samples);
        samples
    }

    /// Encodes one millisecond.
    #[inline(always)]
    pub fn encode_chunk(self, samples: &Chunk) -> Octets {
        let mut octets = Octets::default();
        for (octet, &sample) in octets.iter_mut().zip(samples) {
            *octet = self.encode(sample);
        }
        octets
    }

    /// Decodes as many octets as `samples` takes.
    #[inline]
    pub(crate) fn decode_into(self, octets: &[u8], samples: &mut [i16]) {
        let table = if self == Self::ALaw { &A_LAW_SAMPLES } else { &MU_LAW_SAMPLES };
        for (sample, &octet) in samples.iter_mut().zip(octets) {
            *sample = table[usize::from(octet)];
        }
    }

    /// What is left of a sample after it has crossed a line of this law.
    #[inline]
    pub fn quantise(self, sample: i16) -> i16 {
        self.decode(self.encode(sample))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extremes_match_tables_1_and_2() {
        let decoded = |law: Law, octets: [u8; 4]| octets.map(|octet| law.decode(octet));
        assert_eq!(decoded(Law::ALaw, [0xd5, 0x55, 0xaa, 0x2a]), [8, -8, 4032 * 8, -4032 * 8]);
        assert_eq!(decoded(Law::MuLaw, [0xff, 0x7f, 0x80, 0x00]), [0, 0, 8031 * 4, -8031 * 4]);
    }

    #[test]
    fn octets_survive_decoding_and_encoding() {
        for law in [Law::ALaw, Law::MuLaw] {
            assert_eq!(law.encode(0), law.silence());
            for octet in (0..=255).filter(|&octet| (law, octet) != (Law::MuLaw, 0x7f)) {
                assert_eq!(law.encode(law.decode(octet)), octet, "{law:?}");
            }
        }
    }

    #[test]
    fn quantising_keeps_order_and_errs_by_half_a_step() {
        for law in [Law::ALaw, Law::MuLaw] {
            let mut previous = i16::MIN;
            for sample in i16::MIN..=i16::MAX {
                let quantised = law.quantise(sample);
                let error = (i32::from(quantised) - i32::from(sample)).abs();
                assert!(quantised >= previous);
                assert!(error <= i32::from(sample).abs() / 32 + 8, "{law:?} {sample}");
                previous = quantised;
            }
        }
    }
}
