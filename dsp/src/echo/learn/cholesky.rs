//! Solves a symmetric, positive definite system of equations.

use pulp::Simd;

use super::kernels::{PANEL_ROWS, add_scaled, subtract_products};
use crate::echo::vector::vectorised;
use crate::echo::{BLOCK_TAPS, VectorPath, dot};

/// A block of zeros, then a block of ones.
static STEP: [f32; 2 * BLOCK_TAPS] = bytemuck::must_cast([[0.0f32; BLOCK_TAPS], [1.0; BLOCK_TAPS]]);

/// Overwrites `vector` with the solution, and the upper triangle of `matrix`, whose rows are
/// `stride` apart, with its factor. False if rounding has made the matrix indefinite.
pub fn solve(path: VectorPath, matrix: &mut [f32], stride: usize, vector: &mut [f32]) -> bool {
    vectorised!(path, |simd| {
        let is_definite = factorise(simd, matrix, vector.len(), stride);
        if is_definite {
            substitute(simd, matrix, stride, vector);
        }
        is_definite
    })
}

/// Finds U with UᵀU = `matrix`. Whole blocks are worked on, so the cells of the diagonal's block
/// up to the diagonal itself are zeroed; the reciprocal of the diagonal goes after each row.
#[inline(always)]
fn factorise<S: Simd>(simd: S, matrix: &mut [f32], size: usize, stride: usize) -> bool {
    for first in (0..size).step_by(PANEL_ROWS) {
        let (above, panel) = matrix.split_at_mut(first * stride);
        subtract_products(simd, [above, above], panel, first, size, stride);
        let block = first - first % BLOCK_TAPS;
        for index in first..first + PANEL_ROWS {
            let (row, below) =
                panel[(index - first) * stride..PANEL_ROWS * stride].split_at_mut(stride);
            if row[index].is_nan() || row[index] <= 0.0 {
                return false;
            }
            let scale = row[index].sqrt().recip();
            let kept = &STEP[BLOCK_TAPS - 1 - index % BLOCK_TAPS..];
            for (cell, kept) in row[block..block + BLOCK_TAPS].iter_mut().zip(kept) {
                *cell *= kept * scale;
            }
            for cells in S::as_mut_simd_f32s(&mut row[block + BLOCK_TAPS..size]).0 {
                *cells = simd.mul_f32s(*cells, simd.splat_f32s(scale));
            }
            row[size] = scale;
            for (later, &factor) in below.chunks_exact_mut(stride).zip(&row[index + 1..]) {
                add_scaled(simd, &mut later[block..size], -factor, &row[block..size]);
            }
        }
    }
    true
}

#[inline(always)]
fn substitute<S: Simd>(simd: S, factor: &[f32], stride: usize, vector: &mut [f32]) {
    let size = vector.len();
    let rows = factor[..size * stride].chunks_exact(stride).enumerate();
    for (index, row) in rows.clone() {
        let block = index - index % BLOCK_TAPS;
        let solved = vector[index] * row[size];
        add_scaled(simd, &mut vector[block..], -solved, &row[block..size]);
        vector[index] = solved;
    }
    for (index, row) in rows.rev() {
        let block = index - index % BLOCK_TAPS;
        vector[index] = (vector[index] - dot(&row[block..size], &vector[block..])) * row[size];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    #[test]
    fn every_path_solves_a_system_and_refuses_an_indefinite_one() {
        let (size, stride) = (48, 64);
        let mut rng = Rng::new(1);
        let solution: Vec<f32> = (0..size).map(|_| rng.gaussian()).collect();
        let cell = |row: usize, column: usize| 0.9f32.powi(row.abs_diff(column) as i32);
        let matrix: Vec<f32> =
            (0..size * stride).map(|at| cell(at / stride, at % stride)).collect();
        for path in VectorPath::available() {
            let mut vector: Vec<f32> =
                matrix.chunks(stride).map(|row| dot(&solution, row)).collect();
            assert!(solve(path, &mut matrix.clone(), stride, &mut vector));
            assert!(vector.iter().zip(&solution).all(|(a, b)| (a - b).abs() < 1e-3), "{path}");

            let mut indefinite = matrix.clone();
            indefinite[20 * stride + 20] = 0.1;
            assert!(!solve(path, &mut indefinite, stride, &mut vector));
        }
    }
}
