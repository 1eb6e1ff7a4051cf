//! The degrees of freedom (DoFs) of the finest grid.

mod halo;
mod space;

pub(crate) use space::Space;
