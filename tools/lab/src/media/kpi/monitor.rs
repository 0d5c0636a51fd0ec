//! Listens in on the daemon's channels.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use clap::value_parser;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tdm_client::{Channel, Client, Event, Format, Options, TapPoint};

const POLL: Duration = Duration::from_millis(100);
/// The two directions of a channel.
pub const POINTS: [TapPoint; 2] = [TapPoint::FromLine, TapPoint::ToLine];

#[derive(clap::Args)]
pub struct Daemon {
    /// The daemon's socket
    #[arg(long, value_name = "PATH", env = tdm_client::SOCKET_VARIABLE, default_value = tdm_client::DEFAULT_SOCKET)]
    socket: PathBuf,
}

impl Daemon {
    pub fn connect(&self) -> anyhow::Result<Client> {
        Ok(Client::connect(&self.socket)?)
    }
}

#[derive(clap::Args)]
pub struct Watch {
    /// Listen in on this channel of the daemon, which takes the administrator's right
    #[arg(long, value_name = "CHANNEL")]
    pub live: Option<u32>,
    /// How long to listen, unless Ctrl-C comes first
    #[arg(long, default_value_t = 180, requires = "live", value_parser = value_parser!(u32).range(1..=86_400))]
    pub seconds: u32,
    #[command(flatten)]
    pub daemon: Daemon,
}

pub fn tap(
    client: &Client,
    channel: u32,
    point: TapPoint,
    format: Format,
) -> anyhow::Result<Channel> {
    let options = Options::new(format).packet_ms(10).ring_bytes(65_536);
    let tap = client.tap(channel, point, &options);
    tap.with_context(|| format!("cannot listen to channel {channel}"))
}

impl Watch {
    /// Calls `read` with taps at both [`POINTS`] and the time, whenever they may have something new.
    pub fn follow(
        &self,
        client: &Client,
        channel: u32,
        format: Format,
        mut read: impl FnMut(&mut [Channel; 2], Duration),
    ) -> anyhow::Result<()> {
        let [from_line, to_line] = POINTS.map(|point| tap(client, channel, point, format));
        let mut taps = [from_line?, to_line?];
        let stop_signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
        stop_signals.thread_block()?;
        let stop = SignalFd::with_flags(&stop_signals, SfdFlags::SFD_NONBLOCK)?;
        eprintln!("listening for {} s; Ctrl-C stops sooner", self.seconds);
        let start = Instant::now();
        while start.elapsed().as_secs() < self.seconds.into() && stop.read_signal()?.is_none() {
            client.wait(Some(POLL))?;
            read(&mut taps, start.elapsed());
            while let Some(event) = taps.iter_mut().find_map(Channel::next_event) {
                if matches!(event, Event::Disconnected | Event::Removed) {
                    bail!("the channel was lost; is tdmd still running?");
                }
            }
        }
        read(&mut taps, start.elapsed());
        Ok(())
    }
}
