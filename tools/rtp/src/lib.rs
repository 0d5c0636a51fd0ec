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
pub mod rtcp;
mod sender;
mod silence;
pub mod sim;

pub use codec::{Codec, Profile};
pub use g722::{WidebandDecoder, WidebandEncoder};
pub use packet::{Rtp, TelephoneEvent};
pub use receiver::{Output, Receiver, Reception};
pub use sender::{Sender, Sent};

/// The step in which a [`Sender`] takes the line's audio and a [`Receiver`] is clocked.
pub const BLOCK_MS: usize = 10;
/// The samples in a block.
pub const BLOCK: usize = BLOCK_MS * tdm_dsp::CHUNK_SAMPLES;

/// The most channels that one list may name.
pub const MAX_CHANNELS: usize = 2048;

/// Reads a list of channels such as `1-15,17`.
pub fn parse_channels(text: &str) -> Result<Vec<u32>, String> {
    let number = |text: &str| {
        let number = text.trim().parse().ok().filter(|&number: &u32| number > 0);
        number.ok_or_else(|| format!("{text:?} is not a channel; write a list such as 1-15,17"))
    };
    let mut channels = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let range = number(first)?..=number(last)?;
        if range.is_empty() || channels.iter().any(|channel| range.contains(channel)) {
            return Err(format!("{part:?} runs backwards or repeats a channel"));
        }
        channels.extend(range.take(MAX_CHANNELS + 1));
        if channels.len() > MAX_CHANNELS {
            return Err(format!("a list may name at most {MAX_CHANNELS} channels"));
        }
    }
    Ok(channels)
}
