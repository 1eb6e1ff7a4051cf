//! Evaluating the level sets. The `scene` has the primitives of them all, and the `rules` that say
//! what lies where. A primitive has `signs` at the nodes, a true `distance` from each, and `roots`
//! between them.

mod distance;
mod roots;
mod rules;
mod scene;
mod signs;

pub(crate) use roots::{LineScan, LocalLevelSet, Root, within_cell};
pub(crate) use rules::{Label, Rules};
pub(crate) use scene::{MARGIN, Scene};
pub(crate) use signs::{SampledBlock, slope};
