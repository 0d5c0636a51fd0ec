//! `tdmlab kpi`: the indicators of ITU-T Q.3933.

mod calls;
mod fax;
mod indicators;
mod live;
mod load;
mod monitor;
mod passages;
mod sequence;
mod terminal;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;

use super::speech;
use crate::input::both_ways;
use crate::report::{Outcome, Output, Report};
use passages::Recordings;
use sequence::{Opening, Sequence};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    source: Source,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Subcommand)]
enum Source {
    /// Media indicators from test calls between timeslots or RTP endpoints
    Live(live::Arguments),
    /// Media indicators from recordings that begin at the same moment
    Recordings {
        /// What A sent; in stereo, with what B sent on the right
        #[arg(value_name = "SENT")]
        sent: PathBuf,
        /// What arrived at B; in stereo, with what arrived at A on the right
        #[arg(value_name = "RECEIVED")]
        received: PathBuf,
    },
    /// Write the test sequence as a stereo file, to play through equipment of your own
    Sequence {
        /// What A sends on the left, and B on the right
        #[arg(long, value_name = "WAV")]
        out: PathBuf,
        #[command(flatten)]
        speech: speech::Files,
    },
    /// Call indicators from a D-channel, captured or live
    Calls(calls::Arguments),
    /// Fax indicators from T.30 signalling, recorded or live
    Fax(fax::Arguments),
    /// Be the reference server for `kpi live --load`, until stopped
    Server {
        /// Where to accept connections
        #[arg(long, value_name = "ADDRESS:PORT")]
        listen: SocketAddr,
    },
}

impl Arguments {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let start = |what: &str| Report::start(&format!("ITU-T Q.3933: {what}"), self.output);
        let (mut report, outcomes) = match self.source {
            Source::Live(arguments) => (start("test calls")?, arguments.measure()?),
            Source::Calls(arguments) => (start("calls")?, arguments.measure()?),
            Source::Fax(arguments) => (start("fax")?, arguments.measure()?),
            Source::Recordings { sent, received } => {
                let recordings =
                    Recordings { said: both_ways(&sent)?, heard: both_ways(&received)? };
                let outcomes = indicators::of(&recordings, Opening::OF_A_CALL);
                ensure!(!outcomes.is_empty(), "{} holds no speech or digits", sent.display());
                (start(&format!("{} to {}", sent.display(), received.display()))?, outcomes)
            }
            Source::Sequence { out, speech } => {
                let [a, b] = Sequence::Full.calls(&speech.read()?).remove(0);
                tdm_files::write_wav(out, &[&a, &b])?;
                return Ok(ExitCode::SUCCESS);
            }
            Source::Server { listen } => return load::serve(listen).map(|()| ExitCode::SUCCESS),
        };
        outcomes.into_iter().try_for_each(|outcome| report.add(outcome))?;
        report.finish()
    }
}

/// Says in each outcome which call or file it is of.
fn labelled(outcomes: Vec<Outcome>, label: &str) -> impl Iterator<Item = Outcome> {
    outcomes
        .into_iter()
        .map(move |outcome| Outcome { name: format!("{label}: {}", outcome.name), ..outcome })
}

fn percent(part: usize, whole: usize) -> f32 {
    100.0 * part as f32 / whole as f32
}
