//! The recent past of both directions, kept for filtering and for learning.

use super::vector::Aligned;
use super::{BLOCK_TAPS, SPAN_SAMPLES};
use crate::{CHUNK_SAMPLES, Chunk};

/// The samples that one block of taps needs for one chunk of output.
pub const STRETCH: usize = BLOCK_TAPS + CHUNK_SAMPLES;

pub struct History {
    /// A ring of Rin. Its start is repeated after its end, so that no stretch wraps.
    far: Aligned,
    far_len: usize,
    far_next: usize,
    /// A ring of Sin.
    near: Box<[Chunk]>,
    near_next: usize,
    taps: usize,
}

impl History {
    pub fn new(taps: usize) -> Self {
        let far_len = taps + SPAN_SAMPLES + BLOCK_TAPS;
        Self {
            far: Aligned::zeroed(far_len + STRETCH),
            far_len,
            far_next: 0,
            near: vec![Chunk::default(); SPAN_SAMPLES / CHUNK_SAMPLES + 1].into(),
            near_next: 0,
            taps,
        }
    }

    pub fn clear(&mut self) {
        self.far.fill(0.0);
        self.near.fill(Chunk::default());
    }

    /// The length of the tail.
    pub fn taps(&self) -> usize {
        self.taps
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.far) + size_of_val(&*self.near)
    }

    #[inline(always)]
    pub fn push(&mut self, far: &[f32; CHUNK_SAMPLES], near: &Chunk) {
        self.far[self.far_next..][..CHUNK_SAMPLES].copy_from_slice(far);
        if self.far_next < STRETCH {
            self.far[self.far_len + self.far_next..][..CHUNK_SAMPLES].copy_from_slice(far);
        }
        self.far_next = wrapped(self.far_next + CHUNK_SAMPLES, self.far_len);
        self.near[self.near_next] = *near;
        self.near_next = wrapped(self.near_next + 1, self.near.len());
    }

    /// What a block of taps sees of Rin: tap `t` weighs sample `t + n` for output `n` of the
    /// latest chunk.
    #[inline(always)]
    pub fn stretch(&self, block: usize) -> &[f32] {
        let age = self.taps - block * BLOCK_TAPS + CHUNK_SAMPLES - 1;
        &self.far[wrapped(self.far_next + self.far_len - age, self.far_len)..][..STRETCH]
    }

    /// Fills `out` with the latest samples of Rin, the oldest first.
    #[inline(always)]
    pub fn copy_far(&self, out: &mut [f32]) {
        let (newer, older) = self.far[..self.far_len].split_at(self.far_next);
        let (from_older, from_newer) = out.split_at_mut(out.len().saturating_sub(newer.len()));
        from_older.copy_from_slice(&older[older.len() - from_older.len()..]);
        from_newer.copy_from_slice(&newer[newer.len() - from_newer.len()..]);
    }

    /// Fills `out` with the latest samples of Sin, less `offset`, the oldest first.
    #[inline(always)]
    pub fn copy_near(&self, offset: f32, out: &mut [f32]) {
        let (newer, older) = self.near.as_flattened().split_at(self.near_next * CHUNK_SAMPLES);
        let (from_older, from_newer) = out.split_at_mut(out.len().saturating_sub(newer.len()));
        for (out, ring) in [(from_older, older), (from_newer, newer)] {
            let latest = &ring[ring.len() - out.len()..];
            for (out, &sample) in out.iter_mut().zip(latest) {
                *out = f32::from(sample) - offset;
            }
        }
    }
}

#[inline(always)]
fn wrapped(index: usize, len: usize) -> usize {
    if index >= len { index - len } else { index }
}
