//! The functions that ours hide, and the few system calls that this library makes itself.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::ptr;
use std::time::Duration;

use libc::{epoll_event, pollfd, sigset_t};

use crate::error::{Errno, Result};

/// The next definition of a function after ours, or `None` if libc is too old or too new for it.
/// It is declared as unwinding, because cancelling a thread unwinds out of it.
macro_rules! next {
    ($name:ident: fn($($argument:tt)*) $(-> $result:ty)?) => {{
        use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
        static ADDRESS: AtomicPtr<std::ffi::c_void> = AtomicPtr::new(std::ptr::null_mut());
        if ADDRESS.load(Relaxed).is_null() {
            ADDRESS.store($crate::real::find(concat!(stringify!($name), "\0")), Relaxed);
        }
        type Function = Option<unsafe extern "C-unwind" fn($($argument)*) $(-> $result)?>;
        let address = ADDRESS.load(Relaxed);
        #[allow(unused_unsafe)]
        // SAFETY: the address is null or that of the libc function whose signature is given.
        let function = unsafe { std::mem::transmute::<*mut std::ffi::c_void, Function>(address) };
        function
    }};
}
pub(crate) use next;

unsafe extern "C-unwind" {
    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
    fn pthread_testcancel();
}

pub fn find(name_with_nul: &'static str) -> *mut c_void {
    // SAFETY: the name ends in a NUL.
    unsafe { libc::dlsym(libc::RTLD_NEXT, name_with_nul.as_ptr().cast()) }
}

pub fn set_errno(errno: Errno) {
    // SAFETY: the location is the calling thread's own.
    unsafe { *libc::__errno_location() = errno.0 };
}

fn checked(status: c_int) -> Result<c_int> {
    if status < 0 { Err(Errno::last()) } else { Ok(status) }
}

fn owned(descriptor: c_int) -> Result<OwnedFd> {
    // SAFETY: callers pass the result of a call that has just made the descriptor.
    checked(descriptor).map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) })
}

/// Holds off thread cancellation, which must not strike in the middle of a request.
pub struct Uncancellable(c_int);

impl Uncancellable {
    pub fn begin() -> Self {
        const PTHREAD_CANCEL_DISABLE: c_int = 1;
        let mut old = 0;
        // SAFETY: `old` is writable.
        unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut old) };
        Self(old)
    }
}

impl Drop for Uncancellable {
    fn drop(&mut self) {
        // SAFETY: this restores the state that `begin` found.
        unsafe { pthread_setcancelstate(self.0, &mut 0) };
    }
}

pub fn act_on_cancellation() {
    // SAFETY: every frame up to the hook can be unwound.
    unsafe { pthread_testcancel() };
}

/// Keeps signals waiting, so that none slips in between two rounds of one wait.
pub struct SignalsHeld {
    pub before: sigset_t,
}

impl SignalsHeld {
    pub fn begin() -> Self {
        let (mut all, mut before) = (MaybeUninit::zeroed(), MaybeUninit::zeroed());
        // SAFETY: both sets are writable, and all zeros is a valid set.
        unsafe {
            libc::sigfillset(all.as_mut_ptr());
            libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), before.as_mut_ptr());
            Self { before: before.assume_init() }
        }
    }
}

impl Drop for SignalsHeld {
    fn drop(&mut self) {
        // SAFETY: the set is the one that `begin` saved.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.before, ptr::null_mut()) };
    }
}

/// Whether every signal that has a handler restarts system calls. Which of them interrupted a
/// wait cannot be told, so a read is restarted only if any would have restarted it.
pub fn all_handlers_restart() -> bool {
    let is_fault = |signal: &c_int| {
        [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGABRT].contains(signal)
    };
    (1..=libc::SIGRTMAX()).filter(|signal| !is_fault(signal)).all(|signal| {
        // SAFETY: all zeros is a valid `sigaction`, and the call only fills it in.
        let action = unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut action);
            action
        };
        let is_unhandled = [libc::SIG_DFL, libc::SIG_IGN].contains(&action.sa_sigaction);
        // A one-shot handler that has just run leaves only its flags behind.
        action.sa_flags & libc::SA_RESTART != 0
            || (is_unhandled && action.sa_flags & libc::SA_RESETHAND == 0)
    })
}

