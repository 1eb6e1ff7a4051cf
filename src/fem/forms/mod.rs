//! The bilinear form on the boundary cells, a block of them at a time.
//!
//! The terms are in `volume`, `nitsche` (the boundary) and `interface`, and `penalty` finds their
//! λ. They read a `block`'s facets and coefficients, and its `traces`. `assembly` adds the element
//! matrices to the rows, and `bilinear` keeps what the load and the fluxes need afterwards.
//! `revolved` has the weight of a body of revolution, and `shift` a correction in thin layers.

mod assembly;
mod bilinear;
mod block;
pub(super) mod closed_form;
mod interface;
mod nitsche;
mod penalty;
mod revolved;
mod shift;
mod traces;
mod volume;

pub(crate) use bilinear::Forms;
pub(crate) use interface::InterfaceForms;
pub(super) use interface::InterfaceLoad;
pub(super) use nitsche::facet_points;
pub(super) use shift::shifted_points;
