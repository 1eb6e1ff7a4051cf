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
mod monomials;
mod parts;
mod patterns;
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
pub(crate) use interface::{Interface, Interfaces};
pub(crate) use locate::{Locator, Place};
pub(crate) use moments::{LoadRule, Moments, WITHOUT};
pub(crate) use monomials::{MONOMIAL, Monomials, add_monomials, weighted_means};
pub(crate) use parts::Parts;
pub(crate) use piece::Piece;
pub(crate) use sample::Signs;
pub(crate) use voxels::{Clusters, Junctions, Voxels};
