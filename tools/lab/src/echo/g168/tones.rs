//! Tests 6 to 8: narrow-band signals.

use tdm_dsp::level::{db, rms_dbm0};
use tdm_dsp::rng::Rng;
use tdm_dsp::tones::synth::{silence, tones};

use super::bench::{Bench, config};
use super::convergence::ALL_LEVELS_DBM0;
use super::double_talk::ALLOWED_DIVERGENCE_DB;
use super::meter::{against_mask, figure_6_dbm0, rms_at_most};
use super::retention::TWO_MINUTES_MS;
use super::sweep::{Case, Reading, Test};
use crate::meters::samples;
use crate::report::Limit;

/// The standard leaves Test 6's table open; these are the rows and the diagonal of DTMF.
const NARROW_BAND_HZ: [&[f32]; 8] = [
    &[697.0],
    &[941.0],
    &[1336.0],
    &[1633.0],
    &[697.0, 1209.0],
    &[770.0, 1336.0],
    &[852.0, 1477.0],
    &[941.0, 1633.0],
];
const STABILITY_HZ: [f32; 7] = [300.0, 425.0, 800.0, 1004.0, 1800.0, 2100.0, 3400.0];
/// Table 1.
const SIGNALLING_HZ: [&[f32]; 4] = [&[2400.0], &[2600.0], &[2400.0, 2600.0], &[2010.0]];

pub const TEST_6: Test = Test {
    number: "6",
    name: "No divergence on narrow-band signals",
    levels_dbm0: ALL_LEVELS_DBM0,
    is_long: true,
    measure: after_tones,
};

pub const TEST_7: Test = Test {
    number: "7",
    name: "Stability on a tone for two minutes",
    levels_dbm0: &[-30.0, -15.0, -3.0, 3.0],
    is_long: true,
    measure: on_a_tone,
};

pub const TEST_8: Test = Test {
    number: "8",
    name: "Signalling tones pass unchanged, with the setting on",
    levels_dbm0: &[-18.0, -8.0, 3.0],
    is_long: false,
    measure: signalling,
};

/// Equally loud sines of whole hertz with `level_dbm0` between them, from their `first` sample on.
fn sines(frequencies_hz: &[f32], level_dbm0: f32, ms: usize, first: usize) -> Vec<i16> {
    let each_dbm0 = level_dbm0 - db(frequencies_hz.len() as f32);
    let parts: Vec<_> = frequencies_hz.iter().map(|&hz| (hz, each_dbm0)).collect();
    // They repeat every second, and copying is quicker than computing minutes of them.
    tones(&parts, 1000).into_iter().cycle().skip(first).take(samples(ms)).collect()
}

/// Raises the case's loss so that the least lossy of these tones meets it, since the standard's
/// return loss does not depend on frequency (3.4.2).
pub fn with_loss_at(case: &Case, frequencies_hz: &[f32]) -> Case {
    let extra_db =
        frequencies_hz.iter().map(|&hz| case.hybrid.extra_loss_db(hz)).fold(0.0, f32::min);
    Case { loss_db: case.loss_db - extra_db, ..*case }
}

fn after_tones(case: &Case) -> Reading {
    let mut bench = Bench::converged(case, config(false));
    for turn in 0..NARROW_BAND_HZ.len() {
        let frequencies_hz = NARROW_BAND_HZ[(case.serial + turn) % NARROW_BAND_HZ.len()];
        let tone = sines(frequencies_hz, case.level_dbm0, TWO_MINUTES_MS / NARROW_BAND_HZ.len(), 0);
        bench.apply::<i16>(&tone, &[]);
    }
    rms_at_most(&bench.frozen_residual(), figure_6_dbm0(case.level_dbm0) + ALLOWED_DIVERGENCE_DB)
}

fn on_a_tone(case: &Case) -> Reading {
    let frequency_hz = [STABILITY_HZ[case.serial % STABILITY_HZ.len()]];
    let mut bench = Bench::new(&with_loss_at(case, &frequency_hz), config(false));
    let tone = sines(&frequency_hz, case.level_dbm0, TWO_MINUTES_MS, 0);
    against_mask(&bench.apply::<i16>(&tone, &[]).sout, &[(1000, figure_6_dbm0(case.level_dbm0))])
}

/// The largest change in the level of the tone at Sin, in steps of 50 ms.
fn signalling(case: &Case) -> Reading {
    const TONE_MS: usize = 1500;
    const NEAR_START_MS: usize = 400;
    let mut rng = Rng::new(case.serial as u64);
    let frequencies_hz = SIGNALLING_HZ[rng.below(SIGNALLING_HZ.len())];
    // The tones' peak is that of one sine at the case's level.
    let level_dbm0 = case.level_dbm0 - db(frequencies_hz.len() as f32);
    let tone_from = |start_ms: usize, first: usize| {
        [silence(start_ms), sines(frequencies_hz, level_dbm0, TONE_MS, first)].concat()
    };
    // Rin's tone begins up to 90 ms before or after the near end's, which has any phase.
    let rin = tone_from(NEAR_START_MS - 90 + 45 * rng.below(5), 0);
    let sgen = tone_from(NEAR_START_MS, rng.below(samples(1000)));

    let mut config = config(true);
    config.protect_signalling_tones = true;
    let case = Case { level_dbm0: -10.0, ..with_loss_at(case, frequencies_hz) };
    let sout = Bench::converged(&case, config).apply(&rin, &sgen).sout;
    let steps = sout[samples(NEAR_START_MS)..sgen.len().min(sout.len())].chunks_exact(samples(50));
    let value = steps.map(|step| (rms_dbm0(step) - level_dbm0).abs()).fold(0.0, f32::max);
    Reading { value, limit: Limit::AtMost(2.0), unit: "dB", plot: None }
}
