//! The right-hand side. `load` puts it together from the boundary values, the data on `interfaces`
//! and the `source`, whose `rough` cells are integrated adaptively. `nodal` is the form in which a
//! device applies a source.

mod interfaces;
mod load;
mod nodal;
mod rough;
mod source;

pub(crate) use load::{Data, Load};
pub(crate) use nodal::{PartialLoad, mass_matrix};
