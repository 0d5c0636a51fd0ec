//! The weighted least-squares fit of a filter to a span.
//!
//! With X the far end's samples, W the frames' weights, e the residual of the filter h, K what
//! earlier spans taught and P the prior's precision, it solves (XᵀWX + K + P)·Δ = XᵀWe - s·P·h,
//! where s is the shrinkage.

use super::cholesky;
use super::kernels::{PANEL_ROWS, add_scaled, slide, subtract_products};
use super::prior::{MAX_FIT_BLOCKS, Prior, TAIL_BLOCKS};
use super::span::{FramePowers, Residual, Span};
use crate::echo::filter::{Block, Filter};
use crate::echo::vector::{Aligned, vectorised};
use crate::echo::{BLOCK_TAPS, FRAME_SAMPLES, SPAN_FRAMES, SPAN_SAMPLES, dot};

pub const MAX_FIT_TAPS: usize = MAX_FIT_BLOCKS * BLOCK_TAPS;
const MAX_STRIDE: usize = MAX_FIT_TAPS + BLOCK_TAPS;
/// Added to the diagonal, as a share of it, to stay clear of single precision's rounding.
const DAMPING: f32 = 2e-5;
/// Taps may be twice as strong as the prior expects: it comes from estimates that it shrank itself.
const PRIOR_SLACK: f32 = 2.0;
/// No line returns 10 dB more than it is sent; a fit that says so has gone wrong.
const LARGEST_ENERGY: f32 = 10.0;

/// The first row of K, which is taken to be Toeplitz within each run of taps.
pub type Knowledge = [f32; MAX_FIT_TAPS];

pub struct Problem<'a> {
    pub span: &'a Span,
    pub prior: &'a Prior,
    /// The reciprocal of each frame's noise power. This is the double-talk protection: a frame
    /// that the near talker fills weighs a thousandth of one with only echo.
    pub weights: &'a FramePowers,
    pub knowledge: &'a Knowledge,
    /// How much of the prior's pull towards zero applies: all of it in a fit from scratch, little
    /// where the filter has felt it already.
    pub shrinkage: f32,
}

pub struct Fitter {
    matrix: Aligned,
    /// Rin at each boundary between frames, and the same times the step in weight there.
    edges: [Aligned; 2],
    weighted: Aligned,
    step: Aligned,
    tail: Box<[Block; TAIL_BLOCKS]>,
}

impl Fitter {
    pub fn new() -> Self {
        let edges = Aligned::zeroed((SPAN_FRAMES + 1) * MAX_STRIDE);
        Self {
            matrix: Aligned::zeroed(MAX_FIT_TAPS * MAX_STRIDE),
            edges: [edges.clone(), edges],
            weighted: Aligned::zeroed(SPAN_SAMPLES),
            step: Aligned::zeroed(MAX_FIT_TAPS),
            tail: Box::new([Block::default(); TAIL_BLOCKS]),
        }
    }

    /// Moves `filter`, which leaves `residual`, to the best fit. On failure it stays as it is.
    pub fn fit(&mut self, problem: &Problem, filter: &mut Filter, residual: &Residual) -> bool {
        let Problem { span, prior, .. } = problem;
        let size = prior.fitted_taps();
        // An odd number of cache lines a row spreads each column over the whole cache.
        let stride = (size + BLOCK_TAPS) | BLOCK_TAPS;
        self.tail.fill(Block::default());
        filter.blocks().for_each(|(place, block)| self.tail[place] = block);

        self.step[..size].fill(0.0);
        weigh(problem, &residual.samples[span.samples()], &mut self.weighted);
        correlate(problem, &self.weighted, &mut self.step);
        self.build_covariance(problem, size, stride);
        self.add_prior_and_knowledge(problem, stride);
        span.charge(size * size * (size / 4 + SPAN_FRAMES));
        if !cholesky::solve(span.path, &mut self.matrix, stride, &mut self.step[..size]) {
            return false;
        }
        let taps = self.tail.as_flattened_mut();
        for (run, first_tap) in prior.runs() {
            taps[first_tap..].iter_mut().zip(&self.step[run]).for_each(|(tap, step)| *tap += step);
        }
        let is_plausible = dot(taps, taps) < LARGEST_ENERGY;
        if is_plausible {
            filter.clear();
            for (place, block) in self.tail.iter().enumerate() {
                if prior.energies[place] > 0.0 {
                    filter.push(place, block);
                }
            }
        }
        is_plausible
    }

