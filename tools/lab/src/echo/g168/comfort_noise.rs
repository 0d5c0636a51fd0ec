//! Test 9: comfort noise matches the line's noise, and follows it down and up.

use tdm_dsp::echo::Config;
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::sim::noise;

use super::bench::{Bench, PERIOD_MS};
use super::sweep::{Case, Reading, Test};
use crate::meters::samples;
use crate::report::Limit;

/// Each part's change of noise, and its silence before Rin comes on; the standard leaves the last
/// two open (z1 and z2).
const PARTS: [(f32, usize); 3] = [(0.0, 30_000), (-10.0, 2000), (0.0, 2000)];
const SETTLING_MS: usize = 3 * PERIOD_MS;

/// The levels are those of the noise. Rin and the return loss are fixed (3.4.2.9).
pub const TEST_9: Test = Test {
    number: "9",
    name: "Comfort noise against line noise of this level, at ERL 8 dB",
    levels_dbm0: &[-50.0, -45.0, -40.0],
    is_long: true,
    measure: largest_mismatch,
};

fn largest_mismatch(case: &Case) -> Reading {
    let mut bench =
        Bench::new(&Case { level_dbm0: -10.0, loss_db: 8.0, ..*case }, Config::default());
    let mut value = 0f32;
    for (part, (change_db, silence_ms)) in PARTS.into_iter().enumerate() {
        let noise_dbm0 = case.level_dbm0 + change_db;
        let rin = [vec![0; samples(silence_ms)], bench.css(SETTLING_MS + 4 * PERIOD_MS)].concat();
        let noise = noise::white((case.serial * PARTS.len() + part) as u64, rin.len(), noise_dbm0);
        let sout = bench.apply(&rin, &noise).sout;
        let periods = sout[samples(silence_ms + 2000)..].chunks_exact(samples(PERIOD_MS));
        value = periods.map(|period| (rms_dbm0(period) - noise_dbm0).abs()).fold(value, f32::max);
    }
    Reading { value, limit: Limit::AtMost(2.0), unit: "dB", plot: None }
}
