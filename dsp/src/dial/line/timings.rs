//! The timings that a softswitch may change.

use crate::dial::protocol::{Protocol, Side};

/// The lengths of line signals, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

impl Timings {
    /// What a newly opened channel has.
    pub fn usual(protocol: Protocol) -> Self {
        let rings = protocol.rules().side == Side::Exchange;
        Self {
            pre_wink_ms: 50,
            pre_flash_ms: 50,
            wink_ms: 150,
            flash_ms: 750,
            start_ms: if rings { 2000 } else { 1500 },
            receive_wink_ms: 300,
            receive_flash_ms: 1250,
            debounce_ms: 600,
            pulse_break_ms: 50,
            pulse_make_ms: 50,
            pulse_pause_ms: 750,
        }
    }
}
