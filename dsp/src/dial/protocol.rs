//! What the ABCD bits mean in each kind of line signalling. A is 8 and D is 1.

/// A kind of line signalling. FXS and FXO name the signalling, so FXS faces an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// E&M on T1.
    EAndM,
    /// E&M on E1, which never sends all zeros.
    EAndME1,
    /// As a telephone, loop start.
    FxsLoop,
    /// As a telephone, ground start.
    FxsGround,
    /// As a telephone that notices when the exchange opens the loop.
    FxsKewl,
    /// As an exchange, loop start.
    FxoLoop,
    /// As an exchange, ground start.
    FxoGround,
    /// As an exchange that opens the loop when it hangs up.
    FxoKewl,
}

/// What we send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// Idle.
    OnHook,
    /// In a call.
    OffHook,
    /// Seizure, or ringing.
    Start,
    /// An open loop.
    Kewl,
}

/// What the far end sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    /// Idle.
    OnHook,
    /// In a call.
    OffHook,
    /// A ground start.
    Start,
    /// Ringing.
    Ring,
    /// Nothing has changed since the channel was configured.
    Initial,
}

/// The part that our end plays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    Trunk,
    Telephone,
    Exchange,
}

/// One row of the table.
#[derive(Debug)]
pub(super) struct Rules {
    pub side: Side,
    /// The bits for each [`Signal`].
    pub sends: [u8; 4],
    /// The meaning of received A and B bits 00, 01, 10 and 11.
    pub hears: [Heard; 4],
    /// What an idle far end is taken to send,
    pub idle: u8,
    /// and the bits whose change from that shows that it is no longer idle.
    pub watched: u8,
}

const fn row(side: Side, sends: [u8; 4], hears: [Heard; 4], idle: u8, watched: u8) -> Rules {
    Rules { side, sends, hears, idle, watched }
}

const A_IS_HOOK: [Heard; 4] = [Heard::OnHook, Heard::OnHook, Heard::OffHook, Heard::OffHook];
const B_IS_GROUND: [Heard; 4] = [Heard::Start, Heard::OnHook, Heard::Start, Heard::OffHook];
const B_IS_RING: [Heard; 4] = [Heard::Ring, Heard::OffHook, Heard::Ring, Heard::OffHook];
const A_IS_OPEN: [Heard; 4] = [Heard::Ring, Heard::OffHook, Heard::Ring, Heard::OnHook];

/// In the order of [`Protocol`].
static RULES: [Rules; 8] = [
    row(Side::Trunk, [0b0000, 0b1111, 0b1111, 0b0000], A_IS_HOOK, 0b0000, 0b1000),
    row(Side::Trunk, [0b0001, 0b1101, 0b1101, 0b0001], A_IS_HOOK, 0b0001, 0b1001),
    row(Side::Telephone, [0b0101, 0b1111, 0b1111, 0b0000], B_IS_RING, 0b0100, 0b0100),
    row(Side::Telephone, [0b0101, 0b1111, 0b1010, 0b0000], A_IS_OPEN, 0b1100, 0b1100),
    row(Side::Telephone, [0b0101, 0b1111, 0b1111, 0b0000], A_IS_OPEN, 0b0100, 0b1100),
    row(Side::Exchange, [0b0101, 0b0101, 0b0000, 0b0000], A_IS_HOOK, 0b0000, 0b1000),
    row(Side::Exchange, [0b1111, 0b0101, 0b0000, 0b0000], B_IS_GROUND, 0b0100, 0b1100),
    row(Side::Exchange, [0b0101, 0b0101, 0b0000, 0b1111], A_IS_HOOK, 0b0000, 0b1000),
];

impl Protocol {
    pub(super) fn rules(self) -> &'static Rules {
        &RULES[self as usize]
    }

    /// Whether these received bits differ from those of an idle far end.
    pub fn is_active(self, bits: u8) -> bool {
        bits & self.rules().watched != self.rules().idle
    }
}
