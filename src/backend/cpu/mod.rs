//! The CPU back end: threads over slabs, and vector instructions along lines. From the top down:
//!
//! - `operations` implements the back end's trait on the `vectors` of all levels, with the help of
//!   `smooth` and `update`. Those fuse several passes over a vector by a `pipeline`.
//! - `restrict`, `prolong` and `reduce` are the transfers and the sums.
//! - `stencil` applies the matrix at the stencil nodes of a slab. The formulas are in
//!   `row_products`, and their loads and stores in `nodes`.
//! - `patch` relaxes the stored rows, with the kernel in `sparse`.
//!
//! Only `nodes` and `sparse` hold unsafe code, each behind checks of its own.

mod nodes;
mod operations;
mod patch;
mod pipeline;
mod prolong;
mod reduce;
mod restrict;
mod row_products;
mod smooth;
mod sparse;
mod stencil;
mod terminals;
#[cfg(test)]
mod tests;
mod update;
mod vectors;

pub(crate) use operations::minus_product;
pub(super) use patch::PatchVectors;
pub(super) use reduce::{norms, products};
pub(crate) use vectors::{Cpu, Outer};
