//! What a shape that is not made of others must provide.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::problem::Function;
use crate::problem::space::Placement;

/// A level set that can be scaled, turned and moved.
pub(super) trait Leaf: Function {
    fn placed(&self, placement: &Placement) -> Result<Arc<dyn Leaf>>;
}

pub(super) fn check_dimension(name: &str, dim: usize, grid: &Grid) -> Result<()> {
    if dim == grid.dim() {
        return Ok(());
    }
    Err(Error::Invalid(format!("{name} is {dim}D, but the grid is {}D", grid.dim())))
}
