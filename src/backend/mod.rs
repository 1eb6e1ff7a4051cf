//! The handful of operations that multigrid needs, and the two machines that do them.
//!
//! `operations` states them as a trait, which `cpu` and `gpu` implement and `timing` wraps in a
//! clock. Both machines work on the same `levels`, with a `transfer` between each and the next.
//! `parents` is the index arithmetic that their prolongations and restrictions have in common.

mod cpu;
mod gpu;
mod levels;
mod operations;
mod parents;
mod timing;
mod transfer;

pub(crate) use cpu::{Cpu, Outer, minus_product};
pub use gpu::{Adapter, Nodal, devices};
pub(crate) use gpu::{
    Arrangement, Buffers, Context, Gpu, KernelHint, Opening, Residence, ResidentLoad,
};
pub(crate) use levels::Levels;
pub(crate) use operations::{
    Change, Norms, Operations, Products, Restricted, SolutionNorms, Start, total,
};
pub(crate) use timing::{Profile, Timed};
pub(crate) use transfer::{AbsorbedDof, Transfer};
