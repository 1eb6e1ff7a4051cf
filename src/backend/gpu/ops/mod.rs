//! The multigrid operations in shaders.
//!
//! `kernel` assembles each shader's text, and `tasks` and `tiles` list the work for it. `stencil`,
//! `reduction` and `transfer` wrap the calls. A `level` holds these for one grid, and `patch` adds
//! its rows near the boundary. The `hierarchy` owns the levels, and `hybrid` implements
//! `Operations` on it and the CPU. `buffers` and `resident` serve solves that stay on the device.

mod buffers;
mod hierarchy;
pub(super) mod hybrid;
pub(super) mod kernel;
pub(super) mod level;
mod patch;
mod reduction;
mod resident;
mod stencil;
mod tasks;
mod tiles;
mod transfer;

pub use buffers::Nodal;
pub(crate) use buffers::{Arrangement, Buffers};
pub(crate) use hierarchy::Gpu;
pub(crate) use hybrid::Residence;
pub(crate) use resident::ResidentLoad;
