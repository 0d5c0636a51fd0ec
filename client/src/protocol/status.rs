//! What the daemon reports about itself. `tdmctl status --json` prints a [`Status`].

use serde::{Deserialize, Serialize};

use super::{ChannelConfig, Law, Route, SpanConfig, Timings};
use crate::{Alarms, Mode};

/// Everything about a running daemon.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    /// The daemon's release.
    pub version: String,
    /// The real-time threads.
    pub engine: EngineStatus,
    /// The cards and other sources of spans.
    pub cards: Vec<CardStatus>,
    /// The spans.
    pub spans: Vec<SpanStatus>,
    /// Every timeslot, then the pseudo channels.
    pub channels: Vec<ChannelStatus>,
}

/// How the real-time threads are doing since the daemon started.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct EngineStatus {
    /// How many there are.
    pub threads: u32,
    /// Whether they all run under SCHED_FIFO.
    pub realtime: bool,
    /// Whether the daemon's memory is locked.
    pub memory_locked: bool,
    /// The instructions that the echo canceller uses.
    pub vector_path: String,
    /// Milliseconds of audio processed.
    pub ticks: u64,
    /// Ticks that were processed a millisecond or more late, and caught up.
    pub late_ticks: u64,
    /// Ticks in which the cancellers learnt less, or nothing, so that the audio kept up.
    pub shed_ticks: u64,
    /// The time that all ticks took, from first to last thread, in microseconds.
    pub busy_us: u64,
    /// The time that the threads worked, added up, in microseconds.
    pub work_us: u64,
    /// The median time that a tick took, in microseconds.
    pub median_tick_us: u32,
    /// The time within which 99.9 % of ticks were done.
    pub p999_tick_us: u32,
    /// The longest tick.
    pub worst_tick_us: u32,
}

/// A card, or another source of spans.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CardStatus {
    /// Its model.
    pub model: String,
    /// Its slot or address.
    pub location: String,
    /// Its serial number, if it has one.
    pub serial: String,
    /// What is wrong with it, if anything.
    pub fault: Option<String>,
    /// The span that it takes the clock from; 0 for its own.
    pub clock_span: u32,
    /// The depth of its ring.
    pub ring_ms: u32,
    /// How often its ring ran dry, which loses audio.
    pub underruns: u64,
}

/// A span.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SpanStatus {
    /// Its number, from 1.
    pub number: u32,
    /// A short name, in DAHDI's style.
    pub name: String,
    /// A longer one.
    pub description: String,
    /// Its card's model.
    pub model: String,
    /// Its card's slot or address.
    pub location: String,
    /// `E1`, `T1` or `dynamic`.
    pub kind: String,
    /// Its line's settings, if it has any.
    pub config: Option<SpanConfig>,
    /// Whether it is started.
    pub running: bool,
    /// Its alarms.
    pub alarms: Alarms,
    /// The same for people: `ok`, or names such as `red`.
    pub state: String,
    /// The span that its card takes the clock from; 0 for the card's own.
    pub clock_span: u32,
    /// The number of its first channel.
    pub first_channel: u32,
    /// How many channels it has.
    pub channels: u32,
    /// How many of them are configured.
    pub configured: u32,
    /// How many of them are open.
    pub open: u32,
    /// Its errors.
    pub counters: SpanCounters,
}

/// A span's errors since they were last reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SpanCounters {
    /// Violations of the line code.
    pub code_violations: u64,
    /// Wrong framing bits.
    pub framing_errors: u64,
    /// Wrong CRC-4 or CRC-6 checks.
    pub crc_errors: u64,
    /// Blocks that the far end reports as wrong.
    pub far_end_errors: u64,
    /// Frames repeated or dropped because the two clocks differ.
    pub slips: u64,
    /// Seconds with an error.
    pub errored_seconds: u64,
    /// Ethernet frames that never came, or could not be sent.
    pub lost_frames: u64,
    /// How often its card's ring ran dry.
    pub underruns: u64,
}

