//! The model of the echo path (G.168's H register): only those blocks of the tail that hold echo.

use pulp::Simd;

use super::BLOCK_TAPS;
use super::history::History;
use super::vector::load;
use crate::CHUNK_SAMPLES;

/// 80 ms of the tail: three reflections take about half of it.
pub const MAX_BLOCKS: usize = 40;

pub type Block = [f32; BLOCK_TAPS];

/// Taps run forward in time, as the samples they weigh do: the last tap of the tail has no delay.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Filter {
    len: u8,
    /// Each block's place in the tail, ascending.
    places: [u8; MAX_BLOCKS],
    blocks: Blocks,
}

#[derive(Clone)]
#[repr(align(64))]
struct Blocks([Block; MAX_BLOCKS]);

impl Filter {
    pub const EMPTY: Self =
        Self { len: 0, places: [0; MAX_BLOCKS], blocks: Blocks([[0.0; BLOCK_TAPS]; MAX_BLOCKS]) };

    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Appends a block, which must lie after the others. A full filter takes no more.
    pub fn push(&mut self, place: usize, block: &Block) {
        if self.len() < MAX_BLOCKS {
            self.places[self.len()] = place as u8;
            self.blocks.0[self.len()] = *block;
            self.len += 1;
        }
    }

    /// The blocks with their places.
    #[inline(always)]
    pub fn blocks(&self) -> impl Iterator<Item = (usize, &Block)> {
        self.places[..self.len()].iter().map(|&place| place.into()).zip(&self.blocks.0)
    }

    /// Each run of adjacent blocks: its first tap's place in the tail, and its taps.
    pub fn runs(&self) -> impl Iterator<Item = (usize, &[f32])> {
        let mut rest = &self.blocks.0[..];
        self.places[..self.len()].chunk_by(|a, b| a + 1 == *b).map(move |places| {
            let run;
            (run, rest) = rest.split_at(places.len());
            (usize::from(places[0]) * BLOCK_TAPS, run.as_flattened())
        })
    }

    /// The place in the tail of the largest tap.
    pub fn peak_tap(&self) -> Option<usize> {
        let taps = self.runs().flat_map(|(first, taps)| (first..).zip(taps));
        taps.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).map(|(tap, _)| tap)
    }

    /// The echo expected in the latest chunk of Sin.
    #[inline(always)]
    pub fn estimate<S: Simd>(&self, simd: S, history: &History) -> [f32; CHUNK_SAMPLES] {
        let mut sums = [simd.splat_f32s(0.0); CHUNK_SAMPLES];
        for (place, block) in self.blocks() {
            let far = history.stretch(place);
            for vector in 0..BLOCK_TAPS / S::F32_LANES {
                let first = vector * S::F32_LANES;
                let taps = load::<S>(&block[first..]);
                for (sample, sum) in sums.iter_mut().enumerate() {
                    *sum = simd.mul_add_e_f32s(taps, load::<S>(&far[first + sample..]), *sum);
                }
            }
        }
        let mut estimate = [0.0; CHUNK_SAMPLES];
        for (estimate, sum) in estimate.iter_mut().zip(sums) {
            *estimate = simd.reduce_sum_f32s(sum);
        }
        estimate
    }
}
