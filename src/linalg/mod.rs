//! Registers of numbers, small dense matrices, the direct sparse solver, long sums, and disjoint sets.

mod block;
mod direct;
mod pencil;
mod real;
mod sum;
mod union_find;

pub(crate) use block::{Block, Column, dot};
pub(crate) use direct::Direct;
pub(crate) use pencil::largest_eigenvalues;
pub(crate) use real::{Lanes, Real};
pub(crate) use sum::{Sum, sum_of};
pub(crate) use union_find::UnionFind;
