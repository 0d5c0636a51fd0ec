//! G.722, and the change of rate between its 16 kHz and the line's 8.

use std::collections::VecDeque;
use std::f32::consts::PI;
use std::sync::LazyLock;

use audio_codec::g722::{G722Decoder, G722Encoder};
use audio_codec::{Decoder, Encoder};
use tdm_dsp::level::to_sample;

const TAPS: usize = 48;
/// Packets kept to bring a decoder into the right state for one that comes out of order.
const KEPT_PACKETS: usize = 8;

/// A low-pass at 16 kHz: flat to 3.4 kHz and 50 dB down from 4.6 kHz (ES 202 718 6.2.11, 6.2.12).
static LOW_PASS: LazyLock<[f32; TAPS]> = LazyLock::new(|| {
    std::array::from_fn(|tap| {
        let distance = tap as f32 - (TAPS - 1) as f32 / 2.0;
        let hamming = 0.54 + 0.46 * (2.0 * PI * distance / TAPS as f32).cos();
        hamming * (0.495 * PI * distance).sin() / (PI * distance)
    })
});

#[derive(Clone)]
struct LowPass(Vec<f32>);

impl Default for LowPass {
    fn default() -> Self {
        Self(vec![0.0; TAPS - 1])
    }
}

impl LowPass {
    /// Filters, and keeps one sample in `step`.
    fn run(&mut self, input: impl Iterator<Item = f32>, step: usize) -> Vec<i16> {
        self.0.extend(input);
        let filter = |window: &[f32]| window.iter().zip(&*LOW_PASS).map(|(x, tap)| x * tap).sum();
        let output = self.0.windows(TAPS).step_by(step).map(filter).map(to_sample).collect();
        self.0.drain(..self.0.len() - (TAPS - 1));
        output
    }
}

/// G.722 itself, from 16 kHz samples.
#[derive(Default)]
pub struct WidebandEncoder(G722Encoder);

impl WidebandEncoder {
    /// An octet for every two samples.
    pub fn encode(&mut self, samples: &[i16]) -> Vec<u8> {
        let mut octets = vec![0; self.0.max_encode_bytes(samples.len())];
        let length = self.0.encode_into(samples, &mut octets).unwrap_or(0);
        octets.truncate(length);
        octets
    }
}

/// G.722 itself, to 16 kHz samples.
#[derive(Default)]
pub struct WidebandDecoder(G722Decoder);

impl WidebandDecoder {
    /// Two samples for every octet.
    pub fn decode(&mut self, octets: &[u8]) -> Vec<i16> {
        let mut samples = vec![0; self.0.max_decode_samples(octets.len())];
        let length = self.0.decode_into(octets, &mut samples).unwrap_or(0);
        samples.truncate(length);
        samples
    }
}

/// From the line's samples to G.722.
#[derive(Default)]
pub(crate) struct Widener {
    filter: LowPass,
    encoder: WidebandEncoder,
}

impl Widener {
    pub fn encode(&mut self, samples: impl Iterator<Item = i16>) -> Vec<u8> {
        let stuffed = samples.flat_map(|sample| [2.0 * f32::from(sample), 0.0]);
        self.encoder.encode(&self.filter.run(stuffed, 1))
    }
}

/// From G.722 packets, in any order, to the line's samples.
#[derive(Default)]
pub(crate) struct Narrower {
    filter: LowPass,
    decoder: WidebandDecoder,
    next_sequence: u16,
    recent: VecDeque<(u16, Vec<u8>)>,
}

impl Narrower {
    pub fn decode(&mut self, sequence: u16, octets: &[u8]) -> Vec<i16> {
        if sequence != self.next_sequence {
            self.replay_before(sequence);
        }
        self.next_sequence = sequence.wrapping_add(1);
        self.recent.truncate(KEPT_PACKETS);
        self.recent.push_front((sequence, octets.to_vec()));
        self.narrow(octets)
    }

    /// The decoder forgets within tens of milliseconds, so the packets just before one restore it.
    fn replay_before(&mut self, sequence: u16) {
        let recent = std::mem::take(&mut self.recent);
        for wanted in (1..=3).rev().map(|back| sequence.wrapping_sub(back)) {
            if let Some((_, octets)) = recent.iter().find(|(kept, _)| *kept == wanted) {
                self.narrow(octets);
            }
        }
        self.recent = recent;
    }

    fn narrow(&mut self, octets: &[u8]) -> Vec<i16> {
        self.filter.run(self.decoder.decode(octets).into_iter().map(f32::from), 2)
    }
}
