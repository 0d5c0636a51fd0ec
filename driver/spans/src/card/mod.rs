//! The driver of Digium's TE13x and TE43x cards, which share one DMA engine and one kind of framer.
//!
//! It sees a card only through a [`Bus`]. Once a card runs, its registers have one owner each: the
//! real-time half has the DMA engine, the clock selection and the signalling bits, and the control
//! half has the rest of the framer and the LEDs.

mod board;
mod bus;
mod catalog;
mod control;
mod depth;
mod engine;
mod flash;
pub(crate) mod fpga;
pub(crate) mod framer;
pub(crate) mod lanes;
mod link;
mod opener;
mod port;
mod ring;

use std::time::Duration;

pub(crate) use bus::Bus;
pub use catalog::{CardType, PciId, Support};
pub(crate) use catalog::{Family, MOST_SPANS};
pub(crate) use control::source;
pub(crate) use flash::SERIAL_ADDRESS;
pub(crate) use opener::Slot;
pub(crate) use ring::DMA_BYTES;

use crate::{Error, Result};

/// Settings of a card that DAHDI keeps in module parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardOptions {
    /// The ring starts this deep and never gets shallower. At least 2.
    pub min_depth_ms: u32,
    /// Underruns deepen the ring up to this. At most 32.
    pub max_depth_ms: u32,
    /// How long signal or frame must be lost, or all ones arrive, before red or blue is raised.
    pub red_after: Duration,
    /// How long the remote alarm must arrive before yellow is raised.
    pub yellow_after: Duration,
    /// How long a line stays on probation after red or blue.
    pub recovery: Duration,
}

impl Default for CardOptions {
    /// The alarm times are DAHDI's, which follow AT&T TR 54016.
    fn default() -> Self {
        Self {
            min_depth_ms: 3,
            max_depth_ms: 20,
            red_after: Duration::from_millis(2500),
            yellow_after: Duration::from_millis(500),
            recovery: Duration::from_secs(5),
        }
    }
}

impl CardOptions {
    /// Refuses depths that the ring cannot have.
    pub fn check(&self) -> Result<()> {
        let (least, most) = (self.min_depth_ms, self.max_depth_ms);
        if 2 <= least && least <= most && most as usize <= ring::DESCRIPTORS {
            return Ok(());
        }
        Err(Error::Invalid(format!(
            "a ring of {least} to {most} ms is not possible: \
             give depths from 2 to {} ms, the smaller first",
            ring::DESCRIPTORS
        )))
    }
}
