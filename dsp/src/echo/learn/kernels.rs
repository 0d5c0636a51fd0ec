//! The loops in which learning spends its time.

use std::any::TypeId;

use pulp::Simd;

use crate::echo::VectorPath;
use crate::echo::vector::vectorised;

/// Rows of a matrix that are worked on together, each in a register of its own.
pub const PANEL_ROWS: usize = 8;

/// `out[i] += Σ weights[k] · signal[i + k]`: filtering when the weights are taps, and correlation
/// when they are samples. `weights` and `out` are whole numbers of blocks long.
pub fn slide(path: VectorPath, weights: &[f32], signal: &[f32], out: &mut [f32]) {
    vectorised!(path, |simd| {
        let done = slide_tiles::<_, 8, 1>(simd, weights, signal, out, 0);
        let done = slide_tiles::<_, 4, 2>(simd, weights, signal, out, done);
        let done = slide_tiles::<_, 2, 4>(simd, weights, signal, out, done);
        slide_tiles::<_, 1, 4>(simd, weights, signal, out, done);
    })
}

/// Does the outputs from `first` on, `VECTORS` at a time while they last, and says how far it got.
/// Each sum is kept in `PARTS`, so that there are enough of them to hide the adder's latency.
#[inline(always)]
fn slide_tiles<S: Simd, const VECTORS: usize, const PARTS: usize>(
    simd: S,
    weights: &[f32],
    signal: &[f32],
    out: &mut [f32],
    mut first: usize,
) -> usize {
    let tile = VECTORS * S::F32_LANES;
    while let Some(out) = out.get_mut(first..first + tile) {
        let mut sums = [[simd.splat_f32s(0.0); VECTORS]; PARTS];
        let done = accumulate::<_, VECTORS, PARTS, 4>(simd, weights, &signal[first..], &mut sums);
        accumulate::<_, VECTORS, PARTS, 1>(
            simd,
            &weights[done..],
            &signal[first + done..],
            &mut sums,
        );
        for part in sums {
            for (out, sum) in S::as_mut_simd_f32s(out).0.iter_mut().zip(part) {
                *out = simd.add_f32s(*out, sum);
            }
        }
        first += tile;
    }
    first
}

/// Loads that straddle cache lines are what limits `slide`. Weights a whole vector apart need the
/// same loads, so `SHARED` of them are taken together. Says how many weights it used.
#[inline(always)]
fn accumulate<S: Simd, const VECTORS: usize, const PARTS: usize, const SHARED: usize>(
    simd: S,
    weights: &[f32],
    signal: &[f32],
    sums: &mut [[S::f32s; VECTORS]; PARTS],
) -> usize {
    let (lanes, group) = (S::F32_LANES, SHARED * S::F32_LANES);
    for (index, weights) in weights.chunks_exact(group).enumerate() {
        let windows = signal[index * group..].windows((VECTORS + SHARED - 1) * lanes);
        for (lane, signal) in windows.take(lanes).enumerate() {
            let signal = S::as_simd_f32s(signal).0;
            for shared in 0..SHARED {
                let weight = simd.splat_f32s(weights[shared * lanes + lane]);
                for (sum, &signal) in sums[shared % PARTS].iter_mut().zip(&signal[shared..]) {
                    *sum = mul_add(simd, weight, signal, *sum);
                }
            }
        }
    }
    weights.len() / group * group
}

/// `panel[r][c] -= Σ left[k][row + r] · right[k][c]` over all rows `k` of `left`, for the columns
/// from about `row` to `size`. All three matrices have rows `stride` apart.
#[inline(always)]
pub fn subtract_products<S: Simd>(
    simd: S,
    [left, right]: [&[f32]; 2],
    panel: &mut [f32],
    row: usize,
    size: usize,
    stride: usize,
) {
    let mut column = row - row % S::F32_LANES;
    // Only AVX-512 and NEON have the registers for two vectors of each row.
    while S::REGISTER_COUNT >= 32 && column + 2 * S::F32_LANES <= size {
        subtract_tile::<_, 2>(simd, [left, right], panel, [row, column], stride);
        column += 2 * S::F32_LANES;
    }
    while column < size {
        subtract_tile::<_, 1>(simd, [left, right], panel, [row, column], stride);
        column += S::F32_LANES;
    }
}

#[inline(always)]
fn subtract_tile<S: Simd, const VECTORS: usize>(
    simd: S,
    [left, right]: [&[f32]; 2],
    panel: &mut [f32],
    [row, column]: [usize; 2],
    stride: usize,
) {
    let width = VECTORS * S::F32_LANES;
    let mut sums = [[simd.splat_f32s(0.0); VECTORS]; PANEL_ROWS];
    let mut start = 0;
    while start < left.len() {
        let right = S::as_simd_f32s(&right[start + column..][..width]).0;
        for (sums, &left) in sums.iter_mut().zip(&left[start + row..][..PANEL_ROWS]) {
            for (sum, &right) in sums.iter_mut().zip(right) {
                *sum = mul_add(simd, simd.splat_f32s(left), right, *sum);
            }
        }
        start += stride;
    }
    for (panel_row, sums) in sums.into_iter().enumerate() {
        let cells = S::as_mut_simd_f32s(&mut panel[panel_row * stride + column..][..width]).0;
        for (cell, sum) in cells.iter_mut().zip(sums) {
            *cell = simd.sub_f32s(*cell, sum);
        }
    }
}

/// `a · b + c`. Without the instruction for it, `pulp` would fuse the two in slow software.
#[inline(always)]
fn mul_add<S: Simd>(simd: S, a: S::f32s, b: S::f32s, c: S::f32s) -> S::f32s {
    if TypeId::of::<S>() == TypeId::of::<pulp::Scalar128b>() {
        simd.add_f32s(simd.mul_f32s(a, b), c)
    } else {
        simd.mul_add_f32s(a, b, c)
    }
}

/// `out += factor · vector`, over whole vectors.
#[inline(always)]
pub fn add_scaled<S: Simd>(simd: S, out: &mut [f32], factor: f32, vector: &[f32]) {
    let factor = simd.splat_f32s(factor);
    for (out, &vector) in S::as_mut_simd_f32s(out).0.iter_mut().zip(S::as_simd_f32s(vector).0) {
        *out = mul_add(simd, factor, vector, *out);
    }
}
