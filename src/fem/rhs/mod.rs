//! The load vector.

mod load;
mod nodal;
mod rough;
mod source;

pub(crate) use load::{Data, Load};
pub(crate) use nodal::{BareLoad, MassMatrix};
