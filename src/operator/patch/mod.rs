//! The rows that no stencil gives, packed for the sweeps.

mod packing;
mod shared;
mod sparse;
mod thin;
mod triple;

pub(super) use shared::SharedRows;
pub(crate) use shared::Turn;
pub(super) use sparse::is_sliver;
pub(crate) use sparse::{Batch, Group, SparsePatch};
pub(crate) use thin::ThinLayers;
pub(crate) use triple::{Scales, rejoin};
