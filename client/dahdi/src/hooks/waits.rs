//! `poll`, `select` and their kin.

use std::ffi::c_int;
use std::slice;
use std::time::{Duration, Instant};

use libc::{
    POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, POLLPRI, c_ulong, nfds_t, pollfd, sigset_t,
    timespec, timeval,
};

use super::serve;
use crate::error::{Errno, INVALID, Result, ensure};
use crate::{table, wait};

type Mask = *const sigset_t;
/// An `fd_set` as words. Asterisk's are longer than libc's.
type Set = *mut c_ulong;

const WORD_BITS: usize = c_ulong::BITS as usize;

/// The entries, if any of them is ours.
#[inline]
fn with_ours<'a>(entries: *mut pollfd, count: nfds_t) -> Option<&'a mut [pollfd]> {
    // SAFETY: the caller of `poll` vouches for `count` entries, and lends them for the call.
    let entries = (!entries.is_null())
        .then(|| unsafe { slice::from_raw_parts_mut(entries, count as usize) })?;
    entries.iter().any(|entry| table::is_ours(entry.fd)).then_some(entries)
}

fn duration(seconds: i64, nanoseconds: i64) -> Result<Duration> {
    ensure(seconds >= 0 && nanoseconds >= 0, INVALID)?;
    Ok(Duration::from_secs(seconds as u64).saturating_add(Duration::from_nanos(nanoseconds as u64)))
}

/// What the last two arguments of `ppoll` and `pselect` point to.
fn limits<'a>(
    timeout: *const timespec,
    mask: Mask,
) -> Result<(Option<Duration>, Option<&'a sigset_t>)> {
    // SAFETY: each is null or valid for the call.
    let (timeout, mask) = unsafe { (timeout.as_ref(), mask.as_ref()) };
    Ok((timeout.map(|time| duration(time.tv_sec, time.tv_nsec)).transpose()?, mask))
}

fn serve_poll(entries: &mut [pollfd], timeout_ms: c_int) -> c_int {
    serve(|| wait::poll(entries, u64::try_from(timeout_ms).ok().map(Duration::from_millis), None))
        as c_int
}

fn serve_ppoll(entries: &mut [pollfd], timeout: *const timespec, mask: Mask) -> c_int {
    serve(|| limits(timeout, mask).and_then(|(timeout, mask)| wait::poll(entries, timeout, mask)))
        as c_int
}

hooks!(
    poll: fn(entries: *mut pollfd, count: nfds_t, timeout_ms: c_int) -> c_int
    as (*mut pollfd, nfds_t, c_int) = |next| {
        match with_ours(entries, count) {
            Some(ours) => serve_poll(ours, timeout_ms),
            None => next(entries, count, timeout_ms),
        }
    }
);

hooks!(
    ppoll: fn(entries: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: Mask) -> c_int
    as (*mut pollfd, nfds_t, *const timespec, Mask) = |next| {
        match with_ours(entries, count) {
            Some(ours) => serve_ppoll(ours, timeout, mask),
            None => next(entries, count, timeout, mask),
        }
    }
);

/// No entries if they overflow their array, so that the call goes on to libc, which aborts.
fn checked(count: nfds_t, room: usize) -> nfds_t {
    if count as usize <= room / size_of::<pollfd>() { count } else { 0 }
}

hooks!(
    __poll_chk: fn(entries: *mut pollfd, count: nfds_t, timeout_ms: c_int, room: usize) -> c_int
    as (*mut pollfd, nfds_t, c_int, usize) = |next| {
        match with_ours(entries, checked(count, room)) {
            Some(ours) => serve_poll(ours, timeout_ms),
            None => next(entries, count, timeout_ms, room),
        }
    }
);

hooks!(
    __ppoll_chk: fn(
        entries: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: Mask, room: usize
    ) -> c_int
    as (*mut pollfd, nfds_t, *const timespec, Mask, usize) = |next| {
        match with_ours(entries, checked(count, room)) {
            Some(ours) => serve_ppoll(ours, timeout, mask),
            None => next(entries, count, timeout, mask, room),
        }
    }
);

/// The three sets of a `select`.
struct Selection {
    count: c_int,
    sets: [Set; 3],
}

impl Selection {
    /// What each set asks `poll` for, and what in the answer puts a descriptor in it.
    const MEANINGS: [(i16, i16); 3] =
        [(POLLIN, POLLIN | POLLHUP | POLLERR), (POLLOUT, POLLOUT | POLLERR), (POLLPRI, POLLPRI)];

