//! Ghost finite elements: the forms on each cell, and the operator as a stencil plus a patch.
//!
//! All of it is in grid units; see [`Units`](coefficients::Units).

mod averages;
mod balance;
mod boundary;
mod closed_form;
mod coefficients;
mod compatibility;
mod coupling;
mod discretisation;
mod elements;
mod fixed;
mod forms;
mod gather;
mod holds;
mod jumps;
mod load;
mod nitsche;
mod nodal;
mod operator;
mod owned;
mod packing;
mod patch;
mod penalty;
mod rough;
mod rows;
mod scheme;
mod segments;
mod shape;
mod source;
mod space;
#[cfg(test)]
mod tests;
mod thin;
mod tied;
mod traces;
mod triple;

pub(crate) use balance::Balance;
pub(crate) use coefficients::{Coefficients, Stencil};
pub(crate) use discretisation::Discretisation;
pub(crate) use forms::Forms;
pub(crate) use holds::Hold;
pub(crate) use load::{Data, Load};
pub(crate) use nodal::{BareLoad, MassMatrix};
pub(crate) use operator::{Operator, SparseMatrix};
pub(crate) use patch::{Batch, Group, Patch};
pub(crate) use rows::{Assembly, CENTRE, Near, Row, Rows, offset_between};
pub(crate) use scheme::{Scheme, add_volume, face_weights};
pub(crate) use segments::{Segment, Segments, colour_of, colour_order};
pub(crate) use shape::{derivatives, shapes};
pub(crate) use space::Space;
pub(crate) use tied::Turn;
pub(crate) use triple::{Scales, rejoin};
