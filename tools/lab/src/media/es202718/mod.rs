//! `tdmlab conform es202718`: ETSI ES 202 718 V1.4.1 for a narrowband 4-wire gateway.

mod background;
mod bench;
mod double_talk;
mod echo;
#[cfg(test)]
mod faults;
mod listening;
mod timing;
mod transmission;
mod wideband;

use std::process::ExitCode;

use super::speech;
use crate::report::{Outcome, Output, Report};
use bench::Bench;
use bench::Way::{Receive, Send};

enum Method {
    Measured(fn(&Bench, &str) -> Vec<Outcome>),
    NotRun(&'static str, &'static str),
}

use Method::{Measured, NotRun};

const FURTHER_STUDY: &str = "the standard leaves it for further study";

const CLAUSES: &[(&str, Method)] = &[
    ("6.2.1", Measured(|bench, clause| transmission::frequency_response(bench, clause, Send))),
    ("6.2.2", Measured(|bench, clause| transmission::loudness(bench, clause, Send))),
    ("6.2.3", Measured(|bench, clause| transmission::linearity(bench, clause, Send))),
    ("6.2.4", Measured(|bench, clause| transmission::distortion(bench, clause, Send))),
    ("6.2.5", NotRun("Out-of-band signals in send", "it applies to 2-wire gateways only")),
    ("6.2.6", Measured(|bench, clause| transmission::noise(bench, clause, Send))),
    ("6.2.7", Measured(|bench, clause| transmission::frequency_response(bench, clause, Receive))),
    ("6.2.8", Measured(|bench, clause| transmission::loudness(bench, clause, Receive))),
    ("6.2.9", Measured(|bench, clause| transmission::linearity(bench, clause, Receive))),
    ("6.2.10", Measured(|bench, clause| transmission::distortion(bench, clause, Receive))),
    ("6.2.11", Measured(wideband::aliases)),
    ("6.2.12", Measured(wideband::images)),
    ("6.2.13", NotRun("Activation level in receive", FURTHER_STUDY)),
    ("6.2.14", Measured(|bench, clause| transmission::noise(bench, clause, Receive))),
    ("6.2.15.1", Measured(|bench, clause| double_talk::attenuation(bench, clause, Send))),
    ("6.2.15.2", Measured(|bench, clause| double_talk::attenuation(bench, clause, Receive))),
    ("6.2.15.3", Measured(double_talk::echo)),
    ("6.2.15.4", NotRun("Sensitivity of double-talk detection", FURTHER_STUDY)),
    ("6.2.16.1", Measured(|bench, clause| double_talk::activation(bench, clause, Send))),
    ("6.2.16.2", Measured(|bench, clause| double_talk::activation(bench, clause, Receive))),
    ("6.2.16.3", NotRun("Silence suppression", FURTHER_STUDY)),
    ("6.2.17.1", Measured(background::comfort_noise)),
    ("6.2.17.2", Measured(background::speech_quality)),
    ("6.2.17.3", Measured(background::with_far_speech)),
    ("6.2.17.4", Measured(background::with_near_speech)),
    ("6.2.18.1", Measured(echo::g168)),
    ("6.2.18.2", Measured(echo::coupling_loss)),
    ("6.2.18.3", NotRun("Wideband coupling loss", "it applies to wideband gateways only")),
    ("6.2.18.4", Measured(echo::temporal)),
    ("6.2.18.5", Measured(echo::spectral)),
    ("6.2.18.6", NotRun("Artefacts", FURTHER_STUDY)),
    ("6.2.18.7", NotRun("Variable echo paths", FURTHER_STUDY)),
    ("6.2.19.1", Measured(|bench, clause| timing::clock_accuracy(bench, clause, Send))),
    ("6.2.19.2", Measured(|bench, clause| timing::clock_accuracy(bench, clause, Receive))),
    ("6.2.19.3", Measured(timing::delay_variation)),
    ("6.2.20", Measured(timing::false_digits)),
    ("6.2.21", Measured(timing::round_trip)),
    ("6.3.1", Measured(listening::send)),
    ("6.3.2", Measured(listening::receive)),
    ("6.3.3", Measured(listening::buffer_adjustment)),
];

pub fn run(speech: &speech::Files, output: Output) -> anyhow::Result<ExitCode> {
    let speech = speech.read()?;
    let title = format!(
        "ETSI ES 202 718 V1.4.1, narrowband 4-wire gateway, simulated; {}",
        speech.description()
    );
    let mut report = Report::start(&title, output)?;
    let bench = Bench::new(speech, bench::Fault::NONE);
    for (clause, method) in CLAUSES {
        let outcomes = match method {
            Measured(measure) => measure(&bench, clause),
            NotRun(name, reason) => vec![Outcome::not_run(clause, name, reason)],
        };
        outcomes.into_iter().try_for_each(|outcome| report.add(outcome))?;
    }
    report.finish()
}
