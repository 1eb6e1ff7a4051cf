//! Ghost finite elements: the forms on each cell, and the operator as a stencil plus a patch.
//!
//! All of it is in grid units; see [`Units`].

mod boundary;
mod closed_form;
mod coefficients;
mod contrast;
mod discretisation;
mod elements;
mod floating;
mod interior_load;
mod load;
mod nitsche;
mod operator;
mod patch;
mod penalty;
mod segments;
mod shape;
#[cfg(test)]
mod tests;
mod weak_hold;

pub(crate) use coefficients::Coefficients;
pub(crate) use discretisation::Discretisation;
pub(crate) use elements::Elements;
pub(crate) use load::{Data, Load};
pub(crate) use nitsche::integrate;
pub(crate) use operator::Operator;
pub(crate) use patch::{BATCH, Batch, Patch, Quad};
pub(crate) use segments::{Segment, colour_order};
pub(crate) use shape::{derivatives, shapes};
