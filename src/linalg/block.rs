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

    #[inline(always)]
    pub fn plus_transpose(&self) -> Self {
        Self::from_fn(|i, j| self[i][j] + self[j][i])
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
