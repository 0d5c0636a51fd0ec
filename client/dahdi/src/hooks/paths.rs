//! Functions that take a path.

use std::ffi::{CStr, c_char, c_int, c_uint};
use std::os::fd::{AsRawFd, IntoRawFd};
use std::sync::Arc;

use super::{finish, serve};
use crate::abi::MAJOR;
use crate::device::Device;
use crate::error::Result;
use crate::node::{DIRECTORY, Node};
use crate::real::{self, Uncancellable};
use crate::table;

type Path = *const c_char;

fn bytes<'a>(path: Path) -> &'a [u8] {
    // SAFETY: a path that is not null is a C string that outlives the call.
    if path.is_null() { &[] } else { unsafe { CStr::from_ptr(path) }.to_bytes() }
}

fn open_node(name: &[u8], flags: c_int) -> Result<usize> {
    let _uncancellable = Uncancellable::begin();
    table::prepare_for_forks();
    // Opened first, so that it gets the lowest free number as the program expects.
    let placeholder = real::open_placeholder(flags)?;
    table::check_range(&placeholder)?;
    let device = Device::open(Node::find(name)?, flags & libc::O_ACCMODE)?;
    table::set(placeholder.as_raw_fd(), Some(Arc::new(device)));
    Ok(placeholder.into_raw_fd() as usize)
}

fn open_path(path: Path, flags: c_int, next: impl FnOnce() -> c_int) -> c_int {
    match Node::name_in(bytes(path)) {
        Some(name) => serve(|| open_node(name, flags)) as c_int,
        None => next(),
    }
}

hooks!(open | open64: fn(path: Path, flags: c_int, mode: c_uint) -> c_int as (Path, c_int, ...) =
    |next| open_path(path, flags, || next(path, flags, mode)));

hooks!(__open_2 | __open64_2: fn(path: Path, flags: c_int) -> c_int as (Path, c_int) =
    |next| open_path(path, flags, || next(path, flags)));

hooks!(
    openat | openat64: fn(folder: c_int, path: Path, flags: c_int, mode: c_uint) -> c_int
    as (c_int, Path, c_int, ...) = |next| open_path(path, flags, || next(folder, path, flags, mode))
);

hooks!(
    __openat_2 | __openat64_2: fn(folder: c_int, path: Path, flags: c_int) -> c_int
    as (c_int, Path, c_int) = |next| open_path(path, flags, || next(folder, path, flags))
);

/// Asks about a file that exists in place of one of ours, and says which node it stood for.
fn with_stand_in(path: Path, next: impl FnOnce(Path) -> c_int) -> (c_int, Option<Node>) {
    let Some(name) = Node::name_in(bytes(path)) else {
        let is_directory = matches!(bytes(path).strip_prefix(DIRECTORY), Some(b"" | b"/"));
        return (next(if is_directory { c"/dev".as_ptr() } else { path }), None);
    };
    let _uncancellable = Uncancellable::begin();
    match Node::find(name) {
        Ok(node) => (next(c"/dev/null".as_ptr()), Some(node)),
        Err(errno) => (finish(Err(errno)) as c_int, None),
    }
}

fn stat_path(path: Path, status: *mut libc::stat, next: impl FnOnce(Path) -> c_int) -> c_int {
    let (outcome, node) = with_stand_in(path, next);
    if let (0, Some(node)) = (outcome, node) {
        // SAFETY: the call that has just succeeded filled this structure in.
        unsafe { (*status).st_rdev = libc::makedev(MAJOR, node.minor()) };
    }
    outcome
}

hooks!(
    stat | stat64 | lstat | lstat64: fn(path: Path, status: *mut libc::stat) -> c_int
    as (Path, *mut libc::stat) = |next| stat_path(path, status, |path| next(path, status))
);

hooks!(access | eaccess | euidaccess: fn(path: Path, mode: c_int) -> c_int as (Path, c_int) =
    |next| with_stand_in(path, |path| next(path, mode)).0);

hooks!(
    faccessat: fn(folder: c_int, path: Path, mode: c_int, flags: c_int) -> c_int
    as (c_int, Path, c_int, c_int) = |next| {
        with_stand_in(path, |path| next(folder, path, mode, flags)).0
    }
);

/// What `stat` is in programs built before glibc 2.33. Later versions hide the original from us.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn __xstat(version: c_int, path: Path, status: *mut libc::stat) -> c_int {
    let next = real::next!(__xstat: fn(c_int, Path, *mut libc::stat) -> c_int);
    // SAFETY: the caller's arguments go to the function that the caller meant, or to its equal.
    stat_path(path, status, |path| unsafe {
        next.map_or_else(
            || libc::fstatat(libc::AT_FDCWD, path, status, 0),
            |next| next(version, path, status),
        )
    })
}
