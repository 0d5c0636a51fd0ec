//! How a span is set up, and what can be done to it for maintenance.

use std::fmt;

use tdm_dsp::g711::Law;

/// The frame structure of a span (G.704), which also says whether it is T1 or E1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Framing {
    /// T1, the 24-frame extended superframe.
    Esf,
    /// T1, the 12-frame superframe.
    D4,
    /// E1, with timeslot 16 as an ordinary channel.
    Ccs,
    /// E1, with signalling bits in timeslot 16.
    Cas,
}

impl Framing {
    /// True for E1, false for T1.
    pub const fn is_e1(self) -> bool {
        matches!(self, Self::Ccs | Self::Cas)
    }

    /// 31 on E1, 24 on T1.
    pub const fn channels(self) -> usize {
        if self.is_e1() { 31 } else { 24 }
    }

    /// The law that is usual on such a line.
    pub const fn law(self) -> Law {
        if self.is_e1() { Law::ALaw } else { Law::MuLaw }
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Esf => "ESF",
            Self::D4 => "D4",
            Self::Ccs => "CCS",
            Self::Cas => "CAS",
        })
    }
}

/// The line code (G.703).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Coding {
    /// T1 or E1.
    Ami,
    /// T1 only.
    B8zs,
    /// E1 only.
    Hdb3,
}

impl fmt::Display for Coding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ami => "AMI",
            Self::B8zs => "B8ZS",
            Self::Hdb3 => "HDB3",
        })
    }
}

/// The settings of a card's span: DAHDI's `span=` line, and what follows from its channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpanConfig {
    /// The frame structure.
    pub framing: Framing,
    /// The line code.
    pub coding: Coding,
    /// The CRC-4 multiframe, on E1 only.
    pub crc4: bool,
    /// The card takes its clock from the sound span with the lowest number here; 0 means never.
    pub timing_priority: u32,
    /// T1 line build-out: 0 to 4 are short haul, 5 to 7 attenuate by 7.5, 15 and 22.5 dB.
    pub build_out: u8,
    /// T1: bit `i` set robs channel `i + 1` for signalling. The others are clear.
    pub robbed_channels: u32,
    /// Raises the not-open alarm and sends yellow. DAHDI's `yellow` option does so while no channel
    /// of the span is open.
    pub not_open: bool,
}

impl SpanConfig {
    /// The usual E1 PRI: CCS, HDB3 and CRC-4.
    pub const E1_PRI: Self = Self { crc4: true, ..Self::new(Framing::Ccs, Coding::Hdb3) };
    /// The usual T1 PRI: ESF and B8ZS.
    pub const T1_PRI: Self = Self::new(Framing::Esf, Coding::B8zs);

    /// A span of clear channels that never gives the card its clock.
    pub const fn new(framing: Framing, coding: Coding) -> Self {
        Self {
            framing,
            coding,
            crc4: false,
            timing_priority: 0,
            build_out: 0,
            robbed_channels: 0,
            not_open: false,
        }
    }

    /// Why no card can run this, if so.
    pub fn contradiction(&self) -> Option<&'static str> {
        match (self.framing.is_e1(), self.coding) {
            (true, Coding::B8zs) => Some("B8ZS is a T1 line code; use HDB3 or AMI on E1"),
            (false, Coding::Hdb3) => Some("HDB3 is an E1 line code; use B8ZS or AMI on T1"),
            (false, _) if self.crc4 => Some("CRC-4 exists only on E1; leave it out on T1"),
            _ if self.build_out > 7 => Some("the line build-out must be 0 to 7"),
            _ => None,
        }
    }
}

/// What `dahdi_maint` can ask of a span. A loopback or loop code replaces the one before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Maintenance {
    /// Ends any loopback or loop code.
    #[default]
    Off,
    /// What the host transmits comes back to it.
    LocalLoop,
    /// What the line brings goes back to it.
    LineLoop,
    /// The same, through the jitter attenuator.
    PayloadLoop,
    /// T1: asks the far end to loop the line.
    SendLoopUp,
    /// T1: asks the far end to end its loop.
    SendLoopDown,
    /// Sends one wrong frame alignment signal.
    InsertFramingError,
    /// Sends one wrong multiframe alignment signal.
    InsertMultiframeError,
    /// Sends one wrong CRC.
    InsertCrcError,
    /// Sends one wrong CAS multiframe alignment signal.
    InsertCasError,
    /// Sends one wrong bit in the framer's test pattern.
    InsertPrbsError,
    /// Sends one bipolar violation.
    InsertCodeViolation,
    /// Sets the span's counters to zero.
    ResetCounters,
}
