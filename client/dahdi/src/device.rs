//! One open DAHDI file, and its connection to the daemon.

use std::mem::discriminant;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tdm_client::connection::Connection;
use tdm_client::protocol::{ChannelStatus, Command, Reply, Request, SpanStatus, Target};
use tdm_client::{Alarms, expect_reply};

use crate::channel::Channel;
use crate::error::{DISCONNECTED, Errno, INVALID, Result};
use crate::node::Node;
use crate::real::{self, Uncancellable};
use crate::table::{self, Hidden};

/// How often a device that is in use checks on the daemon, or looks for a new one.
pub const CHECK_PERIOD: Duration = Duration::from_millis(250);

/// Turns readable, as an edge, whenever the daemon has done something for a device.
pub struct Doorbell {
    pub id: u64,
    pub descriptor: Hidden<OwnedFd>,
}

pub struct Link {
    connection: Hidden<Connection>,
    pub doorbell: Arc<Doorbell>,
    pub version: String,
}

impl Link {
    pub fn connect() -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let (connection, welcome) = Connection::connect(&tdm_client::socket_path())?;
        let descriptor = Hidden::new(table::move_up(welcome.doorbell));
        Ok(Self {
            connection: Hidden::new(connection.map_descriptor(table::move_up)),
            doorbell: Arc::new(Doorbell { id: NEXT_ID.fetch_add(1, Relaxed), descriptor }),
            version: welcome.version,
        })
    }

    pub fn connection(&mut self) -> &mut Connection {
        self.connection.get_mut()
    }

    pub fn request(&mut self, request: &Request) -> Result<Reply> {
        Ok(self.connection().request(request)?)
    }

    pub fn channel_status(&mut self, number: u32) -> Result<ChannelStatus> {
        Ok(*expect_reply!(self.connection().request(&Request::Channel(number)), Channel)?)
    }
}

/// What `open` made. Duplicated descriptors share it.
pub struct Device {
    pub node: Node,
    /// `O_RDONLY`, `O_WRONLY` or `O_RDWR`.
    pub access: i32,
    state: Mutex<State>,
}

pub struct State {
    /// `None` while the daemon is away.
    pub link: Option<Link>,
    /// Also a timer's port.
    pub channel: Option<Channel>,
    /// What the daemon last said, for while it is away.
    spans: Vec<SpanStatus>,
    checked_at: Instant,
}

impl Device {
    pub fn open(node: Node, access: i32) -> Result<Self> {
        let mut state = State {
            link: Some(Link::connect()?),
            channel: None,
            spans: Vec::new(),
            checked_at: Instant::now(),
        };
        match node {
            Node::Ctl | Node::Channel => {}
            Node::Timer => state.bind(Target::Timer)?,
            Node::Pseudo => state.bind(Target::Pseudo)?,
            Node::Numbered(number) => state.bind(Target::Channel(number))?,
        }
        Ok(Self { node, access, state: Mutex::new(state) })
    }

    /// Works on the state, up to date with the daemon's events. Never wait in here.
    pub fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        let (_uncancellable, _gate) = (Uncancellable::begin(), table::hold_off_fork());
        let state = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.checked_at.elapsed() >= CHECK_PERIOD {
            state.check_link();
        }
        // A failure here has been reported to whoever asked for the rings.
        let _ = state.renew_rings();
        state.channel.iter_mut().for_each(Channel::take_events);
        work(state)
    }
}

impl State {
    pub fn bind(&mut self, target: Target) -> Result {
        self.channel = Some(Channel::open(self.link.as_mut().ok_or(DISCONNECTED)?, target)?);
        Ok(())
    }

    pub fn channel(&mut self) -> Result<&mut Channel> {
        self.channel.as_mut().ok_or(INVALID)
    }

    /// While the daemon is away this does nothing: the channel gets new rings when it is back.
    pub fn renew_rings(&mut self) -> Result {
        let (Some(channel), Some(link)) = (&mut self.channel, &mut self.link) else {
            return Ok(());
        };
        match channel.renew_rings(link) {
            Err(DISCONNECTED) => {
                self.lose_link();
                Ok(())
            }
            other => other,
        }
    }

    /// To a program, a daemon that restarts is a red alarm that clears.
    fn check_link(&mut self) {
        self.checked_at = Instant::now();
        if self.link.as_ref().is_some_and(|link| real::has_hung_up(link.connection.as_fd())) {
            self.lose_link();
        } else if self.link.is_none()
            && let Ok(mut link) = Link::connect()
            && self.channel.as_mut().is_none_or(|channel| channel.reopen(&mut link).is_ok())
        {
            self.link = Some(link);
        }
    }

    fn lose_link(&mut self) {
        self.link = None;
        self.spans.iter_mut().for_each(|span| span.alarms = Alarms::RED);
        self.channel.iter_mut().for_each(|channel| channel.set_alarms(Alarms::RED));
    }

    fn ask<T>(&mut self, question: impl FnOnce(&mut Link) -> Result<T>) -> Result<T> {
        let answer = question(self.link.as_mut().ok_or(DISCONNECTED)?);
        if answer.as_ref().is_err_and(|&errno| errno == DISCONNECTED) {
            self.lose_link();
        }
        answer
    }

    pub fn request(&mut self, request: &Request) -> Result<Reply> {
        self.ask(|link| link.request(request))
    }

    /// Steers the channel. While the daemon is away this succeeds, as it would on a dead line.
    pub fn command(&mut self, command: Command) -> Result<Reply> {
        let handle = self.channel()?.port.handle;
        let reply = match self.request(&Request::Command { handle, command: command.clone() }) {
            Err(DISCONNECTED) => Reply::Done,
            Err(Errno(libc::ENXIO)) => return Err(Errno(libc::ENODEV)),
            other => other?,
        };
        use Command::*;
        if let Format(_) | Law(_) | Buffers(_) | Gains(_) | Zone(_) | Timings(_) | Cadence(_)
        | Bits(_) | Timer(_) | Rate56k(_) = command
        {
            let settings = &mut self.channel()?.settings;
            settings.retain(|earlier| discriminant(earlier) != discriminant(&command));
            settings.push(command);
        }
        Ok(reply)
    }

    pub fn steer(&mut self, command: Command) -> Result {
        self.command(command).map(drop)
    }

    pub fn spans(&mut self) -> Result<&[SpanStatus]> {
        match self.request(&Request::Spans) {
            Ok(Reply::Spans(spans)) => self.spans = spans,
            Err(errno) if errno != DISCONNECTED || self.spans.is_empty() => return Err(errno),
            _ => {}
        }
        Ok(&self.spans)
    }

    /// The status of another channel, or with `None` of this one.
    pub fn status(&mut self, other: Option<u32>) -> Result<ChannelStatus> {
        if let Some(number) = other {
            return self.ask(|link| link.channel_status(number));
        }
        let number = self.channel()?.status.number;
        match self.ask(|link| link.channel_status(number)) {
            Ok(status) => self.channel()?.status = status,
            Err(DISCONNECTED) => self.channel()?.status.alarms = Alarms::RED,
            Err(errno) => return Err(errno),
        }
        Ok(self.channel()?.status.clone())
    }
}
