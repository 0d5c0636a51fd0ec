//! The commands and metrics of a running daemon, whose time passes in lockstep.

mod bert;
mod capture;
mod metrics;
mod record;
mod timeslots;

use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, ChildStderr, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tdm_client::{Channel, Client, Format, Options};
use tdm_spans::CardType;
use tdm_spans::model::Model;
use tdmd::Daemon;
use tdmd::config::Settings;
use tempfile::TempDir;

/// Whether it succeeded, and all that it printed.
type Outcome = (bool, String);

/// A daemon with four E1 spans: 1 is cabled to 2, and 3 to 4. Channel 1 meets channel 32.
struct Rig {
    client: Client,
    daemon: Daemon,
    folder: TempDir,
}

impl Rig {
    fn new(tdmd_conf: &str) -> Self {
        Self::try_new(tdmd_conf, None).unwrap()
    }

    fn try_new(tdmd_conf: &str, system_conf: Option<&str>) -> anyhow::Result<Self> {
        let folder = TempDir::new()?;
        let mut options = tdmd::Options::new(folder.path().join("socket"));
        (options.lockstep, options.models) = (true, vec![Model::new(CardType::TE435, "-TEST")]);
        options.models[0].cable_pairs();
        let text = format!("priority=0\nlock_memory=off\n{tdmd_conf}");
        options.settings = Settings::parse("tdmd.conf", text.as_bytes())?;
        if let Some(text) = system_conf {
            std::fs::write(options.config.insert(folder.path().join("system.conf")), text)?;
        }
        let daemon = Daemon::start(options)?;
        Ok(Self { client: Client::connect(folder.path().join("socket"))?, daemon, folder })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts a line of shell in which `$0` is the program.
    fn spawn(&self, line: &str) -> Running {
        let mut command = Command::new("sh");
        command.args(["-c", line, env!("CARGO_BIN_EXE_tdmctl")]).current_dir(&self.folder);
        command.env("TDMD_SOCKET", "socket").stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let (mut errors, mut first_line) =
            (BufReader::new(child.stderr.take().unwrap()), String::new());
        errors.read_line(&mut first_line).unwrap();
        Running { child, errors, first_line }
    }

    /// Returns once the command says that it has begun.
    fn start(&self, arguments: &str) -> Running {
        self.spawn(&format!("exec \"$0\" {arguments}"))
    }

    fn run(&self, arguments: &str) -> Outcome {
        self.start(arguments).finish()
    }

    /// Opens a channel with up to 3.9 s of audio queued on it.
    fn say(&self, channel: u32, samples: &[i16], cancels: bool) -> Channel {
        let options = Options::new(Format::Linear).queued().ring_bytes(65536);
        let mut channel = self.client.open(channel, &options.echo_canceller(cancels)).unwrap();
        let bytes: Vec<_> = samples.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        bytes.chunks(320).for_each(|payload| channel.write(payload).unwrap());
        channel
    }
}

struct Running {
    child: Child,
    errors: BufReader<ChildStderr>,
    first_line: String,
}

impl Running {
    /// Asks it to stop, as `kill` does.
    fn stop(self) -> Outcome {
        kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM).unwrap();
        self.finish()
    }

    fn finish(mut self) -> Outcome {
        let output = self.child.wait_with_output().unwrap();
        self.errors.read_to_string(&mut self.first_line).unwrap();
        (output.status.success(), self.first_line + &String::from_utf8(output.stdout).unwrap())
    }
}

fn heard(channel: &mut Channel) -> Vec<i16> {
    let packet = || Some(channel.receive()?.linear_samples().collect::<Vec<_>>());
    std::iter::from_fn(packet).flatten().collect()
}

/// The cells of the last row of a table that starts with this one.
fn row<'a>(text: &'a str, first: &str) -> Vec<&'a str> {
    let lines = text.lines().filter(|line| line.contains("  "));
    let mut rows = lines.map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.rfind(|cells| cells.first() == Some(&first)).unwrap_or_else(|| panic!("{text}"))
}

#[track_caller]
fn assert_says(outcome: Outcome, succeeds: bool, text: &str) {
    assert!(outcome.0 == succeeds && outcome.1.contains(text), "{outcome:?}");
}
