//! From level sets to a discrete domain: sampling, snapping, cutting cells, and quadrature.

mod carve;
mod carved;
mod cut;
mod domain;
mod facet;
mod moments;
mod parts;
mod piece;
mod sample;
mod slots;
mod square;

pub(crate) use domain::{Domain, RIM_BLOCK, RimBlock};
pub(crate) use facet::{Facet, GAUSS_3};
pub(crate) use moments::Moments;
pub(crate) use parts::Parts;
pub(crate) use piece::Piece;
pub(crate) use sample::Signs;
