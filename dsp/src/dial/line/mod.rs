//! E&M, FXS and FXO line signalling: bits and time in, bits and events out.
//!
//! Timings and events are those that softswitches expect from DAHDI.

mod hearing;
mod sending;
mod timings;

pub use sending::{Hook, State, WrongState};
pub use timings::Timings;

use super::Cadence;
use super::protocol::{Heard, Protocol, Side};

/// After a hang-up, ringing is ignored for this long.
const RING_GUARD_MS: u32 = 2000;

/// What the softswitch is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum LineEvent {
    OnHook,
    /// The far end went off hook, or a burst of its ringing ended.
    RingOrOffHook,
    WinkOrFlash,
    RingerOn,
    RingerOff,
    /// Our wink, flash, seizure or open loop is over.
    HookComplete,
    PulseStart,
    PulseDigit(char),
    RingBegin,
    /// The pulses that [`Line::pulse`] asked for are sent, and so is the pause after them.
    PulsesSent,
}

/// Counts milliseconds down; zero is stopped.
#[derive(Clone, Copy, Debug, Default)]
struct Timer(u32);

impl Timer {
    fn runs(self) -> bool {
        self.0 > 0
    }

    /// True in the millisecond in which it runs out.
    fn tick(&mut self) -> bool {
        let expires = self.0 == 1;
        self.0 = self.0.saturating_sub(1);
        expires
    }
}

/// One channel's line signalling.
#[derive(Clone, Debug)]
pub struct Line {
    /// The lengths of its signals.
    pub timings: Timings,
    /// How it rings.
    pub cadence: Cadence,
    protocol: Protocol,

    // What we send.
    state: State,
    state_timer: Timer,
    cadence_position: usize,
    pulses_to_send: u8,

    // What we hear.
    received_bits: u8,
    heard: Heard,
    /// Runs while a change at the far end may yet turn out to be a wink, a flash or a pulse.
    change_timer: Timer,
    ring_guard: Timer,
    ring_gap: Timer,
    digit_gap: Timer,
    pulses_heard: usize,
    off_hook_reported: bool,
    hung_up_during_kewl: bool,
}

impl Line {
    /// A line that is on hook.
    pub fn new(protocol: Protocol) -> Self {
        let mut line = Self {
            timings: Timings::usual(protocol),
            cadence: Cadence::default(),
            protocol,
            state: State::OnHook,
            state_timer: Timer(0),
            cadence_position: 0,
            pulses_to_send: 0,
            received_bits: protocol.rules().idle,
            heard: Heard::Initial,
            change_timer: Timer(0),
            ring_guard: Timer(0),
            ring_gap: Timer(0),
            digit_gap: Timer(0),
            pulses_heard: 0,
            off_hook_reported: false,
            hung_up_during_kewl: false,
        };
        line.hang_up();
        line
    }

    /// Hangs up and forgets the call, for the channel's next owner.
    pub fn reset(&mut self) {
        self.hang_up();
        (self.change_timer, self.digit_gap) = Default::default();
        (self.pulses_heard, self.off_hook_reported) = (0, false);
    }

    /// Its kind of signalling.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Where our end is.
    pub fn state(&self) -> State {
        self.state
    }

    /// What the far end sends.
    pub fn heard(&self) -> Heard {
        self.heard
    }

    /// The bits that were last taken in.
    pub fn received_bits(&self) -> u8 {
        self.received_bits
    }

    fn side(&self) -> Side {
        self.protocol.rules().side
    }

    /// Takes the far end's bits, and lets a millisecond pass.
    pub fn tick(&mut self, bits: u8, report: &mut impl FnMut(LineEvent)) {
        self.listen(bits, report);
        if self.state_timer.tick() {
            self.leave_state(report);
        }
    }
}
