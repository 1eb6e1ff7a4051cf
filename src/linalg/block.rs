//! Element-sized matrices. They are always 8×8, which suits the vector units; a cell with fewer
//! corners leaves the other rows and columns zero.

use std::array::from_fn;
use std::ops::{Index, IndexMut};

use crate::simd::vectorised;

/// One number for each corner of a cell.
pub(crate) type Column = [f64; 8];

#[inline(always)]
pub(crate) fn dot(a: &Column, b: &Column) -> f64 {
    let half: [f64; 4] = from_fn(|i| a[i] * b[i] + a[i + 4] * b[i + 4]);
    (half[0] + half[2]) + (half[1] + half[3])
}

/// One number for each pair of corners of a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Block(pub [Column; 8]);

/// With a unit diagonal, a pivot below this is rounding error.
const LEAST_PIVOT: f64 = 1e-14;

impl Block {
    #[inline(always)]
    pub fn from_fn(mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut block = Self::default();
        for i in 0..8 {
            for j in 0..8 {
                block[i][j] = entry(i, j);
            }
        }
        block
    }

    #[inline(always)]
    pub fn transposed(&self) -> Self {
        Self::from_fn(|i, j| self[j][i])
    }

    /// Adds `weight` times `row` to row `i`.
    #[inline(always)]
    pub fn add_to_row(&mut self, i: usize, weight: f64, row: Column) {
        for j in 0..8 {
            self[i][j] += weight * row[j];
        }
    }

    /// `Σ a bᵀ` over pairs `[a, b]`. As a function by itself, over values in memory, it compiles to
    /// eight registers of sums; inlined among other arithmetic it does not.
    #[inline(never)]
    pub fn sum_of_outer_products(pairs: &[[Column; 2]]) -> Self {
        vectorised(
            #[inline(always)]
            || {
                let mut sum = Self::default();
                for [a, b] in pairs {
                    for (i, &a) in a.iter().enumerate() {
                        sum.add_to_row(i, a, *b);
                    }
                }
                sum
            },
        )
    }

    /// Adds `weight other`.
    #[inline(always)]
    pub fn add(&mut self, weight: f64, other: &Self) {
        for i in 0..8 {
            self.add_to_row(i, weight, other[i]);
        }
    }

    #[inline(always)]
    pub fn times(&self, x: &Column) -> Column {
        from_fn(|i| dot(&self[i], x))
    }

    #[inline(always)]
    fn trace(&self) -> f64 {
        (0..8).map(|i| self[i][i]).sum()
    }

    /// The largest Λ with `self v = Λ stiffness v`. Both end after `N` rows, are positive
    /// semi-definite, and vanish on the constants, which are removed by pinning one corner.
    ///
    /// A general eigensolver would be the larger part of a 3D set-up. This reduces the pencil by
    /// Cholesky's method, scaled so that slivers are safe, and squares the result until only the
    /// top eigenspace is left.
    #[inline(always)]
    pub fn largest_eigenvalue<const N: usize>(&self, stiffness: &Self) -> f64 {
        let pinned = (0..8)
            .fold(0, |best, i| if stiffness[i][i] > stiffness[best][best] { i } else { best });
        let scale: Column = from_fn(|i| {
            if i != pinned && stiffness[i][i] > 0.0 { stiffness[i][i].sqrt().recip() } else { 0.0 }
        });
        let mut upper = Self::from_fn(|i, j| scale[i] * stiffness[i][j] * scale[j]);
        let mut inverse_pivots = [0.0; 8];
        for i in 0..N {
            inverse_pivots[i] = upper[i][i].max(LEAST_PIVOT).sqrt().recip();
            upper[i] = upper[i].map(|entry| entry * inverse_pivots[i]);
            for below in i + 1..N {
                upper.add_to_row(below, -upper[i][below], upper[i]);
            }
        }
        let mut reduced = Self::from_fn(|i, j| scale[i] * self[i][j] * scale[j]);
        for _side in 0..2 {
            for i in 0..N {
                reduced[i] = reduced[i].map(|entry| entry * inverse_pivots[i]);
                for below in i + 1..N {
                    reduced.add_to_row(below, -upper[i][below], reduced[i]);
                }
            }
            reduced = reduced.transposed();
        }
        reduced.top_of_spectrum::<N>()
    }

    /// The largest eigenvalue of a positive semi-definite matrix.
    #[inline(always)]
    fn top_of_spectrum<const N: usize>(&self) -> f64 {
        let (mut power, mut trace) = (*self, self.trace());
        if trace <= 0.0 {
            return 0.0;
        }
        // Each round squares the ratio of the two largest eigenvalues.
        for _round in 0..50 {
            let pairs: [_; N] =
                from_fn(|i| [power[i], power[i].map(|entry| entry * (trace * trace).recip())]);
            let square = Self::sum_of_outer_products(&pairs);
            let settled = (square.trace() - trace).abs() < 1e-9;
            (power, trace) = (square, square.trace());
            if settled {
                break;
            }
        }
        (0..8).map(|i| dot(&self[i], &power[i])).sum::<f64>() / trace
    }
}

impl Index<usize> for Block {
    type Output = Column;

    #[inline(always)]
    fn index(&self, row: usize) -> &Column {
        &self.0[row]
    }
}

impl IndexMut<usize> for Block {
    #[inline(always)]
    fn index_mut(&mut self, row: usize) -> &mut Column {
        &mut self.0[row]
    }
}
