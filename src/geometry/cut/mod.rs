//! Cutting a cell by the level sets' values at its corners, as marching cubes does. `square` cuts
//! one face, `cell` closes the surface, and `patterns` tabulates the common cases.

mod cell;
mod patterns;
mod square;

pub(crate) use patterns::enclose;
