//! From level sets or an image to a [`Domain`]: its cells, and the exact shape of those that are cut.
//!
//! `construct` drives the work. It samples and snaps the level sets (`levelset`), and encloses each
//! sub-cell in flat facets: from the values at the corners (`cut`), or by clipping where those miss
//! something (`subcell`). An image gives whole cells (`voxel`). `quadrature` integrates over the
//! sub-cells, which are stored in a `block`. Then `divide` splits facets between boundary
//! conditions, and `interface` and `periodic` pair the sub-cells that touch across materials and
//! seams. `locate` finds the sub-cell at a point.

mod block;
mod construct;
mod cube;
mod cut;
mod divide;
mod domain;
mod interface;
mod levelset;
mod locate;
mod periodic;
mod quadrature;
mod subcell;
mod voxel;

pub(crate) use block::{BLOCK_CELLS, BoundaryBlock, SeamFace, SubCell};
pub(crate) use domain::Domain;
pub(crate) use interface::{Interface, Interfaces};
pub(crate) use levelset::Signs;
pub(crate) use locate::{Locator, Place};
pub(crate) use quadrature::{
    Facet, GAUSS_3, LoadRule, MONOMIAL, Moments, Monomials, WITHOUT, add_monomials, weighted_means,
};
pub(crate) use voxel::{Clusters, OpenFace, VoxelDomain, label_runs, open_faces};
