//! The commands for detectors, jitter buffer and whole gateways.

mod detect;
mod es202718;
mod kpi;
mod playout;
mod speech;
mod streams;
mod ts102929;

use std::process::ExitCode;

use crate::report::Output;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the tones and digits in a recording, and what a timeslot would decide
    Detect(detect::Arguments),
    /// Play a captured RTP stream through the jitter buffer
    Playout(playout::Arguments),
    /// Measure the quality indicators of ITU-T Q.3933: media, calls and fax
    Kpi(Box<kpi::Arguments>),
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Detect(arguments) => arguments.run(),
            Self::Playout(arguments) => arguments.run(),
            Self::Kpi(arguments) => arguments.run(),
        }
    }
}

#[derive(clap::Subcommand)]
pub enum Standard {
    /// ETSI TS 102 929: jitter buffer and echo canceller on fax and modem calls
    Ts102929,
    /// ETSI ES 202 718: the speech quality of a gateway, from RTP to timeslot
    Es202718(speech::Files),
}

impl Standard {
    pub fn run(self, output: Output) -> anyhow::Result<ExitCode> {
        match self {
            Self::Ts102929 => ts102929::run(output),
            Self::Es202718(speech) => es202718::run(&speech, output),
        }
    }
}
