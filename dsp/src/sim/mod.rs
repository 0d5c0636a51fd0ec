//! Simulated lines and test signals, for the card model, the measuring tools and tests.
//!
//! Unlike the rest of the crate, these allocate. [`EchoPath::process`] does not.

mod call;
mod css;
mod echo_path;
mod hybrid;
pub mod noise;
mod spectrum;
pub mod talker;

pub use call::{TestCall, samples_in};
pub use css::CompositeSource;
pub use echo_path::EchoPath;
pub use hybrid::Hybrid;
