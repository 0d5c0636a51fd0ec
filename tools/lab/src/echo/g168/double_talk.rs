//! Test 3: double talk.

use super::bench::{Bench, DOUBLE_TALK, PERIOD_MS, config};
use super::convergence::{ALL_LEVELS_DBM0, HIGHER_LEVELS_DBM0};
use super::meter::{figure_6_dbm0, figure_7_dbm0, rms_at_most};
use super::sweep::{Case, Reading, Test};
use crate::meters::samples;

/// The time in which the two signals meet in every phase.
const CYCLE_MS: usize = 8 * PERIOD_MS;
/// How far above Figure 6 double talk, tones and silence may leave the residual (D).
pub const ALLOWED_DIVERGENCE_DB: f32 = 10.0;

pub const TEST_3A: Test = Test {
    number: "3A",
    name: "Convergence despite a weak near end",
    levels_dbm0: HIGHER_LEVELS_DBM0,
    is_long: false,
    measure: weak_near_end,
};

pub const TEST_3B: Test = Test {
    number: "3B",
    name: "No divergence under a loud near end",
    levels_dbm0: ALL_LEVELS_DBM0,
    is_long: false,
    measure: loud_near_end,
};

pub const TEST_3C: Test = Test {
    number: "3C",
    name: "Returned echo after double talk from the start",
    measure: conversation,
    ..TEST_3A
};

fn both_talk(bench: &mut Bench, ms: usize, near_dbm0: f32) {
    bench.apply(&bench.css(ms), &DOUBLE_TALK.samples(samples(ms), near_dbm0));
}

/// As loud as Rin or louder, up to 0 dBm0.
fn loud_dbm0(case: &Case) -> f32 {
    (case.level_dbm0 + [0.0, 6.0, 15.0, 30.0][case.serial % 4]).min(0.0)
}

fn weak_near_end(case: &Case) -> Reading {
    let mut bench = Bench::new(case, config(false));
    both_talk(&mut bench, 5000, case.level_dbm0 - 15.0);
    rms_at_most(&bench.frozen_residual(), case.level_dbm0 - 15.0)
}

fn loud_near_end(case: &Case) -> Reading {
    let mut bench = Bench::converged(case, config(false));
    // "For any time period": each case stops at another moment.
    both_talk(&mut bench, 200 + case.serial * 997 % (2 * CYCLE_MS), loud_dbm0(case));
    rms_at_most(&bench.frozen_residual(), figure_6_dbm0(case.level_dbm0) + ALLOWED_DIVERGENCE_DB)
}

fn conversation(case: &Case) -> Reading {
    let mut bench = Bench::new(case, config(true));
    both_talk(&mut bench, CYCLE_MS, loud_dbm0(case));
    bench.single_talk(2 * PERIOD_MS);
    rms_at_most(&bench.single_talk(CYCLE_MS), figure_7_dbm0(case.level_dbm0))
}
