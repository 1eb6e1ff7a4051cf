//! A search of the grid by recursive subdivision, which discards blocks of cells by their bounds.

use std::array::from_fn;

use super::enclosure::{Enclosure, Interval};
use super::function::{Function, Points};
use crate::grid::{Grid, Index, Point};
use crate::halo::Partition;
use crate::parallel;
use crate::problem::space::{Bounds, sub};

/// The step of the finite differences in an estimate, in cells. It is short so that a kink shows
/// however near a corner it lies.
const DIFFERENCE_STEP: f64 = 2e-4;
/// The middle sample lies at this fraction of a side, out of step with any periodic pattern.
const MIDDLE: f64 = 0.413;

impl Enclosure {
    /// Likely but not rigorous bounds over each box, from values and finite differences at three
    /// points along each axis, or in a small box at its corners and its middle.
    pub fn estimates(function: &dyn Function, grid: &Grid, boxes: &[Bounds]) -> Vec<Self> {
        let (dim, spacing) = (grid.dim(), grid.spacing());
        let (mut at, mut starts): (Vec<Point>, _) = (Vec::new(), vec![0]);
        for bounds in boxes {
            let sides = bounds.sides();
            let is_small = (0..dim).all(|axis| sides[axis] < 2.5 * spacing[axis]);
            for n in 0..3usize.pow(dim as u32) {
                let fractions = [1, 3, 9].map(|stride| [MIDDLE, 0.0, 1.0][n / stride % 3]);
                if n == 0 || !is_small || !fractions[..dim].contains(&MIDDLE) {
                    let sample = from_fn(|axis| bounds.min[axis] + fractions[axis] * sides[axis]);
                    at.push(sample);
                    at.extend((0..dim).map(|axis| {
                        let mut beside = sample;
                        beside[axis] +=
                            (DIFFERENCE_STEP * spacing[axis]).copysign(0.5 - fractions[axis]);
                        beside
                    }));
                }
            }
            starts.push(at.len());
        }
        let mut values = vec![0.0; at.len()];
        function.at(Points { grid, at: &at, normals: &[] }, &mut values);
        let estimate = |(&[start, end], bounds): (&[usize; 2], &Bounds)| {
            let (samples, mut found) = ((start..end).step_by(dim + 1), Self::flat(Interval::EMPTY));
            for axis in 0..dim {
                let slope = |n: usize| {
                    (values[n + 1 + axis] - values[n]) / (at[n + 1 + axis][axis] - at[n][axis])
                };
                let slopes = samples.clone().map(slope).map(Interval::only);
                found.slopes[axis] = slopes.fold(Interval::EMPTY, Interval::join);
            }
            for n in samples.skip(1) {
                found.allow(dim, sub(at[n], at[start]), values[n] - values[start]);
            }
            let hull = values[start..end].iter().copied().map(Interval::only);
            let reach = |axis: usize| 0.35 * found.slopes[axis].abs().1 * bounds.sides()[axis];
            let reach: f64 = (0..dim).map(reach).sum();
            found.value = hull.fold(Interval::EMPTY, Interval::join) + Interval(-reach, reach);
            found
        };
        starts.array_windows().zip(boxes).map(estimate).collect()
    }

    /// Widens the slopes until the mean value theorem allows a change of `rise` over `offset`.
    fn allow(&mut self, dim: usize, offset: Point, rise: f64) {
        let (mut low, mut high, mut length) = (0.0, 0.0, 0.0);
        for (slope, offset) in self.slopes[..dim].iter().zip(offset) {
            let (from, to) = if offset < 0.0 { (slope.1, slope.0) } else { (slope.0, slope.1) };
            (low, high, length) = (low + from * offset, high + to * offset, length + offset.abs());
        }
        let excess = (low - rise).max(rise - high) / length;
        if excess > 0.0 {
            let slack = Interval(-excess, excess);
            self.slopes[..dim].iter_mut().for_each(|slope| *slope = *slope + slack);
        }
    }
}

/// The cells from the first index up to the second.
pub(crate) type CellBlock = [Index; 2];

/// The sides, in cells, of the ever smaller blocks that a search goes through.
pub(crate) const BLOCK_SIDES: [usize; 6] = [32, 16, 8, 4, 2, 1];
/// A block ends this many cells short of its faces, so that a jump on a grid line is in none.
const INSET: f64 = 1e-7;

pub(crate) fn whole_block(grid: &Grid) -> CellBlock {
    [[0; 3], from_fn(|axis| grid.cells().get(axis).copied().unwrap_or(1))]
}

/// The box of a block, with a `margin` of so many cells.
pub(crate) fn block_bounds(grid: &Grid, [first, end]: CellBlock, margin: f64) -> Bounds {
    let inset = INSET - margin;
    Bounds { min: grid.point(first, [inset; 3]), max: grid.point(end, [-inset; 3]) }
}

/// Whether this rank samples any cell of a block.
pub(crate) fn is_sampled(partition: &Partition, [first, end]: CellBlock) -> bool {
    let (axis, rank) = (partition.lattice.slab_axis(), partition.ranks.number());
    (first[axis]..end[axis]).any(|slab| partition.is_near(rank, slab, Partition::SAMPLED))
}

/// Divides `blocks` into parts with this `side`, and keeps those that this rank samples and that
/// `doubts` flags. `doubts` is given many boxes at a time.
fn narrowed(
    grid: &Grid,
    partition: &Partition,
    blocks: Vec<CellBlock>,
    side: usize,
    doubts: &(dyn Fn(&[Bounds]) -> Vec<bool> + Sync),
) -> Vec<CellBlock> {
    let parts = blocks.into_iter().flat_map(|block| divided(block, side));
    let parts: Vec<CellBlock> = parts.filter(|&part| is_sampled(partition, part)).collect();
    parallel::flat_map(parts.chunks(64), |parts| {
        let boxes: Vec<Bounds> = parts.iter().map(|&part| block_bounds(grid, part, 0.0)).collect();
        let flagged = parts.iter().zip(doubts(&boxes));
        flagged.filter_map(|(&part, doubt)| doubt.then_some(part)).collect()
    })
}

/// The cells that `doubts` flags. It must also flag every block that contains such a cell. `None`
/// if it flags more than `most` blocks of one size.
pub(crate) fn doubtful_cells(
    grid: &Grid,
    partition: &Partition,
    most: usize,
    doubts: impl Fn(&[Bounds]) -> Vec<bool> + Sync,
) -> Option<Vec<Index>> {
    let narrow = |blocks, side| {
        Some(narrowed(grid, partition, blocks, side, &doubts)).filter(|kept| kept.len() <= most)
    };
    // Rigorous bounds can rule out larger blocks than samples can.
    let cells = [128].into_iter().chain(BLOCK_SIDES).try_fold(vec![whole_block(grid)], narrow)?;
    Some(cells.into_iter().map(|[cell, _]| cell).collect())
}

/// Divides a block into parts of at most `side` cells along each axis.
pub(crate) fn divided([first, end]: CellBlock, side: usize) -> impl Iterator<Item = CellBlock> {
    let starts = move |axis: usize| (first[axis]..end[axis]).step_by(side);
    starts(2)
        .flat_map(move |k| starts(1).flat_map(move |j| starts(0).map(move |i| [i, j, k])))
        .map(move |start| [start, from_fn(|axis| end[axis].min(start[axis] + side))])
}
