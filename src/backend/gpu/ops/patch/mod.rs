//! The patch of a level on the device: the sparse rows near the boundary, which no stencil gives.
//!
//! `schedule` states its part in each operation. `host` does that on the CPU. `device` does it in
//! shaders, on the uploaded `rows` and in the order of `sweeps`.

mod device;
mod host;
mod rows;
mod schedule;
mod sweeps;

pub(super) use device::OnDevice;
pub(super) use host::OnHost;
pub(super) use schedule::{PatchSite, Schedule};
