//! The model of the echo path (G.168's H register): only those blocks of the tail that hold echo.
//!
//! Taps and samples are 16-bit, which halves what a timeslot pulls through the cache each
//! millisecond; with a thousand timeslots on a core, that sets the speed.

use super::BLOCK_TAPS;
use super::history::{History, Stretch};
#[cfg(target_arch = "x86_64")]
use super::vector::Unit;
use super::vector::VectorPath;
use crate::CHUNK_SAMPLES;
use crate::cache::{PREFETCH_BYTES, prefetch_bytes};
use crate::level::to_sample;

/// 96 ms of the tail: three reflections take about 60.
pub const MAX_BLOCKS: usize = 48;
/// Taps reach ±2, and rounding them leaves an error more than 70 dB below Rin.
const FRACTION_BITS: u32 = 14;
const UNITY: f32 = (1 << FRACTION_BITS) as f32;

pub type Block = [f32; BLOCK_TAPS];
type FixedBlock = [i16; BLOCK_TAPS];
type Sums = [i32; CHUNK_SAMPLES];

/// Taps run forward in time, as the samples they weigh do: the last tap of the tail has no delay.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Filter {
    len: u8,
    /// Each block's place in the tail, ascending. With `len` they fill a cache line.
    places: [u8; 63],
    blocks: [FixedBlock; MAX_BLOCKS],
}

impl Filter {
    pub const EMPTY: Self = Self { places: [0; _], len: 0, blocks: [[0; BLOCK_TAPS]; MAX_BLOCKS] };

    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Appends a block, which must lie after the others, unless it is silent or there is no room.
    pub fn push(&mut self, place: usize, block: &Block) {
        let (len, block) = (self.len(), block.map(|tap| to_sample(tap * UNITY)));
        if len < MAX_BLOCKS && block != FixedBlock::default() {
            (self.places[len], self.blocks[len]) = (place as u8, block);
            self.len += 1;
        }
    }

    /// The blocks with their places.
    pub fn blocks(&self) -> impl Iterator<Item = (usize, Block)> {
        self.fixed_blocks().map(|(place, block)| (place, block.map(|tap| f32::from(tap) / UNITY)))
    }

    #[inline(always)]
    fn fixed_blocks(&self) -> impl Iterator<Item = (usize, &FixedBlock)> {
        self.places[..self.len()].iter().map(|&place| place.into()).zip(&self.blocks)
    }

    /// The filter's gain on the power of white noise.
    pub fn energy(&self) -> f32 {
        self.blocks().map(|(_, block)| super::dot(&block, &block)).sum()
    }

    /// The place in the tail of the largest tap.
    pub fn peak_tap(&self) -> Option<usize> {
        let taps = self.fixed_blocks().flat_map(|(place, block)| (place * BLOCK_TAPS..).zip(block));
        taps.max_by_key(|(_, tap)| tap.unsigned_abs()).map(|(tap, _)| tap)
    }

    #[inline(always)]
    pub fn prefetch(&self, history: &History) {
        prefetch_bytes(&self.blocks, self.len() * size_of::<FixedBlock>());
        let mut places = self.places[..self.len()].iter().copied().peekable();
        while let Some(place) = places.next() {
            // A cache line holds two blocks' samples, and the last of a run moves on through more.
            places.next_if_eq(&(place + 1));
            let ends_run = places.peek() != Some(&(place + 2));
            let bytes = if ends_run { 2 * size_of::<Stretch>() + PREFETCH_BYTES } else { 1 };
            prefetch_bytes(history.stretch(place.into()), bytes);
        }
    }

    /// The echo expected in the latest chunk of Sin. Every path gives the same bits.
    #[inline(always)]
    pub fn estimate(&self, path: VectorPath, history: &History) -> Sums {
        let terms = self.fixed_blocks().map(|(place, block)| (block, history.stretch(place)));
        let mut sums = match path.0 {
            // A block fills half of an AVX-512 register, and wider code is no faster here.
            #[cfg(target_arch = "x86_64")]
            Unit::Avx512(unit) => x86::sum_products(*unit, terms),
            #[cfg(target_arch = "x86_64")]
            Unit::Avx2(unit) => x86::sum_products(unit, terms),
            _ => sum_products(terms),
        };
        for sum in &mut sums {
            *sum = sum.wrapping_add(1 << (FRACTION_BITS - 1)) >> FRACTION_BITS;
        }
        sums
    }
}

/// Sums wrap, which does no harm while the total is within four times full scale. On NEON this
/// compiles to widening multiply-adds.
#[inline(always)]
fn sum_products<'a>(terms: impl Iterator<Item = (&'a FixedBlock, &'a Stretch)>) -> Sums {
    let mut sums = Sums::default();
    for (block, far) in terms {
        for (&tap, far) in block.iter().zip(far.windows(CHUNK_SAMPLES)) {
            for (sum, &far) in sums.iter_mut().zip(far) {
                *sum = sum.wrapping_add(i32::from(tap) * i32::from(far));
            }
        }
    }
    sums
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use bytemuck::{cast, cast_slice, pod_read_unaligned};

    use super::*;

    #[inline(always)]
    pub fn sum_products<'a>(
        unit: pulp::x86::V3,
        terms: impl Iterator<Item = (&'a FixedBlock, &'a Stretch)>,
    ) -> Sums {
        let avx2 = unit.avx2;
        let mut sums = [unit.avx._mm256_setzero_si256(); CHUNK_SAMPLES];
        for (block, far) in terms {
            for (sample, sum) in sums.iter_mut().enumerate() {
                let far = pod_read_unaligned(cast_slice(&far[sample..sample + BLOCK_TAPS]));
                *sum = avx2._mm256_add_epi32(*sum, avx2._mm256_madd_epi16(cast(*block), far));
            }
        }
        let [a, b, c, d, e, f, g, h] = sums;
        let first =
            avx2._mm256_hadd_epi32(avx2._mm256_hadd_epi32(a, b), avx2._mm256_hadd_epi32(c, d));
        let last =
            avx2._mm256_hadd_epi32(avx2._mm256_hadd_epi32(e, f), avx2._mm256_hadd_epi32(g, h));
        let low_halves = avx2._mm256_permute2x128_si256::<0x20>(first, last);
        let high_halves = avx2._mm256_permute2x128_si256::<0x31>(first, last);
        cast(avx2._mm256_add_epi32(low_halves, high_halves))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;
    use crate::sim::EchoPath;

    #[test]
    fn every_path_gives_the_same_convolution_as_the_ring_wraps() {
        const TAPS: usize = 256;
        let mut rng = Rng::new(1);
        let (mut filter, mut tail) = (Filter::EMPTY, [Block::default(); TAPS / BLOCK_TAPS]);
        for place in [0, 1, 7, 15] {
            filter.push(place, &std::array::from_fn(|_| 0.05 * rng.gaussian()));
        }
        filter.blocks().for_each(|(place, block)| tail[place] = block);
        tail.as_flattened_mut().reverse();
        let (mut line, mut history) =
            (EchoPath::from_response(tail.as_flattened(), 0), History::new(TAPS));
        for _ in 0..1000 {
            let far = std::array::from_fn(|_| rng.bits() as i16);
            history.push(&far, &far);
            let portable = filter.estimate(VectorPath::PORTABLE, &history);
            assert!(
                portable
                    .iter()
                    .zip(line.process(&far))
                    .all(|(&ours, echo)| (ours as f32 - echo).abs() < 0.6)
            );
            assert!(
                VectorPath::available().all(|path| filter.estimate(path, &history) == portable)
            );
        }
    }
}