/// A channel.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChannelStatus {
    /// Its number.
    pub number: u32,
    /// A name in DAHDI's style.
    pub name: String,
    /// Its span; 0 for a pseudo channel.
    pub span: u32,
    /// Its place in the span, from 1.
    pub position: u32,
    /// Its configuration.
    pub config: ChannelConfig,
    /// The law in use.
    pub law: Law,
    /// Its span's alarms.
    pub alarms: Alarms,
    /// Its signalling bits, if it has any.
    pub line: Option<LineStatus>,
    /// Who has it open and how that goes, if anyone has.
    pub call: Option<CallStatus>,
}

/// The state of channel-associated signalling.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LineStatus {
    /// The bits received: A is 8 and D is 1.
    pub received_bits: u8,
    /// The bits sent.
    pub sent_bits: u8,
    /// What the received bits mean: `on_hook`, `off_hook`, `start`, `ring` or `initial`.
    pub received: String,
    /// What the sent bits mean: `on_hook`, `off_hook`, `start` or `kewl`.
    pub sent: String,
    /// Where our end is in its sequence, such as `on_hook`, `wink` or `ringing`.
    pub state: String,
    /// Whether the received bits differ from those of an idle far end.
    pub far_end_active: bool,
    /// The lengths of its signals.
    pub timings: Timings,
}

/// An open channel.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CallStatus {
    /// The process that opened it.
    pub pid: u32,
    /// Its treatment, unless it carries frames.
    pub mode: Option<Mode>,
    /// Whom else it hears.
    pub route: Route,
    /// Whether it is sending digits.
    pub dialling: bool,
    /// The number of its tone zone.
    pub zone: Option<u32>,
    /// Its echo canceller's figures, if it has one.
    pub echo: Option<EchoStatus>,
    /// The delay in its jitter buffer, if it has one.
    pub jitter_delay_ms: Option<f32>,
    /// What its jitter buffer has seen, if it has one.
    pub jitter: Option<JitterStatus>,
    /// Its levels, if it carries audio on a timeslot.
    pub levels: Option<Levels>,
    /// What it has carried and lost.
    pub counters: CallCounters,
}

/// A jitter buffer's figures since it was last emptied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct JitterStatus {
    /// The spread of the packets' transit times over the last ten seconds.
    pub spread_ms: u32,
    /// Packets that came too late to be played whole.
    pub late: u64,
    /// Packets that never came.
    pub lost: u64,
}

/// RMS levels at the line, over about half a second. Digital silence reads -120 or, in A-law, -66.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Levels {
    /// What comes from the line, before the canceller and the gain.
    pub received_dbm0: f32,
    /// What goes to the line.
    pub sent_dbm0: f32,
}

/// An echo canceller's estimates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct EchoStatus {
    /// Its tail.
    pub tail_ms: u32,
    /// False while the tone disabler holds it off.
    pub enabled: bool,
    /// Whether its non-linear processor is in use.
    pub nlp: bool,
    /// The line's echo return loss, once it is known.
    pub return_loss_db: Option<f32>,
    /// The echo removed before the non-linear processor.
    pub enhancement_db: Option<f32>,
    /// The delay of the strongest reflection.
    pub delay_ms: Option<f32>,
}

/// What an open channel has carried and lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct CallCounters {
    /// Packets or frames given to the client.
    pub received: u64,
    /// Those dropped because the client did not read.
    pub dropped: u64,
    /// Packets or frames taken from the client.
    pub sent: u64,
    /// Those refused for their format or size.
    pub rejected: u64,
    /// How often the transmit queue ran out.
    pub underruns: u64,
    /// HDLC frames with a wrong check sequence.
    pub bad_checksums: u64,
    /// HDLC frames aborted.
    pub aborts: u64,
    /// HDLC frames too long for the buffer.
    pub too_long: u64,
}
