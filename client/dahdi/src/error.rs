//! Errors as programs see them, and the few lines that this library writes for people.

use std::sync::Mutex;

use tdm_client::{Error, Reason};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub i32);

pub type Result<T = ()> = std::result::Result<T, Errno>;

pub const INVALID: Errno = Errno(libc::EINVAL);
/// The daemon has gone away.
pub const DISCONNECTED: Errno = Errno(libc::ENODEV);

const MAX_MESSAGES: usize = 100;

impl Errno {
    pub fn last() -> Self {
        Self(std::io::Error::last_os_error().raw_os_error().unwrap_or(libc::EIO))
    }
}

impl From<Error> for Errno {
    /// What DAHDI would say. Causes that DAHDI does not have are also spelt out, once.
    fn from(error: Error) -> Self {
        let (errno, is_dahdis) = match (&error, error.reason()) {
            (_, Some(Reason::Busy)) => (libc::EBUSY, true),
            (_, Some(Reason::NotFound | Reason::Invalid)) => (libc::EINVAL, true),
            (_, Some(Reason::Unconfigured)) => (libc::ENXIO, true),
            (_, Some(Reason::Unsupported)) => (libc::ENOSYS, true),
            (_, Some(Reason::NoZone)) => (libc::ENODATA, true),
            (_, Some(Reason::Denied)) => (libc::EACCES, false),
            (_, Some(Reason::Limit)) => (libc::ENOMEM, false),
            (Error::NoDaemon(_), _) => (libc::ENOENT, false),
            (Error::Disconnected, _) => (DISCONNECTED.0, false),
            (Error::Io(error), _) => (error.raw_os_error().unwrap_or(libc::EIO), false),
            _ => (libc::EIO, false),
        };
        if !is_dahdis {
            log_once(error.to_string());
        }
        Self(errno)
    }
}

pub fn ensure(condition: bool, errno: Errno) -> Result {
    if condition { Ok(()) } else { Err(errno) }
}

/// Writes a line to standard error, unless it has been written before.
pub fn log_once(message: String) {
    static SEEN: Mutex<Vec<String>> = Mutex::new(Vec::new());
    // Waiting for the lock could hang a forked child; a lost line costs less.
    if let Ok(mut seen) = SEEN.try_lock()
        && seen.len() < MAX_MESSAGES
        && !seen.contains(&message)
    {
        crate::real::write_to_standard_error(&format!("tdmd: {message}\n"));
        seen.push(message);
    }
}
