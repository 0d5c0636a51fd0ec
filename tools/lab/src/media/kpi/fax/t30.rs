//! Reads the T.30 messages out of a recording: V.21 channel 2, then HDLC.

use std::f32::consts::TAU;

use realfft::num_complex::Complex32;
use tdm_dsp::SAMPLE_RATE_HZ;
use tdm_dsp::hdlc::{Deframer, Rate};

const SAMPLES_PER_BIT: f32 = SAMPLE_RATE_HZ as f32 / 300.0;
const FLAG: u8 = 0x7e;
/// Flags in a row that make a preamble.
const PREAMBLE: u32 = u32::from_be_bytes([FLAG; 4]);
/// Flags that come this long after the last ones, or after a frame, begin another preamble.
const PREAMBLE_GAP: usize = 100 * SAMPLES_PER_BIT as usize;

/// The facsimile control fields of T.30 5.3.6, first bit lowest, without the bit for the caller.
pub mod field {
    pub const CALLER: u8 = 0x01;
    #[cfg(test)]
    pub const DIS: u8 = 0x80;
    pub const DCS: u8 = 0x82;
    pub const CFR: u8 = 0x84;
    pub const CTR: u8 = 0xc4;
    pub const CTC: u8 = 0x12;
    pub const EOM: u8 = 0x8e;
    pub const MPS: u8 = 0x4e;
    pub const EOP: u8 = 0x2e;
    pub const PPS: u8 = 0xbe;
    pub const MCF: u8 = 0x8c;
    pub const RTP: u8 = 0xcc;
    pub const RTN: u8 = 0x4c;
    pub const PPR: u8 = 0xbc;
    pub const ERR: u8 = 0x1c;
}

#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    /// In samples: the start of its preamble, and its end.
    pub start: usize,
    pub end: usize,
    pub field: u8,
    pub information: Vec<u8>,
}

/// Each bit, with the sample at its middle.
fn demodulate(audio: &[i16]) -> Vec<(usize, bool)> {
    const WINDOW: usize = 27;
    // 160 samples hold whole cycles of both tones.
    let carrier = |hz: f32| -> Vec<Complex32> {
        (0..160).map(|n| Complex32::cis(TAU * hz * n as f32 / SAMPLE_RATE_HZ as f32)).collect()
    };
    let carriers = [1650.0, 1850.0].map(carrier);
    let (mut sums, mut bits) = ([Complex32::ZERO; 2], Vec::new());
    let (mut phase, mut was_mark) = (0.0, false);
    for at in 0..audio.len() {
        for (sum, carrier) in sums.iter_mut().zip(&carriers) {
            let term = |at: usize| carrier[at % 160] * f32::from(audio[at]);
            // Adding up afresh now and then keeps rounding errors from growing.
            *sum = match at.checked_sub(WINDOW) {
                Some(oldest) if at % 4096 == 0 => (oldest + 1..=at).map(term).sum(),
                oldest => *sum + term(at) - oldest.map_or(Complex32::ZERO, term),
            };
        }
        let is_mark = sums[0].norm_sqr() > sums[1].norm_sqr();
        if std::mem::replace(&mut was_mark, is_mark) != is_mark {
            // Changes fall half-way between the moments at which bits are read.
            phase += 0.3 * (SAMPLES_PER_BIT / 2.0 - phase);
        }
        phase += 1.0;
        if phase >= SAMPLES_PER_BIT {
            phase -= SAMPLES_PER_BIT;
            bits.push((at.saturating_sub(WINDOW / 2), is_mark));
        }
    }
    bits
}

pub fn messages(audio: &[i16]) -> Vec<Message> {
    let (mut deframer, mut messages) = (Deframer::new(512, Rate::default()), Vec::new());
    let (mut recent, mut preamble) = (0u32, 0..0);
    for bits in demodulate(audio).chunks_exact(8) {
        for &(at, bit) in bits {
            recent = recent << 1 | u32::from(bit);
            if recent == PREAMBLE {
                if preamble.is_empty() || at - preamble.end >= PREAMBLE_GAP {
                    preamble.start = at.saturating_sub(32 * SAMPLES_PER_BIT as usize);
                }
                preamble.end = at;
            }
        }
        if let Some(Ok([0xff, 0x03 | 0x13, field, information @ ..])) =
            deframer.push(recent as u8, true)
        {
            messages.push(Message {
                start: preamble.start,
                end: bits[7].0,
                field: field & !field::CALLER,
                information: information.to_vec(),
            });
            preamble.end = bits[7].0;
        }
    }
    messages
}
