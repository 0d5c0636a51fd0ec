//! Which blocks of the tail to fit, and how large their taps are expected to be.

use std::ops::Range;

use super::spectra::Reflection;
use crate::echo::filter::{Filter, MAX_BLOCKS};
use crate::echo::{BLOCK_TAPS, MAX_TAPS, dot};

/// The most blocks in one pass, whose cost grows with the cube of this.
pub const MAX_FIT_BLOCKS: usize = 18;
const OVERLAP_BLOCKS: usize = 6;
pub const TAIL_BLOCKS: usize = MAX_TAPS / BLOCK_TAPS;

/// A hybrid's energy in the blocks around its peak, from the longest delay to the shortest.
const HYBRID_SHAPE: [f32; 10] = [0.003, 0.006, 0.015, 0.04, 0.1, 0.3, 0.5, 0.3, 0.03, 0.01];
const HYBRID_PEAK: usize = 6;
/// The share of a block's energy to expect around it, in the same order: hybrids rise fast and
/// ring on.
const NEIGHBOURHOOD: [f32; 4] = [0.02, 0.15, 1.0, 0.03];
const NEIGHBOURHOOD_CENTRE: usize = 2;
/// Blocks 45 dB below the strongest hold less echo than G.711 makes noise.
const LEAST_SHARE: f32 = 3e-5;
/// -70 dB: no echo at all.
const LEAST_ENERGY: f32 = 1e-7;

pub struct Prior {
    /// The energy expected in each block; zero in those that the filter is to lose.
    pub energies: [f32; TAIL_BLOCKS],
    /// The runs of blocks that this pass fits, then empty ones.
    fitted: [Range<usize>; MAX_FIT_BLOCKS],
    end: usize,
}

impl Prior {
    /// Expects echo where `filter` has it, next to that, and around a `reflection`. The pass takes
    /// as many of those blocks as it can, from `first_block` on.
    pub fn new(
        filter: &Filter,
        reflection: Option<Reflection>,
        taps: usize,
        first_block: usize,
    ) -> Self {
        let mut energies = [0.0; TAIL_BLOCKS];
        let tail = &mut energies[..taps / BLOCK_TAPS];
        for (place, block) in filter.blocks() {
            expect(tail, &NEIGHBOURHOOD, NEIGHBOURHOOD_CENTRE, place, dot(&block, &block));
        }
        if let Some(reflection) = reflection {
            expect(
                tail,
                &HYBRID_SHAPE,
                HYBRID_PEAK,
                reflection.block,
                reflection.coupling.min(1.0),
            );
        }
        drop_weak_blocks(&mut energies);
        let end = end_of_pass(&energies, first_block);
        let mut runs = runs(&energies[..end], first_block).fuse();
        Self { fitted: std::array::from_fn(|_| runs.next().unwrap_or_default()), end, energies }
    }

    /// Where the next pass starts, if this one leaves blocks out.
    pub fn next_block(&self) -> Option<usize> {
        let end = self.end;
        let next = (end..TAIL_BLOCKS).find(|&place| self.energies[place] > 0.0)?;
        // Taps on the two sides of a cut stand in for each other, so the passes overlap there.
        Some(if next == end && self.energies[end - 1] > 0.0 { next - OVERLAP_BLOCKS } else { next })
    }

    /// How many taps this pass fits.
    pub fn fitted_taps(&self) -> usize {
        self.runs().last().map_or(0, |(run, _)| run.end)
    }

    /// Each run of adjacent fitted taps: its range among the fitted taps, and its place in the tail.
    pub fn runs(&self) -> impl Iterator<Item = (Range<usize>, usize)> {
        let mut end = 0;
        self.fitted.iter().take_while(|blocks| !blocks.is_empty()).map(move |blocks| {
            let start = end;
            end += blocks.len() * BLOCK_TAPS;
            (start..end, blocks.start * BLOCK_TAPS)
        })
    }
}

/// Raises `energies` to `shape`, scaled by `energy`, with its entry `centre` at block `place`.
fn expect(energies: &mut [f32], shape: &[f32], centre: usize, place: usize, energy: f32) {
    for (offset, share) in shape.iter().enumerate() {
        if let Some(expected) = energies.get_mut((place + offset).wrapping_sub(centre)) {
            *expected = expected.max(share * energy);
        }
    }
}

fn drop_weak_blocks(energies: &mut [f32; TAIL_BLOCKS]) {
    let strongest = energies.iter().copied().fold(0.0, f32::max);
    let mut ranked = *energies;
    let (_, &mut without_room, _) =
        ranked.select_nth_unstable_by(MAX_BLOCKS, |a, b| b.total_cmp(a));
    let weak = (LEAST_SHARE * strongest).max(LEAST_ENERGY).max(without_room);
    energies.iter_mut().filter(|energy| **energy <= weak).for_each(|energy| *energy = 0.0);
}

/// A reflection's taps depend on each other far more than on another's, so a pass takes whole runs
/// where it can.
fn end_of_pass(energies: &[f32], first_block: usize) -> usize {
    let mut room = MAX_FIT_BLOCKS;
    for run in runs(energies, first_block) {
        if run.len() > room {
            return run.start + if room == MAX_FIT_BLOCKS { room } else { 0 };
        }
        room -= run.len();
    }
    energies.len()
}

/// The runs of blocks with energy, from `next` on.
fn runs(energies: &[f32], mut next: usize) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let start = (next..energies.len()).find(|&place| energies[place] > 0.0)?;
        next =
            (start..energies.len()).find(|&place| energies[place] == 0.0).unwrap_or(energies.len());
        Some(start..next)
    })
}
