//! Which descriptors are DAHDI's, and which this library keeps for itself.
//!
//! Whether a number is either is one atomic load, so calls on other descriptors take no lock and
//! stay safe in signal handlers.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64};
use std::sync::{Arc, Once, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::device::Device;
use crate::error::{Errno, Result, ensure};
use crate::real::{self, Uncancellable};

/// The kernel's usual ceiling on descriptor numbers.
const MAX_DESCRIPTORS: usize = 1 << 20;
/// Our own descriptors go above those that `select` can name, where the limit allows.
const FIRST_HIDDEN: RawFd = 1024;

struct Set([AtomicU64; MAX_DESCRIPTORS / 64]);

impl Set {
    const fn new() -> Self {
        Self([const { AtomicU64::new(0) }; MAX_DESCRIPTORS / 64])
    }

    #[inline]
    fn contains(&self, descriptor: RawFd) -> bool {
        let word = self.0.get(descriptor as usize / 64);
        word.is_some_and(|word| word.load(Acquire) >> (descriptor % 64) & 1 == 1)
    }

    fn set(&self, descriptor: RawFd, member: bool) {
        if let Some(word) = self.0.get(descriptor as usize / 64) {
            let bit = 1 << (descriptor % 64);
            if member {
                word.fetch_or(bit, AcqRel)
            } else {
                word.fetch_and(!bit, AcqRel)
            };
            HIGHEST.fetch_max(descriptor, Relaxed);
        }
    }
}

static OURS: Set = Set::new();
static HIDDEN: Set = Set::new();
static HIGHEST: AtomicI32 = AtomicI32::new(-1);
static DEVICES: RwLock<BTreeMap<RawFd, Arc<Device>>> = RwLock::new(BTreeMap::new());
/// The process that all this describes. A child of `vfork` shares our memory, but is not it.
static OWNER: AtomicU32 = AtomicU32::new(0);
/// Read-locked around every other lock, and write-locked across `fork`, so the child inherits none.
static FORK_GATE: RwLock<()> = RwLock::new(());

thread_local! {
    static FORKING: Cell<Option<RwLockWriteGuard<'static, ()>>> = const { Cell::new(None) };
}

/// Never call this while already holding it.
pub fn hold_off_fork() -> RwLockReadGuard<'static, ()> {
    FORK_GATE.read().unwrap_or_else(PoisonError::into_inner)
}

pub fn prepare_for_forks() {
    extern "C" fn before() {
        FORKING.set(Some(FORK_GATE.write().unwrap_or_else(PoisonError::into_inner)));
    }
    extern "C" fn in_parent() {
        FORKING.take();
    }
    extern "C" fn in_child() {
        OWNER.store(std::process::id(), Relaxed);
        FORKING.take();
    }
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        OWNER.store(std::process::id(), Relaxed);
        real::around_fork(before, in_parent, in_child);
    });
}

/// Changes when the process forks.
pub fn owner() -> u32 {
    OWNER.load(Relaxed)
}

#[inline]
pub fn is_ours(descriptor: RawFd) -> bool {
    OURS.contains(descriptor)
}

#[inline]
pub fn is_hidden(descriptor: RawFd) -> bool {
    HIDDEN.contains(descriptor)
}

/// The part of a range in which there may be descriptors of either kind.
pub fn in_use(range: RangeInclusive<RawFd>) -> RangeInclusive<RawFd> {
    *range.start()..=HIGHEST.load(Relaxed).min(*range.end())
}

#[inline]
pub fn get(descriptor: RawFd) -> Option<Arc<Device>> {
    let _gate = is_ours(descriptor).then(hold_off_fork)?;
    DEVICES.read().unwrap_or_else(PoisonError::into_inner).get(&descriptor).cloned()
}

pub fn all() -> Vec<Arc<Device>> {
    let _gate = hold_off_fork();
    DEVICES.read().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
}

/// Makes a descriptor stand for a device, or for none. A device is closed with its last descriptor.
#[inline]
pub fn set(descriptor: RawFd, device: Option<Arc<Device>>) {
    if (device.is_some() || is_ours(descriptor)) && owner() == std::process::id() {
        let _old = {
            let _gate = hold_off_fork();
            let mut devices = DEVICES.write().unwrap_or_else(PoisonError::into_inner);
            OURS.set(descriptor, device.is_some());
            match device {
                Some(device) => devices.insert(descriptor, device),
                None => devices.remove(&descriptor),
            }
        };
    }
}

pub fn check_range(descriptor: &OwnedFd) -> Result {
    ensure((descriptor.as_raw_fd() as usize) < MAX_DESCRIPTORS, Errno(libc::EMFILE))
}

/// Moves a descriptor out of the way of the program's own.
pub fn move_up(descriptor: OwnedFd) -> OwnedFd {
    real::duplicate_from(descriptor.as_fd(), FIRST_HIDDEN).unwrap_or(descriptor)
}

/// Holds a descriptor that the program does not know of, and so must not be able to close.
pub struct Hidden<T: AsFd>(Option<T>);

impl<T: AsFd> Hidden<T> {
    pub fn new(holder: T) -> Self {
        HIDDEN.set(holder.as_fd().as_raw_fd(), true);
        Self(Some(holder))
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("it is there until it is dropped")
    }
}

impl<T: AsFd> AsFd for Hidden<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_ref().expect("it is there until it is dropped").as_fd()
    }
}

impl<T: AsFd> Drop for Hidden<T> {
    fn drop(&mut self) {
        let _uncancellable = Uncancellable::begin();
        HIDDEN.set(self.as_fd().as_raw_fd(), false);
        self.0 = None;
    }
}
