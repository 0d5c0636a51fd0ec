//! Forks a round's work out to the helper threads, and joins it again.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle, Thread};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::Share;
use super::threads::{Placement, Section};

/// The shares, and a helper for each but the first. A share is moved to its helper and back.
pub struct Crew {
    shares: Vec<Option<Box<Share>>>,
    helpers: Vec<Helper>,
    stop: Arc<AtomicBool>,
}

/// Only `try_send` and `try_recv` are used on these queues, which then take no lock.
struct Helper {
    offer: Sender<Box<Share>>,
    take_back: Receiver<Box<Share>>,
    finished: Receiver<Box<Share>>,
    thread: JoinHandle<()>,
}

impl Crew {
    /// Starts the helpers. Call it on the thread that is to lead them.
    pub fn start(placement: &Arc<Placement>) -> io::Result<Self> {
        let threads = placement.threads();
        let shares = (0..threads).map(|_| Some(Box::new(Share::new(threads)))).collect();
        let mut crew = Self { shares, helpers: Vec::new(), stop: Arc::default() };
        for index in 1..threads {
            let ((offer, offered), (finish, finished)) = (bounded(1), bounded(1));
            let (take_back, leader, stop) = (offered.clone(), thread::current(), crew.stop.clone());
            let thread = placement.spawn(index, move || help(&offered, &finish, &leader, &stop))?;
            crew.helpers.push(Helper { offer, take_back, finished, thread });
        }
        Ok(crew)
    }

    pub(super) fn shares(&mut self) -> impl Iterator<Item = &mut Share> {
        self.shares.iter_mut().flatten().map(|share| &mut **share)
    }

    /// The share that holds a lane or a spanless slot, and the index there.
    pub(super) fn share_of(&mut self, id: usize) -> (&mut Share, usize) {
        let count = self.shares.len();
        (self.shares[id % count].as_mut().expect("shares are home between rounds"), id / count)
    }

    /// Runs every share that has work, and returns when all are home again.
    pub(super) fn run(&mut self) {
        let (own, others) = self.shares.split_at_mut(1);
        for (home, helper) in others.iter_mut().zip(&self.helpers) {
            if let Some(share) = home.take_if(|share| share.has_work()) {
                *home = helper.offer.try_send(share).err().map(|refused| refused.into_inner());
                helper.thread.thread().unpark();
            }
        }
        own.iter_mut().flatten().for_each(|share| share.run());
        // Doing the share of a helper that has not yet woken is quicker than waiting for it.
        for (home, helper) in others.iter_mut().zip(&self.helpers) {
            if let Ok(share) = helper.take_back.try_recv() {
                home.insert(share).run();
            }
        }
        for (home, helper) in others.iter_mut().zip(&self.helpers) {
            while home.is_none() {
                *home = helper.finished.try_recv().inspect_err(|_| thread::park()).ok();
            }
        }
    }
}

fn help(
    offered: &Receiver<Box<Share>>,
    finish: &Sender<Box<Share>>,
    leader: &Thread,
    stop: &AtomicBool,
) {
    let _section = Section::enter();
    while !stop.load(Relaxed) {
        if let Ok(mut share) = offered.try_recv() {
            share.run();
            let _ = finish.try_send(share);
            leader.unpark();
        }
        thread::park();
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        for helper in self.helpers.drain(..) {
            helper.thread.thread().unpark();
            let _ = helper.thread.join();
        }
    }
}
