//! `tdmlab bench daemon`: what the whole path costs, from modelled cards to a client process.

mod conversation;
mod figures;
pub mod softswitch;

use std::io::{BufRead, BufReader, Write, stdout};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tdm_client::Client;
use tdmd::{Daemon, rehearsal};

use conversation::Side;
use figures::{Figures, Snapshot};

#[derive(clap::Args)]
pub struct Args {
    /// How many calls to hold, 1 to 3840; each 120 add a modelled TE435
    #[arg(long, value_name = "N", default_value_t = 120, value_parser = clap::value_parser!(u16).range(1..=3840))]
    channels: u16,
    /// How long to measure, 1 to 3600
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=3600))]
    seconds: u16,
    /// Speech that the softswitch sends [default: synthetic]
    #[arg(long, value_name = "WAV")]
    far: Option<PathBuf>,
    /// Speech of the people on the lines [default: synthetic]
    #[arg(long, value_name = "WAV")]
    near: Option<PathBuf>,
    /// Open no call, to see what idle timeslots cost
    #[arg(long)]
    idle: bool,
    /// Open the timeslots but neither read nor write them, as Asterisk does between calls
    #[arg(long, conflicts_with = "idle")]
    held: bool,
    /// Let each call's packets end at moments of their own, as when a client does not ask for them in step
    #[arg(long)]
    out_of_step: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let figures = self.measure()?;
        let text = if self.json { serde_json::to_string(&figures)? } else { figures.to_string() };
        writeln!(stdout(), "{text}")?;
        Ok(ExitCode::SUCCESS)
    }

    fn measure(&self) -> anyhow::Result<Figures> {
        let calls = usize::from(self.channels);
        let near: Arc<[i16]> = conversation::speech(self.near.as_deref(), Side::Line)?.into();
        // The client reads this file again; a mistake in it is better found here.
        conversation::speech(self.far.as_deref(), Side::Softswitch)?;

        let folder = tempfile::tempdir()?;
        let options = rehearsal::options(folder.path().join("socket"), calls);
        let daemon = Daemon::start(options.clone())?;
        let observer = Client::connect(&options.socket)?;
        for call in 0..calls {
            let line =
                rehearsal::line(call).0.talking(near.clone(), conversation::start_of(call, &near));
            rehearsal::attach(&options.models, call, line);
        }

        let before_calls = Snapshot::take(&daemon, &observer, None)?;
        let softswitch =
            (!self.idle).then(|| self.start_softswitch(&options.socket)).transpose()?;
        let pid = softswitch.as_ref().map(|softswitch| softswitch.0.id());
        let (start, started) = (Snapshot::take(&daemon, &observer, pid)?, Instant::now());
        std::thread::sleep(Duration::from_secs(self.seconds.into()));
        let elapsed = started.elapsed();
        let end = Snapshot::take(&daemon, &observer, pid)?;
        let figures = Figures::new(calls, elapsed, [&before_calls, &start, &end]);
        ensure!(self.idle || figures.calls_held == calls, "the client process lost its calls");
        Ok(figures)
    }

    /// Runs this program again as the client, and returns once all its calls are up.
    fn start_softswitch(&self, socket: &Path) -> anyhow::Result<Softswitch> {
        let mut command = Command::new(std::env::current_exe()?);
        command
            .args(["bench", "softswitch", "--channels", &self.channels.to_string(), "--socket"])
            .arg(socket);
        command.args(self.out_of_step.then_some("--out-of-step"));
        command.args(self.held.then_some("--held"));
        if let Some(far) = &self.far {
            command.arg("--far").arg(far);
        }
        let mut softswitch = Softswitch(
            command.stdout(Stdio::piped()).spawn().context("cannot start the client process")?,
        );
        let output = softswitch.0.stdout.take().context("the client process has no output")?;
        BufReader::new(output).lines().next().context("the client process failed")??;
        Ok(softswitch)
    }
}

struct Softswitch(Child);

impl Drop for Softswitch {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
