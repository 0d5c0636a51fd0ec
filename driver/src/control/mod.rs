//! The control socket: one thread that serves every client, a request at a time each.

mod connection;
mod listener;
mod poller;
mod ration;

use std::collections::{BTreeMap, VecDeque};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use nix::sys::eventfd::EventFd;
use tdm_client::protocol::Request;
use tdm_client::{Reason, Refusal};
use tdm_spans::TICK;
use tdm_spans::model::Model;

pub use listener::{Listener, Peer};

use crate::engine::Engine;
use crate::state::{Outcome, State};
use connection::{Connection, Input};
use poller::{Interest, Poller};
use ration::Ration;

/// The most connections. The DAHDI library makes one for each descriptor.
pub const MAX_CONNECTIONS: usize = 8192;

/// What a user who is no administrator may have of them.
const MAX_CONNECTIONS_OF_A_USER: usize = 6144;

/// The most memory for replies that clients have yet to read. A status can take a megabyte.
const MAX_UNREAD_BYTES: usize = 64 << 20;

/// How often cards are asked for alarms, and stalled connections dropped.
const POLL_PERIOD: Duration = Duration::from_millis(20);

const LISTENER: u64 = 0;
const WAKE: u64 = 1;

/// What the daemon's owner asks of the control thread.
pub enum Order {
    Reload(Sender<Result<(), Refusal>>),
    Advance(u32, Sender<()>),
    /// Answered by the engine.
    Ping(Sender<()>),
    Stop,
}

/// What makes time pass.
pub enum Time {
    Wall,
    Lockstep { engine: Box<Engine>, models: Vec<Model>, now: Duration },
}

pub struct Server {
    listener: Listener,
    /// False after the listener has failed, until the next poll.
    listening: bool,
    poller: Poller,
    /// Present while this thread has real-time priority.
    ration: Option<Ration>,
    wake: Arc<EventFd>,
    connections: BTreeMap<u64, Connection>,
    /// Tokens are never used twice, so a late event for a closed connection finds nothing.
    next_token: u64,
    /// Replies that wait for the engine to pass a mark, in the order of their marks.
    waiting: VecDeque<(u64, u64, Outcome)>,
    pings: Vec<(u64, Sender<()>)>,
    state: State,
    time: Time,
    polled_at: Instant,
}

impl Server {
    pub fn new(
        listener: Listener,
        state: State,
        time: Time,
        wake: Arc<EventFd>,
    ) -> anyhow::Result<Self> {
        let mut poller = Poller::new(state.settings().io_uring)?;
        poller.arm(wake.as_fd(), WAKE, Interest::Read)?;
        let mut server = Self {
            listener,
            listening: false,
            poller,
            ration: None,
            wake,
            connections: BTreeMap::new(),
            next_token: WAKE + 1,
            waiting: VecDeque::new(),
            pings: Vec::new(),
            state,
            time,
            polled_at: Instant::now(),
        };
        server.settle();
        log::info!(
            "listening on {}, with {}",
            server.listener.path().display(),
            server.poller.name()
        );
        Ok(server)
    }

    /// Gives the lines time to come up, so that the first client sees no alarm that is not real.
    fn settle(&mut self) {
        for _ in 0..10 {
            self.finish_replies();
            match self.time {
                Time::Wall => std::thread::sleep(POLL_PERIOD),
                Time::Lockstep { .. } => self.advance(POLL_PERIOD.as_millis() as u32),
            }
            self.poll();
            if self.state.is_free_of_alarms() {
                break;
            }
        }
    }

    pub fn run(mut self, orders: &Receiver<Order>) {
        let on_wall_clock = matches!(self.time, Time::Wall);
        self.ration =
            on_wall_clock.then(|| Ration::claim(self.state.settings().priority)).flatten();
        loop {
            self.serve(POLL_PERIOD.saturating_sub(self.polled_at.elapsed()));
            if self.polled_at.elapsed() >= POLL_PERIOD {
                self.poll();
            }
            for order in orders.try_iter() {
                match order {
                    Order::Reload(done) => drop(done.send(self.state.reload())),
                    Order::Advance(milliseconds, done) => {
                        self.drop_hung_up();
                        self.advance(milliseconds);
                        let _ = done.send(());
                    }
                    Order::Ping(done) => self.pings.push((self.state.remote.ping(), done)),
                    Order::Stop => return,
                }
            }
        }
    }

    fn serve(&mut self, timeout: Duration) {
        self.finish_replies();
        for token in self.poller.wait(timeout) {
            self.ration.iter_mut().for_each(Ration::keep_to);
            match token {
                LISTENER => self.accept(),
                WAKE => {
                    let _ = self.wake.read();
                    let _ = self.poller.arm(self.wake.as_fd(), WAKE, Interest::Read);
                }
                _ => self.attend(token),
            }
        }
    }

    fn poll(&mut self) {
        self.polled_at = Instant::now();
        if matches!(self.time, Time::Wall) {
            self.state.poll(tdm_spans::now());
        }
        self.listen();
        self.drop_where(|connection| connection.is_overdue());
    }

    fn advance(&mut self, milliseconds: u32) {
        for _ in 0..milliseconds {
            self.finish_replies();
            let Time::Lockstep { engine, models, now } = &mut self.time else { return };
            *now += TICK;
            models.iter().for_each(Model::step);
            engine.serve(*now);
            if now.as_millis().is_multiple_of(POLL_PERIOD.as_millis()) {
                self.state.poll(*now);
            }
        }
        self.finish_replies();
    }

