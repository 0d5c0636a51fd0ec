//! The recent past of both directions, kept for filtering and for learning.

use super::prediction::ORDER;
use super::{BLOCK_TAPS, SPAN_SAMPLES};
use crate::cache::{PREFETCH_BYTES, prefetch_bytes};
use crate::{CHUNK_SAMPLES, Chunk};

/// The samples that one block of taps needs for one chunk of output.
pub type Stretch = [i16; BLOCK_TAPS + CHUNK_SAMPLES];
const STRETCH_LEN: usize = size_of::<Stretch>() / size_of::<i16>();
/// A span, and the samples before it that whitening needs.
const NEAR_LEN: usize = SPAN_SAMPLES + ORDER.next_multiple_of(CHUNK_SAMPLES);

pub struct History {
    /// A ring of Sin, then a ring of Rin whose start is repeated, so that no stretch wraps.
    rings: Box<[i16]>,
    near_next: u16,
    far_next: u16,
    far_len: u16,
    taps: u16,
}

impl History {
    pub fn new(taps: usize) -> Self {
        let far_len = taps + NEAR_LEN;
        let rings = vec![0; NEAR_LEN + far_len + STRETCH_LEN].into();
        Self { rings, near_next: 0, far_next: 0, far_len: far_len as u16, taps: taps as u16 }
    }

    pub fn clear(&mut self) {
        self.rings.fill(0);
    }

    /// The length of the tail.
    #[inline(always)]
    pub fn taps(&self) -> usize {
        self.taps.into()
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.rings)
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_bytes(&self.rings[usize::from(self.near_next)], PREFETCH_BYTES);
        prefetch_bytes(&self.rings[NEAR_LEN + usize::from(self.far_next)], PREFETCH_BYTES);
    }

    #[inline(always)]
    pub fn push(&mut self, far: &Chunk, near: &Chunk) {
        let [near_next, far_next, far_len] =
            [self.near_next, self.far_next, self.far_len].map(usize::from);
        self.rings[near_next..][..CHUNK_SAMPLES].copy_from_slice(near);
        self.rings[NEAR_LEN + far_next..][..CHUNK_SAMPLES].copy_from_slice(far);
        if far_next < STRETCH_LEN {
            self.rings[NEAR_LEN + far_len + far_next..][..CHUNK_SAMPLES].copy_from_slice(far);
        }
        self.near_next = wrapped(near_next + CHUNK_SAMPLES, NEAR_LEN) as u16;
        self.far_next = wrapped(far_next + CHUNK_SAMPLES, far_len) as u16;
    }

    /// What a block of taps sees of Rin: tap `t` weighs sample `t + n` for output `n` of the
    /// latest chunk.
    #[inline(always)]
    pub fn stretch(&self, block: usize) -> &Stretch {
        let age = self.taps() - block * BLOCK_TAPS + CHUNK_SAMPLES - 1;
        let start = wrapped(usize::from(self.far_next + self.far_len) - age, self.far_len.into());
        self.rings[NEAR_LEN + start..].first_chunk().unwrap_or(&[0; STRETCH_LEN])
    }

    /// Fills `out` with the latest samples of Rin, the oldest first.
    #[inline(always)]
    pub fn copy_far(&self, out: &mut [f32]) {
        copy_latest(&self.rings[NEAR_LEN..][..self.far_len.into()], self.far_next, 0.0, out);
    }

    /// Fills `out` with the latest samples of Sin, less `offset`, the oldest first.
    #[inline(always)]
    pub fn copy_near(&self, offset: i16, out: &mut [f32]) {
        copy_latest(&self.rings[..NEAR_LEN], self.near_next, offset.into(), out);
    }
}

#[inline(always)]
fn copy_latest(ring: &[i16], next: u16, offset: f32, out: &mut [f32]) {
    let (newer, older) = ring.split_at(next.into());
    let (from_older, from_newer) = out.split_at_mut(out.len().saturating_sub(newer.len()));
    for (out, part) in [(from_older, older), (from_newer, newer)] {
        let latest = &part[part.len() - out.len()..];
        for (out, &sample) in out.iter_mut().zip(latest) {
            *out = f32::from(sample) - offset;
        }
    }
}

#[inline(always)]
fn wrapped(index: usize, len: usize) -> usize {
    if index >= len { index - len } else { index }
}
