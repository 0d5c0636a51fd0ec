//! E&M, FXS and FXO line signalling: bits and time in, bits and events out.
//!
//! Timings and events are those that softswitches expect from DAHDI.

use super::Cadence;
use super::protocol::{Heard, Protocol, Side, Signal};

const AFTER_START_MS: u32 = 500;
const KEWL_MS: u32 = 500;
const AFTER_KEWL_MS: u32 = 300;
/// After a hang-up, ringing is ignored for this long.
const RING_GUARD_MS: u32 = 2000;
/// A burst of ringing is over once it has been gone this long.
const RING_GAP_MS: u32 = 50;
/// An open loop of this length is a dial pulse; a longer one is a flash.
const PULSE_MS: std::ops::RangeInclusive<u32> = 15..=200;
/// A pulsed digit is over this long after its last pulse.
const DIGIT_GAP_MS: u32 = 250;
const PULSED_DIGITS: &[u8] = b"1234567890*#";

/// The lengths of line signals, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Timings {
    pub pre_wink_ms: u32,
    pub pre_flash_ms: u32,
    pub wink_ms: u32,
    pub flash_ms: u32,
    pub start_ms: u32,
    pub receive_wink_ms: u32,
    pub receive_flash_ms: u32,
    pub debounce_ms: u32,
    pub pulse_break_ms: u32,
    pub pulse_make_ms: u32,
    pub pulse_pause_ms: u32,
}

impl Timings {
    /// What a newly opened channel has.
    pub fn usual(protocol: Protocol) -> Self {
        let rings = protocol.rules().side == Side::Exchange;
        Self {
            pre_wink_ms: 50,
            pre_flash_ms: 50,
            wink_ms: 150,
            flash_ms: 750,
            start_ms: if rings { 2000 } else { 1500 },
            receive_wink_ms: 300,
            receive_flash_ms: 1250,
            debounce_ms: 600,
            pulse_break_ms: 50,
            pulse_make_ms: 50,
            pulse_pause_ms: 750,
        }
    }
}

/// What the softswitch may ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Hook {
    OnHook,
    OffHook,
    Wink,
    Flash,
    /// Seize a trunk, or ring a telephone.
    Start,
    RingOff,
}

/// The line is in the middle of something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongState(pub State);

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

