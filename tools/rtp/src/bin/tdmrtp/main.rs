//! Bridges tdmd timeslots to RTP peers.

mod arguments;
mod bridge;
mod net;

use std::os::fd::AsFd;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Context;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tdm_client::Client;

use arguments::Arguments;
use bridge::Bridge;
use net::Transport;

/// How often signals and RTCP timers are looked at, and a lost daemon looked for.
const HOUSEKEEPING: Duration = Duration::from_millis(100);

fn main() -> ExitCode {
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("info")).init();
    match run(&tdm_manuals::parse::<Arguments>("tdmrtp")) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("tdmrtp: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let (profile, addresses) = (arguments.profile()?, arguments.addresses()?);
    let stop_signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    stop_signals.thread_block()?;
    let stop = SignalFd::with_flags(&stop_signals, SfdFlags::SFD_NONBLOCK)?;
    // Each channel takes two sockets, and the usual soft limit would stop at 500 channels.
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;

    let bind = |&(local, _): &_| net::bind(local, arguments.dscp);
    let sockets = addresses.iter().map(bind).collect::<anyhow::Result<_>>()?;
    let client = Client::connect(&arguments.socket)?;
    let mut bridges = Vec::new();
    for (index, (&channel, pair)) in arguments.channels.iter().zip(addresses.chunks(2)).enumerate()
    {
        let peers = [pair[0].1, pair[1].1];
        let bridge = Bridge::open(&client, channel, profile, 2 * index, peers, arguments.any_port);
        bridges.push(bridge.with_context(|| format!("cannot carry channel {channel}"))?);
    }
    let mut transport = net::open(sockets, client.as_fd(), !arguments.no_io_uring)?;
    log::info!("carrying {} channels through {}", bridges.len(), transport.name());
    let outcome = carry(&client, &mut bridges, transport.as_mut(), &stop);
    bridges.iter_mut().for_each(|bridge| bridge.leave(transport.as_mut()));
    transport.flush()?;
    outcome
}

fn carry(
    client: &Client,
    bridges: &mut [Bridge],
    transport: &mut dyn Transport,
    stop: &SignalFd,
) -> anyhow::Result<()> {
    let mut housekeeping_due = Instant::now();
    loop {
        let has_news = transport.wait(HOUSEKEEPING, &mut |socket, from, datagram| {
            bridges[socket / 2].take_datagram(socket % 2, from, datagram);
        })?;
        let now = Instant::now();
        if has_news || now >= housekeeping_due {
            client.wait(Some(Duration::ZERO))?;
            bridges.iter_mut().for_each(|bridge| bridge.serve_line(transport));
        }
        if now >= housekeeping_due {
            housekeeping_due = now + HOUSEKEEPING;
            bridges.iter_mut().for_each(|bridge| bridge.report_if_due(now, transport));
            if stop.read_signal()?.is_some() {
                return Ok(());
            }
        }
    }
}