pub fn ppoll(
    descriptors: &mut [pollfd],
    timeout: Duration,
    mask: Option<&sigset_t>,
) -> Result<usize> {
    let ppoll = next!(ppoll: fn(*mut pollfd, libc::nfds_t, *const libc::timespec, *const sigset_t) -> c_int);
    let timeout =
        libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos() as _ };
    let (ppoll, mask) =
        (ppoll.ok_or(Errno(libc::ENOSYS))?, mask.map_or(ptr::null(), ptr::from_ref));
    // SAFETY: the pointers are to live values, and the length is the slice's.
    checked(unsafe { ppoll(descriptors.as_mut_ptr(), descriptors.len() as _, &timeout, mask) })
        .map(|count| count as usize)
}

pub fn has_hung_up(socket: BorrowedFd<'_>) -> bool {
    let watched = &mut [pollfd { fd: socket.as_raw_fd(), events: libc::POLLRDHUP, revents: 0 }];
    ppoll(watched, Duration::ZERO, None) == Ok(1)
}

fn fcntl(descriptor: RawFd, command: c_int, argument: c_int) -> c_int {
    // SAFETY: the commands used here take an integer and touch no memory.
    unsafe { libc::syscall(libc::SYS_fcntl, descriptor, command, argument) as c_int }
}

/// The access mode and `O_NONBLOCK`, which the kernel keeps for us.
pub fn status_flags(descriptor: RawFd) -> c_int {
    fcntl(descriptor, libc::F_GETFL, 0)
}

pub fn duplicate_from(descriptor: BorrowedFd<'_>, lowest: RawFd) -> Result<OwnedFd> {
    owned(fcntl(descriptor.as_raw_fd(), libc::F_DUPFD_CLOEXEC, lowest))
}

pub fn open_placeholder(flags: c_int) -> Result<OwnedFd> {
    let flags = flags & (libc::O_ACCMODE | libc::O_NONBLOCK | libc::O_CLOEXEC | libc::O_DIRECTORY);
    // SAFETY: the path is a C string.
    owned(unsafe {
        libc::syscall(libc::SYS_openat, libc::AT_FDCWD, c"/dev/null".as_ptr(), flags) as c_int
    })
}

pub fn write_to_standard_error(line: &str) {
    // SAFETY: the pointer and length are the string's.
    unsafe { libc::syscall(libc::SYS_write, 2, line.as_ptr(), line.len()) };
}

pub fn epoll_create() -> Result<OwnedFd> {
    // SAFETY: no memory is involved.
    owned(unsafe { libc::epoll_create1(libc::EPOLL_CLOEXEC) })
}

/// Adds an edge-triggered watch with this token, or with `None` removes it.
pub fn epoll_watch(
    epoll: BorrowedFd<'_>,
    descriptor: BorrowedFd<'_>,
    token: Option<u64>,
) -> Result {
    let mut event =
        epoll_event { events: (libc::EPOLLIN | libc::EPOLLET) as u32, u64: token.unwrap_or(0) };
    let operation = if token.is_some() { libc::EPOLL_CTL_ADD } else { libc::EPOLL_CTL_DEL };
    // SAFETY: the event is live.
    checked(unsafe {
        libc::epoll_ctl(epoll.as_raw_fd(), operation, descriptor.as_raw_fd(), &mut event)
    })
    .map(drop)
}

/// Takes the tokens that have fired, without waiting.
pub fn epoll_take(epoll: BorrowedFd<'_>) -> impl Iterator<Item = u64> + use<> {
    let mut events = [epoll_event { events: 0, u64: 0 }; 64];
    // SAFETY: the buffer holds as many events as is said.
    let count = unsafe { libc::epoll_wait(epoll.as_raw_fd(), events.as_mut_ptr(), 64, 0) };
    events.into_iter().take(count.max(0) as usize).map(|event| event.u64)
}

pub fn around_fork(before: extern "C" fn(), in_parent: extern "C" fn(), in_child: extern "C" fn()) {
    // SAFETY: the handlers are plain functions of this library, which is never unloaded.
    unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
}
