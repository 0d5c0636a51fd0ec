//! Tests 1 and 2: the steady state, and how soon it is reached.

use tdm_dsp::level::{db, rms_dbm0};
use tdm_dsp::sim::noise;

use super::bench::{Bench, PERIOD_MS, SINGLE_TALK, config};
use super::meter::{against_mask, figure_6_dbm0, figure_7_dbm0, rms_at_most};
use super::sweep::{Case, Reading, Test};
use crate::meters::samples;

pub const ALL_LEVELS_DBM0: &[f32] = &[-30.0, -20.0, -10.0, 0.0];
/// For tests with a second signal 15 dB below Rin.
pub const HIGHER_LEVELS_DBM0: &[f32] = &[-25.0, -15.0, -8.0, 0.0];
/// The combined loss that counts as converged (X_CONV).
const CONVERGED_LOSS_DB: f32 = 20.0;

pub const TEST_1_NLP_OFF: Test = Test {
    number: "1",
    name: "Steady-state residual echo, NLP off",
    levels_dbm0: ALL_LEVELS_DBM0,
    is_long: false,
    measure: |case| steady_state(case, false, figure_6_dbm0(case.level_dbm0)),
};

pub const TEST_1_NLP_ON: Test = Test {
    name: "Steady-state returned echo, NLP on",
    measure: |case| steady_state(case, true, figure_7_dbm0(case.level_dbm0)),
    ..TEST_1_NLP_OFF
};

pub const TEST_2A: Test = Test {
    number: "2A",
    name: "Convergence, NLP on",
    measure: |case| {
        let sout = Bench::new(case, config(true)).single_talk(6 * PERIOD_MS);
        against_mask(
            &sout,
            &[(case.delay_ms + 50, converged_dbm0(case)), (1000, figure_7_dbm0(case.level_dbm0))],
        )
    },
    ..TEST_1_NLP_OFF
};

pub const TEST_2B: Test = Test {
    number: "2B",
    name: "Convergence, NLP off",
    measure: |case| converges_without_nlp(case, &mut Bench::new(case, config(false))),
    ..TEST_1_NLP_OFF
};

pub const TEST_2C: Test = Test {
    number: "2C",
    name: "Convergence in Hoth noise, NLP on",
    levels_dbm0: HIGHER_LEVELS_DBM0,
    is_long: false,
    measure: in_noise,
};

fn steady_state(case: &Case, nlp: bool, limit_dbm0: f32) -> Reading {
    rms_at_most(&Bench::converged(case, config(nlp)).single_talk(2 * PERIOD_MS), limit_dbm0)
}

/// Rin is measured without its pauses when it is set against the impulse meter (3.4.2.2.1).
fn converged_dbm0(case: &Case) -> f32 {
    let sent_dbm0 = rms_dbm0(&SINGLE_TALK.samples(samples(PERIOD_MS), case.level_dbm0));
    sent_dbm0 - db(SINGLE_TALK.active_share()) - CONVERGED_LOSS_DB
}

pub fn converges_without_nlp(case: &Case, bench: &mut Bench) -> Reading {
    let sout = bench.single_talk(17 * PERIOD_MS);
    against_mask(&sout, &[(1000, converged_dbm0(case)), (10_000, figure_6_dbm0(case.level_dbm0))])
}

fn in_noise(case: &Case) -> Reading {
    const ALLOWED_MS: usize = 1000;
    let noise_dbm0 = (case.level_dbm0 - 15.0).min(-30.0);
    let mut bench = Bench::new(case, config(true));
    let rin = bench.css(ALLOWED_MS + 2 * PERIOD_MS);
    let noise = noise::coloured(case.serial as u64, rin.len(), noise_dbm0, noise::HOTH_SPECTRUM);
    let (rin, noise) = (rin.split_at(samples(ALLOWED_MS)), noise.split_at(samples(ALLOWED_MS)));
    bench.apply(rin.0, noise.0);
    bench.device.inhibit_adaptation();
    rms_at_most(&bench.apply(rin.1, noise.1).sout, noise_dbm0)
}
