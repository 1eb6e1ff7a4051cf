//! Features of one primitive that its values at the nodes cannot show: the edges of a mesh, and
//! whatever a closure or a single term of a formula hides.
//!
//! In such a cell the primitive's surface is taken apart into smooth `sheets`, which are then
//! clipped by as primitives are.
//!
//! | | finds the cells | finds the sheets |
//! | --- | --- | --- |
//! | a mesh or a polygon | `sharp` | `patches` |
//! | a closure or a formula | `detection`, with `valleys` | `contour` |
//!
//! `inclusion` recognises wires and particles, which are too small for the grid to resolve.

mod contour;
mod detection;
mod inclusion;
mod patches;
mod sharp;
mod sheets;
mod valleys;

pub(crate) use contour::hidden_sheets;
pub(crate) use detection::candidate_cells;
pub(crate) use inclusion::Inclusion;
pub(crate) use patches::faceted_sheets;
pub(crate) use sharp::sharp_cells;
pub(crate) use sheets::{SheetProbe, Sheets, Surface};
