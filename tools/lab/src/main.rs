//! Measures tdmd's signal processing, offline.

mod echo;
mod media;
mod report;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Runs tdmd's signal processing on recordings and test signals, without a daemon.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Media(media::Command),
    /// Run a standard's tests; exit 1 if any fails
    Conform {
        #[command(subcommand)]
        standard: Standard,
        #[command(flatten)]
        output: report::Output,
    },
}

#[derive(Subcommand)]
enum Standard {
    #[command(flatten)]
    Media(media::Standard),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Media(command) => command.run(),
        Command::Conform { standard: Standard::Media(standard), output } => standard.run(output),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("tdmlab: {error:#}");
        ExitCode::from(2)
    })
}
