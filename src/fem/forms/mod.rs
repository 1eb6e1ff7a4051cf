//! The bilinear form on the boundary cells.

mod bilinear;
pub(super) mod closed_form;
mod elements;
mod gather;
mod interface;
mod nitsche;
mod penalty;
mod traces;

pub(crate) use bilinear::Forms;
pub(super) use elements::Pinned;
pub(super) use nitsche::integrate;
