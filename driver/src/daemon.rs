//! Starts and stops the daemon's threads.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::resource::Resource;
use tdm_spans::model::{Clockwork, Model, Pace};

use crate::config::Settings;
use crate::control::{Listener, Order, Server, Time};
use crate::engine::threads::{self, Placement};
use crate::engine::{Crew, Engine, Inbox, Remote};
use crate::metrics::{self, Exporter};
use crate::state::State;

/// What to run.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Where to listen.
    pub socket: PathBuf,
    /// A `system.conf`. Without one, modelled spans are E1 PRI and real ones wait for `dahdi_cfg`.
    pub config: Option<PathBuf>,
    /// The settings,
    pub settings: Settings,
    /// and the file that a reload reads them from again.
    pub settings_file: Option<PathBuf>,
    /// Whether to take the host's cards.
    pub real_cards: bool,
    /// Modelled cards, whose spans follow those of the real ones.
    pub models: Vec<Model>,
    /// Whether time stands still except in [`Daemon::advance`].
    pub lockstep: bool,
}

impl Options {
    /// Default settings, on the wall clock, with no card of any kind.
    pub fn new(socket: impl Into<PathBuf>) -> Self {
        Self {
            socket: socket.into(),
            config: None,
            settings: Settings::default(),
            settings_file: None,
            real_cards: false,
            models: Vec::new(),
            lockstep: false,
        }
    }
}

/// A running daemon. Dropping it silences the lines and removes the socket.
pub struct Daemon {
    orders: Sender<Order>,
    wake: Arc<EventFd>,
    control: Option<JoinHandle<()>>,
    clockwork: Option<Clockwork>,
    exporter: Option<Exporter>,
}

impl Daemon {
    /// Returns once clients can connect.
    pub fn start(options: Options) -> Result<Self> {
        threads::raise_limit(Resource::RLIMIT_NOFILE);
        let wake = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let (scrapes, socket) =
            (options.settings.metrics.map(metrics::listen).transpose()?, options.socket.clone());
        let clockwork = start_models(&options)?;
        let ((orders, take_orders), (started, outcome)) = (unbounded(), bounded(1));
        let its_wake = wake.clone();
        let control = thread::Builder::new().name("tdmd-control".into()).spawn(move || {
            match prepare(options, its_wake) {
                Ok((server, _leader)) => {
                    let _ = started.send(Ok(()));
                    server.run(&take_orders);
                }
                Err(error) => drop(started.send(Err(error))),
            }
        })?;
        let mut daemon = Self { orders, wake, control: Some(control), clockwork, exporter: None };
        outcome.recv().context("the control thread died")??;
        daemon.exporter = scrapes.map(|listener| Exporter::start(listener, socket)).transpose()?;
        Ok(daemon)
    }

    /// Where metrics are served, if they are.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.exporter.as_ref().map(Exporter::address)
    }

    /// Reads the configuration files again. After a mistake, everything runs on as it was.
    pub fn reload(&self) -> Result<()> {
        self.order(Order::Reload)?.map_err(Into::into)
    }

    /// Lets time pass in lockstep. Requests and hang-ups that are already waiting come first.
    pub fn advance(&self, milliseconds: u32) {
        let _ = self.order(|done| Order::Advance(milliseconds, done));
    }

    /// Whether the control thread and the engine both answer within this time.
    pub fn responds_within(&self, time: Duration) -> Result<bool> {
        match self.send(Order::Ping)?.recv_timeout(time) {
            Err(RecvTimeoutError::Disconnected) => Err(stopped()),
            answer => Ok(answer.is_ok()),
        }
    }

    /// The processor time that the modelled cards have used.
    pub fn model_time(&self) -> Duration {
        self.clockwork.as_ref().map_or(Duration::ZERO, Clockwork::cpu_time)
    }

    fn send<T>(&self, order: impl FnOnce(Sender<T>) -> Order) -> Result<Receiver<T>> {
        let (done, outcome) = bounded(1);
        self.orders.send(order(done)).map_err(|_| stopped())?;
        self.wake.write(1)?;
        Ok(outcome)
    }

    fn order<T>(&self, order: impl FnOnce(Sender<T>) -> Order) -> Result<T> {
        self.send(order)?.recv().map_err(|_| stopped())
    }
}

fn stopped() -> anyhow::Error {
    anyhow!("the control thread has stopped")
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.exporter = None;
        let _ = self.orders.send(Order::Stop);
        let _ = self.wake.write(1);
        let _ = self.control.take().map(JoinHandle::join);
    }
}

fn start_models(options: &Options) -> Result<Option<Clockwork>> {
    if options.lockstep || options.models.is_empty() {
        return Ok(None);
    }
    let pace = if options.settings.patient_model { Pace::Patient } else { Pace::Strict };
    // A card does not wait for the engine, so its model must be able to interrupt it.
    let priority = options.settings.priority + u8::from(options.settings.priority > 0);
    let prepare = move || _ = threads::raise_priority(priority);
    Ok(Some(Clockwork::start(options.models.clone(), pace, prepare)?))
}

/// Runs on the control thread, which in lockstep also leads the engine.
fn prepare(options: Options, wake: Arc<EventFd>) -> Result<(Server, Option<Leader>)> {
    let listener = Listener::bind(&options.socket, &options.settings)?;
    let placement = Placement::new(&options.settings)?;
    let (remote, inbox) = Remote::new(wake.clone());
    let (time, leader) = match options.lockstep {
        true => {
            let engine = Box::new(Engine::new(Crew::start(&placement)?, inbox));
            (Time::Lockstep { engine, models: options.models.clone(), now: Duration::ZERO }, None)
        }
        false => (Time::Wall, Some(Leader::start(&placement, inbox)?)),
    };
    let mut state = State::new(&options, remote)?;
    state.privileges.threads = placement.threads() as u32;
    state.privileges.realtime = placement.is_realtime();
    state.privileges.memory_locked = options.settings.lock_memory && threads::lock_memory();
    name_missing_privileges(&options.settings, &state);
    Ok((Server::new(listener, state, time, wake)?, leader))
}

fn name_missing_privileges(settings: &Settings, state: &State) {
    let mut missing = Vec::new();
    if settings.priority > 0 && !state.privileges.realtime {
        missing.push(format!(
            "real-time scheduling (grant CAP_SYS_NICE, or LimitRTPRIO=98 in the unit, or \
             `ulimit -r {}`)",
            settings.priority + 1
        ));
    }
    if settings.lock_memory && !state.privileges.memory_locked {
        missing.push(
            "locked memory (grant CAP_IPC_LOCK, or LimitMEMLOCK=infinity in the unit, or \
             `ulimit -l unlimited`)"
                .into(),
        );
    }
    if !missing.is_empty() {
        log::warn!("a busy host may lose audio: running without {}", missing.join(" and without "));
    }
}

/// The first real-time thread.
struct Leader {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Leader {
    fn start(placement: &Arc<Placement>, inbox: Inbox) -> Result<Self> {
        let (stop, (started, outcome)) = (Arc::new(AtomicBool::new(false)), bounded(1));
        let (its_stop, its_placement) = (stop.clone(), placement.clone());
        let thread = placement.spawn(0, move || match Crew::start(&its_placement) {
            Ok(crew) => {
                let mut engine = Engine::new(crew, inbox);
                let _ = started.send(Ok(()));
                while !its_stop.load(Relaxed) {
                    engine.wait();
                    engine.serve(tdm_spans::now());
                }
            }
            Err(error) => drop(started.send(Err(error))),
        })?;
        outcome.recv()?.context("cannot start the real-time threads")?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