    fn listen(&mut self) {
        self.listening = self.listening
            || self.poller.arm(self.listener.as_fd(), LISTENER, Interest::Read).is_ok();
    }

    fn accept(&mut self) {
        self.listening = false;
        match self.listener.accept() {
            Ok(Some((stream, peer))) => self.admit(stream, peer),
            Ok(None) => {}
            // Most likely out of memory: trying again at once would only spin.
            Err(error) => return log::debug!("cannot accept a connection: {error}"),
        }
        self.listen();
    }

    fn admit(&mut self, stream: UnixStream, peer: Result<Peer, Refusal>) {
        let peer = peer.and_then(|peer| {
            let of_user =
                || self.connections.values().filter(|other| other.peer.uid == peer.uid).count();
            let count = self.connections.len();
            let is_greedy = !peer.is_admin
                && count >= MAX_CONNECTIONS_OF_A_USER
                && of_user() >= MAX_CONNECTIONS_OF_A_USER;
            (count < MAX_CONNECTIONS && !is_greedy).then_some(peer).ok_or_else(|| {
                Reason::Limit.because(format!(
                    "tdmd takes {MAX_CONNECTIONS} connections, {MAX_CONNECTIONS_OF_A_USER} of them \
                     from one user: close some"
                ))
            })
        });
        match peer {
            Ok(peer) => {
                let token = self.next_token;
                self.next_token += 1;
                self.connections.insert(token, Connection::new(stream, peer));
                self.attend(token);
            }
            Err(refusal) => connection::turn_away(&stream, refusal),
        }
    }

    /// Reads one request, or goes on with a reply that did not fit the socket.
    fn attend(&mut self, token: u64) {
        let Some(connection) = self.connections.get_mut(&token) else { return };
        if connection.is_replying() {
            return self.flush(token);
        }
        let peer = connection.peer;
        let mark = self.state.remote.mark();
        let outcome = match connection.read() {
            Input::Incomplete => return self.arm(token, Interest::Read),
            Input::Closed => return self.close(token),
            Input::Unreadable(refusal) => Outcome::refused(refusal),
            Input::Extension(extension) => self.state.handle_extension(token, extension),
            Input::Request(request) => {
                // A program that closes a channel and opens it again must not find it busy.
                if let Request::Open(open) = &*request
                    && let Some(owner) = self.state.owner_of(open.target)
                    && self.connections.get(&owner).is_some_and(Connection::has_hung_up)
                {
                    self.close(owner);
                }
                self.state.handle(token, peer, *request)
            }
        };
        match self.state.remote.mark() {
            same if same == mark => self.reply(token, outcome),
            later => self.waiting.push_back((later, token, outcome)),
        }
    }

    fn finish_replies(&mut self) {
        self.state.remote.exchange();
        if let Time::Lockstep { engine, .. } = &mut self.time {
            while !self.state.remote.has_passed(self.state.remote.mark()) {
                engine.run_jobs();
                self.state.remote.exchange();
            }
        }
        for (_, done) in self.pings.extract_if(.., |(mark, _)| self.state.remote.has_passed(*mark))
        {
            let _ = done.send(());
        }
        while self.waiting.front().is_some_and(|&(mark, ..)| self.state.remote.has_passed(mark))
            && let Some((_, token, outcome)) = self.waiting.pop_front()
        {
            self.reply(token, outcome);
        }
    }

    fn reply(&mut self, token: u64, outcome: Outcome) {
        if let Some(connection) = self.connections.get_mut(&token) {
            let (reply, descriptors) = outcome.finish();
            connection.start_reply(&reply, descriptors);
            self.flush(token);
        }
        if self.connections.get(&token).is_some_and(Connection::is_replying) {
            self.drop_slowest_readers();
        }
    }

    /// Keeps the newest replies that fit, so that those who do not read cannot shut others out.
    fn drop_slowest_readers(&mut self) {
        let all = self.connections.iter();
        let mut unread: Vec<_> =
            all.filter_map(|(&token, other)| Some((other.unread_reply()?, token))).collect();
        unread.sort_unstable();
        let mut total_bytes = 0;
        for ((_, bytes), token) in unread.into_iter().rev() {
            total_bytes += bytes;
            if total_bytes > MAX_UNREAD_BYTES {
                self.close(token);
            }
        }
    }

    fn flush(&mut self, token: u64) {
        match self.connections.get_mut(&token).and_then(Connection::flush) {
            Some(next) => self.arm(token, next),
            None => self.close(token),
        }
    }

    fn arm(&mut self, token: u64, interest: Interest) {
        let connection = self.connections.get(&token);
        if connection
            .is_some_and(|connection| self.poller.arm(connection.as_fd(), token, interest).is_err())
        {
            self.close(token);
        }
    }

    fn drop_hung_up(&mut self) {
        self.drop_where(Connection::has_hung_up);
    }

    fn drop_where(&mut self, test: impl Fn(&Connection) -> bool) {
        let chosen = self.connections.iter().filter(|(_, connection)| test(connection));
        for token in chosen.map(|(&token, _)| token).collect::<Vec<_>>() {
            self.close(token);
        }
    }

    fn close(&mut self, token: u64) {
        self.connections.remove(&token);
        self.state.end_session(token);
    }
}
