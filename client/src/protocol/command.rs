//! What a client may do to a channel that it has open.

use serde::{Deserialize, Serialize};

use super::Law;
use crate::{Format, Hook, Mode};

/// A change to an open channel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Command {
    /// Sets the call's treatment, as signalling has found it to be.
    Mode(Mode),
    /// Starts a fresh echo canceller, or removes it.
    EchoCanceller {
        /// Whether there is to be one.
        on: bool,
        /// Overrides the daemon's tail.
        #[serde(default)]
        tail_ms: Option<u32>,
    },
    /// Turns the canceller's non-linear processor on or off.
    Nlp(bool),
    /// Changes the format of received packets, and what is sent when the queue is empty.
    Format(Format),
    /// Changes the law that the line is taken to use.
    Law(Law),
    /// Changes the packet size and queue limits, and drops what waits to be sent.
    Buffers(Buffers),
    /// Makes HDLC use seven bits of each octet, or all eight. It outlasts the channel's closing.
    Rate56k(bool),
    /// Maps each octet of the line's law to another: two tables of 256, or none for no gain.
    Gains(Option<Gains>),
    /// Drops the packet being gathered, or those waiting to be sent.
    Flush {
        /// The former.
        receive: bool,
        /// The latter.
        transmit: bool,
    },
    /// Starts sending what is queued, however little it is.
    Drain,
    /// Chooses a loaded tone zone by number, or the default one.
    Zone(Option<u32>),
    /// Plays a tone of the zone by DAHDI's number until told otherwise, or stops it.
    Tone(Option<u32>),
    /// Sends a dial string.
    Dial {
        /// Digits, and the letters that choose how they are sent.
        digits: String,
        /// Whether they follow what is being dialled, in place of replacing it.
        append: bool,
    },
    /// Signals on an E&M, FXS or FXO channel.
    Hook(Hook),
    /// Sends ABCD bits on a `cas` channel.
    Bits(u8),
    /// Changes the lengths of winks, flashes and pulses.
    Timings(Timings),
    /// Sets the milliseconds of ringing and pause in turn; a negative entry marks where the
    /// pattern repeats from. At most 16; with none, the zone's own comes back.
    Cadence(Option<Vec<i32>>),
    /// Ignores the received signalling bits while set.
    Freeze(bool),
    /// Sends the line's own signal back to it whenever there is nothing else to send.
    Loop(bool),
    /// Joins a conference or listens to another channel.
    Route(Route),
    /// Cuts a channel off from its line's transmit side and its conference.
    Mute(bool),
    /// Sets a timer's period in samples; zero stops it.
    Timer(u32),
}

/// What an administrator may change on an open timeslot. What is absent stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CallSettings {
    /// The call's treatment.
    pub mode: Option<Mode>,
    /// Starts a fresh echo canceller, or removes it.
    pub echo_canceller: Option<bool>,
    /// Starts a fresh echo canceller with this tail.
    pub tail_ms: Option<u32>,
    /// Whether the canceller uses its non-linear processor.
    pub nlp: Option<bool>,
    /// The jitter buffer's least delay for voice.
    pub jitter_min_ms: Option<u32>,
    /// Its greatest delay for voice.
    pub jitter_max_ms: Option<u32>,
    /// Its size for data.
    pub jitter_fixed_ms: Option<u32>,
    /// The gain on what the client hears.
    pub receive_gain_db: Option<f32>,
    /// The gain on what goes to the line.
    pub transmit_gain_db: Option<f32>,
}

/// Packet size and queue limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Buffers {
    /// Samples in a received packet, or the size from which a frame is too long.
    pub block: u32,
    /// The most packets that may wait each way, if fewer than the ring holds.
    pub limit: Option<u32>,
    /// The packets that must be queued before sending starts, or starts again after running out.
    pub start_at: u32,
}

impl Default for Buffers {
    fn default() -> Self {
        Self { block: 160, limit: None, start_at: 1 }
    }
}

/// Gain tables.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gains {
    /// Applied to what the client hears.
    pub receive: Vec<u8>,
    /// Applied to what goes to the line.
    pub transmit: Vec<u8>,
}

/// The lengths of line signals, in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Timings {
    /// The pause before a wink.
    pub pre_wink_ms: u32,
    /// The pause before a flash.
    pub pre_flash_ms: u32,
    /// A wink.
    pub wink_ms: u32,
    /// A flash.
    pub flash_ms: u32,
    /// A seizure.
    pub start_ms: u32,
    /// The longest off-hook that is received as a wink.
    pub receive_wink_ms: u32,
    /// The longest on-hook that is received as a flash.
    pub receive_flash_ms: u32,
    /// How long after we go off hook the far end's hanging up is ignored.
    pub debounce_ms: u32,
    /// The open part of a dial pulse.
    pub pulse_break_ms: u32,
    /// The closed part of a dial pulse.
    pub pulse_make_ms: u32,
    /// The pause between pulsed digits.
    pub pulse_pause_ms: u32,
}

/// The length of each dialled digit and of the pause after it, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DigitLengths {
    /// DTMF.
    pub dtmf_ms: u32,
    /// MF R1.
    pub mf_r1_ms: u32,
    /// MF R2.
    pub mf_r2_ms: u32,
}

/// Whom a channel hears besides its own line and client. The modes are DAHDI's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Route {
    /// Nobody.
    #[default]
    Normal,
    /// Another channel, added to what goes to the line, or to what a pseudo channel reads.
    Monitor {
        /// The other channel.
        channel: u32,
        /// Whether to hear what it receives.
        received: bool,
        /// Whether to hear what it sends.
        sent: bool,
        /// Whether to hear what it receives before its echo is cancelled.
        before_canceller: bool,
    },
    /// What another channel receives, bit for bit and alone. Two of these make a bridge.
    Bridge(u32),
    /// A conference.
    Conference(Membership),
}

/// A channel's place in a conference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Membership {
    /// From 1 to 1024, or 0 to be given an empty one. Each user has numbers of their own.
    pub number: u32,
    /// How the channel's client takes part.
    pub role: Role,
    /// Whether the others hear this channel.
    pub talks: bool,
    /// Whether this channel hears the others.
    pub listens: bool,
    /// For [`Role::Split`]: whether the others hear the client.
    pub client_talks: bool,
    /// For [`Role::Split`]: whether the client hears the others.
    pub client_listens: bool,
}

/// How the client of a channel takes part in its conference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The line takes part, or on a pseudo channel the client does.
    #[default]
    Member,
    /// As a member, but everybody hears what the client writes.
    Announcer,
    /// As a member, but the client reads the whole conference.
    Monitor,
    /// Both of those.
    AnnouncerAndMonitor,
    /// The line and the client are two members.
    Split,
}
