//! Evaluating the level sets: their `signs` at all nodes, their values at the corners of cut cells
//! after `snapping`, and their `roots` between the nodes.

mod roots;
mod signs;
mod snapping;

pub(crate) use roots::{LineScan, LocalLevelSet, ROUNDING, Root, SampledLine, within_cell};
pub(crate) use signs::{Signs, negative_nodes};
pub(crate) use snapping::SnappedValues;
