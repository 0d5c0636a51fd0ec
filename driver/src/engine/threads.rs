//! Makes threads real-time, and the daemon's memory resident, as far as the system allows.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;
use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use crate::config::Settings;

const STACK_BYTES: usize = 1 << 20;
/// With a lower limit, locking all future memory would make a busy daemon's allocations fail.
const LEAST_LOCKABLE_BYTES: u64 = 512 << 20;
const CAP_IPC_LOCK: u32 = 14;
const THIS_THREAD: Pid = Pid::from_raw(0);

/// Where the real-time threads run, and whether they got their priority.
pub struct Placement {
    cpus: Vec<usize>,
    cpus_chosen: bool,
    priority: u8,
    denied: AtomicBool,
}

impl Placement {
    pub fn new(settings: &Settings) -> anyhow::Result<Arc<Self>> {
        let allowed = sched_getaffinity(THIS_THREAD)?;
        let allowed: Vec<_> =
            (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).collect();
        let cpus_chosen = !settings.cpus.is_empty();
        let cpus = match cpus_chosen {
            true => settings.cpus.clone(),
            // Interrupts and housekeeping favour the first processors.
            false => allowed.iter().rev().cycle().take(settings.threads).copied().collect(),
        };
        if let Some(cpu) = cpus.iter().find(|&&cpu| !can_run_on(cpu)) {
            anyhow::bail!("cannot run on processor {cpu}: correct `cpus` in tdmd.conf");
        }
        let denied = AtomicBool::new(false);
        Ok(Arc::new(Self { cpus, cpus_chosen, priority: settings.priority, denied }))
    }

    pub fn threads(&self) -> usize {
        self.cpus.len()
    }

    /// Whether every thread started so far runs under SCHED_FIFO.
    pub fn is_realtime(&self) -> bool {
        self.priority > 0 && !self.denied.load(Relaxed)
    }

    /// Starts the thread with this index, and returns once it is in its place.
    pub fn spawn(
        self: &Arc<Self>,
        index: usize,
        body: impl FnOnce() + Send + 'static,
    ) -> io::Result<JoinHandle<()>> {
        let (placement, (placed, wait)) = (self.clone(), mpsc::channel::<()>());
        let builder =
            thread::Builder::new().name(format!("tdmd-rt{index}")).stack_size(STACK_BYTES);
        let thread = builder.spawn(move || {
            let raised = raise_priority(placement.priority);
            placement.denied.fetch_or(!raised, Relaxed);
            // An ordinary thread is better off free to move away from whatever is busy.
            if raised || placement.cpus_chosen {
                let _ = pin(placement.cpus[index]);
            }
            drop(placed);
            body();
        })?;
        let _ = wait.recv();
        Ok(thread)
    }
}

fn pin(cpu: usize) -> nix::Result<()> {
    let mut set = CpuSet::new();
    set.set(cpu)?;
    sched_setaffinity(THIS_THREAD, &set)
}

/// Isolated processors are not in a process's own set, so the only test is to try.
fn can_run_on(cpu: usize) -> bool {
    thread::spawn(move || pin(cpu).is_ok()).join().unwrap_or(false)
}

/// Puts the calling thread under SCHED_FIFO, and says whether that worked.
pub fn raise_priority(priority: u8) -> bool {
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let thread = thread_priority::thread_native_id();
    priority > 0
        && ThreadPriority::try_from(priority).is_ok_and(|priority| {
            thread_priority::set_thread_priority_and_policy(thread, priority, policy).is_ok()
        })
}

/// Raises a soft limit to its hard one, and returns that.
pub fn raise_limit(resource: Resource) -> u64 {
    let (_, hard) = getrlimit(resource).unwrap_or_default();
    if setrlimit(resource, hard, hard).is_ok() { hard } else { 0 }
}

/// Locks all present and future memory, and says whether that worked.
pub fn lock_memory() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let capabilities = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let capabilities = capabilities.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok());
    let unlimited = capabilities.is_some_and(|set| set >> CAP_IPC_LOCK & 1 == 1);
    (raise_limit(Resource::RLIMIT_MEMLOCK) >= LEAST_LOCKABLE_BYTES || unlimited)
        && mlockall(MlockAllFlags::MCL_CURRENT | MlockAllFlags::MCL_FUTURE).is_ok()
}

thread_local! {
    static IN_SECTION: Cell<bool> = const { Cell::new(false) };
}

/// Whether the calling thread is doing real-time work. A test's allocator asks this.
pub fn in_realtime_section() -> bool {
    IN_SECTION.get()
}

/// Marks real-time work while it lives.
pub(super) struct Section {
    nested: bool,
}

impl Section {
    pub fn enter() -> Self {
        Self { nested: IN_SECTION.replace(true) }
    }
}

impl Drop for Section {
    fn drop(&mut self) {
        // The other threads would wait for ever; a dead daemon is at least restarted.
        if thread::panicking() {
            std::process::abort();
        }
        IN_SECTION.set(self.nested);
    }
}
