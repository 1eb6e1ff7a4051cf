//! Periodic faces and MPI, which are one mechanism: non-overlapping domain decomposition.
//!
//! A rank *owns* some slabs of cells, and assembles only those. So a DoF on a *partition interface*
//! between two ranks has a copy on each side, and so has one on the *seam* between two periodic
//! faces. The copies of such a *shared DoF* hold the same value, and each has its own side's part
//! of the row, the load and the residual. Stencils and transfers then work on each side unchanged,
//! on every level. Only relaxing a shared row, or measuring a residual, has to add the parts up.
//!
//! On the finest level a rank also holds a *halo* of a few slabs more, so that the geometry, the
//! load and the gradients at a partition interface are those that one process would find.
//!
//! `ranks` builds collectives on messages, which `mpi` or `threads` carry, and `partition` divides
//! the box. `shared` matches the copies of DoFs by way of `rendezvous`, `components` joins
//! connected components through them, and `redundant` solves a small distributed system.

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
