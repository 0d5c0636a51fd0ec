//! What the control thread knows, and how it answers each request.

mod apply;
mod calls;
mod commands;
mod conferences;
mod configure;
mod journal;
mod models;
mod overload;
mod owners;
mod routes;
mod set;
mod sources;
mod status;

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;

use tdm_client::protocol::{EngineStatus, Extension, PROTOCOL_VERSION, Reply, Request};
use tdm_client::shm::LAYOUT_VERSION;
use tdm_client::{Reason, Refusal};
use tdm_dsp::dial::{DigitLengths, Zone};

use crate::Options;
use crate::config::{Lines, Settings};
use crate::control::Peer;
use crate::engine::{Bell, Place, Remote};
use apply::TrunkPlan;
use journal::Journal;
use overload::Overload;
use owners::OpenCall;
use routes::Patchboard;
use sources::{SpanHome, Unit};

type Result<T, E = Refusal> = std::result::Result<T, E>;

/// A reply that can be made once the jobs that its request queued have run.
pub struct Outcome {
    reply: Box<dyn FnOnce() -> Result<Reply>>,
    descriptors: Vec<OwnedFd>,
}

impl Outcome {
    pub fn now(reply: Reply) -> Self {
        Self::later(|| Ok(reply))
    }

    pub fn refused(refusal: Refusal) -> Self {
        Self::now(Reply::Refused(refusal))
    }

    fn later(reply: impl FnOnce() -> Result<Reply> + 'static) -> Self {
        Self { reply: Box::new(reply), descriptors: Vec::new() }
    }

    fn done() -> Self {
        Self::now(Reply::Done)
    }

    fn with(self, descriptors: Vec<OwnedFd>) -> Self {
        Self { descriptors, ..self }
    }

    pub fn finish(self) -> (Reply, Vec<OwnedFd>) {
        ((self.reply)().unwrap_or_else(Reply::Refused), self.descriptors)
    }
}

/// A client that has said hello.
struct Session {
    bell: Arc<Bell>,
    /// Where each of its handles leads; nowhere once a reload has taken the channel away.
    handles: BTreeMap<u32, Option<Place>>,
}

pub struct State {
    pub remote: Remote,
    /// The fixed part of the engine's status.
    pub privileges: EngineStatus,
    settings: Settings,
    config_file: Option<PathBuf>,
    settings_file: Option<PathBuf>,
    /// The cards, then the other sources.
    units: Vec<Unit>,
    next_unit_key: usize,
    lines: Lines,
    /// One for each of `lines.spans`.
    homes: Vec<SpanHome>,
    /// What the engine's slots are set to, where that is not unused.
    trunks: BTreeMap<Place, TrunkPlan>,
    /// By number, the default first.
    zones: Vec<(u32, Arc<Zone>)>,
    digit_lengths: DigitLengths,
    sessions: BTreeMap<u64, Session>,
    calls: BTreeMap<Place, OpenCall>,
    patchboard: Patchboard,
    journal: Journal,
    overload: Overload,
}

impl State {
    /// Opens the cards and configures them.
    pub fn new(options: &Options, remote: Remote) -> anyhow::Result<Self> {
        let mut state = Self {
            remote,
            privileges: EngineStatus::default(),
            settings: options.settings.clone(),
            config_file: options.config.clone(),
            settings_file: options.settings_file.clone(),
            units: Vec::new(),
            next_unit_key: 0,
            lines: Lines::default(),
            homes: Vec::new(),
            trunks: BTreeMap::new(),
            zones: Vec::new(),
            digit_lengths: DigitLengths::default(),
            sessions: BTreeMap::new(),
            calls: BTreeMap::new(),
            patchboard: Patchboard::default(),
            journal: Journal::default(),
            overload: Overload::default(),
        };
        state.open_cards(options)?;
        state.load_plan()?;
        state.place_hybrids();
        Ok(state)
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn handle(&mut self, session: u64, peer: Peer, request: Request) -> Outcome {
        self.try_handle(session, peer, request).unwrap_or_else(Outcome::refused)
    }

    pub fn handle_extension(&mut self, session: u64, peer: Peer, extension: Extension) -> Outcome {
        let outcome = match extension {
            _ if !self.sessions.contains_key(&session) => Err(hello_missing()),
            Extension::OpenInStep(open) => self.open(session, peer, &open, true),
            Extension::Rings { handle, ring_bytes } => self
                .place_of(session, handle)
                .and_then(|place| self.replace_rings(place, ring_bytes)),
            _ => Err(Reason::Unsupported.because("this tdmd is too old for the request")),
        };
        outcome.unwrap_or_else(Outcome::refused)
    }

    fn try_handle(&mut self, session: u64, peer: Peer, request: Request) -> Result<Outcome> {
        let done = |outcome: Result<()>| outcome.map(|()| Outcome::done());
        match request {
            Request::Hello { protocol, layout } => self.welcome(session, protocol, layout),
            _ if !self.sessions.contains_key(&session) => Err(hello_missing()),
            Request::Status => Ok(self.status()),
            Request::Spans => Ok(Outcome::now(Reply::Spans(self.span_statuses()))),
            Request::Channel(number) => self.channel_status(number),
            Request::Open(open) => self.open(session, peer, &open, false),
            Request::Close(handle) => done(self.close(session, handle)),
            Request::Command { handle, command } => {
                self.command(self.place_of(session, handle)?, command)
            }
            Request::Wake => {
                self.sessions[&session].bell.ring();
                Ok(Outcome::done())
            }
            Request::DigitLengths(new) => Ok(Outcome::now(self.change_digit_lengths(new))),
            // Every request below is for administrators alone.
            _ if !peer.is_admin => Err(needs_admin(
                "changing the configuration or a call's settings, or testing a span,",
            )),
            Request::Configure(change) => self.configure(change).map(Outcome::now),
            Request::Reload => done(self.reload()),
            Request::Set { channel, settings } => done(self.set(channel, &settings, peer)),
            Request::Maintain { span, action } => done(self.maintain(span, action)),
            Request::Cable { span, plugged } => done(self.set_cable(span, plugged)),
        }
    }

    fn welcome(&mut self, session: u64, protocol: u32, layout: u32) -> Result<Outcome> {
        if (protocol, layout) != (PROTOCOL_VERSION, LAYOUT_VERSION) {
            return Err(Reason::Version.because(format!(
                "this program uses protocol {protocol} and shared-memory layout {layout}, but \
                 tdmd has protocol {PROTOCOL_VERSION} and layout {LAYOUT_VERSION}: upgrade the \
                 older of the two"
            )));
        } else if self.sessions.contains_key(&session) {
            return Err(invalid("this connection has already said hello"));
        }
        let (bell, descriptors) = Bell::new().map_err(out_of_resources)?;
        self.sessions.insert(session, Session { bell, handles: BTreeMap::new() });
        Ok(Outcome::now(Reply::Welcome { version: env!("CARGO_PKG_VERSION").into() })
            .with(descriptors))
    }
}

fn invalid(message: impl Into<String>) -> Refusal {
    Reason::Invalid.because(message)
}

fn not_found(message: impl Into<String>) -> Refusal {
    Reason::NotFound.because(message)
}

fn hello_missing() -> Refusal {
    invalid("the first request must be hello")
}

fn needs_admin(what: &str) -> Refusal {
    Reason::Denied
        .because(format!("{what} needs root, the daemon's user, or membership of its admin_group"))
}

fn out_of_resources(error: tdm_client::Error) -> Refusal {
    Reason::Limit
        .because(format!("tdmd is out of descriptors or memory; raise its limits: {error}"))
}
