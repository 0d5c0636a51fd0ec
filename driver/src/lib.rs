//! The tdmd daemon as a library: [`Daemon`] is all that the `tdmd` program runs.
//!
//! Programs that carry calls use the `tdm-client` crate instead. This one serves tdmd's own tools
//! and tests, and its interface may change.

pub mod config;
mod control;
mod convert;
mod daemon;
mod engine;
mod metrics;
pub mod rehearsal;
mod state;

pub use daemon::{Daemon, Options};
pub use engine::threads::{in_realtime_section, raise_priority};
