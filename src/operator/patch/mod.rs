//! The rows that no stencil gives, packed for the sweeps.
//!
//! `triple` is the format of the entries, and `packing` sorts rows into groups and batches of that
//! format. `sparse` is the whole patch. `shared` and `thin` prepare the rows that need more than
//! plain Gauss-Seidel: those of shared DoFs, and those of thin layers. `exact` has the few rows that
//! single precision cannot serve.

mod exact;
mod packing;
mod shared;
mod sparse;
mod thin;
mod triple;

pub(super) use exact::ExactRow;
pub(crate) use exact::ExactRows;
pub(super) use packing::is_sliver;
pub(crate) use packing::{RowBatch, RowGroup};
pub(crate) use shared::JacobiSet;
pub(super) use shared::SharedRows;
pub(crate) use sparse::SparsePatch;
pub(super) use thin::ThinLayers;
pub(crate) use triple::{Scales, rejoin};
