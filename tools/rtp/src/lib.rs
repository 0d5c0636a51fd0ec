//! RTP for one timeslot, without I/O: a [`Sender`] turns the line's audio into packets, and a
//! [`Receiver`] turns packets into what a jitter buffer takes.
//!
//! The `tdmrtp` program and `tdmlab`'s measurements share this code. It is not a stable interface.

mod codec;
mod g722;
mod keys_in;
mod keys_out;
mod packet;
mod receiver;
mod sender;
mod silence;

pub use codec::{Codec, Profile};
pub use g722::{WidebandDecoder, WidebandEncoder};
pub use packet::{Rtp, TelephoneEvent};
pub use receiver::{Output, Receiver, Reception};
pub use sender::{Sender, Sent};

/// The step in which a [`Sender`] takes the line's audio and a [`Receiver`] is clocked.
pub const BLOCK_MS: usize = 10;
/// The samples in a block.
pub const BLOCK: usize = BLOCK_MS * tdm_dsp::CHUNK_SAMPLES;
