//! Which blocks of the tail to fit, and how large their taps are expected to be.

use super::spectra::Reflection;
use crate::echo::filter::Filter;
use crate::echo::{BLOCK_TAPS, MAX_TAPS, dot};

/// The most blocks in one fit, whose cost grows with the cube of this.
pub const MAX_FIT_BLOCKS: usize = 20;
pub const TAIL_BLOCKS: usize = MAX_TAPS / BLOCK_TAPS;

/// A hybrid's energy in the blocks around its peak, from the longest delay to the shortest.
const HYBRID_SHAPE: [f32; 10] = [0.003, 0.006, 0.015, 0.04, 0.1, 0.3, 0.5, 0.3, 0.03, 0.01];
const HYBRID_PEAK: usize = 6;
/// A block may hold this share of its neighbour's energy: hybrids rise fast and ring on.
const SHARE_OF_EARLIER: f32 = 0.15;
const SHARE_OF_LATER: f32 = 0.03;
/// Blocks 40 dB below the strongest hold less echo than G.711 makes noise.
const LEAST_SHARE: f32 = 1e-4;
/// -70 dB: no echo at all.
const LEAST_ENERGY: f32 = 1e-7;

pub struct Prior {
    /// The energy expected in each block; zero in those that are dropped.
    pub energies: [f32; TAIL_BLOCKS],
    fitted: [u8; TAIL_BLOCKS],
    fitted_len: usize,
}

impl Prior {
    /// Expects echo where `filter` has it, next to that, and around a `reflection`.
    pub fn new(filter: &Filter, reflection: Option<Reflection>, taps: usize) -> Self {
        let blocks = taps / BLOCK_TAPS;
        let mut energies = [0.0f32; TAIL_BLOCKS];
        let mut expect = |place: usize, energy: f32| {
            if place < blocks {
                energies[place] = energies[place].max(energy);
            }
        };
        for (place, block) in filter.blocks() {
            let energy = dot(block, block);
            expect(place, energy);
            expect(place.wrapping_sub(1), SHARE_OF_EARLIER * energy);
            expect(place + 1, SHARE_OF_LATER * energy);
        }
        let window = reflection.map_or(0..0, |reflection| {
            for (offset, share) in HYBRID_SHAPE.into_iter().enumerate() {
                expect(
                    (reflection.block + offset).wrapping_sub(HYBRID_PEAK),
                    share * reflection.coupling.min(1.0),
                );
            }
            reflection.block.saturating_sub(HYBRID_PEAK)
                ..reflection.block + HYBRID_SHAPE.len() - HYBRID_PEAK
        });

        let least = (LEAST_SHARE * energies.iter().copied().fold(0.0, f32::max)).max(LEAST_ENERGY);
        let mut prior = Self { energies, fitted: [0; TAIL_BLOCKS], fitted_len: 0 };
        for place in 0..blocks {
            if energies[place] >= least {
                prior.fitted[prior.fitted_len] = place as u8;
                prior.fitted_len += 1;
            } else {
                prior.energies[place] = 0.0;
            }
        }
        prior.keep_within_one_fit(window);
        prior
    }

    /// Of too many blocks, takes those where the misfit was found, then the strongest. The rest
    /// stay as they are until a later fit.
    fn keep_within_one_fit(&mut self, window: std::ops::Range<usize>) {
        if self.fitted_len > MAX_FIT_BLOCKS {
            let rank = |&place: &u8| {
                (!window.contains(&place.into()), !self.energies[usize::from(place)].to_bits())
            };
            self.fitted[..self.fitted_len].sort_unstable_by_key(rank);
            self.fitted_len = MAX_FIT_BLOCKS;
            self.fitted[..MAX_FIT_BLOCKS].sort_unstable();
        }
    }

    /// The places of the blocks to fit, ascending.
    pub fn fitted(&self) -> &[u8] {
        &self.fitted[..self.fitted_len]
    }

    /// Each run of adjacent fitted taps: its range among the fitted taps, and its place in the tail.
    pub fn runs(&self) -> impl Iterator<Item = (std::ops::Range<usize>, usize)> {
        let mut end = 0;
        self.fitted().chunk_by(|a, b| a + 1 == *b).map(move |places| {
            let start = end;
            end += places.len() * BLOCK_TAPS;
            (start..end, usize::from(places[0]) * BLOCK_TAPS)
        })
    }
}
