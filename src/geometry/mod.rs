//! From level sets or an image to a [`Domain`]: its cells, and the exact shape of those that are cut.
//!
//! `construct` drives the work. The level sets are taken apart into primitives (`levelset`), by which
//! `classify` sorts the cells. Each sub-cell is enclosed in flat facets: from one primitive's values
//! at the corners (`cut`), or by clipping with several (`subcell`). `search` finds what a primitive
//! hides between the nodes. An image gives whole cells (`voxel`). `quadrature` integrates over the
//! sub-cells, which are stored in a `block`. Then `divide` splits facets between boundary
//! conditions, which are tested at a `projection` on the true surface, and `interface` pairs the
//! sub-cells of two materials. `locate` finds the sub-cell at a point, and `proximity` the surfaces
//! that nearly touch.

mod block;
mod classify;
mod construct;
mod cube;
mod cut;
mod divide;
mod domain;
mod interface;
mod levelset;
mod locate;
mod projection;
mod proximity;
mod quadrature;
mod search;
mod subcell;
mod voxel;

pub(crate) use block::{BLOCK_CELLS, BoundaryBlock, SeamFace, SubCell};
pub(crate) use classify::census;
pub(crate) use domain::Domain;
pub(crate) use interface::{Interface, Interfaces};
pub(crate) use locate::{Locator, Place};
pub(crate) use projection::move_onto_surfaces;
pub(crate) use proximity::{Approach, Border, approaches};
pub(crate) use quadrature::{
    Facet, GAUSS_3, LoadRule, MONOMIAL, Moments, Monomials, WITHOUT, add_monomials, weighted_means,
};
pub(crate) use voxel::{Clusters, OpenFace, VoxelDomain, label_runs, open_faces};
