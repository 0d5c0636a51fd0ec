//! Our end of a line: the states that it goes through as the softswitch asks.

use super::{Line, LineEvent, RING_GUARD_MS, Timer};
use crate::dial::protocol::{Heard, Protocol, Side, Signal};

/// From the end of a seizure until it is reported complete.
const AFTER_START_MS: u32 = 500;
/// Kewl start hangs up by opening the loop for this long,
const KEWL_MS: u32 = 500;
/// and then takes no call for this long.
const AFTER_KEWL_MS: u32 = 300;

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

impl Line {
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

    pub(super) fn hang_up(&mut self) {
        self.hung_up_during_kewl = false;
        if self.side() == Side::Telephone {
            self.ring_guard = Timer(RING_GUARD_MS);
        }
        let far_end_gone = self.heard == Heard::OnHook && !self.change_timer.runs();
        let in_call = self.state != State::OnHook && !far_end_gone;
        let opens_loop = self.protocol == Protocol::FxoKewl && in_call;
        self.enter(if opens_loop { State::Kewl } else { State::OnHook });
    }

    pub(super) fn leave_state(&mut self, report: &mut impl FnMut(LineEvent)) {
        match self.state {
            State::Ringing | State::RingPause => {
                self.cadence_position = self.cadence.after(self.cadence_position);
            }
            State::PulseMake => self.pulses_to_send = self.pulses_to_send.saturating_sub(1),
            State::AfterKewl => self.off_hook_reported = false,
            // A hang-up that was ignored is timed from now, unless flashes are turned off.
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
}
