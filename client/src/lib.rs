//! Carries calls over the timeslots of a running `tdmd`.
//!
//! A [`Client`] is a connection to the daemon; each [`Channel`] it opens is one timeslot. Packets
//! and events move through shared memory, so sending and receiving make no system call.
//!
//! ```no_run
//! use tdm_client::{Client, Format, Options};
//!
//! let client = Client::connect(tdm_client::socket_path())?;
//! let mut channel = client.open(1, &Options::new(Format::ALaw).packet_ms(20))?;
//! loop {
//!     client.wait(None)?;
//!     while let Some(packet) = channel.receive() {
//!         let heard = packet.payload.to_vec();
//!         channel.write(&heard)?;
//!     }
//!     while let Some(event) = channel.next_event() {
//!         println!("{event:?}");
//!     }
//! }
//! # Ok::<(), tdm_client::Error>(())
//! ```
//!
//! The items at the top of this crate are its stable interface. [`protocol`], [`shm`] and
//! [`connection`] are shared with the daemon and its tools: what they put on the socket and in
//! shared memory is stable, but their Rust types gain fields from release to release.

mod channel;
mod client;
pub mod connection;
mod error;
mod event;
mod options;
mod packet;
pub mod protocol;
pub mod shm;

use std::path::PathBuf;

pub use channel::Channel;
pub use client::Client;
pub use error::{Error, Reason, Refusal, Result};
pub use event::{Alarms, Direction, Event, FrameError, LineEvent, Mode, Tone};
pub use options::{Hook, Options, TapPoint};
pub use packet::{Format, Packet};

/// Where the daemon listens unless it is told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/tdmd/tdmd.sock";

/// The environment variable that every program reads the socket's path from.
pub const SOCKET_VARIABLE: &str = "TDMD_SOCKET";

/// The path in `TDMD_SOCKET`, or else [`DEFAULT_SOCKET`].
pub fn socket_path() -> PathBuf {
    let chosen = std::env::var_os(SOCKET_VARIABLE).filter(|path| !path.is_empty());
    chosen.map_or_else(|| DEFAULT_SOCKET.into(), PathBuf::from)
}
