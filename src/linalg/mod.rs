//! Small dense matrices, the direct sparse solver, long sums, and disjoint sets.

mod block;
mod direct;
mod sum;
mod union_find;

pub(crate) use block::{Block, Column, dot};
pub(crate) use direct::Direct;
pub(crate) use sum::{Sum, sum_of};
pub(crate) use union_find::UnionFind;
