//! Errors as C sees them.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};

use tdm_client::{Error, Reason, Result};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

#[unsafe(no_mangle)]
extern "C" fn tdmd_last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub fn invalid(message: &str) -> Error {
    Reason::Invalid.because(message).into()
}

pub fn given<T>(argument: Option<T>) -> Result<T> {
    argument.ok_or_else(|| invalid("a pointer argument is NULL"))
}

/// The call's result, or a negative errno.
pub fn status(call: impl FnOnce() -> Result<c_int>) -> c_int {
    call().unwrap_or_else(|error| {
        let message = CString::new(error.to_string()).unwrap_or_default();
        let _ = LAST_ERROR.try_with(|last| last.replace(message));
        -errno(&error)
    })
}

fn errno(error: &Error) -> c_int {
    match (error, error.reason()) {
        (Error::NoDaemon(_), _) => libc::ENOENT,
        (Error::Disconnected, _) => libc::ENOTCONN,
        (Error::Full, _) => libc::EAGAIN,
        (Error::Io(error), _) => error.raw_os_error().unwrap_or(libc::EIO),
        (Error::Protocol(_), _) | (_, Some(Reason::Version)) => libc::EPROTO,
        (_, Some(Reason::Busy)) => libc::EBUSY,
        (_, Some(Reason::NotFound | Reason::Unconfigured)) => libc::ENXIO,
        (_, Some(Reason::Invalid)) => libc::EINVAL,
        (_, Some(Reason::Denied)) => libc::EACCES,
        (_, Some(Reason::Limit)) => libc::ENOSPC,
        (_, Some(Reason::Unsupported)) => libc::ENOTSUP,
        (_, Some(Reason::NoZone)) => libc::ENODATA,
        _ => libc::EIO,
    }
}
