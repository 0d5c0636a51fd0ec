//! A connection to the daemon that outlives the daemon's restarts.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::connection::Connection;
use crate::protocol::{ChannelStatus, Reply, Request, Status, Target};
use crate::shm::ReadySet;
use crate::{Channel, Error, Options, Result, TapPoint, expect_reply};

const RETRY_PERIOD: Duration = Duration::from_millis(200);

const DOORBELL: u64 = 0;
const HANG_UP: u64 = 1;
const RETRY: u64 = 2;

/// A connection to the daemon. Clones share it, and any thread may use them.
#[derive(Clone, Debug)]
pub struct Client(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    path: PathBuf,
    /// Watches the doorbell and the socket, or the retry timer, so the user's descriptor stays.
    epoll: Epoll,
    retry: TimerFd,
    /// Even while connected; each loss and each return adds one.
    epoch: AtomicU64,
    /// Held for a whole request, so waiting does not use it.
    connection: Mutex<Option<Connection>>,
    signals: Mutex<Signals>,
}

#[derive(Debug, Default)]
struct Signals {
    link: Option<(ReadySet, Epoll)>,
    /// The channel number behind each handle.
    numbers: Vec<Option<u32>>,
    /// Every open channel's number.
    open: Vec<u32>,
    /// Whether the connection has changed since the channels were last listed.
    all_ready: bool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Client {
    /// Connects to the daemon at this path, usually [`socket_path`](crate::socket_path).
    pub fn connect(path: impl AsRef<Path>) -> Result<Self> {
        let timer_flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
        let shared = Shared {
            path: path.as_ref().into(),
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            retry: TimerFd::new(ClockId::CLOCK_MONOTONIC, timer_flags)?,
            epoch: AtomicU64::new(1),
            connection: Mutex::default(),
            signals: Mutex::default(),
        };
        shared.epoll.add(&shared.retry, EpollEvent::new(EpollFlags::EPOLLIN, RETRY))?;
        shared.attach()?;
        Ok(Self(Arc::new(shared)))
    }

    /// Opens the timeslot with this channel number, counted from 1 across all spans.
    pub fn open(&self, channel: u32, options: &Options) -> Result<Channel> {
        self.open_target(Target::Channel(channel), options)
    }

    /// Opens a channel without a line, through which the client can join a conference.
    pub fn open_pseudo(&self, options: &Options) -> Result<Channel> {
        self.open_target(Target::Pseudo, options)
    }

    /// Listens in on a channel, whoever has it open. This needs the administrator's right.
    /// Taps of one channel share a time base, so equal timestamps are the same moment.
    pub fn tap(&self, channel: u32, point: TapPoint, options: &Options) -> Result<Channel> {
        self.open_target(Target::Tap(channel, point), options)
    }

    fn open_target(&self, target: Target, options: &Options) -> Result<Channel> {
        let mut options = options.clone();
        options.open.target = target;
        Channel::open(self.clone(), options)
    }

    /// Waits until a channel has a packet or an event, and says whether one may have; a signal or
    /// the timeout ends the wait too. The daemon wakes a client once a millisecond at most, and
    /// only for what is new, so read each channel until it is empty before waiting again.
    ///
    /// To wait in a loop of your own, poll [`as_fd`](AsFd::as_fd) for reading and then call this
    /// with a timeout of zero. This is also where a lost daemon is noticed and found again.
    pub fn wait(&self, timeout: Option<Duration>) -> Result<bool> {
        let milliseconds = timeout.map(|timeout| timeout.as_micros().div_ceil(1000));
        let timeout = milliseconds.map_or(EpollTimeout::NONE, |milliseconds| {
            EpollTimeout::try_from(milliseconds).unwrap_or(EpollTimeout::MAX)
        });
        let mut events = [EpollEvent::empty(); 3];
        let count = match self.0.epoll.wait(&mut events, timeout) {
            Err(Errno::EINTR) => 0,
            other => other?,
        };
        for event in &events[..count] {
            match event.data() {
                DOORBELL => self.0.clear_doorbell(),
                HANG_UP => self.0.detach()?,
                _ => self.0.try_again()?,
            }
        }
        Ok(count > 0)
    }

    /// The [numbers](Channel::number) of the channels that have had something new since the last
    /// call. A client with many channels reads these and leaves the rest alone.
    pub fn ready(&self) -> Vec<u32> {
        let signals = &mut *lock(&self.0.signals);
        if std::mem::take(&mut signals.all_ready) {
            return signals.open.clone();
        }
        let handles = signals.link.iter().flat_map(|(ready, _)| ready.drain());
        handles.filter_map(|handle| *signals.numbers.get(handle as usize)?).collect()
    }

    /// The state of the daemon, its spans and its channels.
    pub fn status(&self) -> Result<Status> {
        expect_reply!(self.request(&Request::Status), Status).map(|status| *status)
    }

    /// The state of one channel, open or not.
    pub fn channel_status(&self, channel: u32) -> Result<ChannelStatus> {
        expect_reply!(self.request(&Request::Channel(channel)), Channel).map(|status| *status)
    }

    /// Sends any request of the [`protocol`](crate::protocol).
    pub fn request(&self, request: &Request) -> Result<Reply> {
        self.with_connection(|connection, _| connection.request(request))
    }

    pub(crate) fn with_connection<T>(
        &self,
        action: impl FnOnce(&mut Connection, u64) -> Result<T>,
    ) -> Result<T> {
        action(lock(&self.0.connection).as_mut().ok_or(Error::Disconnected)?, self.epoch())
    }

    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        self.0.epoch.load(Ordering::Acquire)
    }