/// Where our end is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum State {
    OnHook,
    OffHook,
    Debounce,
    Start,
    AfterStart,
    PreWink,
    Wink,
    PreFlash,
    Flash,
    Kewl,
    AfterKewl,
    Ringing,
    RingPause,
    PulseBreak,
    PulseMake,
    PulsePause,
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
    state: State,
    state_timer: Timer,
    cadence_position: usize,
    pulses_to_send: u8,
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

    /// What we send.
    pub fn signal(&self) -> Signal {
        self.plan(self.state).0
    }

    /// The bits to send.
    pub fn bits(&self) -> u8 {
        self.protocol.rules().sends[self.signal() as usize]
    }

    /// The table of our end: what each state sends and, unless it is steady, for how long, what
    /// follows it and what is then reported.
    fn plan(&self, state: State) -> (Signal, Option<(u32, State, Option<LineEvent>)>) {
        use {LineEvent::*, State::*};
        let (on, off, t) = (Signal::OnHook, Signal::OffHook, &self.timings);
        let ring_ms = self.cadence.length_ms(self.cadence_position);
        let after_pulse = if self.pulses_to_send > 0 { PulseBreak } else { PulsePause };
        let late_hang_up = self.hung_up_during_kewl.then_some(LineEvent::OnHook);
        match state {
            State::OnHook => (on, None),
            OffHook => (off, None),
            Debounce => (off, Some((t.debounce_ms, OffHook, None))),
            Start => (Signal::Start, Some((t.start_ms, AfterStart, None))),
            AfterStart => (off, Some((AFTER_START_MS, OffHook, Some(HookComplete)))),
            PreWink => (on, Some((t.pre_wink_ms, Wink, None))),
            Wink => (off, Some((t.wink_ms, State::OnHook, Some(HookComplete)))),
            PreFlash => (off, Some((t.pre_flash_ms, Flash, None))),
            Flash => (on, Some((t.flash_ms, OffHook, Some(HookComplete)))),
            Kewl => (Signal::Kewl, Some((KEWL_MS, AfterKewl, Some(HookComplete)))),
            AfterKewl => (on, Some((AFTER_KEWL_MS, State::OnHook, late_hang_up))),
            Ringing => (Signal::Start, Some((ring_ms, RingPause, Some(RingerOff)))),
            RingPause => (off, Some((ring_ms, Ringing, Some(RingerOn)))),
            PulseBreak => (on, Some((t.pulse_break_ms, PulseMake, None))),
            PulseMake => (off, Some((t.pulse_make_ms, after_pulse, None))),
            PulsePause => (off, Some((t.pulse_pause_ms, OffHook, Some(PulsesSent)))),
        }
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.state_timer = Timer(self.plan(state).1.map_or(0, |(length_ms, ..)| length_ms.max(1)));
    }

    fn side(&self) -> Side {
        self.protocol.rules().side
    }

    /// Does as the softswitch asks.
    pub fn hook(&mut self, hook: Hook) -> Result<(), WrongState> {
        match (hook, self.state) {
            (Hook::OnHook, _) => self.hang_up(),
            (Hook::RingOff, _) => self.enter(State::OnHook),
            (Hook::OffHook, State::Kewl | State::AfterKewl) => return Err(WrongState(self.state)),
            (Hook::OffHook, _) => self.enter(State::Debounce),
            (Hook::Start, State::OnHook) if self.side() == Side::Exchange => {
                self.cadence_position = 0;
                self.enter(State::Ringing);
            }
            (Hook::Start, State::OnHook) => self.enter(State::Start),
            (Hook::Wink, State::OnHook) => self.enter(State::PreWink),
            (Hook::Flash, State::OffHook) => self.enter(State::PreFlash),
            _ => return Err(WrongState(self.state)),
        }
        Ok(())
    }

    /// Dials one digit by opening the loop this many times.
    pub fn pulse(&mut self, count: u8) {
        self.pulses_to_send = count;
        self.enter(State::PulseBreak);
    }

    fn hang_up(&mut self) {
        self.hung_up_during_kewl = false;
        if self.side() == Side::Telephone {
            self.ring_guard = Timer(RING_GUARD_MS);
        }
        let far_end_gone = self.heard == Heard::OnHook && !self.change_timer.runs();
        let in_call = self.state != State::OnHook && !far_end_gone;
        let opens_loop = self.protocol == Protocol::FxoKewl && in_call;
        self.enter(if opens_loop { State::Kewl } else { State::OnHook });
    }

    /// Takes the far end's bits, and lets a millisecond pass.
    pub fn tick(&mut self, bits: u8, report: &mut impl FnMut(LineEvent)) {
        if bits != self.received_bits {
            self.take_bits(bits, report);
        }
        if self.change_timer.tick() {
            let hung_up = self.side() == Side::Exchange;
            self.off_hook_reported &= !hung_up;
            report(if hung_up { LineEvent::OnHook } else { LineEvent::RingOrOffHook });
        }
        self.ring_guard.tick();
        if self.heard == Heard::Ring {
            self.ring_gap = Timer(RING_GAP_MS);
        } else if self.ring_gap.tick() && !self.ring_guard.runs() {
            report(LineEvent::RingOrOffHook);
        }
        if self.digit_gap.tick() {
            let digit = PULSED_DIGITS.get(std::mem::take(&mut self.pulses_heard).wrapping_sub(1));
            digit.into_iter().for_each(|&digit| report(LineEvent::PulseDigit(digit.into())));
        }
        if self.state_timer.tick() {
            self.leave_state(report);
        }
    }

    fn leave_state(&mut self, report: &mut impl FnMut(LineEvent)) {
        match self.state {
            State::Ringing | State::RingPause => {
                self.cadence_position = self.cadence.after(self.cadence_position);
            }
            State::PulseMake => self.pulses_to_send = self.pulses_to_send.saturating_sub(1),
            State::AfterKewl => self.off_hook_reported = false,
            State::Debounce if self.heard == Heard::OnHook && self.timings.receive_flash_ms > 2 => {
                self.change_timer = Timer(self.timings.receive_flash_ms);
            }
            _ => {}
        }
        if let Some((_, next, event)) = self.plan(self.state).1 {
            self.enter(next);
            event.into_iter().for_each(report);
        }
    }

    fn take_bits(&mut self, bits: u8, report: &mut impl FnMut(LineEvent)) {
        let changed = std::mem::replace(&mut self.received_bits, bits) ^ bits;
        let heard = self.protocol.rules().hears[usize::from(bits >> 2 & 3)];
        if heard == self.heard || (self.protocol == Protocol::EAndM && changed & 8 == 0) {
            return;
        }
        self.heard = heard;
        let event = match self.side() {
            Side::Trunk => self.hear_trunk(),
            Side::Telephone => self.hear_exchange(),
            Side::Exchange => self.hear_telephone(),
        };
        event.into_iter().for_each(report);
    }

    fn hear_trunk(&mut self) -> Option<LineEvent> {
        let was_brief = std::mem::take(&mut self.change_timer).runs();
        if self.heard == Heard::OffHook {
            self.change_timer = Timer(self.timings.receive_wink_ms);
            return None;
        }
        Some(if was_brief { LineEvent::WinkOrFlash } else { LineEvent::OnHook })
    }

    fn hear_exchange(&mut self) -> Option<LineEvent> {
        if self.heard == Heard::Ring {
            return (!self.ring_guard.runs()).then_some(LineEvent::RingBegin);
        }
        let supervised = self.protocol == Protocol::FxsGround || self.state == State::OffHook;
        if self.heard != Heard::OnHook || !supervised {
            return None;
        }
        (self.ring_guard, self.ring_gap) = (Timer(RING_GUARD_MS), Timer(0));
        (self.state != State::Debounce).then_some(LineEvent::OnHook)
    }

    fn hear_telephone(&mut self) -> Option<LineEvent> {
        if self.heard == Heard::OnHook {
            self.hung_up_during_kewl |= self.state == State::Kewl;
            if !matches!(self.state, State::Debounce | State::Kewl | State::AfterKewl) {
                self.change_timer = Timer(self.timings.receive_flash_ms);
            }
            return None;
        }
        if self.heard == Heard::OffHook {
            self.hung_up_during_kewl = false;
            if let Timer(left_ms @ 1..) = std::mem::take(&mut self.change_timer) {
                return self.hear_break(self.timings.receive_flash_ms.saturating_sub(left_ms));
            }
        }
        (!std::mem::replace(&mut self.off_hook_reported, true)).then_some(LineEvent::RingOrOffHook)
    }

    fn hear_break(&mut self, length_ms: u32) -> Option<LineEvent> {
        if !PULSE_MS.contains(&length_ms) {
            return (length_ms > *PULSE_MS.end()).then_some(LineEvent::WinkOrFlash);
        }
        self.pulses_heard += 1;
        self.digit_gap = Timer(DIGIT_GAP_MS);
        (self.pulses_heard == 1).then_some(LineEvent::PulseStart)
    }
}
