//! Test 10: the handshake of a fax call.

use tdm_dsp::tones::synth::{Answer, Fsk, silence};

use super::bench::{Bench, Recording, config};
use super::meter::against_mask;
use super::sweep::{Case, Reading, Test};
use super::tones::with_loss_at;
use crate::meters::{highest, level};

const CED: Answer = Answer::PLAIN;
const CED_MS: usize = 3000;
/// T.30's gap between CED and the first frame.
const GAP_MS: usize = 75;
const V21: Fsk = Fsk::V21_HIGH;
const FLAG: u8 = 0b0111_1110;
/// A second of flags comes before the frames.
const PREAMBLE_FLAGS: usize = 37;
/// Each frame's second control octet and the length of its information field.
const SEQUENCE_1: [(u8, usize); 3] = [(0b0000_0100, 8), (0b0000_0100, 20), (0b0000_0001, 3)];
const SEQUENCE_2: [(u8, usize); 3] = [(0b1100_0100, 3), (0b1100_0010, 20), (0b1100_0001, 20)];
/// Where the limit is the uncancelled echo itself, coding Sout again may add this much.
const CODING_TOLERANCE_DB: f32 = 0.1;

pub const TEST_10A_NLP_OFF: Test = Test {
    number: "10A",
    name: "Fax handshake at the calling side, NLP off",
    levels_dbm0: &[-13.0],
    is_long: false,
    measure: |case| calling_side(case, false),
};

pub const TEST_10A_NLP_ON: Test = Test {
    name: "Fax handshake at the calling side, NLP on",
    measure: |case| calling_side(case, true),
    ..TEST_10A_NLP_OFF
};

pub const TEST_10B_NLP_OFF: Test = Test {
    number: "10B",
    name: "Fax handshake at the called side, NLP off",
    measure: |case| called_side(case, false),
    ..TEST_10A_NLP_OFF
};

pub const TEST_10B_NLP_ON: Test = Test {
    name: "Fax handshake at the called side, NLP on",
    measure: |case| called_side(case, true),
    ..TEST_10B_NLP_OFF
};

fn calling_side(case: &Case, nlp: bool) -> Reading {
    let ced = CED.samples(case.level_dbm0, CED_MS);
    let rin = [ced, silence(GAP_MS), v21(&SEQUENCE_1, case.level_dbm0, 5000)].concat();
    let (sout, echo_dbm0) = run(case, nlp, &rin);
    // No canceller can converge on an echo that has not arrived, so regions count from then.
    let (ced_ms, frames_ms) = (case.delay_ms, case.delay_ms + CED_MS + GAP_MS);
    against_mask(
        &sout,
        &[(0, echo_dbm0), (ced_ms + 150, -37.0), (frames_ms, echo_dbm0), (frames_ms + 2000, -24.0)],
    )
}

fn called_side(case: &Case, nlp: bool) -> Reading {
    let (sout, echo_dbm0) = run(case, nlp, &v21(&SEQUENCE_2, case.level_dbm0, 10_000));
    against_mask(&sout, &[(0, echo_dbm0), (case.delay_ms + 2000, -24.0)])
}

/// Sout, and the most it may be while converging: the peak of the echo itself.
fn run(case: &Case, nlp: bool, rin: &[i16]) -> (Vec<i16>, f32) {
    let case = with_loss_at(case, &[CED.hz, V21.space_hz, V21.mark_hz]);
    let Recording { sin, sout } = Bench::new(&case, config(nlp)).apply::<i16>(rin, &[]);
    (sout, highest(level::on_impulse_meter(&sin)) + CODING_TOLERANCE_DB)
}

/// A sequence of 3.4.2.10, repeated for `ms`.
fn v21(frames: &[(u8, usize)], level_dbm0: f32, ms: usize) -> Vec<i16> {
    let mut octets = vec![FLAG; PREAMBLE_FLAGS];
    for &(control, information_octets) in frames {
        octets.extend([FLAG, 0xff, 0b1100_1000, control]);
        octets.extend(std::iter::repeat_n(0b0101_0101, information_octets));
        octets.extend([0b1010_1010, FLAG]);
    }
    // The standard writes its octets in the order in which they are sent.
    let bits = octets.iter().flat_map(|octet| (0..8).rev().map(move |bit| octet >> bit & 1 == 1));
    let bits: Vec<bool> = bits.cycle().take(ms * V21.baud as usize / 1000).collect();
    V21.samples(&bits, level_dbm0)
}
