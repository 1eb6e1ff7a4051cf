//! Clipping: the sub-cells of a cell that has several primitives, or more than one material.
//!
//! 1. `clip` treats one cell. It makes nearby surfaces coincide (`glue`), splits the cell by them
//!    (`arrangement`), labels the parts, and merges those into sub-cells (`shape`). It keeps
//!    the `arms` of a thin layer apart, and notes a curved `layer`.
//! 2. `clipped` holds the results. It finds which sub-cells meet across faces (`adjacency`), also
//!    across periodic `seams`.
//! 3. `unresolved` warns of what the grid is too coarse for.

mod adjacency;
mod arms;
mod arrangement;
mod clip;
mod clipped;
mod glue;
mod layer;
mod seams;
mod shape;
mod unresolved;

pub(crate) use arms::is_end;
pub(crate) use clip::{CellClipper, ClipScratch, LocalPrimitive};
pub(crate) use clipped::ClippedCells;
pub(crate) use layer::CurvedLayer;
pub(crate) use seams::{SeamPair, seam_interfaces};
pub(crate) use shape::{Adjacent, ClippedCell, ClippedSubCell};
pub(crate) use unresolved::Doubts;
