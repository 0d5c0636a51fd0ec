//! The control protocol. `docs/protocol.md` describes it.
//!
//! A message is a 32-bit little-endian length and that many bytes of JSON. The client sends one
//! [`Request`] and waits for its [`Reply`]. Unknown fields are ignored and missing ones take their
//! defaults, so either end may be the newer.

mod command;
mod lines;
mod status;

use serde::{Deserialize, Serialize};

pub use command::*;
pub use lines::*;
pub use status::*;

use crate::shm::DEFAULT_RING_BYTES;
use crate::{Format, Refusal, TapPoint};

/// The version of this protocol. It changes only if an old request changes its meaning.
pub const PROTOCOL_VERSION: u32 = 1;

/// The longest request that the daemon reads.
pub const MAX_REQUEST_BYTES: usize = 32 << 10;

/// The longest reply that a client reads.
pub const MAX_REPLY_BYTES: usize = 16 << 20;

/// Pseudo channels are numbered from here, as in DAHDI.
pub const FIRST_PSEUDO_CHANNEL: u32 = 0x8000;

/// What a client asks of the daemon.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// The first request. The reply carries the ready set and the doorbell.
    Hello {
        /// The client's [`PROTOCOL_VERSION`].
        protocol: u32,
        /// The client's [`LAYOUT_VERSION`](crate::shm::LAYOUT_VERSION).
        layout: u32,
    },
    /// Everything about the daemon.
    Status,
    /// The spans alone, which costs the real-time threads nothing.
    Spans,
    /// One channel, open or not.
    Channel(u32),
    /// Opens a channel. The reply carries its segment.
    Open(Open),
    /// Closes a handle.
    Close(u32),
    /// Steers an open channel. It has taken effect when the reply comes.
    Command {
        /// From [`Opened`].
        handle: u32,
        /// What to do.
        command: Command,
    },
    /// Rings this connection's doorbell, to wake its other threads.
    Wake,
    /// Reads the lengths of dialled digits, after changing them if new ones are given.
    DigitLengths(Option<DigitLengths>),
    /// Changes the configuration of the lines.
    Configure(Change),
    /// Reads the configuration files again.
    Reload,
    /// Changes the settings of an open timeslot, whoever has it open: all of them, or none.
    Set {
        /// The channel's number.
        channel: u32,
        /// What to change.
        settings: CallSettings,
    },
    /// Loops or tests a span.
    Maintain {
        /// The span's number.
        span: u32,
        /// What to do.
        action: Maintenance,
    },
    /// Pulls the cable out of a modelled span, or puts it back.
    Cable {
        /// The span's number.
        span: u32,
        /// Whether the cable is in.
        plugged: bool,
    },
}

/// More that a client may ask, which an older daemon refuses as unsupported. It stands apart from
/// [`Request`] because programs may match on every variant of that.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Extension {
    /// [`Request::Open`], for a channel that is to be [in step](crate::Options::in_step).
    OpenInStep(Open),
    /// Moves an open channel to a new, empty segment, which the reply carries. What waited to be
    /// sent is dropped; what the client has yet to read stays in the old segment.
    Rings {
        /// From [`Opened`].
        handle: u32,
        /// The size of each packet ring.
        ring_bytes: u32,
    },
}

/// The daemon's answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    /// The request was carried out.
    Done,
    /// The request was turned down.
    Refused(Refusal),
    /// To [`Request::Hello`].
    Welcome {
        /// The daemon's release.
        version: String,
    },
    /// To [`Request::Status`].
    Status(Box<Status>),
    /// To [`Request::Spans`].
    Spans(Vec<SpanStatus>),
    /// To [`Request::Channel`].
    Channel(Box<ChannelStatus>),
    /// To [`Request::Open`].
    Opened(Opened),
    /// To [`Request::DigitLengths`].
    DigitLengths(DigitLengths),
    /// To [`Command::Route`]: the route taken, with the number of a new conference filled in.
    Route(Route),
}

/// What to open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// The timeslot with this channel number.
    Channel(u32),
    /// A channel without a line, for conferences and monitoring.
    #[default]
    Pseudo,
    /// A copy of what passes a point of a channel, whoever has it open.
    Tap(u32, TapPoint),
    /// A source of empty packets at the period that [`Command::Timer`] sets.
    Timer,
}

/// How to open it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Open {
    /// What to open.
    pub target: Target,
    /// The format of received packets.
    pub format: Format,
    /// Packet size and queue limits.
    pub buffers: Buffers,
    /// Whether sent packets are queued in place of going through the jitter buffer.
    pub queued: bool,
    /// Overrides `echocanceller=`.
    pub echo_canceller: Option<bool>,
    /// Overrides the daemon's tail.
    pub tail_ms: Option<u32>,
    /// Overrides the daemon's setting of the non-linear processor.
    pub nlp: Option<bool>,
    /// The size of each packet ring.
    pub ring_bytes: u32,
}

impl Default for Open {
    fn default() -> Self {
        Self {
            target: Target::default(),
            format: Format::default(),
            buffers: Buffers::default(),
            queued: false,
            echo_canceller: None,
            tail_ms: None,
            nlp: None,
            ring_bytes: DEFAULT_RING_BYTES,
        }
    }
}

/// A channel that is now open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Opened {
    /// Names it in later requests and in the ready set.
    pub handle: u32,
    /// Its channel number.
    pub channel: u32,
    /// The size of each packet ring, which fixes the segment's layout.
    pub ring_bytes: u32,
    /// The law of its line.
    pub law: Law,
}

/// Frames a message for the socket.
pub fn encode(message: &impl Serialize) -> Vec<u8> {
    let mut bytes = vec![0; 4];
    serde_json::to_writer(&mut bytes, message).expect("protocol messages have only string keys");
    let length = bytes.len() as u32 - 4;
    bytes[..4].copy_from_slice(&length.to_le_bytes());
    bytes
}
