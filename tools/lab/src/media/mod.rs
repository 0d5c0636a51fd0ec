//! The commands for detectors, jitter buffer and whole gateways.

use std::process::ExitCode;

use crate::report::Output;

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {}
    }
}

#[derive(clap::Subcommand)]
pub enum Standard {}

impl Standard {
    pub fn run(self, _output: Output) -> anyhow::Result<ExitCode> {
        match self {}
    }
}
