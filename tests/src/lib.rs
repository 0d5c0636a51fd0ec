//! A whole daemon on a modelled card, in lockstep, for end-to-end tests.
//!
//! Linking this crate also installs an allocator that counts what real-time code allocates or
//! frees. Every [`Rig`] checks at its end that the count is zero.

mod allocator;
pub mod fuzz;
pub mod process;
pub mod raw;
pub mod signals;
mod witness;

use std::path::{Path, PathBuf};
use std::time::Duration;

use tdm_client::{Channel, Client, Event, Format, Options};
use tdm_spans::CardType;
use tdm_spans::model::Model;
use tdmd::Daemon;
use tdmd::config::Settings;
use tempfile::TempDir;

pub use allocator::{count_as_realtime, heap_bytes, realtime_allocations};
pub use witness::{Witness, undisturbed_by};

/// A daemon whose TE435 has span 1 cabled to 2 and 3 to 4, and a client of it.
pub struct Rig {
    /// A client.
    pub client: Client,
    /// The card.
    pub model: Model,
    daemon: Option<Daemon>,
    options: tdmd::Options,
    folder: TempDir,
}

impl Rig {
    /// Four E1 PRI spans on two threads.
    pub fn e1() -> Self {
        Self::build(None, |_| {})
    }

    /// The spans of this `system.conf`.
    pub fn configured(system_conf: &str) -> Self {
        Self::build(Some(system_conf), |_| {})
    }

    /// Either of those, with other settings.
    pub fn build(system_conf: Option<&str>, adjust: impl FnOnce(&mut Settings)) -> Self {
        Self::start(system_conf, |options| adjust(&mut options.settings))
    }

    /// The dynamic spans of this `system.conf` alone, on one thread, which is much quicker.
    pub fn without_card(system_conf: &str) -> Self {
        Self::start(Some(system_conf), |options| {
            (options.models, options.settings.threads) = (Vec::new(), 1);
        })
    }

    fn start(system_conf: Option<&str>, adjust: impl FnOnce(&mut tdmd::Options)) -> Self {
        let folder = TempDir::new().unwrap();
        let model = Model::new(CardType::TE435, "-TEST");
        model.cable_pairs();
        let mut options = tdmd::Options::new(folder.path().join("socket"));
        (options.lockstep, options.models) = (true, vec![model.clone()]);
        options.config = system_conf.map(|text| write_config(folder.path(), text));
        let settings = &mut options.settings;
        (settings.threads, settings.priority, settings.lock_memory) = (2, 0, false);
        settings.card.red_after = Duration::from_millis(100);
        settings.card.recovery = Duration::from_millis(200);
        adjust(&mut options);
        let daemon = Some(Daemon::start(options.clone()).unwrap());
        Self { client: Client::connect(&options.socket).unwrap(), model, daemon, options, folder }
    }

    /// The daemon's socket.
    pub fn socket(&self) -> &Path {
        &self.options.socket
    }

    /// Where it serves metrics, if its settings ask for that.
    pub fn metrics_address(&self) -> Option<std::net::SocketAddr> {
        self.daemon.as_ref()?.metrics_address()
    }

    /// Lets time pass.
    pub fn advance(&self, milliseconds: u32) {
        self.daemon.as_ref().expect("the daemon is stopped").advance(milliseconds);
    }

    /// Replaces `system.conf` and reloads it.
    pub fn reload(&self, system_conf: &str) -> Result<(), String> {
        write_config(self.folder.path(), system_conf);
        self.daemon.as_ref().unwrap().reload().map_err(|error| error.to_string())
    }

    /// Stops the daemon.
    pub fn stop(&mut self) {
        self.daemon = None;
    }

    /// Starts it again.
    pub fn restart(&mut self) {
        self.daemon = Some(Daemon::start(self.options.clone()).unwrap());
    }

    /// Opens a channel whose packets are queued, with room for seconds of them and no canceller.
    pub fn open(&self, channel: u32, format: Format) -> Channel {
        self.client.open(channel, &roomy(format)).unwrap()
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.stop();
        if !std::thread::panicking() {
            assert_eq!(realtime_allocations(), 0, "real-time code used the allocator");
        }
    }
}

fn write_config(folder: &Path, text: &str) -> PathBuf {
    let path = folder.join("system.conf");
    std::fs::write(&path, text).unwrap();
    path
}

/// Queued packets, the largest rings, and no canceller.
pub fn roomy(format: Format) -> Options {
    Options::new(format).queued().ring_bytes(65536).echo_canceller(false)
}

/// Writes a stream in packets of 160 bytes.
pub fn write_all(channel: &mut Channel, bytes: &[u8]) {
    bytes.chunks(160).for_each(|payload| channel.write(payload).unwrap());
}

/// The payloads that wait.
pub fn packets(channel: &mut Channel) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| Some(channel.receive()?.payload.to_vec())).collect()
}

/// The same, joined.
pub fn read_all(channel: &mut Channel) -> Vec<u8> {
    packets(channel).concat()
}

/// The events that wait, but for those that only say that a test's queue ran out or filled.
pub fn events(channel: &mut Channel) -> Vec<Event> {
    let all = std::iter::from_fn(|| channel.next_event());
    all.filter(|event| !matches!(event, Event::Underrun | Event::Overrun)).collect()
}
