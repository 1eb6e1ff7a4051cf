//! Ghost finite elements: from the equation and a [`Space`](crate::dofs::Space) to a matrix, a load
//! vector and fluxes. All of it is in grid units; see [`Units`](coefficients::Units).

mod averages;
mod coefficients;
mod conditions;
mod discretisation;
mod fixed;
mod fluxes;
mod forms;
mod jumps;
mod nullspace;
mod rhs;
mod shape;
#[cfg(test)]
mod tests;

pub(crate) use coefficients::sample_diffusion;
pub(crate) use discretisation::Discretisation;
pub(crate) use fluxes::Balance;
pub(crate) use forms::Forms;
pub(crate) use nullspace::Constraint;
pub(crate) use rhs::{BareLoad, Data, Load, MassMatrix};
pub(crate) use shape::{derivatives, shapes};
