//! The configuration of spans, channels and tone zones: what `system.conf` and `dahdi_cfg` set.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Defines an enum whose values are written, in JSON and for people, as `system.conf` spells them.
macro_rules! spelt {
    ($(#[$doc:meta])* $name:ident { $($(#[$item_doc:meta])* $item:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $name { $($(#[$item_doc])* #[serde(rename = $word)] $item,)* }

        impl $name {
            /// The value with this lower-case spelling.
            pub fn from_word(word: &str) -> Option<Self> {
                match word {
                    $($word => Some(Self::$item),)*
                    _ => None,
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(match self { $(Self::$item => $word,)* })
            }
        }
    };
}

spelt! {
    /// A companding law.
    Law {
        /// Usual on E1.
        ALaw = "alaw",
        /// Usual on T1.
        #[default]
        MuLaw = "mulaw",
    }
}

spelt! {
    /// A span's framing, which also says whether it is T1 or E1.
    Framing {
        /// T1 superframe.
        D4 = "d4",
        /// T1 extended superframe.
        Esf = "esf",
        /// E1 with signalling bits in timeslot 16.
        Cas = "cas",
        /// E1 without signalling bits.
        #[default]
        Ccs = "ccs",
    }
}

impl Framing {
    /// Whether this is an E1 framing.
    pub fn is_e1(self) -> bool {
        matches!(self, Self::Cas | Self::Ccs)
    }

    /// The channels of a span with this framing.
    pub fn channels(self) -> u32 {
        if self.is_e1() { 31 } else { 24 }
    }
}

spelt! {
    /// A span's line code.
    Coding {
        /// T1 or E1.
        Ami = "ami",
        /// T1.
        B8zs = "b8zs",
        /// E1.
        #[default]
        Hdb3 = "hdb3",
    }
}

spelt! {
    /// What a channel carries. FXS and FXO name the signalling, not the port, as in DAHDI.
    Signalling {
        /// Nothing.
        #[default]
        Unused = "unused",
        /// A bearer without signalling bits.
        Clear = "bchan",
        /// HDLC frames without a check sequence.
        RawHdlc = "rawhdlc",
        /// HDLC frames.
        Hdlc = "dchan",
        /// HDLC frames, which DAHDI would leave to the card.
        HardHdlc = "hardhdlc",
        /// An SS7 link.
        Mtp2 = "mtp2",
        /// E&M on T1.
        EAndM = "e&m",
        /// E&M on E1.
        EAndME1 = "e&me1",
        /// Towards an exchange, loop start.
        FxsLoop = "fxsls",
        /// Towards an exchange, ground start.
        FxsGround = "fxsgs",
        /// Towards an exchange, loop start with disconnect supervision.
        FxsKewl = "fxsks",
        /// Towards a telephone, loop start.
        FxoLoop = "fxols",
        /// Towards a telephone, ground start.
        FxoGround = "fxogs",
        /// Towards a telephone, loop start with disconnect supervision.
        FxoKewl = "fxoks",
        /// ABCD bits that the client interprets.
        Cas = "cas",
        /// Sends what another channel receives.
        Dacs = "dacs",
        /// The same, signalling bits included.
        DacsRbs = "dacsrbs",
    }
}

impl Signalling {
    /// Whether the channel carries HDLC frames.
    pub fn is_framed(self) -> bool {
        matches!(self, Self::RawHdlc | Self::Hdlc | Self::HardHdlc | Self::Mtp2)
    }

    /// Whether the channel is cross-connected.
    pub fn is_cross_connect(self) -> bool {
        matches!(self, Self::Dacs | Self::DacsRbs)
    }

    /// Whether the channel has signalling bits, which on T1 are robbed from its octets.
    pub fn uses_bits(self) -> bool {
        !self.is_framed() && !matches!(self, Self::Unused | Self::Clear | Self::Dacs)
    }
}

/// A `span=` line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SpanConfig {
    /// The span's rank as a source of the clock, 1 being the first choice and 0 never.
    pub timing: u32,
    /// The line build-out, from 0 to 7.
    pub build_out: u8,
    /// Its framing.
    pub framing: Framing,
    /// Its line code.
    pub coding: Coding,
    /// Whether E1 frames carry CRC-4.
    pub crc4: bool,
    /// Whether to send a yellow alarm while no channel is open.
    pub yellow: bool,
}

/// A `dynamic=` line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct DynamicConfig {
    /// `loc` or `eth`.
    pub driver: String,
    /// The driver's name for the far end.
    pub address: String,
    /// How many channels the span has.
    pub channels: u32,
    /// The span's rank as a source of the clock.
    pub timing: u32,
}

/// All that is configured about one channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChannelConfig {
    /// What it carries.
    pub signalling: Signalling,
    /// Its law, if not the span's.
    pub law: Option<Law>,
    /// The bits that a `cas` channel sends while it is closed.
    pub idle_bits: u8,
    /// The channel that a cross-connect takes from.
    pub peer: Option<u32>,
    /// The first channel of its group, if it is bonded to others to make a wider one.
    pub bonded_to: Option<u32>,
    /// Whether calls get an echo canceller.
    pub echo_canceller: bool,
    /// Whether HDLC uses seven bits of each octet.
    pub rate_56k: bool,
}

/// One stretch of a tone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ToneStep {
    /// The two frequencies; 0 for none.
    pub hz: [f32; 2],
    /// Their peaks, on the 16-bit scale.
    pub peak: [f32; 2],
    /// Whether the second modulates the first, in place of being added to it.
    pub modulated: bool,
    /// Its length in samples.
    pub samples: u32,
    /// The index of the step that follows.
    pub next: u32,
}

/// A country's tones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ZoneConfig {
    /// DAHDI's number for it.
    pub number: u32,
    /// Its name.
    pub name: String,
    /// Milliseconds of ringing and pause in turn, of which the first 16 count.
    pub cadence: Vec<i32>,
    /// The steps of all its tones.
    pub steps: Vec<ToneStep>,
    /// DAHDI's number for each tone, and the index of its first step.
    pub tones: Vec<(u32, u32)>,
}

/// One step of configuration, as `dahdi_cfg` takes them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// Sets a span's line up.
    Span(u32, SpanConfig),
    /// Starts a span.
    Start(u32),
    /// Stops a span and forgets its channels' configuration.
    Shutdown(u32),
    /// Adds a span without a card. The reply lists it.
    CreateDynamic(DynamicConfig),
    /// Removes such a span.
    DestroyDynamic(DynamicConfig),
    /// Configures a channel.
    Channel(u32, ChannelConfig),
    /// Loads a tone zone.
    LoadZone(ZoneConfig),
    /// Unloads a tone zone.
    FreeZone(u32),
    /// Makes a loaded zone the default.
    DefaultZone(u32),
}

/// A loop or test of a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Maintenance {
    /// Ends any loop.
    None,
    /// What we send comes back to us.
    LocalLoop,
    /// What the line sends goes back to it, framing and all.
    LineLoop,
    /// What the line sends goes back to it, framed anew.
    PayloadLoop,
    /// Asks the far end of a T1 to loop.
    LoopUp,
    /// Asks it to stop.
    LoopDown,
    /// Sends one wrong frame alignment signal.
    FramingError,
    /// Sends one wrong multiframe alignment signal.
    MultiframeError,
    /// Sends one wrong CRC.
    CrcError,
    /// Sends one wrong CAS multiframe alignment signal.
    CasError,
    /// Sends one wrong bit of the framer's test pattern.
    PrbsError,
    /// Sends one violation of the line code.
    CodeViolation,
    /// Zeroes the error counters.
    ResetCounters,
}
