//! Setting calls up on channel-associated trunks: line signalling, digits and progress tones.

mod dialler;
mod line;
mod protocol;
mod zone;

pub use dialler::{Dialler, DigitLengths, MAX_DIGITS, Progress, ToneError};
pub use line::{Hook, Line, LineEvent, State, Timings, WrongState};
pub use protocol::{Heard, Protocol, Signal};
pub use zone::{Cadence, DigitLevels, Step, Zone};
