//! Bounds on a function and on its gradient over a box, and a search of the grid by them.

use std::array::from_fn;
use std::ops::{Add, Mul, Neg, Sub};

use super::function::{Function, Points};
use super::space::{Bounds, sub};
use crate::grid::{Grid, Index, Point};
use crate::halo::Share;
use crate::parallel;

/// All numbers from the first to the second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval(pub f64, pub f64);

impl Interval {
    pub const ALL: Self = Self(f64::NEG_INFINITY, f64::INFINITY);
    pub const EMPTY: Self = Self(f64::INFINITY, f64::NEG_INFINITY);
    pub const ZERO: Self = Self(0.0, 0.0);

    pub fn only(value: f64) -> Self {
        Self(value, value)
    }

    /// From one end to the other, in any order; all numbers if either is NaN.
    pub fn between(a: f64, b: f64) -> Self {
        if a.is_nan() || b.is_nan() { Self::ALL } else { Self(a.min(b), a.max(b)) }
    }

    pub fn join(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.max(other.1))
    }

    pub fn holds(self, value: f64) -> bool {
        self.0 <= value && value <= self.1
    }

    pub fn width(self) -> f64 {
        self.1 - self.0
    }

    pub fn abs(self) -> Self {
        Self(self.0.max(-self.1).max(0.0), self.1.max(-self.0))
    }

    /// The values of a function that only rises or only falls.
    pub fn map(self, monotone: impl Fn(f64) -> f64) -> Self {
        Self::between(monotone(self.0), monotone(self.1))
    }

    pub fn square(self) -> Self {
        self.abs().map(|x| x * x)
    }

    pub fn recip(self) -> Self {
        match self {
            Self(0.0, high) if high > 0.0 => Self(high.recip(), f64::INFINITY),
            _ if self.holds(0.0) => Self::ALL,
            _ => self.map(f64::recip),
        }
    }
}

impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::between(self.0 + other.0, self.1 + other.1)
    }
}

impl Neg for Interval {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.1, -self.0)
    }
}

impl Sub for Interval {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        // An infinite end stands for large numbers, which zero annuls.
        let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        self.map(|a| times(a, other.0)).join(self.map(|a| times(a, other.1)))
    }
}

/// What a function may be within a box.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Enclosure {
    pub value: Interval,
    /// Its derivative along each axis, which is unbounded if it may jump.
    pub slopes: [Interval; 3],
}

/// The slopes of an estimate are taken over this many cells, so that a ridge shows however near a
/// corner it lies.
const END: f64 = 2e-4;
/// The share of the way at which the middle station lies, out of step with any periodic pattern.
const MIDDLE: f64 = 0.413;

impl Enclosure {
    pub fn flat(value: Interval) -> Self {
        Self { value, slopes: [Interval::ZERO; 3] }
    }

    pub fn may_jump(&self) -> bool {
        self.slopes.iter().any(|slope| !slope.width().is_finite())
    }

    /// The size of the gradient and how far it varies, both as changes across a cell.
    pub fn rise_and_bend(&self, grid: &Grid) -> [f64; 2] {
        let spacing = grid.spacing();
        let size = |of: fn(Interval) -> f64| {
            (0..grid.dim())
                .fold(0.0, |size, axis| (of(self.slopes[axis]) * spacing[axis]).hypot(size))
        };
        [size(|slope| slope.0.midpoint(slope.1)), size(Interval::width)]
    }

    /// Likely bounds on any function over each box, from its value and its slopes at some stations:
    /// three along each axis, or in a small box, its corners and its middle.
    pub fn estimates(function: &dyn Function, grid: &Grid, boxes: &[Bounds]) -> Vec<Self> {
        let (dim, spacing) = (grid.dim(), grid.spacing());
        let (mut at, mut starts): (Vec<Point>, _) = (Vec::new(), vec![0]);
        for bounds in boxes {
            let sides = bounds.sides();
            let is_small = (0..dim).all(|axis| sides[axis] < 2.5 * spacing[axis]);
            for n in 0..3usize.pow(dim as u32) {
                let shares = [1, 3, 9].map(|stride| [MIDDLE, 0.0, 1.0][n / stride % 3]);
                if n == 0 || !is_small || !shares[..dim].contains(&MIDDLE) {
                    let station = from_fn(|axis| bounds.min[axis] + shares[axis] * sides[axis]);
                    at.push(station);
                    at.extend((0..dim).map(|axis| {
                        let mut beside = station;
                        beside[axis] += (END * spacing[axis]).copysign(0.5 - shares[axis]);
                        beside
                    }));
                }
            }
            starts.push(at.len());
        }
        let mut values = vec![0.0; at.len()];
        function.at(Points { grid, at: &at, normals: &[] }, &mut values);
        let estimate = |(&[start, end], bounds): (&[usize; 2], &Bounds)| {
            let (stations, mut found) =
                ((start..end).step_by(dim + 1), Self::flat(Interval::EMPTY));
            for axis in 0..dim {
                let slope = |n: usize| {
                    (values[n + 1 + axis] - values[n]) / (at[n + 1 + axis][axis] - at[n][axis])
                };
                let slopes = stations.clone().map(slope).map(Interval::only);
                found.slopes[axis] = slopes.fold(Interval::EMPTY, Interval::join);
            }
            for n in stations.skip(1) {
                found.allow(dim, sub(at[n], at[start]), values[n] - values[start]);
            }
            let hull = values[start..end].iter().copied().map(Interval::only);
            let reach = |axis: usize| 0.35 * found.slopes[axis].abs().1 * bounds.sides()[axis];
            let reach: f64 = (0..dim).map(reach).sum();
            Self {
                value: hull.fold(Interval::EMPTY, Interval::join) + Interval(-reach, reach),
                ..found
            }
        };
        starts.array_windows().zip(boxes).map(estimate).collect()
    }

