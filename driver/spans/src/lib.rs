//! Sources of T1/E1 spans: cards on any bus, TDM over Ethernet, local pairs and a software clock.
//!
//! Each is a [`Source`] with two halves. A real-time thread drives its [`Port`]; any other thread
//! drives its [`Control`]. Time is an input to both, so the same code runs on the wall clock and in
//! lockstep with a simulation.

mod card;
mod config;
mod discover;
pub mod dynamic;
mod error;
pub mod model;
pub mod pci;
mod source;
mod status;
mod time;
mod vfio;

pub use card::{CardOptions, CardType, PciId, Support};
pub use config::{Coding, Framing, Maintenance, SpanConfig};
pub use discover::{DiscoverOptions, Found, discover};
pub use dynamic::software_clock;
pub use error::{Error, Result};
pub use source::{Control, Port, Source, SpanChunk, Tick, Wakeup};
pub use status::{Alarms, Counters, Device, Event, Health, RingStatus, SpanStatus, Status};
pub use time::{TICK, now, wait, wait_and_list_quiet};
