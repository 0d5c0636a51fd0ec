//! The wall clock, waiting on it, and the software clock's beat.

use std::os::fd::BorrowedFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::time::ClockId;

use crate::{Tick, Wakeup};

/// The time that one chunk lasts.
pub const TICK: Duration = Duration::from_millis(1);

/// The monotonic clock: what to pass as `now`, unless time is simulated.
pub fn now() -> Duration {
    ClockId::CLOCK_MONOTONIC.now().map(Duration::from).unwrap_or_default()
}

/// Sleeps until the first of some wake-ups, or a signal, and for 100 ms at most. It does not
/// allocate. Beyond 64 descriptors it wakes every millisecond to serve the rest.
pub fn wait<'a>(wakeups: impl IntoIterator<Item = Wakeup<'a>>) {
    const MOST_DESCRIPTORS: usize = 64;
    let start = now();
    let mut timeout = Duration::from_millis(100);
    let mut descriptors = [None; MOST_DESCRIPTORS];
    let mut count = 0;
    for wakeup in wakeups {
        timeout = timeout.min(wakeup.deadline.saturating_sub(start));
        match (wakeup.descriptor, descriptors.get_mut(count)) {
            (None, _) => {}
            (Some(_), None) => timeout = timeout.min(TICK),
            (descriptor, Some(place)) => {
                *place = descriptor;
                count += 1;
            }
        }
    }
    sleep_on(&descriptors, count, timeout);
}

fn sleep_on<const N: usize>(descriptors: &[Option<BorrowedFd>; N], count: usize, time: Duration) {
    // An interrupted or failed wait only makes the caller look at its ports early.
    let _ = match descriptors[0] {
        None => ppoll(&mut [], Some(time.into()), None),
        Some(first) => {
            let mut polled =
                descriptors.map(|fd| PollFd::new(fd.unwrap_or(first), PollFlags::POLLIN));
            ppoll(&mut polled[..count], Some(time.into()), None)
        }
    };
}

/// Beats on every whole millisecond, so that all software clocks share their wake-ups.
#[derive(Debug, Default)]
pub(crate) struct Metronome {
    next_ms: Option<u64>,
}

impl Metronome {
    /// A longer delay than this is skipped, not caught up with.
    const LONGEST_BACKLOG_MS: u64 = 100;

    /// If a beat is due, takes it.
    pub fn beat(&mut self, now: Duration) -> Option<Tick> {
        let now_ms = now.as_millis() as u64;
        let due_ms = self.next_ms.unwrap_or(now_ms);
        let backlog_ms = now_ms.checked_sub(due_ms)?;
        let skipped_ms = if backlog_ms > Self::LONGEST_BACKLOG_MS { backlog_ms } else { 0 };
        self.next_ms = Some(due_ms + skipped_ms + 1);
        Some(Tick::after_missing(u32::try_from(skipped_ms).unwrap_or(u32::MAX)))
    }

    /// When the next beat is due.
    pub fn wakeup(&self) -> Wakeup<'static> {
        Wakeup { descriptor: None, deadline: Duration::from_millis(self.next_ms.unwrap_or(0)) }
    }
}