    fn word(&self, set: usize, descriptor: c_int) -> Option<*mut c_ulong> {
        (!self.sets[set].is_null())
            .then(|| self.sets[set].wrapping_add(descriptor as usize / WORD_BITS))
    }

    fn has(&self, set: usize, descriptor: c_int) -> bool {
        // SAFETY: the caller of `select` vouches for `count` bits in each set.
        self.word(set, descriptor)
            .is_some_and(|word| unsafe { *word } >> (descriptor as usize % WORD_BITS) & 1 == 1)
    }

    fn remove(&self, set: usize, descriptor: c_int) {
        // SAFETY: as in `has`, and the sets are lent to be written.
        self.word(set, descriptor)
            .into_iter()
            .for_each(|word| unsafe { *word &= !(1 << (descriptor as usize % WORD_BITS)) });
    }

    fn events(&self, descriptor: c_int) -> i16 {
        (0..3).filter(|&set| self.has(set, descriptor)).map(|set| Self::MEANINGS[set].0).sum()
    }

    fn has_ours(&self) -> bool {
        table::in_use(0..=self.count.saturating_sub(1))
            .any(|descriptor| table::is_ours(descriptor) && self.events(descriptor) != 0)
    }

    fn wait(&self, timeout: Option<Duration>, mask: Option<&sigset_t>) -> Result<usize> {
        let entries = (0..self.count).map(|fd| pollfd { fd, events: self.events(fd), revents: 0 });
        let mut entries: Vec<_> = entries.filter(|entry| entry.events != 0).collect();
        wait::poll(&mut entries, timeout, mask)?;
        ensure(
            entries.iter().all(|entry| entry.revents & POLLNVAL == 0 || table::is_ours(entry.fd)),
            Errno(libc::EBADF),
        )?;
        let mut ready = 0;
        for (entry, set) in entries.iter().flat_map(|entry| (0..3).map(move |set| (entry, set))) {
            match entry.revents & Self::MEANINGS[set].1 {
                0 => self.remove(set, entry.fd),
                _ => ready += usize::from(self.has(set, entry.fd)),
            }
        }
        Ok(ready)
    }

    /// Linux's `select` leaves in its timeout the time that was not slept.
    fn wait_counting_down(&self, timeout: Option<&mut timeval>) -> Result<usize> {
        let Some(time) = timeout else { return self.wait(None, None) };
        let limit = duration(time.tv_sec, time.tv_usec.saturating_mul(1000))?;
        let start = Instant::now();
        let outcome = self.wait(Some(limit), None);
        let left = limit.saturating_sub(start.elapsed());
        *time = timeval { tv_sec: left.as_secs() as _, tv_usec: left.subsec_micros().into() };
        outcome
    }
}

hooks!(
    select: fn(count: c_int, read: Set, write: Set, except: Set, timeout: *mut timeval) -> c_int
    as (c_int, Set, Set, Set, *mut timeval) = |next| {
        let selection = Selection { count, sets: [read, write, except] };
        if !selection.has_ours() {
            return next(count, read, write, except, timeout);
        }
        // SAFETY: it is null or valid for the call.
        let timeout = unsafe { timeout.as_mut() };
        serve(|| selection.wait_counting_down(timeout)) as c_int
    }
);

hooks!(
    pselect: fn(
        count: c_int, read: Set, write: Set, except: Set, timeout: *const timespec, mask: Mask
    ) -> c_int
    as (c_int, Set, Set, Set, *const timespec, Mask) = |next| {
        let selection = Selection { count, sets: [read, write, except] };
        if !selection.has_ours() {
            return next(count, read, write, except, timeout, mask);
        }
        let wait = |(timeout, mask)| selection.wait(timeout, mask);
        serve(|| limits(timeout, mask).and_then(wait)) as c_int
    }
);

// Asterisk waits for a busy lock by calling `usleep(1)` in a loop. Under real-time scheduling that
// returns without giving up the processor, so a thread that holds the lock and sleeps in one of our
// ioctls would not run again for a whole time slice. Other threads always sleep this long anyway.
hooks!(usleep: fn(microseconds: u32) -> c_int as (u32) = |next| {
    const USUAL_TIMER_SLACK_US: u32 = 50;
    let uses_dahdi = table::owner() != 0;
    next(if uses_dahdi { microseconds.max(USUAL_TIMER_SLACK_US) } else { microseconds })
});
