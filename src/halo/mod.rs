//! Periodic faces and MPI, which are one mechanism.
//!
//! A rank *owns* some slabs of cells, and assembles only those. So an unknown on the *cut* between
//! two ranks has a copy on each side, and so has one on the *seam* between two periodic faces.
//! Such copies are *tied*: they hold the same value, and each has its own side's part of the row,
//! the load and the residual. Stencils and transfers then work on each side as they are, on every
//! level. Only relaxing a tied row, or measuring a residual, has to add the parts up.
//!
//! On the finest level a rank also holds a *halo* of a few slabs more. It makes the geometry and
//! the load at a cut just what one process would find, and the gradients beside it.

mod components;
#[cfg(feature = "mpi")]
mod mpi;
mod partition;
mod ranks;
mod redundant;
mod rendezvous;
mod shared;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod threads;

pub(crate) use components::GlobalComponents;
pub(crate) use partition::{HALO, Partition};
pub use ranks::Ranks;
pub(crate) use redundant::{RankMatrix, RedundantSolver};
pub(crate) use rendezvous::Record;
pub(crate) use shared::{KeyedDof, Selection, SharedDofs};
