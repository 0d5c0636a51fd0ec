//! Waits on DAHDI descriptors and ordinary ones together.
//!
//! Readiness is read from shared memory; the doorbell only says when to look again. Several threads
//! may wait on one device, so none may clear its doorbell. Instead each thread watches doorbells
//! through an edge-triggered epoll of its own, and so gets every ring once.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use libc::{POLLERR, POLLHUP, POLLNVAL, pollfd, sigset_t};

use crate::device::{CHECK_PERIOD, Device, Doorbell};
use crate::error::{Errno, Result};
use crate::real::{self, SignalsHeld, Uncancellable};
use crate::stream;
use crate::table::{self, Hidden};

/// How often to look when a thread has no descriptor left for its epoll.
const BLIND_PERIOD: Duration = Duration::from_millis(1);

struct Watcher {
    /// The process that made it: after a fork, the epoll is still the parent's.
    owner: u32,
    epoll: Hidden<OwnedFd>,
    watched: BTreeMap<u64, Weak<Doorbell>>,
}

thread_local! {
    static WATCHER: Cell<Option<Watcher>> = const { Cell::new(None) };
}

impl Watcher {
    fn of_this_thread() -> Option<Self> {
        let kept =
            WATCHER.try_with(Cell::take).ok().flatten().filter(|kept| kept.owner == table::owner());
        kept.or_else(|| {
            let _uncancellable = Uncancellable::begin();
            let epoll = Hidden::new(table::move_up(real::epoll_create().ok()?));
            Some(Self { owner: table::owner(), epoll, watched: BTreeMap::new() })
        })
    }

    /// A doorbell that has ever rung fires when it is added, so no ring before this is missed.
    fn watch(&mut self, doorbell: &Arc<Doorbell>) -> bool {
        if !self.watched.contains_key(&doorbell.id) {
            if real::epoll_watch(self.epoll.as_fd(), doorbell.descriptor.as_fd(), Some(doorbell.id))
                .is_err()
            {
                return false;
            }
            self.watched.retain(|_, other| other.strong_count() > 0);
            self.watched.insert(doorbell.id, Arc::downgrade(doorbell));
        }
        true
    }

    /// Takes the rings, and stops watching doorbells that an earlier wait left behind.
    fn acknowledge(&mut self, wanted: &[Arc<Doorbell>]) {
        let _uncancellable = Uncancellable::begin();
        for id in real::epoll_take(self.epoll.as_fd())
            .filter(|&id| wanted.iter().all(|bell| bell.id != id))
        {
            if let Some(doorbell) = self.watched.remove(&id).and_then(|doorbell| doorbell.upgrade())
            {
                let _ = real::epoll_watch(self.epoll.as_fd(), doorbell.descriptor.as_fd(), None);
            }
        }
    }
}

/// One call of `poll`.
struct Wait<'a> {
    entries: &'a mut [pollfd],
    ours: Vec<(usize, Arc<Device>)>,
    /// The entries with ours blanked out, and then the thread's epoll.
    for_kernel: Vec<pollfd>,
    doorbells: Vec<Arc<Doorbell>>,
    watcher: Option<Watcher>,
}

impl Wait<'_> {
    /// Fills in our entries, and says how many are ready.
    fn look(&mut self) -> usize {
        self.doorbells.clear();
        for (index, device) in &self.ours {
            let entry = &mut self.entries[*index];
            entry.revents = device.with(|state| {
                self.doorbells.extend(state.link.as_ref().map(|link| link.doorbell.clone()));
                stream::readiness(device.node, state)
                    & (entry.events | POLLERR | POLLHUP | POLLNVAL)
            });
        }
        self.ours.iter().filter(|(index, _)| self.entries[*index].revents != 0).count()
    }

    /// Makes the doorbells end the kernel's wait, and says how long that may last.
    fn listen(&mut self) -> Duration {
        self.watcher = self.watcher.take().or_else(Watcher::of_this_thread);
        let Some(watcher) = &mut self.watcher else { return BLIND_PERIOD };
        self.for_kernel[self.entries.len()].fd = watcher.epoll.as_fd().as_raw_fd();
        if self.doorbells.iter().all(|doorbell| watcher.watch(doorbell)) {
            CHECK_PERIOD
        } else {
            BLIND_PERIOD
        }
    }

    /// Fills in the other entries, and says how many are ready.
    fn ask_kernel(&mut self, timeout: Duration, mask: Option<&sigset_t>) -> Result<usize> {
        if timeout.is_zero() && self.ours.len() == self.entries.len() {
            return Ok(0);
        }
        let mut ready = real::ppoll(&mut self.for_kernel, timeout, mask)?;
        if let Some(watcher) =
            self.watcher.as_mut().filter(|_| self.for_kernel[self.entries.len()].revents != 0)
        {
            watcher.acknowledge(&self.doorbells);
            ready -= 1;
        }
        for (entry, answer) in self
            .entries
            .iter_mut()
            .zip(&self.for_kernel)
            .filter(|(entry, answer)| entry.fd == answer.fd)
        {
            entry.revents = answer.revents;
        }
        Ok(ready)
    }

    fn run(&mut self, timeout: Option<Duration>, mask: Option<&sigset_t>) -> Result<usize> {
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let left = || {
            deadline.map_or(Duration::MAX, |deadline| {
                deadline.saturating_duration_since(Instant::now())
            })
        };
        let ready = self.look();
        if ready > 0 || left().is_zero() {
            return match self.ask_kernel(Duration::ZERO, mask) {
                Err(Errno(libc::EINTR)) if ready > 0 => Ok(ready),
                others => Ok(ready + others?),
            };
        }
        let signals = SignalsHeld::begin();
        loop {
            let slice = self.listen().min(left());
            let ready = self.ask_kernel(slice, mask.or(Some(&signals.before)))? + self.look();
            if ready > 0 || left().is_zero() {
                return Ok(ready);
            }
        }
    }
}

fn poll_devices(
    entries: &mut [pollfd],
    ours: Vec<(usize, Arc<Device>)>,
    timeout: Option<Duration>,
    mask: Option<&sigset_t>,
) -> Result<usize> {
    real::act_on_cancellation();
    let mut for_kernel = entries.to_vec();
    ours.iter().for_each(|&(index, _)| for_kernel[index].fd = -1);
    for_kernel.push(pollfd { fd: -1, events: libc::POLLIN, revents: 0 });
    let mut wait = Wait { entries, ours, for_kernel, doorbells: Vec::new(), watcher: None };
    let outcome = wait.run(timeout, mask);
    if let Some(watcher) = wait.watcher {
        let _ = WATCHER.try_with(|kept| kept.set(Some(watcher)));
    }
    outcome
}

/// As `ppoll`.
pub fn poll(
    entries: &mut [pollfd],
    timeout: Option<Duration>,
    mask: Option<&sigset_t>,
) -> Result<usize> {
    entries.iter_mut().for_each(|entry| entry.revents = 0);
    let ours = entries
        .iter()
        .enumerate()
        .filter_map(|(index, entry)| Some((index, table::get(entry.fd)?)));
    let ours = ours.collect();
    poll_devices(entries, ours, timeout, mask)
}

/// Waits inside a read, a write or an ioctl, which some signals interrupt and others do not.
pub fn until(device: &Arc<Device>, events: i16, timeout: Option<Duration>) -> Result {
    let entry = &mut [pollfd { fd: 0, events, revents: 0 }];
    match poll_devices(entry, vec![(0, device.clone())], timeout, None) {
        Err(Errno(libc::EINTR)) if real::all_handlers_restart() => Ok(()),
        other => other.map(drop),
    }
}
