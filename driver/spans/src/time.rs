//! The wall clock, waiting on it, and the software clock's beat.

use std::time::Duration;

use arrayvec::ArrayVec;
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
    wait_and_list_quiet(wakeups, |_| {});
}

/// [`wait`], which then gives `is_quiet` the index of each wake-up with a descriptor that has not
/// come. Leaving those ports alone saves a system call for each.
pub fn wait_and_list_quiet<'a>(
    wakeups: impl IntoIterator<Item = Wakeup<'a>>,
    mut is_quiet: impl FnMut(usize),
) {
    const MOST_DESCRIPTORS: usize = 64;
    let start = now();
    let mut timeout = Duration::from_millis(100);
    let mut watched = ArrayVec::<_, MOST_DESCRIPTORS>::new();
    let mut polled = ArrayVec::<_, MOST_DESCRIPTORS>::new();
    for (index, Wakeup { descriptor, deadline }) in wakeups.into_iter().enumerate() {
        timeout = timeout.min(deadline.saturating_sub(start));
        match descriptor {
            None => {}
            Some(_) if polled.is_full() => timeout = timeout.min(TICK),
            Some(descriptor) => {
                polled.push(PollFd::new(descriptor, PollFlags::POLLIN));
                watched.push((index, deadline));
            }
        }
    }
    // An interrupted or failed wait only makes the caller look at all its ports early.
    if ppoll(&mut polled, Some(timeout.into()), None)
        .is_ok_and(|ready| (ready as usize) < polled.len())
    {
        let end = now();
        for (polled, &(index, deadline)) in polled.iter().zip(&watched) {
            if polled.any() == Some(false) && deadline > end {
                is_quiet(index);
            }
        }
    }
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

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use nix::sys::eventfd::EventFd;

    use super::*;

    #[test]
    fn only_wake_ups_whose_descriptor_and_deadline_have_not_come_are_quiet() {
        let [silent, rung] = [0, 1].map(|count| EventFd::from_value(count).unwrap());
        let (past, never) = (Duration::ZERO, Duration::MAX);
        let wakeups =
            [(None, never), (Some(&rung), never), (Some(&silent), never), (Some(&silent), past)];
        let wakeups = wakeups
            .map(|(event, deadline)| Wakeup { descriptor: event.map(AsFd::as_fd), deadline });
        let mut quiet = Vec::new();
        wait_and_list_quiet(wakeups, |index| quiet.push(index));
        assert_eq!(quiet, [2]);
    }
}
