//! Functions that copy or close descriptors.

use std::ffi::{c_int, c_uint};
use std::ops::RangeInclusive;

use super::finish;
use crate::error::Errno;
use crate::table;

hooks!(close: fn(descriptor: c_int) -> c_int as (c_int) = |next| {
    if table::is_hidden(descriptor) {
        return finish(Err(Errno(libc::EBADF))) as c_int;
    }
    table::set(descriptor, None);
    next(descriptor)
});

hooks!(fclose: fn(stream: *mut libc::FILE) -> c_int as (*mut libc::FILE) = |next| {
    if !stream.is_null() && !table::in_use(0..=c_int::MAX).is_empty() {
        let before = Errno::last();
        // SAFETY: the stream is open until `next` closes it.
        table::set(unsafe { libc::fileno(stream) }, None);
        crate::real::set_errno(before);
    }
    next(stream)
});

/// Closes a range but for our hidden descriptors, and says where the part above them starts.
fn close_around_hidden(range: RangeInclusive<c_int>) -> c_int {
    let covered = table::in_use(range.clone());
    covered.clone().for_each(|descriptor| table::set(descriptor, None));
    let Some(last_hidden) = covered.clone().rfind(|&descriptor| table::is_hidden(descriptor))
    else {
        return *range.start();
    };
    for descriptor in
        (*range.start()..last_hidden).filter(|&descriptor| !table::is_hidden(descriptor))
    {
        // SAFETY: the program has asked for this descriptor to be closed.
        unsafe { libc::syscall(libc::SYS_close, descriptor) };
    }
    last_hidden + 1
}

hooks!(
    close_range: fn(first: c_uint, last: c_uint, flags: c_int) -> c_int
    as (c_uint, c_uint, c_int) = |next| {
        let clamp = |number: c_uint| number.min(c_int::MAX as c_uint) as c_int;
        if flags != 0 || first > last {
            return next(first, last, flags);
        }
        let rest = close_around_hidden(clamp(first)..=clamp(last)) as c_uint;
        if rest <= last { next(rest.max(first), last, flags) } else { 0 }
    }
);

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn closefrom(first: c_int) {
    let rest = close_around_hidden(first.max(0)..=c_int::MAX);
    if let Some(next) = crate::real::next!(closefrom: fn(c_int)) {
        // SAFETY: the program has asked for these descriptors to be closed.
        unsafe { next(rest) };
    }
}

/// Makes the copy stand for what the original does, which may be nothing of ours.
fn copied(original: c_int, copy: c_int) -> c_int {
    if copy >= 0 {
        table::set(copy, table::get(original));
    }
    copy
}

fn copied_onto(original: c_int, target: c_int, next: impl FnOnce() -> c_int) -> c_int {
    match table::is_hidden(target) {
        true => finish(Err(Errno(libc::EBUSY))) as c_int,
        false => copied(original, next()),
    }
}

hooks!(dup: fn(original: c_int) -> c_int as (c_int) = |next| copied(original, next(original)));

hooks!(dup2: fn(original: c_int, target: c_int) -> c_int as (c_int, c_int) =
    |next| copied_onto(original, target, || next(original, target)));

hooks!(dup3: fn(original: c_int, target: c_int, flags: c_int) -> c_int as (c_int, c_int, c_int) =
    |next| copied_onto(original, target, || next(original, target, flags)));

hooks!(
    fcntl | fcntl64: fn(descriptor: c_int, command: c_int, argument: usize) -> c_int
    as (c_int, c_int, ...) = |next| {
        let outcome = next(descriptor, command, argument);
        let copies = matches!(command, libc::F_DUPFD | libc::F_DUPFD_CLOEXEC);
        if copies { copied(descriptor, outcome) } else { outcome }
    }
);