    /// Fills the upper triangle with XᵀWX. Moving both taps on by one changes a cell only by the
    /// samples that cross from one frame's weight to the next's, so only the first row and column
    /// of each run need a sum over the span.
    fn build_covariance(&mut self, problem: &Problem, size: usize, stride: usize) {
        self.subtract_edges(problem, size, stride);
        let Problem { span, prior, .. } = problem;
        for (run, tap) in prior.runs() {
            let mut first = [0.0; MAX_FIT_TAPS];
            weigh(problem, span.far_at(tap), &mut self.weighted);
            correlate(problem, &self.weighted, &mut first);
            self.matrix[run.start * stride..][..size].copy_from_slice(&first[..size]);
            for (row, &cell) in first[..run.start].iter().enumerate() {
                self.matrix[row * stride + run.start] = cell;
            }
        }
        vectorised!(span.path, |_| {
            for (rows, _) in prior.runs() {
                for row in rows.start + 1..rows.end {
                    let (above, cells) = self.matrix[(row - 1) * stride..].split_at_mut(stride);
                    for (columns, _) in prior.runs().filter(|(columns, _)| columns.end > row) {
                        let from = row.max(columns.start + 1);
                        for (cell, above) in
                            cells[from..columns.end].iter_mut().zip(&above[from - 1..])
                        {
                            *cell += above;
                        }
                    }
                }
            }
        })
    }

    /// Sets each cell to its difference from the one above and to the left.
    fn subtract_edges(&mut self, problem: &Problem, size: usize, stride: usize) {
        let Problem { span, prior, weights, .. } = problem;
        let [plain, stepped] = &mut self.edges;
        let weights = &weights[span.frames()];
        let used = (weights.len() + 1) * stride;
        vectorised!(span.path, |simd| {
            let rows = plain[..used].chunks_exact_mut(stride).zip(stepped.chunks_exact_mut(stride));
            for (edge, (plain, stepped)) in rows.enumerate() {
                for (run, tap) in prior.runs() {
                    let samples = &span.far_at(tap)[edge * FRAME_SAMPLES..][..run.len() - 1];
                    plain[run.start + 1..run.end].copy_from_slice(samples);
                }
                let weight = |frame: usize| weights.get(frame).copied().unwrap_or(0.0);
                stepped[..size].fill(0.0);
                add_scaled(
                    simd,
                    &mut stepped[..size],
                    weight(edge) - weight(edge.wrapping_sub(1)),
                    plain,
                );
            }
            self.matrix[..size * stride].fill(0.0);
            for row in (0..size).step_by(PANEL_ROWS) {
                let panel = &mut self.matrix[row * stride..];
                subtract_products(
                    simd,
                    [&stepped[..used], &plain[..used]],
                    panel,
                    row,
                    size,
                    stride,
                );
            }
        })
    }

    fn add_prior_and_knowledge(&mut self, problem: &Problem, stride: usize) {
        let Problem { span, prior, knowledge, .. } = problem;
        let largest =
            (0..prior.fitted_taps()).map(|row| self.matrix[row * stride + row]).fold(0.0, f32::max);
        let damping = DAMPING * (largest + knowledge[0]);
        vectorised!(span.path, |_| {
            for (run, first_tap) in prior.runs() {
                for (row, tap) in run.clone().zip(first_tap..) {
                    let cells = &mut self.matrix[row * stride..][row..run.end];
                    for (cell, known) in cells.iter_mut().zip(*knowledge) {
                        *cell += known;
                    }
                    let precision =
                        BLOCK_TAPS as f32 / (PRIOR_SLACK * prior.energies[tap / BLOCK_TAPS]);
                    cells[0] += precision + damping;
                    self.step[row] -= problem.shrinkage * precision * self.tail.as_flattened()[tap];
                }
            }
        })
    }
}

fn weigh(problem: &Problem, samples: &[f32], out: &mut [f32]) {
    let frames = out
        .as_chunks_mut::<FRAME_SAMPLES>()
        .0
        .iter_mut()
        .zip(samples.as_chunks::<FRAME_SAMPLES>().0);
    for ((out, samples), weight) in frames.zip(&problem.weights[problem.span.frames()]) {
        *out = samples.map(|sample| weight * sample);
    }
}

/// Adds the correlation of `weighted` with Rin at every fitted tap to `out`.
fn correlate(Problem { span, prior, .. }: &Problem, weighted: &[f32], out: &mut [f32]) {
    let weighted = &weighted[..span.samples().len()];
    for (run, tap) in prior.runs() {
        span.charge(run.len() * weighted.len());
        slide(span.path, weighted, span.far_at(tap), &mut out[run]);
    }
}
