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
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::g711::Law;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdm_spans::CardType;
use tdm_spans::model::{FarEnd, Model};
use tdmd::Daemon;

use conversation::Side;
use figures::{Figures, Snapshot};

const CALLS_PER_SPAN: usize = 30;
const SPANS_PER_CARD: usize = 4;
/// Deep enough for a virtual machine's pauses, which would otherwise be measured in place of tdmd.
const RING_MS: u32 = 10;
const NOISE_DBM0: f32 = -68.0;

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
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// The span and position of a call's timeslot: each E1 has 30, on both sides of its D-channel.
fn timeslot(call: usize) -> (usize, usize) {
    let in_span = call % CALLS_PER_SPAN;
    (call / CALLS_PER_SPAN, in_span + usize::from(in_span >= CALLS_PER_SPAN / 2))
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
        let mut options = tdmd::Options::new(folder.path().join("socket"));
        options.settings.card.min_depth_ms = RING_MS;
        let cards = 0..calls.div_ceil(CALLS_PER_SPAN * SPANS_PER_CARD);
        options.models =
            cards.map(|card| Model::new(CardType::TE435, &format!("-{card:02}"))).collect();
        options.models.iter().for_each(Model::cable_pairs);
        let daemon = Daemon::start(options.clone())?;
        let observer = Client::connect(&options.socket)?;
        attach_lines(&options.models, calls, &near);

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

/// Puts a hybrid, noise and a talker on each call's timeslot.
fn attach_lines(models: &[Model], calls: usize, near: &Arc<[i16]>) {
    let mut rng = Rng::new(168);
    for call in 0..calls {
        let hybrid = Hybrid::ALL[call % Hybrid::ALL.len()];
        let path =
            EchoPath::new(hybrid, rng.uniform(6.0..15.0), CHUNK_SAMPLES * (1 + rng.below(110)));
        let line = FarEnd::new(Law::ALaw)
            .echoing(path)
            .talking(near.clone(), conversation::start_of(call, near))
            .with_noise(NOISE_DBM0, rng.bits());
        let (span, position) = timeslot(call);
        models[span / SPANS_PER_CARD].attach(span % SPANS_PER_CARD, position, line);
    }
}
