//! What a timeslot reports.

use crate::tones::{Digit, Signal};

/// How a call is treated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Mode {
    /// The jitter buffer adapts.
    #[default]
    Voice,
    /// Fax, modem or text telephone: the jitter buffer is fixed.
    VoicebandData,
    /// Unrestricted 64 kbit/s: a fixed buffer, and no processing at all.
    Clear,
}

/// Which way a sound was going.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From the line to the softswitch.
    FromLine,
    /// From the softswitch to the line.
    ToLine,
}

/// Something heard or decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A fax, modem or text telephone signal.
    Signal(Signal, Direction),
    /// A key went down.
    DigitBegan(Digit, Direction),
    /// A key came up.
    DigitEnded {
        /// The key.
        digit: Digit,
        /// Which way it went.
        direction: Direction,
        /// How long it was down.
        duration_ms: u32,
    },
    /// The mode changed.
    Mode(Mode),
    /// The tone disabler has released (true) or disabled (false) the canceller.
    Canceller(bool),
    /// The tone disabler has released (true) or disabled (false) the non-linear processor.
    Nlp(bool),
}
