//! Lets a command that runs for long finish its work when it is told to stop.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// Ctrl-C, `kill`, or the end of the terminal.
pub struct Stop(SignalFd);

impl Stop {
    pub fn catch() -> Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        signals.thread_block()?;
        Ok(Self(SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)?))
    }

    pub fn is_asked(&self) -> Result<bool> {
        Ok(self.0.read_signal()?.is_some())
    }
}

impl AsFd for Stop {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Ends a command that counts the line's time, if that time stands still.
pub struct Patience {
    progress: u64,
    since: Instant,
}

impl Patience {
    const LIMIT: Duration = Duration::from_secs(30);

    pub fn new() -> Self {
        Self { progress: 0, since: Instant::now() }
    }

    pub fn check(&mut self, progress: u64) -> Result<()> {
        if std::mem::replace(&mut self.progress, progress) != progress {
            self.since = Instant::now();
        }
        ensure!(
            self.since.elapsed() < Self::LIMIT,
            "nothing has come from the line for {:?}: see whether `tdmctl status` has its card ok",
            Self::LIMIT
        );
        Ok(())
    }
}
