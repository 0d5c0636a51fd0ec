//! The control thread. It serves the clients, obeys the daemon's owner, polls the cards, and in
//! lockstep makes time pass.

mod clients;
mod connection;
mod listener;
mod poller;
mod ration;
mod rights;

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use nix::sys::eventfd::EventFd;
use tdm_client::Refusal;
use tdm_spans::TICK;
use tdm_spans::model::Model;

pub use clients::MAX_CONNECTIONS;
pub use listener::Listener;
pub use rights::Peer;

use crate::engine::Engine;
use crate::state::State;
use clients::Clients;
use connection::Connection;
use poller::{Interest, Poller};
use ration::Ration;

/// How often cards are asked for alarms, and stalled connections dropped.
const POLL_PERIOD: Duration = Duration::from_millis(20);

/// The most polls that lines are given to come up before clients are served.
const SETTLING_POLLS: usize = 10;

// The poller's tokens.
const LISTENER: u64 = 0;
const WAKE: u64 = 1;
const FIRST_CONNECTION: u64 = 2;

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
    clients: Clients,
    /// Present while this thread has real-time priority.
    ration: Option<Ration>,
    wake: Arc<EventFd>,
    /// Each is answered when the engine has passed its mark.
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
            clients: Clients::new(poller, FIRST_CONNECTION),
            ration: None,
            wake,
            pings: Vec::new(),
            state,
            time,
            polled_at: Instant::now(),
        };
        server.settle();
        log::info!(
            "listening on {}, with {}",
            server.listener.path().display(),
            server.clients.poller.name()
        );
        Ok(server)
    }

    /// Gives the lines time to come up, so that the first client sees no alarm that is not real.
    fn settle(&mut self) {
        for _ in 0..SETTLING_POLLS {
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
                        self.clients.drop_where(Connection::has_hung_up, &mut self.state);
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
        for token in self.clients.poller.wait(timeout) {
            self.ration.iter_mut().for_each(Ration::keep_to);
            match token {
                LISTENER => self.accept(),
                WAKE => {
                    let _ = self.wake.read();
                    let _ = self.clients.poller.arm(self.wake.as_fd(), WAKE, Interest::Read);
                }
                _ => self.clients.attend(token, &mut self.state),
            }
        }
    }

    fn poll(&mut self) {
        self.polled_at = Instant::now();
        if matches!(self.time, Time::Wall) {
            self.state.poll(tdm_spans::now());
        }
        self.listen();
        self.clients.drop_where(Connection::is_overdue, &mut self.state);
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
        if !self.listening {
            let armed = self.clients.poller.arm(self.listener.as_fd(), LISTENER, Interest::Read);
            self.listening = armed.is_ok();
        }
    }

    fn accept(&mut self) {
        self.listening = false;
        match self.listener.accept() {
            Ok(Some((stream, peer))) => self.clients.admit(stream, peer, &mut self.state),
            Ok(None) => {}
            // Most likely out of memory: trying again at once would only spin.
            Err(error) => return log::debug!("cannot accept a connection: {error}"),
        }
        self.listen();
    }

    fn finish_replies(&mut self) {
        self.state.remote.exchange();
        if let Time::Lockstep { engine, .. } = &mut self.time {
            while !self.state.remote.has_passed(self.state.remote.mark()) {
                engine.run_jobs();
                self.state.remote.exchange();
            }
        }
        let remote = &self.state.remote;
        for (_, done) in self.pings.extract_if(.., |(mark, _)| remote.has_passed(*mark)) {
            let _ = done.send(());
        }
        self.clients.send_finished_replies(&mut self.state);
    }
}
