//! Linear algebra that knows nothing of grids. `real` has the SIMD registers, `block` the element
//! matrices, and `pencil` their generalised eigenvalues. `direct` (the sparse factorisation), `sum`
//! (compensated sums), `order` (sorting) and `union_find` (disjoint sets) each stand alone.

mod block;
mod direct;
mod order;
mod pencil;
mod real;
mod sum;
mod union_find;

pub(crate) use block::{Block, Column, dot};
pub(crate) use direct::{Direct, FactorLimits};
pub(crate) use order::ascending;
pub(crate) use pencil::largest_eigenvalues;
pub(crate) use real::{Lanes, Real};
pub(crate) use sum::{Sum, sum_of};
pub(crate) use union_find::UnionFind;
