//! Ghost finite elements: from the equation and a [`Space`](crate::dofs::Space) to a matrix, a load
//! vector and fluxes. All of it is in grid units; see [`Units`](coefficients::Units).
//!
//! `conditions` and `fixed` say which boundary condition applies where, `pairs` does so between
//! materials, and `coefficients` samples the equation, whose fields are `piecewise`. `forms` assembles
//! the matrix, and `nullspace` finds where it is singular or nearly so. A [`Discretisation`] holds all
//! that. From it and some data, `rhs` makes a [`Load`], and `fluxes` tells what an iterate conserves.
//! Floating `conductors` add unknowns to the matrix, and `potentials` has their part of the load
//! and of the answer.

mod averages;
mod coefficients;
mod conditions;
mod conductors;
mod contacts;
mod discretisation;
mod fixed;
mod fluxes;
mod forms;
mod jumps;
mod nullspace;
mod pairs;
mod piecewise;
mod potentials;
mod rhs;
mod shape;
#[cfg(test)]
mod tests;

pub(crate) use coefficients::sample_diffusion;
pub(crate) use discretisation::Discretisation;
pub(crate) use forms::{Forms, InterfaceForms};
pub(crate) use potentials::Potentials;
pub(crate) use rhs::{Data, Load, PartialLoad, mass_matrix};
pub(crate) use shape::{derivatives, shapes};
