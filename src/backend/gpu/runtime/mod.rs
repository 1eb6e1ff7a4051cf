//! Buffers, pipelines, dispatches and transfers on top of wgpu. Nothing here knows what the shaders
//! compute.
//!
//! A `context` is a device with its pipelines. An `array` is a vector on it, and a `table` lists a
//! kernel's tasks. A `call` binds a shader to both, the `recorder` encodes calls, and the `stream`
//! adds uploads and readbacks. `clock` times the compute passes, and `memory` asks for heap sizes.

mod array;
mod call;
mod clock;
mod context;
pub(super) mod memory;
mod recorder;
mod stream;
mod table;

pub(super) use array::Array;
pub(super) use call::{Binding, Call};
pub(crate) use context::Context;
pub(super) use context::{ComputeShader, lock};
#[cfg(any(test, feature = "cli"))]
pub(super) use recorder::Work;
pub(super) use recorder::{PassCounter, Recorder};
pub(super) use stream::{Readback, Stream, TrafficKind};
pub(super) use table::{IndexSpace, PARTIAL_BYTES, TaskPacker, Tasks};
