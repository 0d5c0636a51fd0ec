//! The loops in which learning spends its time.

use pulp::Simd;

use crate::echo::VectorPath;
use crate::echo::vector::{load, store, vectorised};

/// Rows of a matrix that are worked on together, each in a register of its own.
pub const PANEL_ROWS: usize = 8;

/// `out[i] += Σ weights[k] · signal[i + k]`: filtering when the weights are taps, and correlation
/// when they are samples. `out` is a whole number of blocks long.
pub fn slide(path: VectorPath, weights: &[f32], signal: &[f32], out: &mut [f32]) {
    vectorised!(path, |simd| {
        let done = slide_tiles::<_, 8>(simd, weights, signal, out, 0);
        let done = slide_tiles::<_, 4>(simd, weights, signal, out, done);
        let done = slide_tiles::<_, 2>(simd, weights, signal, out, done);
        slide_tiles::<_, 1>(simd, weights, signal, out, done);
    })
}

/// Does the outputs from `first` on, `VECTORS` at a time while they last, and says how far it got.
#[inline(always)]
fn slide_tiles<S: Simd, const VECTORS: usize>(
    simd: S,
    weights: &[f32],
    signal: &[f32],
    out: &mut [f32],
    mut first: usize,
) -> usize {
    let tile = VECTORS * S::F32_LANES;
    while let Some(out) = out.get_mut(first..first + tile) {
        let mut sums = [simd.splat_f32s(0.0); VECTORS];
        for (&weight, signal) in weights.iter().zip(signal[first..].windows(tile)) {
            let weight = simd.splat_f32s(weight);
            for (sum, &signal) in sums.iter_mut().zip(S::as_simd_f32s(signal).0) {
                *sum = simd.mul_add_e_f32s(weight, signal, *sum);
            }
        }
        for (out, sum) in S::as_mut_simd_f32s(out).0.iter_mut().zip(sums) {
            *out = simd.add_f32s(*out, sum);
        }
        first += tile;
    }
    first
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
    while column < size {
        let mut sums = [simd.splat_f32s(0.0); PANEL_ROWS];
        for (left, right) in left.chunks_exact(stride).zip(right.chunks_exact(stride)) {
            let right = load::<S>(&right[column..]);
            for (sum, &left) in sums.iter_mut().zip(&left[row..row + PANEL_ROWS]) {
                *sum = simd.mul_add_e_f32s(simd.splat_f32s(left), right, *sum);
            }
        }
        for (panel_row, sum) in panel.chunks_exact_mut(stride).zip(sums) {
            let cells = &mut panel_row[column..];
            store::<S>(cells, simd.sub_f32s(load::<S>(cells), sum));
        }
        column += S::F32_LANES;
    }
}

/// `out += factor · vector`, over whole vectors.
#[inline(always)]
pub fn add_scaled<S: Simd>(simd: S, out: &mut [f32], factor: f32, vector: &[f32]) {
    let factor = simd.splat_f32s(factor);
    for (out, &vector) in S::as_mut_simd_f32s(out).0.iter_mut().zip(S::as_simd_f32s(vector).0) {
        *out = simd.mul_add_e_f32s(factor, vector, *out);
    }
}
