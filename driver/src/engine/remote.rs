//! How the control thread reaches the engine's state: by jobs that run between ticks.
//!
//! A job is built on the control thread and comes back to be dropped there. So it installs new
//! state by swapping: the old state leaves inside the job.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use nix::sys::eventfd::EventFd;

use super::call::Call;
use super::{Engine, Place, Slot};

const QUEUE_JOBS: usize = 256;
/// No job starts later than this after the first of a tick, however many wait.
const TIME_FOR_JOBS: Duration = Duration::from_micros(100);

type Job = Box<dyn FnMut(&mut Engine) + Send>;

/// What a job returned, once it has run.
pub struct Answer<T>(Arc<OnceLock<T>>);

impl<T> Answer<T> {
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }
}

/// The control thread's end.
pub struct Remote {
    jobs: Sender<Job>,
    done: Receiver<Job>,
    backlog: VecDeque<Job>,
    in_flight: usize,
    finished: u64,
    shed_ticks: Arc<AtomicU64>,
}

/// The engine's end.
pub struct Inbox {
    jobs: Receiver<Job>,
    done: Sender<Job>,
    wake: Arc<EventFd>,
    any_done: bool,
    pub(super) shed_ticks: Arc<AtomicU64>,
}

impl Remote {
    /// Both ends. The engine writes to `wake` when jobs have come back.
    pub fn new(wake: Arc<EventFd>) -> (Self, Inbox) {
        let ((send_job, take_job), (send_done, take_done)) =
            (bounded(QUEUE_JOBS), bounded(QUEUE_JOBS));
        let remote = Self {
            jobs: send_job,
            done: take_done,
            backlog: VecDeque::new(),
            in_flight: 0,
            finished: 0,
            shed_ticks: Arc::default(),
        };
        let shed_ticks = remote.shed_ticks.clone();
        (remote, Inbox { jobs: take_job, done: send_done, wake, any_done: false, shed_ticks })
    }

    /// Queues a job. It must not allocate or free, nor may making its result.
    pub fn run<T: Send + Sync + 'static>(
        &mut self,
        mut job: impl FnMut(&mut Engine) -> T + Send + 'static,
    ) -> Answer<T> {
        let answer = Arc::new(OnceLock::new());
        let result = answer.clone();
        self.backlog.push_back(Box::new(move |engine| drop(result.set(job(engine)))));
        Answer(answer)
    }

    /// Queues a job on a slot, which gives `None` if the slot is gone.
    pub fn on_slot<T: Send + Sync + 'static>(
        &mut self,
        place: Place,
        mut job: impl FnMut(&mut Slot) -> T + Send + 'static,
    ) -> Answer<Option<T>> {
        self.run(move |engine| engine.slot(place).map(&mut job))
    }

    /// Queues a job on a slot's call, if it has one.
    pub fn on_call(&mut self, place: Place, mut job: impl FnMut(&mut Call) + Send + 'static) {
        self.on_slot(place, move |slot| slot.call.as_deref_mut().map(&mut job));
    }

    /// Drops the jobs that are back, and sends waiting ones.
    pub fn exchange(&mut self) {
        let back = self.done.try_iter().count();
        self.finished += back as u64;
        self.in_flight -= back;
        while self.in_flight < QUEUE_JOBS
            && let Some(job) = self.backlog.pop_front()
        {
            self.in_flight += usize::from(self.jobs.try_send(job).is_ok());
        }
    }

    /// A mark that [`has_passed`](Self::has_passed) once every job queued so far has run.
    pub fn mark(&self) -> u64 {
        self.finished + (self.in_flight + self.backlog.len()) as u64
    }

    /// A mark that passes only if the engine still runs.
    pub fn ping(&mut self) -> u64 {
        self.run(|_| ());
        self.mark()
    }

    /// How many ticks have shed learning, which is known without a job.
    pub fn shed_ticks(&self) -> u64 {
        self.shed_ticks.load(Relaxed)
    }

    pub fn has_passed(&self, mark: u64) -> bool {
        self.finished >= mark
    }
}

impl Inbox {
    pub(super) fn take(&self, start: Instant) -> Option<Job> {
        let has_time = !self.any_done || start.elapsed() < TIME_FOR_JOBS;
        has_time.then(|| self.jobs.try_recv().ok())?
    }

    pub(super) fn give_back(&mut self, job: Job) {
        // There is room: the other end keeps no more jobs in flight than this queue holds.
        let _ = self.done.try_send(job);
        self.any_done = true;
    }

    pub(super) fn finish(&mut self) {
        if std::mem::take(&mut self.any_done) {
            let _ = self.wake.write(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Settings;
    use crate::engine::Crew;
    use crate::engine::threads::{Placement, in_realtime_section};

    #[test]
    fn jobs_run_in_order_as_real_time_work_and_come_back() {
        let (mut remote, inbox) = Remote::new(Arc::new(EventFd::new().unwrap()));
        let crew = Crew::start(&Placement::new(&Settings::default()).unwrap()).unwrap();
        let mut engine = Engine::new(crew, inbox);
        let job = |_: &mut Engine| (in_realtime_section(), Instant::now());
        let answers: Vec<_> = (0..3 * QUEUE_JOBS).map(|_| remote.run(job)).collect();
        while !remote.has_passed(remote.mark()) {
            engine.run_jobs();
            remote.exchange();
        }
        let answers: Vec<_> = answers.iter().map(|answer| *answer.get().unwrap()).collect();
        assert!(answers.is_sorted() && answers.iter().all(|&(in_section, _)| in_section));
        assert!(!in_realtime_section());
    }
}
