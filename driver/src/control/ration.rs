//! Lets the control thread run ahead of real-time clients without being able to hog a processor.
//!
//! Asterisk's usual unit runs it under SCHED_RR, and its threads spin on locks that another of them
//! holds across an ioctl. An ordinary control thread would never get to answer that ioctl.

use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::engine::threads;

const PERIOD: Duration = Duration::from_millis(20);
/// The kernel stops all real-time threads of a processor that they fill, the engine's too.
const SHARE_OF_PERIOD: Duration = Duration::from_millis(6);

pub struct Ration {
    period_began: Instant,
    used_before: Duration,
}

fn used() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

impl Ration {
    /// Raises the calling thread to half the engine's priority, if that is allowed.
    pub fn claim(engine_priority: u8) -> Option<Self> {
        threads::raise_priority(engine_priority / 2)
            .then(|| Self { period_began: Instant::now(), used_before: used() })
    }

    /// Sleeps out the period if its share has been used.
    pub fn keep_to(&mut self) {
        let used = used();
        if used - self.used_before > SHARE_OF_PERIOD {
            std::thread::sleep(PERIOD.saturating_sub(self.period_began.elapsed()));
        }
        if self.period_began.elapsed() >= PERIOD {
            (self.period_began, self.used_before) = (Instant::now(), used);
        }
    }
}
