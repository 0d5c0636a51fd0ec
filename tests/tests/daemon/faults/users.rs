//! Connects as other users.
//!
//! Only root can really become one. So this program also replaces libc's `getsockopt`, and a test
//! can choose what the daemon is told of a peer. All that follows from that is the daemon's own.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use libc::{SO_PEERCRED, SO_PEERGROUPS, SOL_SOCKET, c_int, c_void, socklen_t, ucred};
use nix::sys::socket::{UnixAddr, getsockname};
use nix::unistd::{getegid, geteuid};
use tdm_client::{Client, Result};

/// A group that gives no right.
pub const OTHERS: u32 = 70_003;

/// Who each socket's daemon is told that its peers are.
static CLAIMS: Mutex<BTreeMap<PathBuf, User>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Copy)]
pub struct User {
    pub uid: u32,
    pub group: u32,
}

impl User {
    /// A member of the daemon's own group, who may carry calls and no more.
    pub fn caller() -> Self {
        Self { uid: 70_010, group: getegid().as_raw() }
    }

    /// Whoever connects to `socket` during `work` is taken for this user.
    pub fn claimed_during<T>(self, socket: &Path, work: impl FnOnce() -> T) -> T {
        CLAIMS.lock().unwrap().insert(socket.into(), self);
        let outcome = work();
        CLAIMS.lock().unwrap().remove(socket);
        outcome
    }

    /// Unlike libc's functions, the bare system calls change one thread alone.
    fn take_over_this_thread(self) {
        let Self { uid, group } = self;
        // SAFETY: the only pointer is to the one group that the count promises.
        let statuses = unsafe {
            [
                libc::syscall(libc::SYS_setgroups, 1usize, &raw const group),
                libc::syscall(libc::SYS_setresgid, OTHERS, OTHERS, OTHERS),
                libc::syscall(libc::SYS_setresuid, uid, uid, uid),
            ]
        };
        assert_eq!(statuses, [0; 3]);
    }
}

/// A way to be another user.
#[derive(Clone, Copy)]
pub enum Identity {
    Claimed,
    Real,
}

impl Identity {
    /// The ways that this process has.
    pub fn all() -> impl Iterator<Item = Self> {
        [Self::Claimed].into_iter().chain(geteuid().is_root().then_some(Self::Real))
    }

    pub fn connect(self, socket: &Path, user: User) -> Result<Client> {
        let really = || {
            user.take_over_this_thread();
            Client::connect(socket)
        };
        match self {
            Self::Claimed => user.claimed_during(socket, || Client::connect(socket)),
            Self::Real => std::thread::scope(|scope| scope.spawn(really).join().unwrap()),
        }
    }
}

fn claim_on(socket: c_int) -> Option<User> {
    let address = getsockname::<UnixAddr>(socket).ok()?;
    CLAIMS.lock().unwrap().get(address.path()?).copied()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn getsockopt(
    socket: c_int,
    level: c_int,
    name: c_int,
    value: *mut c_void,
    length: *mut socklen_t,
) -> c_int {
    let is_about_peer = level == SOL_SOCKET && [SO_PEERCRED, SO_PEERGROUPS].contains(&name);
    let claim = if is_about_peer { claim_on(socket) } else { None };
    // SAFETY: the caller vouches for the pointers, and the daemon asks for a whole `ucred`.
    unsafe {
        match (claim, name) {
            (None, _) => {
                return libc::syscall(libc::SYS_getsockopt, socket, level, name, value, length)
                    as c_int;
            }
            (Some(User { uid, group }), SO_PEERCRED) => {
                value.cast::<ucred>().write(ucred { pid: 1, uid, gid: group });
            }
            (Some(_), _) => length.write(0),
        }
    }
    0
}
