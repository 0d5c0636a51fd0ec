//! A GSM 06.10 decoder, for the `.gsm` and `.WAV` files that Asterisk records. It follows the
//! equations of clause 3 in floating point, so it is close to the reference but not bit-exact.

use tdm_dsp::level::to_sample;

pub(super) const RAW_FRAME_BYTES: usize = 33;
const WAV49_PAIR_BYTES: usize = 65;
const SUBFRAME: usize = 40;
const LONGEST_LAG: usize = 120;

/// Bits, slope and offset of each coded log-area ratio (Table 3.1).
const LAR_CODING: [(usize, f32, f32); 8] = [
    (6, 20.0, 0.0),
    (6, 20.0, 0.0),
    (5, 20.0, 4.0),
    (5, 20.0, -5.0),
    (4, 13.637, 0.184),
    (4, 15.0, -3.5),
    (3, 8.334, -0.666),
    (3, 8.824, -2.235),
];
const PITCH_GAINS: [f32; 4] = [0.1, 0.35, 0.65, 1.0];

#[derive(Default)]
struct Decoder {
    residual: Vec<f32>,
    lag: usize,
    previous_ratios: [f32; 8],
    lattice: [f32; 9],
    deemphasis: f32,
    samples: Vec<i16>,
}

/// Frames that start with a 4-bit signature, most significant bit first.
pub(super) fn decode_raw(bytes: &[u8]) -> Vec<i16> {
    let mut decoder = Decoder::new();
    for frame in bytes.chunks_exact(RAW_FRAME_BYTES) {
        let mut bits = (4..).map(|at| usize::from(frame[at / 8] >> (7 - at % 8) & 1));
        decoder.frame(|width| bits.by_ref().take(width).fold(0, |value, bit| value << 1 | bit));
    }
    decoder.samples
}

/// Pairs of frames, least significant bit first.
pub(super) fn decode_wav49(bytes: &[u8]) -> Vec<i16> {
    let mut decoder = Decoder::new();
    for pair in bytes.chunks_exact(WAV49_PAIR_BYTES) {
        let mut bits = (0..).map(|at| usize::from(pair[at / 8] >> (at % 8) & 1));
        for _ in 0..2 {
            decoder.frame(|width| (0..width).zip(bits.by_ref()).map(|(at, bit)| bit << at).sum());
        }
    }
    decoder.samples
}

fn reflection(log_area_ratio: f32) -> f32 {
    let magnitude = match log_area_ratio.abs() {
        small @ ..0.675 => small,
        middling @ ..1.225 => 0.5 * middling + 0.3375,
        large => 0.125 * large + 0.796_875,
    };
    magnitude.min(0.9999).copysign(log_area_ratio)
}

impl Decoder {
    fn new() -> Self {
        Self { residual: vec![0.0; LONGEST_LAG], lag: SUBFRAME, ..Self::default() }
    }

    fn frame(&mut self, mut field: impl FnMut(usize) -> usize) {
        let ratios = LAR_CODING.map(|(bits, slope, offset)| {
            (field(bits) as f32 - (1 << (bits - 1)) as f32 - offset) / slope
        });
        for _ in 0..4 {
            self.excite(&mut field);
        }
        // Table 3.2 interpolates from the previous frame's filter.
        for (span, weight) in [(0..13, 0.25), (13..27, 0.5), (27..40, 0.75), (40..160, 1.0)] {
            let mix = |i: usize| weight * ratios[i] + (1.0 - weight) * self.previous_ratios[i];
            let reflections = std::array::from_fn(|i| reflection(mix(i)));
            span.for_each(|at| self.synthesise(self.residual[LONGEST_LAG + at], &reflections));
        }
        self.previous_ratios = ratios;
        self.residual.drain(..4 * SUBFRAME);
    }

    fn excite(&mut self, field: &mut impl FnMut(usize) -> usize) {
        let (lag, gain, grid, peak_code) = (field(7), PITCH_GAINS[field(2)], field(2), field(6));
        if (SUBFRAME..=LONGEST_LAG).contains(&lag) {
            self.lag = lag;
        }
        let exponent = (peak_code / 8).saturating_sub(1);
        let peak = ((peak_code - 8 * exponent + 1) << (5 + exponent)) as f32;
        let mut pulses = [0.0; SUBFRAME];
        for pulse in pulses[grid..].iter_mut().step_by(3).take(13) {
            *pulse = peak * (2.0 * field(3) as f32 - 7.0) / 8.0;
        }
        for pulse in pulses {
            let earlier = self.residual[self.residual.len() - self.lag];
            self.residual.push((pulse + gain * earlier).clamp(-32768.0, 32767.0));
        }
    }

    fn synthesise(&mut self, mut value: f32, reflections: &[f32; 8]) {
        for (stage, &reflection) in reflections.iter().enumerate().rev() {
            value = (value - reflection * self.lattice[stage]).clamp(-32768.0, 32767.0);
            self.lattice[stage + 1] = self.lattice[stage] + reflection * value;
        }
        self.lattice[0] = value;
        self.deemphasis = value + 28180.0 / 32768.0 * self.deemphasis;
        self.samples.push(to_sample(2.0 * self.deemphasis));
    }
}
