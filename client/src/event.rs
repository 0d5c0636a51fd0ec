//! What the daemon tells a channel's owner, and how it is coded in the event ring.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::shm::Header;

/// Defines an enum whose discriminants are its codes in the event ring and the C interface.
macro_rules! coded {
    ($(#[$doc:meta])* $name:ident { $($(#[$item_doc:meta])* $item:ident = $code:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum $name { $($(#[$item_doc])* $item = $code,)* }

        impl $name {
            /// The value with this code, if this release knows it.
            pub fn from_code(code: u32) -> Option<Self> {
                match code {
                    $($code => Some(Self::$item),)*
                    _ => None,
                }
            }
        }
    };
}
pub(crate) use coded;

coded! {
    /// The way a signal travels.
    Direction {
        /// From the line to the client.
        FromLine = 0,
        /// From the client to the line.
        ToLine = 1,
    }
}

coded! {
    /// How a call is treated (ETSI TS 102 929).
    Mode {
        /// Adaptive jitter buffer, concealment, echo cancelled.
        Voice = 0,
        /// Fax, modem or text telephone: the jitter buffer's delay is fixed.
        VoicebandData = 1,
        /// Bit-exact: fixed delay, no concealment, no canceller.
        Clear = 2,
    }
}

coded! {
    /// A fax, modem or text-telephone signal.
    Tone {
        /// Plain 2100 Hz: ANS, or a fax's CED.
        Ans = 1,
        /// 2100 Hz with phase reversals.
        AnsReversed = 2,
        /// Amplitude-modulated 2100 Hz.
        AnsAm = 3,
        /// Amplitude-modulated 2100 Hz with phase reversals.
        AnsAmReversed = 4,
        /// A fax's calling tone, 1100 Hz.
        Cng = 5,
        /// A modem's calling tone, 1300 Hz.
        Ct = 6,
        /// V.8's call indicator.
        Ci = 7,
        /// The V.21 flags that open a fax message.
        V21Preamble = 8,
        /// The Bell answer tone, 2225 Hz.
        Bell2225 = 9,
        /// V.22's unscrambled ones.
        V22Ones = 10,
        /// The V.8 bis pair that opens an exchange.
        V8bisInitiating = 11,
        /// The V.8 bis pair that answers.
        V8bisResponding = 12,
        /// Other signals on V.21's channel 1, which text telephones use.
        V21Low = 13,
        /// A Baudot text telephone.
        Baudot = 14,
        /// Other signals on V.21's channel 2.
        V21High = 15,
        /// Other signals of Bell 103.
        Bell103 = 16,
    }
}

coded! {
    /// Why an HDLC frame was not delivered.
    FrameError {
        /// Seven ones cut it short.
        Aborted = 1,
        /// It filled the receive buffer.
        TooLong = 2,
        /// Its check sequence was wrong.
        BadChecksum = 3,
    }
}

coded! {
    /// A step of E&M, FXS or FXO signalling.
    LineEvent {
        /// The far end hung up.
        OnHook = 1,
        /// The far end went off hook, or (on FXS signalling) a burst of ringing ended.
        RingOrOffHook = 2,
        /// The far end winked or flashed.
        WinkOrFlash = 3,
        /// Our ringing started another burst.
        RingerOn = 4,
        /// Our ringing paused.
        RingerOff = 5,
        /// Our wink, flash, seizure or disconnect pulse is over.
        HookComplete = 6,
        /// The far end began to dial a digit by pulses.
        PulseStart = 7,
        /// The far end began a burst of ringing.
        RingBegin = 8,
    }
}

/// A set of span alarms. The bits are DAHDI's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Alarms(pub u32);

impl Alarms {
    /// The span is in service.
    pub const NONE: Self = Self(0);
    /// The fault is gone and the span is settling.
    pub const RECOVERING: Self = Self(1);
    /// A maintenance loop is on.
    pub const LOOPBACK: Self = Self(2);
    /// The far end does not receive us.
    pub const YELLOW: Self = Self(4);
    /// We receive no signal or no framing.
    pub const RED: Self = Self(8);
    /// The far end sends all ones.
    pub const BLUE: Self = Self(16);
    /// The span has the `yellow` option, and none of its channels is open.
    pub const NOT_OPEN: Self = Self(32);

    /// Whether there is any alarm.
    pub fn any(self) -> bool {
        self.0 != 0
    }

    /// Whether all of `other` is raised.
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl fmt::Display for Alarms {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = ["recovering", "loopback", "yellow", "red", "blue", "not open"];
        let raised = (0..).zip(names).filter(|(bit, _)| self.0 >> bit & 1 != 0);
        let list = raised.map(|(_, name)| name).collect::<Vec<_>>().join(", ");
        formatter.pad(if self.any() { &list } else { "ok" })
    }
}

/// Something that happened on a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The span's alarms changed to these. Also sent on opening a channel that is in alarm.
    Alarms(Alarms),
    /// The call's treatment changed.
    Mode(Mode),
    /// A tone was recognised.
    Tone(Tone, Direction),
    /// A DTMF key went down.
    DigitBegin(char, Direction),
    /// That key came up.
    DigitEnd(char, Direction),
    /// The tone disabler turned the echo canceller off (false) or back on.
    EchoCanceller(bool),
    /// The tone disabler turned the non-linear processor off (false) or back on.
    Nlp(bool),
    /// An HDLC frame was damaged.
    FrameError(FrameError),
    /// A step of line signalling.
    Line(LineEvent),
    /// A digit dialled by pulses.
    PulseDigit(char),
    /// The received bits of a `cas` channel changed to these: A is 8 and D is 1.
    Bits(u8),
    /// The dial string has been sent.
    DialComplete,
    /// The client reads too slowly, and packets are being dropped.
    Overrun,
    /// A queued channel ran out of data to send.
    Underrun,
    /// A new configuration took the channel away. It carries nothing more.
    Removed,
    /// The daemon went away. [`Client::wait`](crate::Client::wait) keeps trying to reach it.
    Disconnected,
    /// The channel is open again, as it was first opened, on a restarted daemon.
    Reconnected,
}

