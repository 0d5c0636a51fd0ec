//! Waits for sockets: through io_uring, or through epoll where that is forbidden.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use io_uring::{IoUring, opcode, types};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

const BATCH: usize = 256;

#[derive(Clone, Copy, Debug)]
pub enum Interest {
    Read,
    Write,
}

/// Each [`arm`](Self::arm) reports its token once. With io_uring, all those of one round reach the
/// kernel in the same call that waits.
pub enum Poller {
    Ring(Box<IoUring>),
    Epoll(Epoll),
}

impl Poller {
    pub fn new(try_io_uring: bool) -> io::Result<Self> {
        let is_recent = |ring: &IoUring| {
            ring.params().is_feature_ext_arg() && ring.params().is_feature_nodrop()
        };
        let ring = if try_io_uring { IoUring::new(BATCH as u32).ok() } else { None };
        match ring.filter(is_recent) {
            Some(ring) => Ok(Self::Ring(Box::new(ring))),
            None => Ok(Self::Epoll(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?)),
        }
    }

    pub fn name(&self) -> &'static str {
        if matches!(self, Self::Ring(_)) { "io_uring" } else { "epoll" }
    }

    pub fn arm(
        &mut self,
        descriptor: BorrowedFd<'_>,
        token: u64,
        interest: Interest,
    ) -> io::Result<()> {
        let flags = match interest {
            Interest::Read => EpollFlags::EPOLLIN,
            Interest::Write => EpollFlags::EPOLLOUT,
        };
        match self {
            Self::Ring(ring) => {
                if ring.submission().is_full() {
                    ring.submit()?;
                }
                let entry =
                    opcode::PollAdd::new(types::Fd(descriptor.as_raw_fd()), flags.bits() as u32);
                // SAFETY: a poll refers to no memory. If its descriptor is closed before it is
                // submitted, it reports a token that is no longer in use.
                unsafe { ring.submission().push(&entry.build().user_data(token)) }
                    .map_err(io::Error::other)
            }
            Self::Epoll(epoll) => {
                let mut event = EpollEvent::new(flags | EpollFlags::EPOLLONESHOT, token);
                Ok(epoll
                    .modify(descriptor, &mut event)
                    .or_else(|_| epoll.add(descriptor, event))?)
            }
        }
    }

    /// The tokens that are ready. An interrupted wait gives none.
    pub fn wait(&mut self, timeout: Duration) -> Vec<u64> {
        match self {
            Self::Ring(ring) => {
                let timeout = types::Timespec::from(timeout);
                let _ = ring
                    .submitter()
                    .submit_with_args(1, &types::SubmitArgs::new().timespec(&timeout));
                ring.completion().map(|completion| completion.user_data()).collect()
            }
            Self::Epoll(epoll) => {
                let mut events = [EpollEvent::empty(); BATCH];
                let timeout = EpollTimeout::try_from(timeout.as_micros().div_ceil(1000))
                    .unwrap_or(EpollTimeout::MAX);
                let count = epoll.wait(&mut events, timeout).unwrap_or(0);
                events[..count].iter().map(EpollEvent::data).collect()
            }
        }
    }
}
