//! The writes that a driver has made to a card.

use std::collections::BTreeMap;
use std::fmt;

pub const GPIO: usize = 0x0000;
pub const INTERRUPT_ENABLE: usize = 0x0308;
pub const INTERRUPT_MASTER: usize = 0x031c;
pub const RING_ADDRESS: usize = 0x2000;
pub const CONTROL: usize = 0x2004;
pub const FRAMER_RUNS: u32 = 1 << 11;
pub const DMA_ENABLE: u32 = 1 << 2;
pub const DMA_RUNNING: u32 = 1 << 3;
const INTERRUPT_ACKNOWLEDGE: usize = 0x030c;
const FRAMER: std::ops::Range<usize> = 0x800..0xc00;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Write {
    pub offset: usize,
    pub value: u32,
}

impl Write {
    /// Which register of a framer unit this is for, if any.
    pub fn framer_register(self) -> Option<u8> {
        FRAMER.contains(&self.offset).then_some(self.offset as u8)
    }
}

impl fmt::Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}={:#x}", self.offset, self.value)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Trace(Vec<Write>);

impl Trace {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn record(&mut self, offset: usize, bytes: &[u8]) {
        if offset != INTERRUPT_ACKNOWLEDGE {
            let value = bytes.iter().fold(0, |value, &byte| value << 8 | u32::from(byte));
            self.0.push(Write { offset, value });
        }
    }

    /// All since the framer last came out of reset.
    pub fn since_framer_reset(&self) -> &[Write] {
        let resets = |write: &Write| write.offset == GPIO && write.value & FRAMER_RUNS == 0;
        let rest = &self.0[self.0.iter().rposition(resets).map_or(0, |index| index + 1)..];
        &rest[rest.iter().position(|write| write.offset == GPIO).unwrap_or(0)..]
    }

    /// From there up to the first start of DMA.
    pub fn start_up(&self) -> &[Write] {
        let writes = self.since_framer_reset();
        let starts = |write: &Write| write.offset == CONTROL && write.value & DMA_ENABLE != 0;
        &writes[..writes.iter().position(starts).map_or(0, |index| index + 1)]
    }
}

/// The last value written to each register.
pub fn last_values(writes: impl Iterator<Item = Write>) -> BTreeMap<usize, u32> {
    writes.map(|write| (write.offset, write.value)).collect()
}
