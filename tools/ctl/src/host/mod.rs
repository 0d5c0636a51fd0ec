//! Commands that prepare and check the host and its cards. None of them needs the daemon.

mod bind;
mod doctor;
#[cfg(test)]
mod fake;
mod loopcheck;

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use tdm_spans::{CardOptions, DiscoverOptions, Health};

/// The commands about the host.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Take cards from their kernel driver and give them to tdmd, now and at every boot
    Bind {
        /// PCI addresses, as `lspci` prints them; without any, every card that tdmd drives
        cards: Vec<String>,
        /// Take a card even while DAHDI has channels open, which ends their calls
        #[arg(long)]
        force: bool,
    },
    /// Give cards back to their kernel driver, now and at every boot
    Unbind {
        /// PCI addresses; without any, every card that `bind` took
        cards: Vec<String>,
    },
    /// Check that this host can run cards in real time, and say how to mend what cannot
    Doctor(doctor::Options),
    /// Test a card with loopback plugs, and write a report. The daemon must be stopped
    Loopcheck(loopcheck::Options),
    /// Turn off the transmitters that a killed daemon has left on
    Silence,
}

/// Runs a command. `socket` is where a daemon would listen.
pub fn run(command: Command, socket: &Path) -> Result<ExitCode> {
    let root = Path::new("/");
    let passed = match command {
        Command::Bind { cards, force } => bind::bind(root, &cards, force).map(|()| true)?,
        Command::Unbind { cards } => bind::unbind(root, &cards).map(|()| true)?,
        Command::Doctor(options) => doctor::run(&options, socket)?,
        Command::Loopcheck(options) => loopcheck::run(&options, socket)?,
        Command::Silence => silence()?,
    };
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Prints a line. A reader that has gone away must not stop a card half-way between two drivers.
fn say(line: impl Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// Opening a card is enough: that resets its framer.
fn silence() -> Result<bool> {
    let mut all_silent = true;
    for card in tdm_spans::discover(&DiscoverOptions::default(), &CardOptions::default())?.sources {
        match card.control.status().health {
            Health::Working => say(format_args!("{}: silent", card.control.device())),
            Health::Failed(reason) => {
                eprintln!("{}: {reason}", card.control.device());
                all_silent = false;
            }
        }
    }
    Ok(all_silent)
}
