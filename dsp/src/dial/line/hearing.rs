//! The far end of a line: tells its seizures, winks, flashes, pulses and ringing apart by time.

use super::{Line, LineEvent, RING_GUARD_MS, State, Timer};
use crate::dial::protocol::{Heard, Protocol, Side};

const A_BIT: u8 = 0b1000;
/// A burst of ringing is over once it has been gone this long.
const RING_GAP_MS: u32 = 50;
/// An open loop of this length is a dial pulse; a longer one is a flash.
const PULSE_MS: std::ops::RangeInclusive<u32> = 15..=200;
/// A pulsed digit is over this long after its last pulse.
const DIGIT_GAP_MS: u32 = 250;
const PULSED_DIGITS: &[u8] = b"1234567890*#";

impl Line {
    /// Takes the far end's bits for one millisecond.
    #[inline]
    pub(super) fn listen(&mut self, bits: u8, report: &mut impl FnMut(LineEvent)) {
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
            let pulses = std::mem::take(&mut self.pulses_heard);
            if let Some(&digit) = PULSED_DIGITS.get(pulses.wrapping_sub(1)) {
                report(LineEvent::PulseDigit(digit.into()));
            }
        }
    }

    fn take_bits(&mut self, bits: u8, report: &mut impl FnMut(LineEvent)) {
        let changed = std::mem::replace(&mut self.received_bits, bits) ^ bits;
        let a_and_b = bits >> 2 & 0b11;
        let heard = self.protocol.rules().hears[usize::from(a_and_b)];
        if heard == self.heard || (self.protocol == Protocol::EAndM && changed & A_BIT == 0) {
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
