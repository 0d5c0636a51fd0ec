//! Telephony signal processing for one timeslot at a time.
//!
//! Samples and time go in; samples and events come out. Nothing here does I/O, reads a clock, or
//! allocates after construction, so real-time threads may call all of it. [`sim`] is the
//! exception: it builds test signals and may allocate.

pub mod cache;
pub mod dial;
pub mod echo;
pub mod g711;
pub mod hdlc;
pub mod jitter;
pub mod level;
pub mod rng;
pub mod sim;
pub mod timeslot;
pub mod tones;

/// The sampling rate of every timeslot.
pub const SAMPLE_RATE_HZ: u32 = 8000;

/// Samples in one millisecond, the step in which cards and the engine work.
pub const CHUNK_SAMPLES: usize = 8;

/// One millisecond of 16-bit linear audio.
pub type Chunk = [i16; CHUNK_SAMPLES];

/// One millisecond of a timeslot as it is on the line.
pub type Octets = [u8; CHUNK_SAMPLES];

/// Up to a millisecond of samples as a chunk, filled up with silence.
pub fn padded_chunk(samples: &[i16]) -> Chunk {
    std::array::from_fn(|index| samples.get(index).copied().unwrap_or(0))
}
