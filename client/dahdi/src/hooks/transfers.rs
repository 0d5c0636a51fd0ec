//! Reads, writes and ioctls.

use std::ffi::{c_int, c_ulong, c_void};
use std::slice;
use std::sync::Arc;

use libc::iovec;

use super::serve;
use crate::device::Device;
use crate::error::{Errno, INVALID, Result, ensure};
use crate::ioctl::Argument;
use crate::stream::{self, COUNT_MASK};
use crate::table;

const BAD_ADDRESS: Errno = Errno(libc::EFAULT);

type Transfer = fn(&Arc<Device>, c_int, *mut c_void, usize) -> Result<usize>;

fn read_into(
    device: &Arc<Device>,
    descriptor: c_int,
    buffer: *mut c_void,
    count: usize,
) -> Result<usize> {
    ensure(!buffer.is_null(), BAD_ADDRESS)?;
    // SAFETY: the caller of `read` vouches for `count` writable bytes.
    stream::read(device, descriptor, unsafe {
        slice::from_raw_parts_mut(buffer.cast(), count & COUNT_MASK)
    })
}

fn write_from(
    device: &Arc<Device>,
    descriptor: c_int,
    buffer: *mut c_void,
    count: usize,
) -> Result<usize> {
    ensure(!buffer.is_null(), BAD_ADDRESS)?;
    // SAFETY: the caller of `write` vouches for `count` readable bytes.
    stream::write(device, descriptor, unsafe {
        slice::from_raw_parts(buffer.cast(), count & COUNT_MASK)
    })
}

/// Serves a call if its descriptor is ours.
#[inline]
fn if_ours(descriptor: c_int, work: impl FnOnce(&Arc<Device>) -> Result<usize>) -> Option<isize> {
    table::get(descriptor).map(|device| serve(move || work(&device)))
}

hooks!(
    read: fn(descriptor: c_int, buffer: *mut c_void, count: usize) -> isize
    as (c_int, *mut c_void, usize) = |next| {
        if_ours(descriptor, |device| read_into(device, descriptor, buffer, count))
            .unwrap_or_else(|| next(descriptor, buffer, count))
    }
);

// An overflow goes on to libc, which aborts.
hooks!(
    __read_chk: fn(descriptor: c_int, buffer: *mut c_void, count: usize, room: usize) -> isize
    as (c_int, *mut c_void, usize, usize) = |next| {
        if count > room {
            return next(descriptor, buffer, count, room);
        }
        if_ours(descriptor, |device| read_into(device, descriptor, buffer, count))
            .unwrap_or_else(|| next(descriptor, buffer, count, room))
    }
);

hooks!(
    write: fn(descriptor: c_int, buffer: *mut c_void, count: usize) -> isize
    as (c_int, *mut c_void, usize) = |next| {
        if_ours(descriptor, |device| write_from(device, descriptor, buffer, count))
            .unwrap_or_else(|| next(descriptor, buffer, count))
    }
);

/// One transfer for each part, until one falls short, as the kernel does it for DAHDI.
fn in_parts(
    device: &Arc<Device>,
    descriptor: c_int,
    parts: *const iovec,
    count: c_int,
    transfer: Transfer,
) -> Result<usize> {
    ensure(count >= 0 && !parts.is_null(), INVALID)?;
    let mut total = 0;
    // SAFETY: the caller vouches for `count` parts.
    for part in unsafe { slice::from_raw_parts(parts, count as usize) }
        .iter()
        .filter(|part| part.iov_len > 0)
    {
        match transfer(device, descriptor, part.iov_base, part.iov_len) {
            Ok(done) if done == part.iov_len => total += done,
            Err(errno) if total == 0 => return Err(errno),
            short => return Ok(total + short.unwrap_or(0)),
        }
    }
    Ok(total)
}

hooks!(
    readv: fn(descriptor: c_int, parts: *const iovec, count: c_int) -> isize
    as (c_int, *const iovec, c_int) = |next| {
        if_ours(descriptor, |device| in_parts(device, descriptor, parts, count, read_into))
            .unwrap_or_else(|| next(descriptor, parts, count))
    }
);

hooks!(
    writev: fn(descriptor: c_int, parts: *const iovec, count: c_int) -> isize
    as (c_int, *const iovec, c_int) = |next| {
        if_ours(descriptor, |device| in_parts(device, descriptor, parts, count, write_from))
            .unwrap_or_else(|| next(descriptor, parts, count))
    }
);

hooks!(
    ioctl: fn(descriptor: c_int, request: c_ulong, argument: usize) -> c_int
    as (c_int, c_ulong, ...) = |next| {
        // These concern the descriptor, whose flags the kernel keeps.
        if [libc::FIONBIO, libc::FIOCLEX, libc::FIONCLEX].contains(&(request as _)) {
            return next(descriptor, request, argument);
        }
        // SAFETY: the caller vouches for the argument as the request's structure.
        let user = unsafe { Argument::new(argument) };
        let served = if_ours(descriptor, |device| {
            crate::ioctl::serve(device, descriptor, request as u32, user).map(|()| 0)
        });
        served.map_or_else(|| next(descriptor, request, argument), |outcome| outcome as c_int)
    }
);
