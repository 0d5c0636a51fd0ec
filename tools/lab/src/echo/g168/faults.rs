//! Shows that each test passes on the product and fails on a canceller with the fault it looks for.

use tdm_dsp::Chunk;
use tdm_dsp::echo::Config;
use tdm_dsp::g711::Law;
use tdm_dsp::level::{mean_power, to_sample};

use super::TESTS;
use super::bench::{Build, Device, product};
use super::sweep::Coverage;

/// The textbook NLMS filter: no double-talk protection, slow, and here also leaky.
struct Nlms {
    taps: Vec<f32>,
    far: Vec<f32>,
    step: f32,
    retention: f32,
}

impl Nlms {
    fn boxed(step: f32, retention: f32) -> Box<dyn Device> {
        Box::new(Self { taps: vec![0.0; 64], far: vec![0.0; 64], step, retention })
    }
}

impl Device for Nlms {
    fn process(&mut self, rin: &Chunk, sin: &Chunk) -> Chunk {
        std::array::from_fn(|index| {
            self.far.rotate_right(1);
            self.far[0] = rin[index].into();
            let estimate: f32 = self.taps.iter().zip(&self.far).map(|(tap, far)| tap * far).sum();
            let residual = f32::from(sin[index]) - estimate;
            let gain = self.step * residual / (self.far.len() as f32 * mean_power(&self.far) + 1e5);
            for (tap, far) in self.taps.iter_mut().zip(&self.far) {
                *tap = self.retention * *tap + gain * far;
            }
            to_sample(residual)
        })
    }

    fn inhibit_adaptation(&mut self) {
        (self.step, self.retention) = (0.0, 1.0);
    }
}

/// A canceller until `until_ms`, which from then on no longer learns.
struct Stalling {
    device: Box<dyn Device>,
    until_ms: usize,
    loses_filter: bool,
}

impl Device for Stalling {
    fn process(&mut self, rin: &Chunk, sin: &Chunk) -> Chunk {
        self.until_ms = self.until_ms.saturating_sub(1);
        if self.until_ms == 0 {
            self.inhibit_adaptation();
        }
        if self.until_ms == 0 && self.loses_filter { *sin } else { self.device.process(rin, sin) }
    }

    fn inhibit_adaptation(&mut self) {
        self.device.inhibit_adaptation();
    }
}

fn changed(mut config: Config, law: Law, change: fn(&mut Config)) -> Box<dyn Device> {
    change(&mut config);
    product(config, law)
}

fn fault_for(number: &str, name: &str) -> Build {
    let without_nlp: Build = |config, law| changed(config, law, |config| config.nlp = false);
    match number {
        "1" if name.ends_with("NLP on") => without_nlp,
        "2A" | "3C" => without_nlp,
        "2B" | "2C" | "3A" | "10A" | "10B" => |_, _| Nlms::boxed(1e-6, 1.0),
        "1" | "7" => |_, _| Nlms::boxed(0.01, 0.999),
        "3B" => |_, _| Nlms::boxed(1.0, 1.0),
        "4" | "6" => |config, law| {
            Box::new(Stalling {
                device: product(config, law),
                until_ms: 60_000,
                loses_filter: true,
            })
        },
        "5" => |_, _| {
            Box::new(Stalling {
                device: Nlms::boxed(0.5, 1.0),
                until_ms: 9000,
                loses_filter: false,
            })
        },
        "8" => |config, law| changed(config, law, |config| config.protect_signalling_tones = false),
        "9" => |config, law| changed(config, law, |config| config.comfort_noise = false),
        _ => panic!("test {number} has no fault to catch"),
    }
}

#[test]
fn every_test_fails_on_the_fault_it_looks_for() {
    for test in TESTS {
        let cases = test.cases(Coverage::Full, fault_for(test.number, test.name));
        let mut hardest =
            cases.iter().rev().filter(|case| case.loss_db == 6.0 && case.delay_ms == 0).take(4);
        assert!(
            hardest.any(|case| (test.measure)(case).margin() < 0.0),
            "{} {}",
            test.number,
            test.name
        );
    }
}

#[test]
fn the_product_passes_a_spread_of_every_test() {
    for test in TESTS {
        let cases = test.cases(Coverage::Sample, product);
        for case in cases.iter().step_by(cases.len() / 5 + 1) {
            assert!((test.measure)(case).margin() >= 0.0, "{} {}: {case}", test.number, test.name);
        }
    }
}

#[test]
fn a_sample_has_every_pair_of_loss_and_delay_at_every_level() {
    for test in TESTS {
        let cases = test.cases(Coverage::Sample, product);
        let conditions = cases
            .iter()
            .map(|case| (case.level_dbm0.to_bits(), case.loss_db.to_bits(), case.delay_ms));
        assert_eq!(
            conditions.collect::<std::collections::HashSet<_>>().len(),
            9 * test.levels_dbm0.len()
        );
    }
}
