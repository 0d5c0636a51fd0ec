//! Operates the tdmd daemon.

mod bert;
mod capture;
mod configure;
mod demo;
mod exec;
mod host;
mod record;
mod set;
mod status;
mod stop;
mod table;
mod top;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand, ValueEnum};
use tdm_client::Client;
use tdm_client::protocol::Request;

/// Operates the tdmd daemon.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The daemon's socket
    #[arg(long, global = true, value_name = "PATH", env = tdm_client::SOCKET_VARIABLE, default_value = tdm_client::DEFAULT_SOCKET)]
    socket: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole product on a modelled card, with nothing to set up
    Demo(demo::Arguments),
    #[command(hide = true)]
    DemoClient,
    /// Show cards, spans, alarms, timeslots and counters
    Status(status::Arguments),
    /// Watch spans, alarms, levels, echo, jitter buffers, modes and load
    Top(top::Arguments),
    /// Record a timeslot before and after the echo canceller, for `tdmlab cancel`
    Record(record::Arguments),
    /// Send a test pattern on idle timeslots, and count the errors in what comes back
    Bert(bert::Arguments),
    /// Change the settings of a timeslot during its call
    Set(set::Arguments),
    /// Validate a system.conf without a daemon, and print the spans and channels it means
    Check {
        /// The file
        file: PathBuf,
    },
    /// Write a first system.conf for the cards found
    Genconf(configure::Genconf),
    /// Make the daemon read its files again; calls on unchanged channels go on
    Reload,
    /// Run an unmodified DAHDI program against the daemon
    Exec(exec::Arguments),
    /// Write a D-channel or an SS7 link to a pcap file for Wireshark
    Capture(capture::Arguments),
    /// Pull a modelled span's cable out, or plug it back in
    Cable {
        /// What to do
        action: CableAction,
        /// The span's number
        span: u32,
    },
    #[command(flatten)]
    Host(host::Command),
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum CableAction {
    Pull,
    Plug,
}

fn main() -> ExitCode {
    let Arguments { socket, command } = tdm_manuals::parse("tdmctl");
    run(command, &socket).unwrap_or_else(|error| {
        // Whoever reads our output, `head` for one, has seen enough.
        if error
            .downcast_ref::<std::io::Error>()
            .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
        {
            return ExitCode::SUCCESS;
        }
        eprintln!("tdmctl: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(command: Command, socket: &Path) -> Result<ExitCode> {
    let ask = |request| Client::connect(socket)?.request(&request).map(drop);
    match command {
        Command::Demo(arguments) => demo::run(&arguments)?,
        Command::DemoClient => demo::run_client(socket)?,
        Command::Status(arguments) => status::run(&arguments, socket)?,
        Command::Top(arguments) => top::run(&arguments, socket)?,
        Command::Record(arguments) => record::run(&arguments, socket)?,
        Command::Bert(arguments) => return bert::run(&arguments, socket),
        Command::Set(arguments) => ask(arguments.request())?,
        Command::Check { file } => return configure::check(&file),
        Command::Genconf(arguments) => configure::generate(&arguments, socket)?,
        Command::Reload => ask(Request::Reload)?,
        Command::Exec(arguments) => return exec::run(&arguments, socket),
        Command::Host(command) => return host::run(command, socket),
        Command::Capture(arguments) => capture::run(&arguments, socket)?,
        Command::Cable { action, span } => {
            ask(Request::Cable { span, plugged: action == CableAction::Plug })?
        }
    }
    Ok(ExitCode::SUCCESS)
}
