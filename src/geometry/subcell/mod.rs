//! Geometry that the values at a cell's corners cannot show: thin layers, sharp edges, small
//! inclusions and material interfaces. Such a cell is clipped by planes instead of being cut.
//!
//! 1. `candidates` lists the cells to examine, using interval bounds (`detection`) and a sampled
//!    Hessian (`valleys`).
//! 2. `clip` treats one cell. `contour` fits planes to each level set, with the help of `inclusion`,
//!    and `arrangement` clips the cell by them. `layered` handles sheets that do not intersect.
//! 3. `clipped` holds the results, finds which sub-cells meet across faces (`adjacency`), and
//!    reports what stays unresolved (`warnings`).

mod adjacency;
mod arrangement;
mod candidates;
mod clip;
mod clipped;
mod contour;
mod detection;
mod inclusion;
mod layered;
mod valleys;
mod warnings;

pub(crate) use adjacency::{Adjacent, SharedFace, footprints};
pub(crate) use arrangement::{ClippedCell, MOST_SUBCELLS};
pub(crate) use candidates::{Candidates, material_of};
pub(crate) use clipped::ClippedCells;
