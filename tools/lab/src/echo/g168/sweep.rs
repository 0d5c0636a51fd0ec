//! Runs one test over hybrids, laws, levels, losses and delays, and reports its worst case.

use std::fmt;
use std::num::NonZero;

use tdm_dsp::echo::Config;
use tdm_dsp::g711::Law;
use tdm_dsp::sim::Hybrid;

use super::bench::Build;
use crate::report::{Limit, Outcome, Plot};

const LOSSES_DB: [f32; 3] = [6.0, 15.0, 30.0];

#[derive(Clone, Copy)]
pub enum Coverage {
    /// Every hybrid, law and level with every loss; the delays take turns.
    Sample,
    Full,
}

pub struct Test {
    pub number: &'static str,
    pub name: &'static str,
    /// The levels of Rin, unless the test says otherwise.
    pub levels_dbm0: &'static [f32],
    /// Each case takes minutes of audio, so in a sample the losses take turns too.
    pub is_long: bool,
    pub measure: fn(&Case) -> Reading,
}

#[derive(Clone, Copy)]
pub struct Case {
    /// Seeds noise, and picks among whatever else a test varies.
    pub serial: usize,
    pub hybrid: Hybrid,
    pub law: Law,
    pub level_dbm0: f32,
    pub loss_db: f32,
    pub delay_ms: usize,
    pub build: Build,
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let law = if self.law == Law::ALaw { "A-law" } else { "µ-law" };
        let Self { hybrid, level_dbm0, loss_db, delay_ms, .. } = self;
        write!(
            out,
            "{}, {law}, {level_dbm0} dBm0, ERL {loss_db} dB, {delay_ms} ms",
            hybrid.clause()
        )
    }
}

pub struct Reading {
    pub value: f32,
    pub limit: Limit,
    pub unit: &'static str,
    pub plot: Option<Plot>,
}

impl Reading {
    pub fn margin(&self) -> f32 {
        self.limit.margin(self.value)
    }
}

impl Test {
    pub fn cases(&self, coverage: Coverage, build: Build) -> Vec<Case> {
        let tail_ms = usize::from(Config::default().tail_ms);
        let delays_ms = [0, tail_ms / 2 - 3, tail_ms];
        let mut cases = Vec::new();
        for (turn, (hybrid, law, level_dbm0)) in self.lines().enumerate() {
            for (loss, delay) in (0..3).flat_map(|loss| (0..3).map(move |delay| (loss, delay))) {
                // A Latin square: three lines in a row have every pair of loss and delay.
                let is_sampled =
                    (loss + turn) % 3 == delay && (!self.is_long || loss == turn / 3 % 3);
                if is_sampled || matches!(coverage, Coverage::Full) {
                    let (loss_db, delay_ms) = (LOSSES_DB[loss], delays_ms[delay]);
                    cases.push(Case {
                        serial: cases.len(),
                        hybrid,
                        law,
                        level_dbm0,
                        loss_db,
                        delay_ms,
                        build,
                    });
                }
            }
        }
        cases
    }

    fn lines(&self) -> impl Iterator<Item = (Hybrid, Law, f32)> {
        let lines =
            Hybrid::ALL.into_iter().flat_map(|hybrid| [(hybrid, Law::ALaw), (hybrid, Law::MuLaw)]);
        self.levels_dbm0
            .iter()
            .flat_map(move |&level| lines.clone().map(move |(hybrid, law)| (hybrid, law, level)))
    }

    /// Measures the cases on all processors.
    fn margins(&self, cases: &[Case]) -> Vec<f32> {
        let threads = std::thread::available_parallelism().map_or(1, NonZero::get);
        let measure = |share: &[Case]| -> Vec<f32> {
            share.iter().map(|case| (self.measure)(case).margin()).collect()
        };
        std::thread::scope(|scope| {
            let shares = cases.chunks(cases.len().div_ceil(threads));
            let workers: Vec<_> = shares.map(|share| scope.spawn(move || measure(share))).collect();
            let results = workers.into_iter().map(|worker| worker.join());
            results.flat_map(|margins| margins.expect("tests do not panic")).collect()
        })
    }

    pub fn run(&self, coverage: Coverage, build: Build) -> Outcome {
        let cases = self.cases(coverage, build);
        let margins = self.margins(&cases);
        let failures = margins.iter().filter(|&&margin| margin < 0.0).count();
        let (worst, _) = cases
            .iter()
            .zip(margins)
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .expect("every test has a level");
        let Reading { value, limit, unit, plot } = (self.measure)(worst);
        let failing =
            if failures > 0 { format!(", of which {failures} fail") } else { String::new() };
        let outcome = Outcome::measured(self.number, self.name, value, limit, unit)
            .with_detail(format!("worst of {} cases{failing}: {worst}", cases.len()));
        plot.into_iter().fold(outcome, Outcome::with_plot)
    }
}
