//! The configuration files: DAHDI's `system.conf`, and `tdmd.conf` for what DAHDI lacks.

mod lines;
mod plan;
mod settings;
mod system;
mod text;
mod write;
pub(crate) mod zones;

pub(crate) use lines::check_span;
pub use lines::{Lines, Origin, SpanLines};
pub use plan::Plan;
pub use settings::{Settings, SimulatedEcho};
pub use system::SystemConf;
pub use text::{Problem, Problems};

/// Where DAHDI keeps its configuration.
pub const DEFAULT_CONFIG: &str = "/etc/dahdi/system.conf";

/// Where tdmd's own settings are looked for.
pub const DEFAULT_SETTINGS: &str = "/etc/tdmd/tdmd.conf";

/// The most spans.
pub const MAX_SPANS: u32 = 128;

/// The highest channel number.
pub const MAX_CHANNEL: u32 = 4095;
