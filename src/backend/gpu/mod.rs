//! The GPU back end: stencils and transfers in shaders, and the small levels on the CPU.
//!
//! `runtime` drives wgpu and knows no numerics. `ops` builds the multigrid operations on it, from
//! the WGSL files in `shaders/`. `select` chooses a device, opens it, and compiles kernels ahead.

mod ops;
mod runtime;
mod select;
#[cfg(test)]
mod tests;

pub use ops::Nodal;
pub(crate) use ops::{Arrangement, Buffers, Gpu, Residence, ResidentLoad};
pub(crate) use runtime::Context;
pub use select::adapter::{Adapter, devices};
pub(crate) use select::opening::{KernelHint, Opening};
