//! Cutting a cell by one primitive's values at its corners, as marching cubes does. `snapping` sets
//! those values, `square` cuts one face, `cell` closes the surface, and `patterns` tabulates the
//! common cases.

mod cell;
mod patterns;
mod snapping;
mod square;

pub(crate) use patterns::{enclose, enclose_whole, is_plain_cut};
pub(crate) use snapping::{CutCell, CutCells};
