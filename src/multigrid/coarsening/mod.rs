//! The coarse levels, by Galerkin coarsening: `A_coarse = Pᵀ A P`.
//!
//! The prolongation `P` starts from multilinear interpolation. The *children* of a coarse node are
//! the fine DoFs in the `support` of its basis function. By `strength` of connection, `aggregation`
//! divides them into `aggregates`, and the basis function restricted to each aggregate is one
//! coarse DoF. That gives the `prolongation`. Where the cells are interior and alike, the coarse
//! matrix follows from mean `coefficients`; elsewhere `galerkin` forms the product. Any
//! terminals are coarsened by `absorption`. `hierarchy` takes these steps in order, for level sets and for images alike.

mod absorption;
mod aggregates;
mod aggregation;
mod coefficients;
mod galerkin;
mod hierarchy;
mod prolongation;
mod strength;
mod support;

pub(crate) use hierarchy::build_levels;
