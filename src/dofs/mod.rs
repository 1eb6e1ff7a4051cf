//! The degrees of freedom (DoFs) of the finest grid.
//!
//! [`Space::new`] numbers them on a domain. `enrichment` gives a node one DoF for each connected
//! piece of its support, `shared` finds the copies across seams and ranks, and `components` the
//! connected components. `halo` exchanges the values of a vector between ranks.

mod components;
mod enrichment;
mod halo;
mod shared;
mod space;

pub(crate) use space::Space;
