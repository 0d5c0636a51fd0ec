//! What a timeslot's signalling bits are used for.

use tdm_client::{Event, LineEvent};
use tdm_dsp::dial::{self, Line, Signal};

use super::call::Call;

/// What DAHDI sends on a channel that has no signalling of its own.
const UNUSED_BITS: u8 = 0b1011;

/// A timeslot's signalling bits.
#[derive(Clone, Default)]
pub enum Bits {
    #[default]
    Unused,
    /// The client gives them their meaning, or they are cross-connected.
    Raw {
        idle: u8,
        sent: u8,
        received: u8,
    },
    Line(Line),
}

impl Bits {
    pub(super) fn sent(&self) -> u8 {
        match self {
            Self::Unused => UNUSED_BITS,
            Self::Raw { sent, .. } => *sent,
            Self::Line(line) => line.bits(),
        }
    }

    pub fn line(&mut self) -> Option<&mut Line> {
        if let Self::Line(line) = self { Some(line) } else { None }
    }

    /// How many of the next `most_ms` bring no event and no change, while the far end keeps still.
    pub(super) fn steady_ms(&self, most_ms: usize) -> usize {
        let Self::Line(line) = self else { return most_ms };
        let mut ahead = line.clone();
        let is_steady = |_: &usize| {
            let mut reported = false;
            ahead.tick(line.received_bits(), &mut |_| reported = true);
            !reported && ahead.state() == line.state()
        };
        (0..most_ms).take_while(is_steady).count()
    }

    /// Lets milliseconds pass that were found to be steady.
    pub(super) fn pass(&mut self, ms: usize) {
        if let Self::Line(line) = self {
            (0..ms).for_each(|_| line.tick(line.received_bits(), &mut |_| {}));
        }
    }

    pub(super) fn is_off_hook(&self) -> bool {
        matches!(self, Self::Line(line) if line.signal() == Signal::OffHook)
    }

    /// Takes a millisecond's bits from the line, and tells the call what they mean.
    pub(super) fn receive(&mut self, bits: u8, mut call: Option<&mut Call>) {
        let frozen = call.as_ref().is_some_and(|call| call.ignores_bits);
        match self {
            Self::Raw { received, .. } if *received != bits && !frozen => {
                *received = bits;
                call.into_iter().for_each(|call| call.port.report(Event::Bits(bits)));
            }
            Self::Line(line) => {
                let bits = if frozen { line.received_bits() } else { bits };
                line.tick(bits, &mut |event| match (&mut call, translate(event)) {
                    (Some(call), Some(event)) => call.port.report(event),
                    (Some(call), None) => call.tones.resume(),
                    (None, _) => {}
                });
            }
            _ => {}
        }
    }

    /// Goes back to idle, as when the channel is opened or closed.
    pub fn reset(&mut self) {
        match self {
            Self::Unused => {}
            Self::Raw { idle, sent, .. } => *sent = *idle,
            Self::Line(line) => line.reset(),
        }
    }
}

/// `None` for the end of a pulsed digit, which concerns only the dialler.
fn translate(event: dial::LineEvent) -> Option<Event> {
    Some(Event::Line(match event {
        dial::LineEvent::OnHook => LineEvent::OnHook,
        dial::LineEvent::RingOrOffHook => LineEvent::RingOrOffHook,
        dial::LineEvent::WinkOrFlash => LineEvent::WinkOrFlash,
        dial::LineEvent::RingerOn => LineEvent::RingerOn,
        dial::LineEvent::RingerOff => LineEvent::RingerOff,
        dial::LineEvent::HookComplete => LineEvent::HookComplete,
        dial::LineEvent::PulseStart => LineEvent::PulseStart,
        dial::LineEvent::RingBegin => LineEvent::RingBegin,
        dial::LineEvent::PulseDigit(digit) => return Some(Event::PulseDigit(digit)),
        dial::LineEvent::PulsesSent => return None,
    }))
}