    /// Makes [`ready`](Self::ready) list a channel that was called `was` before.
    pub(crate) fn enrol(&self, handle: u32, number: u32, was: Option<u32>) {
        self.withdraw(None, was);
        let signals = &mut *lock(&self.0.signals);
        let handle = handle as usize % crate::shm::MAX_HANDLES;
        signals.numbers.resize(signals.numbers.len().max(handle + 1), None);
        signals.numbers[handle] = Some(number);
        signals.open.push(number);
    }

    pub(crate) fn withdraw(&self, handle: Option<u32>, number: Option<u32>) {
        let signals = &mut *lock(&self.0.signals);
        if let Some(entry) = handle.and_then(|handle| signals.numbers.get_mut(handle as usize)) {
            *entry = None;
        }
        if let Some(index) = signals.open.iter().position(|&open| Some(open) == number) {
            signals.open.swap_remove(index);
        }
    }
}

impl Shared {
    fn attach(&self) -> Result<()> {
        let mut current = lock(&self.connection);
        if current.is_none() {
            let (connection, welcome) = Connection::connect(&self.path)?;
            self.epoll.add(&welcome.doorbell, EpollEvent::new(EpollFlags::EPOLLIN, DOORBELL))?;
            self.epoll.add(&connection, EpollEvent::new(EpollFlags::EPOLLRDHUP, HANG_UP))?;
            *current = Some(connection);
            self.change_link(Some((welcome.ready, Epoll(welcome.doorbell))));
        }
        Ok(self.retry.unset()?)
    }

    fn detach(&self) -> Result<()> {
        let mut current = lock(&self.connection);
        if let Some(connection) = current.take() {
            self.epoll.delete(&connection)?;
            self.change_link(None);
        }
        Ok(self.retry.set(Expiration::OneShot(RETRY_PERIOD.into()), TimerSetTimeFlags::empty())?)
    }

    fn try_again(&self) -> Result<()> {
        self.attach().or_else(|_| self.detach())
    }

    fn change_link(&self, link: Option<(ReadySet, Epoll)>) {
        let signals = &mut *lock(&self.signals);
        if let Some((_, doorbell)) = std::mem::replace(&mut signals.link, link) {
            let _ = self.epoll.delete(&doorbell.0);
        }
        signals.numbers.clear();
        signals.all_ready = !signals.open.is_empty();
        self.epoch.fetch_add(1, Ordering::Release);
    }

    fn clear_doorbell(&self) {
        if let Some((_, doorbell)) = &lock(&self.signals).link {
            let _ = doorbell.wait(&mut [EpollEvent::empty()], EpollTimeout::ZERO);
        }
    }
}

impl AsFd for Client {
    /// Turns readable when [`Client::wait`] has something to report.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.epoll.0.as_fd()
    }
}

impl AsRawFd for Client {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}