impl Event {
    /// The event's kind, value and direction, as the ring and the C interface carry them.
    pub fn to_codes(self) -> (u8, u32, Direction) {
        let undirected = |kind, value| (kind, value, Direction::FromLine);
        match self {
            Self::Alarms(alarms) => undirected(1, alarms.0),
            Self::Mode(mode) => undirected(2, mode as u32),
            Self::Tone(tone, direction) => (3, tone as u32, direction),
            Self::DigitBegin(digit, direction) => (4, digit.into(), direction),
            Self::DigitEnd(digit, direction) => (5, digit.into(), direction),
            Self::EchoCanceller(on) => undirected(6, on.into()),
            Self::Nlp(on) => undirected(7, on.into()),
            Self::FrameError(error) => undirected(8, error as u32),
            Self::Line(event) => undirected(9, event as u32),
            Self::PulseDigit(digit) => undirected(10, digit.into()),
            Self::Bits(bits) => undirected(11, bits.into()),
            Self::DialComplete => undirected(12, 0),
            Self::Overrun => undirected(13, 0),
            Self::Underrun => undirected(14, 0),
            Self::Removed => undirected(15, 0),
            Self::Disconnected => undirected(16, 0),
            Self::Reconnected => undirected(17, 0),
        }
    }

    #[doc(hidden)]
    pub fn header(self, timestamp: u32) -> Header {
        let (kind, value, direction) = self.to_codes();
        Header { kind, flags: direction as u8, sequence: 0, timestamp, value }
    }

    /// `None` for an event that is newer than this library.
    #[doc(hidden)]
    pub fn from_header(header: &Header) -> Option<Self> {
        let value = header.value;
        let direction = Direction::from_code(u32::from(header.flags & 1))?;
        Some(match header.kind {
            1 => Self::Alarms(Alarms(value)),
            2 => Self::Mode(Mode::from_code(value)?),
            3 => Self::Tone(Tone::from_code(value)?, direction),
            4 => Self::DigitBegin(char::from_u32(value)?, direction),
            5 => Self::DigitEnd(char::from_u32(value)?, direction),
            6 => Self::EchoCanceller(value != 0),
            7 => Self::Nlp(value != 0),
            8 => Self::FrameError(FrameError::from_code(value)?),
            9 => Self::Line(LineEvent::from_code(value)?),
            10 => Self::PulseDigit(char::from_u32(value)?),
            11 => Self::Bits(value as u8),
            12 => Self::DialComplete,
            13 => Self::Overrun,
            14 => Self::Underrun,
            15 => Self::Removed,
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_the_daemon_sends_survives_the_ring() {
        for kind in 1..=15 {
            let header = Header { kind, value: 1, ..Header::default() };
            let event = Event::from_header(&header).unwrap();
            assert_eq!(event.to_codes().0, kind);
            assert_eq!(Event::from_header(&event.header(7)), Some(event));
        }
    }

    #[test]
    fn newer_events_are_skipped() {
        assert_eq!(Event::from_header(&Header { kind: 200, ..Header::default() }), None);
        assert_eq!(Event::from_header(&Header { kind: 3, value: 99, ..Header::default() }), None);
    }
}
