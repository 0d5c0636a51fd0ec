//! Tests 4 and 5: the filter is kept through silence, and let go when the echo is gone.

use super::bench::{Bench, config};
use super::convergence::{ALL_LEVELS_DBM0, converges_without_nlp};
use super::double_talk::ALLOWED_DIVERGENCE_DB;
use super::meter::{figure_6_dbm0, rms_at_most};
use super::sweep::Test;
use crate::meters::samples;

pub const TWO_MINUTES_MS: usize = 120_000;

pub const TEST_4: Test = Test {
    number: "4",
    name: "Residual echo after two minutes of silence",
    levels_dbm0: ALL_LEVELS_DBM0,
    is_long: true,
    measure: |case| {
        let mut bench = Bench::converged(case, config(false));
        bench.apply::<i16>(&vec![0; samples(TWO_MINUTES_MS)], &[]);
        rms_at_most(
            &bench.frozen_residual(),
            figure_6_dbm0(case.level_dbm0) + ALLOWED_DIVERGENCE_DB,
        )
    },
};

pub const TEST_5: Test = Test {
    number: "5",
    name: "No echo is made after the path is opened",
    levels_dbm0: ALL_LEVELS_DBM0,
    is_long: false,
    measure: |case| {
        let mut bench = Bench::converged(case, config(false));
        bench.echo_path = None;
        converges_without_nlp(case, &mut bench)
    },
};
