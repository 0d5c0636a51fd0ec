//! The `tdmd` program.

use std::os::fd::AsFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tdm_client::{DEFAULT_SOCKET, SOCKET_VARIABLE};
use tdm_spans::CardType;
use tdm_spans::model::Model;
use tdmd::config::{DEFAULT_CONFIG, DEFAULT_SETTINGS, Settings};
use tdmd::{Daemon, Options};

/// How often the threads are checked for the watchdog, and how long they may take to answer.
const CHECK_PERIOD_MS: u16 = 1000;

/// Drives T1/E1 cards from userspace. Runs in the foreground; SIGHUP reloads the configuration.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// DAHDI's system.conf [default without --sim: /etc/dahdi/system.conf, if it exists]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Settings that DAHDI lacks [default: /etc/tdmd/tdmd.conf, if it exists]
    #[arg(long, value_name = "FILE")]
    settings: Option<PathBuf>,
    /// Add a modelled card, such as te435, with span 1 cabled to 2 and 3 to 4; may be repeated
    #[arg(long, value_name = "CARD")]
    sim: Vec<CardType>,
    /// Where clients connect
    #[arg(long, value_name = "PATH", env = SOCKET_VARIABLE, default_value = DEFAULT_SOCKET)]
    socket: PathBuf,
}

fn main() -> ExitCode {
    let arguments: Arguments = tdm_manuals::parse("tdmd");
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("TDMD_LOG", "info"))
        .format_target(false)
        .init();
    match run(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("tdmd: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Arguments) -> Result<()> {
    // Blocked before any thread starts, so that all inherit it.
    let signals = SigSet::from_iter([Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block()?;
    let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
    let daemon = Daemon::start(options(arguments)?)?;
    tell_systemd("READY=1");
    let has_watchdog = std::env::var_os("WATCHDOG_USEC").is_some();
    loop {
        if daemon.responds_within(Duration::from_millis(CHECK_PERIOD_MS.into()))? && has_watchdog {
            tell_systemd("WATCHDOG=1");
        }
        let _ = poll(&mut [PollFd::new(signals.as_fd(), PollFlags::POLLIN)], CHECK_PERIOD_MS);
        match signals.read_signal()? {
            // The daemon logs how it went.
            Some(signal) if signal.ssi_signo == Signal::SIGHUP as u32 => drop(daemon.reload()),
            Some(_) => break,
            None => {}
        }
    }
    log::info!("stopping");
    Ok(())
}

fn options(arguments: Arguments) -> Result<Options> {
    let if_present = |path: &str| Path::new(path).exists().then(|| path.into());
    let mut options = Options::new(arguments.socket);
    options.config = arguments
        .config
        .or_else(|| if_present(DEFAULT_CONFIG).filter(|_| arguments.sim.is_empty()));
    options.settings_file = arguments.settings.or_else(|| if_present(DEFAULT_SETTINGS));
    if let Some(file) = &options.settings_file {
        options.settings = Settings::read(file)?;
    }
    options.real_cards = true;
    for (index, &card) in arguments.sim.iter().enumerate() {
        let model = Model::new(card, &format!("-SIM{}", index + 1));
        model.cable_pairs();
        options.models.push(model);
    }
    Ok(options)
}

/// See sd_notify(3).
fn tell_systemd(message: &str) {
    let Ok(name) = std::env::var("NOTIFY_SOCKET") else { return };
    let address = match name.strip_prefix('@') {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(name),
    };
    let sent = address
        .and_then(|address| UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address));
    if let Err(error) = sent {
        log::warn!("cannot notify systemd: {error}");
    }
}