    /// Widens the slopes until they allow this `rise` along a `way`.
    fn allow(&mut self, dim: usize, way: Point, rise: f64) {
        let (mut low, mut high, mut length) = (0.0, 0.0, 0.0);
        for (slope, way) in self.slopes[..dim].iter().zip(way) {
            let (from, to) = if way < 0.0 { (slope.1, slope.0) } else { (slope.0, slope.1) };
            (low, high, length) = (low + from * way, high + to * way, length + way.abs());
        }
        let excess = (low - rise).max(rise - high) / length;
        if excess > 0.0 {
            self.slopes[..dim]
                .iter_mut()
                .for_each(|slope| *slope = *slope + Interval(-excess, excess));
        }
    }
}

/// The cells from the first index up to the second.
pub(crate) type Block = [Index; 2];

/// The sides of the blocks that a search goes through.
pub(crate) const BLOCK_SIDES: [usize; 6] = [32, 16, 8, 4, 2, 1];
/// A block ends this many cells short of its faces, so that a jump on a grid line is in none.
const INSET: f64 = 1e-7;

pub(crate) fn whole_block(grid: &Grid) -> Block {
    [[0; 3], from_fn(|axis| grid.cells().get(axis).copied().unwrap_or(1))]
}

/// The box of a block, with a `margin` of so many cells.
pub(crate) fn block_bounds(grid: &Grid, [first, end]: Block, margin: f64) -> Bounds {
    Bounds {
        min: grid.point(first, [INSET - margin; 3]),
        max: grid.point(end, [margin - INSET; 3]),
    }
}

/// Whether `share` samples any cell of a block.
pub(crate) fn is_sampled(share: &Share, [first, end]: Block) -> bool {
    let (axis, rank) = (share.lattice.slab_axis(), share.ranks.number());
    (first[axis]..end[axis]).any(|slab| share.is_near(rank, slab, Share::SAMPLED))
}

/// The sampled parts with this `side` of some `blocks` for which `doubts` holds. It is asked about
/// many boxes at a time.
pub(crate) fn narrowed(
    grid: &Grid,
    share: &Share,
    blocks: Vec<Block>,
    side: usize,
    doubts: &(dyn Fn(&[Bounds]) -> Vec<bool> + Sync),
) -> Vec<Block> {
    let parts = blocks.into_iter().flat_map(|block| divided(block, side));
    let parts: Vec<Block> = parts.filter(|&part| is_sampled(share, part)).collect();
    parallel::flat_map(parts.chunks(64), |parts| {
        let boxes: Vec<Bounds> = parts.iter().map(|&part| block_bounds(grid, part, 0.0)).collect();
        parts
            .iter()
            .zip(doubts(&boxes))
            .filter_map(|(&part, doubt)| doubt.then_some(part))
            .collect()
    })
}

/// The cells for which `doubts` holds, as it must for every block around them. `None` if more than
/// `most` blocks are in doubt at once.
pub(crate) fn doubtful_cells(
    grid: &Grid,
    share: &Share,
    most: usize,
    doubts: impl Fn(&[Bounds]) -> Vec<bool> + Sync,
) -> Option<Vec<Index>> {
    let narrow = |blocks, side| {
        Some(narrowed(grid, share, blocks, side, &doubts)).filter(|kept| kept.len() <= most)
    };
    // Sure bounds can clear larger blocks than samples can.
    let cells = [128].into_iter().chain(BLOCK_SIDES).try_fold(vec![whole_block(grid)], narrow)?;
    Some(cells.into_iter().map(|[cell, _]| cell).collect())
}

/// A block in parts of at most `side` cells along each axis.
pub(crate) fn divided([first, end]: Block, side: usize) -> impl Iterator<Item = Block> {
    let starts = move |axis: usize| (first[axis]..end[axis]).step_by(side);
    starts(2)
        .flat_map(move |k| starts(1).flat_map(move |j| starts(0).map(move |i| [i, j, k])))
        .map(move |start| [start, from_fn(|axis| end[axis].min(start[axis] + side))])
}
