//! The choices made when a channel is opened or steered.

use crate::event::coded;
use crate::protocol::{Buffers, Open};
use crate::{Format, Packet};

/// How to open a channel.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) open: Open,
    pub(crate) in_step: bool,
}

impl Options {
    /// Packets of 20 ms in this format, a jitter buffer, and the configured echo canceller.
    pub fn new(format: Format) -> Self {
        let block = if format.is_framed() { 1024 } else { 160 };
        let buffers = Buffers { block, ..Buffers::default() };
        let open = Open { format, buffers, queued: format.is_framed(), ..Open::default() };
        Self { open, in_step: false }
    }

    /// The length of received packets, from 1 to [`Packet::MAX_MS`]. Sent packets may be of any
    /// length in that range. Frames are not affected.
    pub fn packet_ms(mut self, milliseconds: u32) -> Self {
        if !self.open.format.is_framed() {
            self.open.buffers.block = milliseconds.saturating_mul(8);
        }
        self
    }

    /// The size from which an HDLC frame is too long: 1024 unless set, and at most
    /// [`Packet::MAX_BYTES`].
    pub fn max_frame_bytes(mut self, bytes: u32) -> Self {
        if self.open.format.is_framed() {
            self.open.buffers.block = bytes;
            self.open.ring_bytes =
                self.open.ring_bytes.max(4 * bytes.min(Packet::MAX_BYTES as u32));
        }
        self
    }

    /// Sends packets to the line back to back, in the order written, in place of scheduling them
    /// through the jitter buffer. This suits a source that can write ahead, such as a file.
    pub fn queued(mut self) -> Self {
        self.open.queued = true;
        self
    }

    /// Makes received packets end at the same moments as those of the span's other channels that
    /// ask for this. A client with many calls is then woken far less often, and both it and the
    /// daemon use less of the processor. The first packet comes early, filled up at its start with
    /// silence. Frames, bonded and pseudo channels and taps are not affected.
    pub fn in_step(mut self) -> Self {
        self.in_step = true;
        self
    }

    /// Turns the echo canceller on or off, whatever `system.conf` says.
    pub fn echo_canceller(mut self, on: bool) -> Self {
        self.open.echo_canceller = Some(on);
        self
    }

    /// The canceller's tail, from 16 to 256 ms, in place of the daemon's setting.
    pub fn tail_ms(mut self, milliseconds: u32) -> Self {
        self.open.tail_ms = Some(milliseconds);
        self
    }

    /// Turns the canceller's non-linear processor on or off, in place of the daemon's setting.
    pub fn nlp(mut self, on: bool) -> Self {
        self.open.nlp = Some(on);
        self
    }

    /// The room for waiting packets each way: 8 KiB unless set, and at most 64 KiB.
    pub fn ring_bytes(mut self, bytes: u32) -> Self {
        self.open.ring_bytes = bytes;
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
