//! Runs tdmd's echo canceller beside other people's software.

mod calls;
mod modems;
mod spandsp;

use clap::Parser;

#[derive(Parser)]
enum Command {
    /// Write test calls made of recorded speech
    Calls(calls::Args),
    /// G.168 Test 14, with spandsp's V.21 and V.22bis modems
    Modems,
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Calls(args) => args.run(),
        Command::Modems => modems::run(),
    }
}
