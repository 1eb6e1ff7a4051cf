//! From level sets to a discrete domain: sampling, snapping, cutting cells, and quadrature.

mod carve;
mod carved;
mod contour;
mod cut;
mod divide;
mod domain;
mod drawing;
mod facet;
mod flaws;
mod interface;
mod links;
mod locate;
mod moments;
mod parts;
mod piece;
mod sample;
mod slots;
mod speck;
mod square;
mod survey;
mod trace;
mod voxels;
mod walls;

pub(crate) use domain::{Domain, RIM_BLOCK, RimBlock};
pub(crate) use facet::{Facet, GAUSS_3};
pub(crate) use interface::Interface;
pub(crate) use locate::{Locator, Place};
pub(crate) use moments::Moments;
pub(crate) use parts::Parts;
pub(crate) use piece::Piece;
pub(crate) use sample::Signs;
pub(crate) use voxels::{Clusters, Junctions, Voxels};
