//! Runs models on the wall clock.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::time::ClockId;

use super::Model;
use crate::error::Attempt;
use crate::{Result, TICK, now};

/// A model that is further behind the wall clock than this stops trying to catch up.
const LONGEST_DEBT: Duration = Duration::from_millis(200);
/// While catching up it takes a step this often, which leaves the driver time to follow.
const CATCH_UP_STEP: Duration = Duration::from_micros(300);

/// What a model does when the driver is late.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// It underruns, as a card does; but not while it is itself behind the wall clock.
    Strict,
    /// It waits, so that no data is lost however busy the machine is.
    Patient,
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    cpu_ns: AtomicU64,
    late_steps: AtomicU64,
}

/// A thread that steps some models every millisecond, until this is dropped.
pub struct Clockwork {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Clockwork {
    /// Starts the thread, which first calls `prepare`, for instance to raise its priority.
    pub fn start(
        models: Vec<Model>,
        pace: Pace,
        prepare: impl FnOnce() + Send + 'static,
    ) -> Result<Self> {
        let shared = Arc::new(Shared::default());
        let theirs = shared.clone();
        let thread = thread::Builder::new().name("card-model".into()).spawn(move || {
            prepare();
            run(&models, pace, &theirs);
        });
        Ok(Self { shared, thread: Some(thread.trying_to("start the model's thread")?) })
    }

    /// The processor time that the models have used.
    pub fn cpu_time(&self) -> Duration {
        Duration::from_nanos(self.shared.cpu_ns.load(Relaxed))
    }

    /// How many steps came more than a millisecond late. A real card would not have waited.
    pub fn late_steps(&self) -> u64 {
        self.shared.late_steps.load(Relaxed)
    }
}

impl Drop for Clockwork {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn run(models: &[Model], pace: Pace, shared: &Shared) {
    let mut due = vec![now(); models.len()];
    while !shared.stop.load(Relaxed) {
        let woken = now();
        for (model, due) in models.iter().zip(&mut due).filter(|(_, due)| **due <= woken) {
            if woken - *due > LONGEST_DEBT {
                *due = woken;
            }
            let late = woken - *due > TICK;
            if (late || pace == Pace::Patient) && model.would_underrun() {
                continue;
            }
            model.step();
            *due += TICK;
            shared.late_steps.fetch_add(late.into(), Relaxed);
        }
        if let Ok(used) = ClockId::CLOCK_THREAD_CPUTIME_ID.now() {
            shared.cpu_ns.store(Duration::from(used).as_nanos() as u64, Relaxed);
        }
        let next = due.iter().min().map_or(woken + TICK, |&due| due.max(woken + CATCH_UP_STEP));
        thread::sleep(next.saturating_sub(now()));
    }
}
