//! Bounds on a function and on its gradient over a box, and a search of the grid by them.

use std::array::from_fn;
use std::ops::{Add, Mul, Neg, Sub};

use super::function::{Function, Points};
use super::space::Bounds;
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

/// The inner samples of an estimate are this many cells from the ends, so that a ridge shows
/// however near an end it lies.
const END: f64 = 2e-4;
/// The share of the way at which the middle sample lies, out of step with any periodic pattern.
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

    /// Likely bounds on any function over each box, from five samples along each axis.
    pub fn estimates(function: &dyn Function, grid: &Grid, boxes: &[Bounds]) -> Vec<Self> {
        let (dim, spacing, strides) = (grid.dim(), grid.spacing(), [1, 5, 25]);
        let count = 5usize.pow(dim as u32);
        let mut at: Vec<Point> = Vec::with_capacity(count * boxes.len());
        for Bounds { min, max } in boxes {
            let stops: [_; 3] = from_fn(|axis| {
                let (low, high, end) = (min[axis], max[axis], END * spacing[axis]);
                [low, low + end, low + MIDDLE * (high - low), high - end, high]
            });
            at.extend((0..count).map(|n| from_fn(|axis| stops[axis][n / strides[axis] % 5])));
        }
        let mut values = vec![0.0; at.len()];
        function.at(Points { grid, at: &at, normals: &[] }, &mut values);
        let estimate = |(at, values): (&[Point], &[f64])| {
            let hull = |all: Interval, value: f64| all.join(Interval::only(value));
            let mut found = Self::flat(values.iter().copied().fold(Interval::EMPTY, hull));
            for (axis, &stride) in strides.iter().enumerate().take(dim) {
                let slope = |n: usize| {
                    (values[n + stride] - values[n]) / (at[n + stride][axis] - at[n][axis])
                };
                let starts =
                    (0..count).step_by(5 * stride).flat_map(|first| first..first + 4 * stride);
                found.slopes[axis] = starts.map(slope).fold(Interval::EMPTY, hull);
                let gap = 0.35 * (at[count - 1][axis] - at[0][axis]);
                found.value = found.value + found.slopes[axis] * Interval(-gap, gap);
            }
            found
        };
        at.chunks(count).zip(values.chunks(count)).map(estimate).collect()
    }
}

/// The cells from the first index up to the second.
type Block = [Index; 2];

/// The side of the blocks that a search starts from.
const FIRST_BLOCK: usize = 32;
/// A block ends this many cells short of its faces, so that a jump on a grid line is in none.
const INSET: f64 = 1e-7;

/// The cells for which `doubts` holds, as it must for every block around them. It is asked about
/// many boxes at a time, among those that `share` samples. `None` if more than `most` blocks are in
/// doubt at once.
pub(crate) fn doubtful_cells(
    grid: &Grid,
    share: &Share,
    most: usize,
    doubts: impl Fn(&[Bounds]) -> Vec<bool> + Sync,
) -> Option<Vec<Index>> {
    let whole = [[0; 3], from_fn(|axis| grid.cells().get(axis).copied().unwrap_or(1))];
    let (mut blocks, mut cells): (Vec<Block>, _) = (divide(whole, FIRST_BLOCK).collect(), vec![]);
    let bounds = |&[first, end]: &Block| Bounds {
        min: grid.point(first, [INSET; 3]),
        max: grid.point(end, [-INSET; 3]),
    };
    for side in (0..=FIRST_BLOCK.ilog2()).rev().map(|level| 1usize << level) {
        let (axis, rank) = (share.lattice.slab_axis(), share.ranks.number());
        blocks.retain(|[first, end]| {
            (first[axis]..end[axis]).any(|slab| share.is_near(rank, slab, Share::SAMPLED))
        });
        let kept = parallel::flat_map(blocks.chunks(64), |blocks| {
            let verdicts = doubts(&blocks.iter().map(bounds).collect::<Vec<_>>());
            blocks
                .iter()
                .zip(verdicts)
                .filter_map(|(&block, doubt)| doubt.then_some(block))
                .collect()
        });
        match side {
            _ if kept.len() > most => return None,
            1 => cells = kept.into_iter().map(|[cell, _]| cell).collect(),
            _ => blocks = kept.into_iter().flat_map(|block| divide(block, side / 2)).collect(),
        }
    }
    Some(cells)
}

/// A block in parts of at most `side` cells along each axis.
fn divide([first, end]: Block, side: usize) -> impl Iterator<Item = Block> {
    let starts = move |axis: usize| (first[axis]..end[axis]).step_by(side);
    starts(2)
        .flat_map(move |k| starts(1).flat_map(move |j| starts(0).map(move |i| [i, j, k])))
        .map(move |start| [start, from_fn(|axis| end[axis].min(start[axis] + side))])
}
