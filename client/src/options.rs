//! The choices made when a channel is opened or steered.

use crate::event::coded;
use crate::protocol::{Buffers, Open};
use crate::{Format, Packet};

/// How to open a channel.
#[derive(Clone, Debug)]
pub struct Options(pub(crate) Open);

impl Options {
    /// Packets of 20 ms in this format, a jitter buffer, and the configured echo canceller.
    pub fn new(format: Format) -> Self {
        let block = if format.is_framed() { 1024 } else { 160 };
        let buffers = Buffers { block, ..Buffers::default() };
        Self(Open { format, buffers, queued: format.is_framed(), ..Open::default() })
    }

    /// The length of received packets, from 1 to [`Packet::MAX_MS`]. Sent packets may be of any
    /// length in that range. Frames are not affected.
    pub fn packet_ms(mut self, milliseconds: u32) -> Self {
        if !self.0.format.is_framed() {
            self.0.buffers.block = milliseconds.saturating_mul(8);
        }
        self
    }

    /// The size from which an HDLC frame is too long: 1024 unless set, and at most
    /// [`Packet::MAX_BYTES`].
    pub fn max_frame_bytes(mut self, bytes: u32) -> Self {
        if self.0.format.is_framed() {
            self.0.buffers.block = bytes;
            self.0.ring_bytes = self.0.ring_bytes.max(4 * bytes.min(Packet::MAX_BYTES as u32));
        }
        self
    }

    /// Sends packets to the line back to back, in the order written, in place of scheduling them
    /// through the jitter buffer. This suits a source that can write ahead, such as a file.
    pub fn queued(mut self) -> Self {
        self.0.queued = true;
        self
    }

    /// Turns the echo canceller on or off, whatever `system.conf` says.
    pub fn echo_canceller(mut self, on: bool) -> Self {
        self.0.echo_canceller = Some(on);
        self
    }

    /// The canceller's tail, from 16 to 256 ms, in place of the daemon's setting.
    pub fn tail_ms(mut self, milliseconds: u32) -> Self {
        self.0.tail_ms = Some(milliseconds);
        self
    }

    /// Turns the canceller's non-linear processor on or off, in place of the daemon's setting.
    pub fn nlp(mut self, on: bool) -> Self {
        self.0.nlp = Some(on);
        self
    }

    /// The room for waiting packets each way: 8 KiB unless set, and at most 64 KiB.
    pub fn ring_bytes(mut self, bytes: u32) -> Self {
        self.0.ring_bytes = bytes;
        self
    }
}

coded! {
    /// Where a tap listens.
    TapPoint {
        /// What comes from the line, before the canceller (G.168's Sin).
        FromLine = 0,
        /// What the channel's owner hears, after the canceller (Sout).
        Cancelled = 1,
        /// What went to the line in the same millisecond (Rout).
        ToLine = 2,
    }
}

coded! {
    /// What to signal on an E&M, FXS or FXO channel. The codes are DAHDI's.
    Hook {
        /// Hang up.
        OnHook = 0,
        /// Answer or seize.
        OffHook = 1,
        /// Go off hook briefly.
        Wink = 2,
        /// Go on hook briefly.
        Flash = 3,
        /// Start a call: seize a trunk, or ring a telephone.
        Start = 4,
        /// Stop ringing.
        RingOff = 6,
    }
}
