//! Small dense matrices, and the direct sparse solver.

mod block;
mod direct;

pub(crate) use block::{Block, Column, dot};
pub(crate) use direct::Direct;
