//! What can go wrong.

use std::io;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// The result of a call into this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Nothing listens on the socket.
    #[error(
        "tdmd is not running at {}: start it, or set TDMD_SOCKET to the path of its socket",
        .0.display()
    )]
    NoDaemon(PathBuf),
    /// The daemon stopped, or stopped answering.
    #[error("the connection to tdmd is lost: check that it is running")]
    Disconnected,
    /// The request was understood and turned down.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The channel's transmit queue has no room.
    #[error("the transmit queue is full: send no faster than the line takes it")]
    Full,
    /// The peer sent something that is not this protocol.
    #[error("the peer does not speak tdmd's protocol: {0}")]
    Protocol(String),
    /// A system call failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    /// The reason, if this is a refusal.
    pub fn reason(&self) -> Option<Reason> {
        match self {
            Self::Refused(refusal) => Some(refusal.reason),
            _ => None,
        }
    }
}

impl From<nix::Error> for Error {
    fn from(errno: nix::Error) -> Self {
        Self::Io(errno.into())
    }
}

/// A request that was turned down.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Refusal {
    /// For programs.
    pub reason: Reason,
    /// For people: the cause and the remedy.
    pub message: String,
}

/// The kinds of refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// Someone else has it open, or it is in the middle of something.
    Busy,
    /// No channel or span has that number.
    NotFound,
    /// The channel has no signalling type.
    Unconfigured,
    /// A value is out of range or does not suit the channel.
    Invalid,
    /// The user lacks the right.
    Denied,
    /// The two ends differ in protocol or shared-memory layout.
    Version,
    /// A stated limit was reached.
    Limit,
    /// This daemon or card cannot do that.
    Unsupported,
    /// No tone zone is loaded.
    NoZone,
    /// The hardware or the system failed, or the reason is newer than this library.
    #[serde(other)]
    Failed,
}

impl Reason {
    /// A refusal for this reason.
    pub fn because(self, message: impl Into<String>) -> Refusal {
        Refusal { reason: self, message: message.into() }
    }
}
