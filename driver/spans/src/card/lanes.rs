//! The layout of a DMA buffer: one row of 128 bytes for each of a millisecond's eight frames.
//!
//! A lane is one column of that table, and so one timeslot's millisecond.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use tdm_dsp::{CHUNK_SAMPLES, Octets};

const LANES: usize = 128;
const ROW_WORDS: usize = LANES / 4;
pub const BUFFER_WORDS: usize = ROW_WORDS * CHUNK_SAMPLES;
/// The channels of a span that a buffer has room for.
pub const CHANNELS: usize = 31;

/// A buffer in DMA memory.
pub type Buffer = [AtomicU32; BUFFER_WORDS];

/// A buffer, turned so that each timeslot's octets are together.
pub struct Lanes([Octets; LANES]);

impl Lanes {
    pub const ALL_ONES: Self = Self([[0xff; CHUNK_SAMPLES]; LANES]);

    pub fn load(buffer: &Buffer) -> Self {
        let mut lanes = Self::ALL_ONES;
        let word = |index: usize| u64::from(u32::from_le(buffer[index].load(Relaxed)));
        for (block, lanes) in lanes.0.chunks_exact_mut(8).enumerate() {
            let rows = std::array::from_fn(|row| {
                let first = row * ROW_WORDS + 2 * block;
                word(first) | word(first + 1) << 32
            });
            lanes.copy_from_slice(&transpose(rows).map(u64::to_le_bytes));
        }
        lanes
    }

    pub fn store(&self, buffer: &Buffer) {
        for (block, lanes) in self.0.chunks_exact(8).enumerate() {
            let rows = transpose(std::array::from_fn(|lane| u64::from_le_bytes(lanes[lane])));
            for (row, bytes) in rows.into_iter().enumerate() {
                let first = row * ROW_WORDS + 2 * block;
                buffer[first].store((bytes as u32).to_le(), Relaxed);
                buffer[first + 1].store(((bytes >> 32) as u32).to_le(), Relaxed);
            }
        }
    }

    /// Copies a span's channels out.
    pub fn get(&self, span: usize, channels: &mut [Octets]) {
        for (channel, octets) in channels.iter_mut().take(CHANNELS).enumerate() {
            *octets = self.0[lane(span, channel)];
        }
    }

    /// Copies a span's channels in.
    pub fn set(&mut self, span: usize, channels: &[Octets]) {
        for (channel, octets) in channels.iter().take(CHANNELS).enumerate() {
            self.0[lane(span, channel)] = *octets;
        }
    }
}

const fn lane(span: usize, channel: usize) -> usize {
    4 * channel + 1 + span
}

/// Transposes eight rows of eight bytes, by swapping ever smaller blocks across the diagonal.
#[inline(always)]
fn transpose(mut rows: [u64; 8]) -> [u64; 8] {
    swap_blocks::<4>(&mut rows, 0x0000_0000_ffff_ffff);
    swap_blocks::<2>(&mut rows, 0x0000_ffff_0000_ffff);
    swap_blocks::<1>(&mut rows, 0x00ff_00ff_00ff_00ff);
    rows
}

#[inline(always)]
fn swap_blocks<const SIZE: usize>(rows: &mut [u64; 8], mask: u64) {
    for pair in 0..4 {
        let upper = pair / SIZE * 2 * SIZE + pair % SIZE;
        let difference = (rows[upper] >> (8 * SIZE) ^ rows[upper + SIZE]) & mask;
        rows[upper] ^= difference << (8 * SIZE);
        rows[upper + SIZE] ^= difference;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tdm_dsp::rng::Rng;

    #[test]
    fn sample_j_of_channel_i_on_span_s_is_at_128j_plus_4i_plus_1_plus_s() {
        let mut rng = Rng::new(1);
        let spans: [[Octets; CHANNELS]; 4] =
            std::array::from_fn(|_| std::array::from_fn(|_| rng.bits().to_le_bytes()));
        let mut lanes = Lanes::ALL_ONES;
        spans.iter().enumerate().for_each(|(s, channels)| lanes.set(s, channels));
        let buffer: Buffer = std::array::from_fn(|_| AtomicU32::new(0));
        lanes.store(&buffer);

        let bytes: Vec<u8> = buffer.iter().flat_map(|w| w.load(Relaxed).to_ne_bytes()).collect();
        for (s, channels) in spans.iter().enumerate() {
            for (i, octets) in channels.iter().enumerate() {
                assert_eq!(*octets, std::array::from_fn(|j| bytes[128 * j + 4 * i + 1 + s]));
            }
            let mut loaded = [[0; 8]; CHANNELS];
            Lanes::load(&buffer).get(s, &mut loaded);
            assert_eq!(&loaded, channels);
        }
    }
}
