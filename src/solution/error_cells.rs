//! The integrals of the error `e`, of `e²` and of `|grad e|²` over a run of whole cells, by three
//! Gauss points along each axis. The error's gradient is that of the parabolas through them, which
//! is an order more exact than the error itself.

use std::array::from_fn;

use crate::geometry::GAUSS_3;
use crate::grid::{Lattice, Point};

/// The cells handled at a time, so that their 27 samples each stay in cache.
pub(super) const CHUNK: usize = 128;

/// The three points of one cell after another along x, and room for a neighbour of the last.
type GaussLine = [f64; 3 * CHUNK + 2];

/// One thread's scratch space.
pub(super) struct CellQuadrature {
    lattice: Lattice,
    /// `u` on the lines of nodes along the cells.
    pub nodes: [[f64; CHUNK + 1]; 4],
    /// The exact solution on each [line of points](CellQuadrature::line), and then the error.
    pub lines: Vec<GaussLine>,
    /// `u` at the points' abscissae on the lines of nodes.
    edges: [GaussLine; 4],
}

/// The mean over a cell of the squared slope of the parabola through three Gauss points.
#[inline(always)]
fn squared_slope(low: f64, middle: f64, high: f64) -> f64 {
    const SQUARED_STEP: f64 = 0.15;
    let (rise, bend) = (high - low, (high - middle) - (middle - low));
    0.25 / SQUARED_STEP * rise * rise + 1.0 / (12.0 * SQUARED_STEP * SQUARED_STEP) * bend * bend
}

impl CellQuadrature {
    pub fn new(lattice: Lattice) -> Self {
        let lines = vec![[0.0; _]; 3usize.pow(lattice.dim as u32 - 1)];
        Self { lattice, nodes: [[0.0; _]; 4], lines, edges: [[0.0; _]; 4] }
    }

    /// Where a line of points crosses the unit cell, y fastest, and its weight along each axis.
    #[inline(always)]
    pub fn line(&self, number: usize) -> (Point, Point) {
        let along =
            |axis: usize, at: usize| if axis < self.lattice.dim { GAUSS_3[at] } else { (0.0, 1.0) };
        let (y, z) = (along(1, number % 3), along(2, number / 3));
        ([0.0, y.0, z.0], [1.0, y.1, z.1])
    }

    /// The three integrals, with `offset` taken off the error. The cells' `weights` in a body of
    /// revolution apply to the last two.
    #[inline(always)]
    pub fn integrate(&mut self, weights: &[f64], offset: f64) -> [f64; 3] {
        let len = 3 * weights.len().min(CHUNK);
        let count = self.lattice.corners() / 2;
        for (edge, nodes) in self.edges.iter_mut().zip(&self.nodes).take(count) {
            let cells = edge[..len].as_chunks_mut::<3>().0;
            for (three, ends) in cells.iter_mut().zip(nodes.windows(2)) {
                *three = from_fn(|i| ends[0] + GAUSS_3[i].0 * (ends[1] - ends[0]) - offset);
            }
        }
        // Summed over the lines: `e`, `e²`, and the squared slopes along x and across.
        let [mut sums, mut squares, mut along, mut across] = [[0.0; 3 * CHUNK]; 4];
        for number in 0..self.lines.len() {
            let (([_, y, z], [_, wy, wz]), [a, b, c, d]) = (self.line(number), &self.edges);
            let (errors, weight) = (&mut self.lines[number], wy * wz);
            for i in 0..len {
                let (low, high) = (a[i] + y * (b[i] - a[i]), c[i] + y * (d[i] - c[i]));
                errors[i] = low + z * (high - low) - errors[i];
                sums[i] += weight * errors[i];
                squares[i] += weight * errors[i] * errors[i];
            }
            // Only every third counts, but a loop over all is the quicker.
            for i in 0..len {
                along[i] += weight * squared_slope(errors[i], errors[i + 1], errors[i + 2]);
            }
        }
        let inverse = self.lattice.inverse_sides();
        for (axis, stride) in [(1, 1), (2, 3)].into_iter().take(self.lattice.dim - 1) {
            for first in (0..self.lines.len()).filter(|at| (at / stride).is_multiple_of(3)) {
                let weight = self.line(first).1[3 - axis] * inverse[axis] * inverse[axis];
                let (low, rest) = (&self.lines[first], &self.lines[first + stride..]);
                for (i, across) in across[..len].iter_mut().enumerate() {
                    *across += weight * squared_slope(low[i], rest[0][i], rest[stride][i]);
                }
            }
        }
        let mut totals = [0.0; 3];
        for (first, weight) in (0..len).step_by(3).zip(weights) {
            let mean = |at: &[f64]| {
                GAUSS_3[0].1 * (at[first] + at[first + 2]) + GAUSS_3[1].1 * at[first + 1]
            };
            totals[0] += mean(&sums);
            totals[1] += weight * mean(&squares);
            totals[2] += weight * (mean(&across) + inverse[0] * inverse[0] * along[first]);
        }
        totals.map(|total| self.lattice.cell_volume() * total)
    }
}
