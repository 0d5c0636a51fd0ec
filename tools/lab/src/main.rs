//! Measures tdmd's signal processing, offline.

mod capacity;
mod echo;
mod input;
mod media;
mod meters;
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
    /// Cancel the echo in a recording
    Cancel(echo::cancel::Args),
    #[command(flatten)]
    Media(media::Command),
    /// Measure speed
    #[command(subcommand)]
    Bench(Bench),
    /// Run a standard's tests; exit 1 if any fails
    Conform {
        #[command(subcommand)]
        standard: Standard,
        #[command(flatten)]
        output: report::Output,
    },
}

#[derive(Subcommand)]
enum Bench {
    /// Run many separate cancellers over one call, a millisecond at a time, on one thread
    Echo(echo::bench::Args),
    /// Hold calls in real time from modelled cards through the daemon to a client process
    Daemon(capacity::Args),
    #[command(hide = true)]
    Softswitch(capacity::softswitch::Args),
}

#[derive(Subcommand)]
enum Standard {
    /// ITU-T G.168: the echo canceller
    G168(echo::g168::Args),
    #[command(flatten)]
    Media(media::Standard),
}

fn main() -> ExitCode {
    let outcome = match tdm_manuals::parse::<Cli>("tdmlab").command {
        Command::Cancel(args) => args.run(),
        Command::Media(command) => command.run(),
        Command::Bench(Bench::Echo(args)) => args.run(),
        Command::Bench(Bench::Daemon(args)) => args.run(),
        Command::Bench(Bench::Softswitch(args)) => args.run(),
        Command::Conform { standard: Standard::G168(args), output } => args.run(output),
        Command::Conform { standard: Standard::Media(standard), output } => standard.run(output),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("tdmlab: {error:#}");
        ExitCode::from(2)
    })
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_command_line_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
