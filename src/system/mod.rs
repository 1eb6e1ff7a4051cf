//! `A u = f`, and nothing of where it came from: no problem, boundary or material.
//!
//! A discretisation hands over a [`SystemMatrix`]. A [`LinearSystem`] coarsens it, puts the levels
//! on a back end, and then solves for one load after another. `algebra` lends the same levels to a
//! caller's own iteration.

mod algebra;
mod linear_system;
mod matrix;

pub(crate) use linear_system::{LinearSystem, RightHandSide};
pub(crate) use matrix::{Conditioning, SystemMatrix};
