//! The settings of one canceller.

use std::ops::RangeInclusive;

use super::{BLOCK_TAPS, DISPERSION_MS, VectorPath};
use crate::CHUNK_SAMPLES;

/// The tails that a canceller can have.
pub const TAIL_RANGE_MS: RangeInclusive<u16> = 16..=256;

/// Start from [`Config::default`], which is what the daemon runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The longest round trip to a hybrid, within [`TAIL_RANGE_MS`].
    pub tail_ms: u16,
    /// Suppress what echo the filter leaves.
    pub nlp: bool,
    /// Fill in for what the NLP suppresses with noise like the line's own.
    pub comfort_noise: bool,
    /// Neither learn nor suppress the tones of Signalling Systems 5, 6 and 7 (G.168 Test 8).
    pub protect_signalling_tones: bool,
    /// The instructions to run on.
    pub vector_path: VectorPath,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            tail_ms: 128,
            nlp: true,
            comfort_noise: true,
            protect_signalling_tones: false,
            vector_path: VectorPath::best(),
        }
    }
}

impl Config {
    /// Checks the settings without building a canceller.
    pub fn validate(&self) -> Result<(), ConfigError> {
        if TAIL_RANGE_MS.contains(&self.tail_ms) {
            Ok(())
        } else {
            Err(ConfigError::Tail(self.tail_ms))
        }
    }

    pub(super) fn taps(&self) -> usize {
        ((usize::from(self.tail_ms) + DISPERSION_MS) * CHUNK_SAMPLES).next_multiple_of(BLOCK_TAPS)
    }
}

/// Why a canceller cannot be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// The tail is outside [`TAIL_RANGE_MS`].
    #[error("an echo tail of {0} ms is out of range; choose {min} to {max} ms", min = TAIL_RANGE_MS.start(), max = TAIL_RANGE_MS.end())]
    Tail(u16),
}
