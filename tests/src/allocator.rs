//! Counts the calls that real-time code makes to the allocator, and the bytes in use.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

static CALLS: AtomicU64 = AtomicU64::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static PRETENDED: Cell<Option<u64>> = const { Cell::new(None) };
}

/// How often real-time code in this process has allocated or freed.
pub fn realtime_allocations() -> u64 {
    CALLS.load(Relaxed)
}

/// The bytes that this process has allocated and not freed.
pub fn heap_bytes() -> usize {
    BYTES.load(Relaxed)
}

/// What the count would gain if `work` were real-time code. This shows that the check can fail.
pub fn count_as_realtime(work: impl FnOnce()) -> u64 {
    PRETENDED.set(Some(0));
    work();
    PRETENDED.take().unwrap_or(0)
}

fn count() {
    PRETENDED.set(PRETENDED.get().map(|calls| calls + 1));
    if tdmd::in_realtime_section() {
        CALLS.fetch_add(1, Relaxed);
    }
}

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count();
        BYTES.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count();
        BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}
