//! What a source reports about itself.

use std::fmt;

use crate::Maintenance;

/// The identity of a source.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Device {
    /// Such as `TE435`, `Ethernet span` or `local pair`.
    pub model: String,
    /// A PCI address, a dynamic span's address, or `model`.
    pub location: String,
    /// A card's serial number.
    pub serial: Option<String>,
    /// The version of a card's firmware.
    pub firmware: Option<u32>,
    /// How many channels each span can have. A card says 31; T1 uses the first 24.
    pub span_channels: Vec<usize>,
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.model, self.location)?;
        self.serial.iter().try_for_each(|serial| write!(f, " (serial {serial})"))
    }
}

/// The alarms of a span, after debouncing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alarms {
    /// No signal or no frame alignment, or the card has failed.
    pub red: bool,
    /// The far end reports that it cannot hear us.
    pub yellow: bool,
    /// Equipment on the way sends all ones (AIS).
    pub blue: bool,
    /// Red or blue has just ended, and the line is on probation.
    pub recovering: bool,
    /// A maintenance loop or loop code is on.
    pub loopback: bool,
    /// See [`SpanConfig::not_open`](crate::SpanConfig::not_open).
    pub not_open: bool,
}

impl Alarms {
    /// True if the span cannot carry calls.
    pub fn any(self) -> bool {
        self != Self::default()
    }

    /// The name of each raised alarm.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        [
            (self.red, "red"),
            (self.yellow, "yellow"),
            (self.blue, "blue"),
            (self.recovering, "recovering"),
            (self.loopback, "loopback"),
            (self.not_open, "not_open"),
        ]
        .into_iter()
        .filter_map(|(raised, name)| raised.then_some(name))
    }
}

impl fmt::Display for Alarms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.names().collect();
        f.pad(&if names.is_empty() { "ok".into() } else { names.join(", ") })
    }
}

/// Errors seen on a span since it started, or since they were reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Wrong framing bits or alignment signals. On an Ethernet span, malformed frames.
    pub framing_errors: u64,
    /// Violations of the line code.
    pub code_violations: u64,
    /// Blocks with a wrong CRC-4 or CRC-6.
    pub crc_errors: u64,
    /// Blocks that the far end received with errors (E bits).
    pub far_end_errors: u64,
    /// Seconds with any error.
    pub errored_seconds: u64,
    /// Frames dropped or repeated because the two ends' clocks differ.
    pub slips: u64,
    /// Ethernet frames that never came, or could not be sent.
    pub lost_frames: u64,
}

/// The state of one span.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpanStatus {
    /// Configured and started.
    pub running: bool,
    /// Its alarms.
    pub alarms: Alarms,
    /// Its errors.
    pub counters: Counters,
    /// The loopback or loop code that is on, whether we or the far end asked for it.
    pub maintenance: Maintenance,
}

/// Whether a source works.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Health {
    /// It does.
    #[default]
    Working,
    /// It does not, for this reason, and is being retried.
    Failed(String),
}

/// The state of a card's DMA ring.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RingStatus {
    /// Milliseconds queued for transmission.
    pub depth_ms: u32,
    /// How often the card ran out of descriptors.
    pub underruns: u64,
}

/// The state of a source.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Whether it works.
    pub health: Health,
    /// The span whose clock it follows; `None` for its own.
    pub clock_span: Option<usize>,
    /// Cards have a ring.
    pub ring: Option<RingStatus>,
    /// One for each span.
    pub spans: Vec<SpanStatus>,
}

/// A change that deserves a line in the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A span's alarms changed. Before the first such event it had none.
    Alarms {
        /// Which span.
        span: usize,
        /// What they are now.
        alarms: Alarms,
    },
    /// The source follows another clock: a span's, or its own.
    Clock(Option<usize>),
    /// The source failed, or works again.
    Health(Health),
    /// The ring ran dry or changed its depth.
    Ring(RingStatus),
    /// Something odd that does not stop the source.
    Warning(String),
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Alarms { span, alarms } => write!(f, "port {}: {alarms}", span + 1),
            Self::Clock(Some(span)) => write!(f, "takes its clock from port {}", span + 1),
            Self::Clock(None) => write!(f, "runs on its own clock"),
            Self::Health(Health::Working) => write!(f, "works again"),
            Self::Health(Health::Failed(reason)) => write!(f, "has failed: {reason}"),
            Self::Ring(RingStatus { depth_ms, underruns }) => {
                write!(f, "ring depth is {depth_ms} ms, after {underruns} underruns")
            }
            Self::Warning(text) => f.write_str(text),
        }
    }
}

impl Status {
    /// The events that lead from `earlier` to this.
    pub(crate) fn changes_since(&self, earlier: &Self) -> Vec<Event> {
        let mut events = Vec::new();
        if self.health != earlier.health {
            events.push(Event::Health(self.health.clone()));
        }
        for (span, status) in self.spans.iter().enumerate() {
            if status.alarms != earlier.spans.get(span).map(|was| was.alarms).unwrap_or_default() {
                events.push(Event::Alarms { span, alarms: status.alarms });
            }
        }
        if self.clock_span != earlier.clock_span {
            events.push(Event::Clock(self.clock_span));
        }
        if earlier.ring.is_some() && self.ring != earlier.ring {
            events.extend(self.ring.map(Event::Ring));
        }
        events
    }
}
