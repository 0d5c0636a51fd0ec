//! Asking for memory before it is needed.
//!
//! A timeslot has left the cache by the time it is next worked on, and is a chain of pointers that
//! would miss one after the other. So while one timeslot is worked on, the next three are fetched,
//! each a link further along its chain.

#![allow(unsafe_code)]

pub(crate) const LINE_BYTES: usize = 64;
/// How much of a buffer of samples is fetched: 10 ms, after which the processor follows by itself.
pub(crate) const PREFETCH_BYTES: usize = 10 * size_of::<crate::Chunk>();

/// How far along its pointers an object is to be fetched. Each depth reads only what the one before
/// has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// Its own fields.
    Fields,
    /// The state that those point to.
    State,
    /// The places in its buffers that this millisecond uses.
    Buffers,
}

/// Asks for the cache line where `value` starts.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    prefetch_bytes(value, 1);
}

/// Asks for the first `bytes` of `value`.
#[inline(always)]
pub fn prefetch_bytes<T: ?Sized>(value: &T, bytes: usize) {
    let start = std::ptr::from_ref(value).cast::<i8>();
    let offsets = (0..bytes.div_ceil(LINE_BYTES)).map(|line| line * LINE_BYTES);
    for offset in offsets.chain(bytes.checked_sub(1).filter(|&last| last > 0)) {
        let _line = start.wrapping_add(offset);
        // SAFETY: every x86-64 has SSE, and a prefetch neither reads nor faults, at any address.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line);
        }
    }
}
