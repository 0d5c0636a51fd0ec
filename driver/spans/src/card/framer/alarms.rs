//! Turns the framer's momentary status into alarms that last.

use std::time::Duration;

use super::regs::{FRS0_ALL_ONES, FRS0_NO_FRAME, FRS0_NO_SIGNAL, FRS0_REMOTE_ALARM};
use crate::Alarms;
use crate::card::CardOptions;

/// Tells when a condition has held for long enough.
#[derive(Default)]
pub(super) struct Persistence {
    since: Option<Duration>,
}

impl Persistence {
    pub fn has_lasted(&mut self, holds: bool, now: Duration, time: Duration) -> bool {
        self.since = holds.then(|| self.since.unwrap_or(now));
        self.since.is_some_and(|since| now.saturating_sub(since) >= time)
    }
}

/// The red, blue, yellow and recovering alarms of one line.
#[derive(Default)]
pub(super) struct Debouncer {
    lost: Persistence,
    all_ones: Persistence,
    remote: Persistence,
    /// Until then the line is red at once, and when it comes up it needs no probation.
    has_been_up: bool,
    probation_ends: Option<Duration>,
}

impl Debouncer {
    pub fn update(&mut self, frs0: u8, now: Duration, times: &CardOptions) -> Alarms {
        let lost = frs0 & (FRS0_NO_SIGNAL | FRS0_NO_FRAME) != 0;
        self.has_been_up |= !lost;
        let red = self.lost.has_lasted(lost, now, times.red_after) || !self.has_been_up;
        let blue = self.all_ones.has_lasted(frs0 & FRS0_ALL_ONES != 0, now, times.red_after);
        let yellow = self.remote.has_lasted(frs0 & FRS0_REMOTE_ALARM != 0, now, times.yellow_after);
        let down = red || blue;
        let on_probation = self.probation_ends.is_some_and(|end| now < end);
        // A line that is lost again during probation starts it afresh.
        if self.has_been_up && (down || lost && on_probation) {
            self.probation_ends = Some(now + times.recovery);
        }
        Alarms { red, blue, yellow, recovering: on_probation && !down, ..Alarms::default() }
    }
}
