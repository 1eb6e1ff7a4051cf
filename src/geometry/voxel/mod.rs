//! Domains of whole cells, such as an image: the `cells` of each material, the `walls` that bound
//! them, the `junctions` where they touch without a common face, and their percolating `clusters`.

mod cells;
mod clusters;
mod junctions;
mod walls;

pub(crate) use cells::VoxelDomain;
pub(crate) use clusters::{Clusters, OpenFace, label_runs, open_faces};
pub(crate) use walls::{WallFace, Walls};
