//! `tdmlab conform g168`: the tests of ITU-T G.168 (1997), 3.4.2.

mod bench;
mod comfort_noise;
mod convergence;
mod double_talk;
mod facsimile;
#[cfg(test)]
mod faults;
mod meter;
mod retention;
mod sweep;
mod tones;

use std::process::ExitCode;

use crate::report::{Outcome, Output, Report};
use sweep::{Coverage, Test};

const TESTS: [&Test; 18] = [
    &convergence::TEST_1_NLP_OFF,
    &convergence::TEST_1_NLP_ON,
    &convergence::TEST_2A,
    &convergence::TEST_2B,
    &convergence::TEST_2C,
    &double_talk::TEST_3A,
    &double_talk::TEST_3B,
    &double_talk::TEST_3C,
    &retention::TEST_4,
    &retention::TEST_5,
    &tones::TEST_6,
    &tones::TEST_7,
    &tones::TEST_8,
    &comfort_noise::TEST_9,
    &facsimile::TEST_10A_NLP_OFF,
    &facsimile::TEST_10A_NLP_ON,
    &facsimile::TEST_10B_NLP_OFF,
    &facsimile::TEST_10B_NLP_ON,
];

const UNDEFINED: &str = "the standard leaves it under study and defines no test";
const NOT_RUN: [(&str, &str, &str); 4] = [
    ("11", "Tandem echo cancellers", UNDEFINED),
    ("12", "Residual acoustic echo", UNDEFINED),
    ("13", "Low bit rate coders in the echo path", UNDEFINED),
    ("14", "Low-speed data modems", "needs other people's modems; run tests/interop/run echo"),
];

#[derive(clap::Args)]
pub struct Args {
    /// Run every combination of level, loss and delay, not a sample of them; takes minutes
    #[arg(long)]
    full: bool,
    /// Run only these tests, such as 2A,3B
    #[arg(long, value_name = "TESTS", value_delimiter = ',', value_parser = known_test)]
    only: Vec<&'static str>,
}

fn known_test(name: &str) -> Result<&'static str, String> {
    let mut known = TESTS.map(|test| test.number).to_vec();
    known.dedup();
    let found = known.iter().find(|number| number.eq_ignore_ascii_case(name.trim()));
    found.copied().ok_or_else(|| format!("choose from {}", known.join(", ")))
}

impl Args {
    pub fn run(self, output: Output) -> anyhow::Result<ExitCode> {
        let mut report = Report::start("ITU-T G.168 echo canceller tests", output)?;
        let coverage = if self.full { Coverage::Full } else { Coverage::Sample };
        for test in TESTS {
            if self.only.is_empty() || self.only.contains(&test.number) {
                report.add(test.run(coverage, bench::product))?;
            }
        }
        if self.only.is_empty() {
            for (number, name, reason) in NOT_RUN {
                report.add(Outcome::not_run(number, name, reason))?;
            }
        }
        report.finish()
    }
}
