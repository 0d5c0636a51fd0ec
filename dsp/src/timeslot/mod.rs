//! The line side of one timeslot: G.711, the echo canceller, the tone detectors of both
//! directions, and the decisions that follow from them.
//!
//! The jitter buffer is separate, because not every client needs one. Its owner passes it
//! [`Timeslot::mode`] every millisecond.

mod event;
mod line;
mod monitor;

pub use event::{Direction, Event, Mode};
pub use line::{Received, Timeslot};
pub use monitor::Monitor;
