//! Wakes clients.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use tdm_client::shm::ReadySet;

/// One connection's doorbell.
///
/// The client gets an epoll descriptor that watches our eventfd, never the eventfd itself: with
/// that it could fill the counter and clear `O_NONBLOCK`, and our next write would block.
pub struct Bell {
    ready: ReadySet,
    event: EventFd,
    due: AtomicBool,
}

impl Bell {
    /// A bell, and the ready set and doorbell to hand to the client.
    pub fn new() -> tdm_client::Result<(Arc<Self>, Vec<OwnedFd>)> {
        let (ready, memfd) = ReadySet::create()?;
        let event = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let doorbell = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        doorbell.add(&event, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0))?;
        Ok((Arc::new(Self { ready, event, due: AtomicBool::new(false) }), vec![memfd, doorbell.0]))
    }

    /// Wakes the client now.
    pub fn ring(&self) {
        // The counter is never read; it would take 500 million years to fill.
        let _ = self.event.write(1);
    }

    /// Notes that a handle has something new, without waking anyone.
    pub fn mark(&self, handle: u32) {
        self.ready.insert(handle);
    }
}

/// The bells that one thread has found to be due in this tick. No bell is in two lists.
pub struct Bells(Vec<Arc<Bell>>);

impl Bells {
    pub fn new() -> Self {
        Self(Vec::with_capacity(crate::control::MAX_CONNECTIONS))
    }

    pub fn add(&mut self, bell: &Arc<Bell>) {
        if self.0.len() == self.0.capacity() {
            bell.ring();
        } else if !bell.due.load(Relaxed) && !bell.due.swap(true, Relaxed) {
            self.0.push(bell.clone());
        }
    }

    pub fn ring(&mut self) {
        for bell in self.0.drain(..) {
            bell.due.store(false, Relaxed);
            bell.ring();
        }
    }
}
