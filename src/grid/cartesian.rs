//! The Cartesian box and its cells.

use std::array::from_fn;

use crate::error::{Error, Result};

/// A position `[x, y, z]`. Axes that the problem does not have are zero.
pub type Point = [f64; 3];

/// Node indices are 32-bit, with room for padding.
const MAX_CELLS_PER_AXIS: usize = 1 << 30;

/// A box in one, two or three dimensions, divided into equal cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    dim: usize,
    min: Point,
    max: Point,
    cells: [usize; 3],
}

impl Grid {
    /// The box from `min` to `max` with `cells` along its longest side, and cells as square as
    /// possible. The length of `min` gives the dimension.
    pub fn new(min: impl AsRef<[f64]>, max: impl AsRef<[f64]>, cells: usize) -> Result<Self> {
        let (min, max) = (min.as_ref(), max.as_ref());
        let sides = || min.iter().zip(max).map(|(low, high)| high - low);
        let longest = sides().fold(0.0, f64::max);
        let mut counts = vec![cells; min.len()];
        for (count, side) in counts.iter_mut().zip(sides()) {
            if side < longest {
                *count = ((cells as f64 * side / longest).round() as usize).max(cells.min(1));
            }
        }
        Self::with_cells(min, max, counts)
    }

    /// The box from `min` to `max` with one cell count for each axis.
    pub fn with_cells(
        min: impl AsRef<[f64]>,
        max: impl AsRef<[f64]>,
        cells: impl AsRef<[usize]>,
    ) -> Result<Self> {
        let (min, max, cells) = (min.as_ref(), max.as_ref(), cells.as_ref());
        let dim = min.len();
        let invalid = |message: String| Err(Error::Invalid(message));
        if !(1..=3).contains(&dim) {
            return invalid(format!("min has {dim} entries, but a grid has 1, 2 or 3 dimensions"));
        }
        for (name, length) in [("max", max.len()), ("cells", cells.len())] {
            if length != dim {
                return invalid(format!("{name} has {length} entries, but min has {dim}"));
            }
        }
        let mut grid = Self { dim, min: [0.0; 3], max: [0.0; 3], cells: [0; 3] };
        for (axis, name) in ["x", "y", "z"].into_iter().enumerate().take(dim) {
            let (low, high, count) = (min[axis], max[axis], cells[axis]);
            let span = format!("{name} runs from {low} to {high}");
            if !(high - low).is_finite() {
                return invalid(format!("min and max must be finite, but {span}"));
            } else if low >= high {
                return invalid(format!("min must be below max, but {span}"));
            } else if count == 0 {
                return invalid(format!(
                    "the grid has zero cells along {name}; cells must be at least 1"
                ));
            }
            if count > MAX_CELLS_PER_AXIS {
                let nodes: f64 = cells.iter().map(|&n| n as f64 + 1.0).product();
                return Err(Error::TooLarge(format!(
                    "{count} cells along {name} is past the limit of {MAX_CELLS_PER_AXIS}; \
                     one vector on that grid would need about {:.3e} GB of memory",
                    nodes * 8e-9
                )));
            }
            let side = (high - low) / count as f64;
            if side < 1e3 * f64::EPSILON * low.abs().max(high.abs())
                || !(1e-90..1e90).contains(&side)
            {
                return invalid(format!(
                    "cells of side {side:e} between {name} = {low:e} and {high:e} are beyond double \
                     precision; move the box toward the origin or change the units"
                ));
            }
            (grid.min[axis], grid.max[axis], grid.cells[axis]) = (low, high, count);
        }
        Ok(grid)
    }

    /// The number of axes: 1, 2 or 3.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The lower corner of the box.
    pub fn min(&self) -> &[f64] {
        &self.min[..self.dim]
    }

    /// The upper corner of the box.
    pub fn max(&self) -> &[f64] {
        &self.max[..self.dim]
    }

    /// The number of cells along each axis.
    pub fn cells(&self) -> &[usize] {
        &self.cells[..self.dim]
    }

    /// The sides of a cell. Axes that the grid does not have are zero.
    pub fn spacing(&self) -> Point {
        from_fn(|axis| (self.max[axis] - self.min[axis]) / self.cells[axis].max(1) as f64)
    }

    /// The number of nodes along x, y and z. Axes that the grid does not have count one.
    pub(crate) fn nodes(&self) -> [usize; 3] {
        self.cells.map(|count| count + 1)
    }

    /// The coordinate at a position counted in cells from `min`. Both ends of the box are exact.
    #[inline]
    pub(crate) fn coordinate(&self, axis: usize, index: f64) -> f64 {
        let t = index / self.cells[axis].max(1) as f64;
        let (min, max) = (self.min[axis], self.max[axis]);
        if t == 1.0 { max } else { min + t * (max - min) }
    }

    /// The point at `local`, between 0 and 1 on each axis, in the cell whose lowest node is `node`.
    #[inline]
    pub(crate) fn point(&self, node: [usize; 3], local: Point) -> Point {
        from_fn(|axis| self.coordinate(axis, node[axis] as f64 + local[axis]))
    }

    /// [`Grid::point`] for many points of one cell, without a division for each.
    #[inline(always)]
    pub(crate) fn placer(&self, cell: [usize; 3]) -> impl Fn(Point) -> Point + use<> {
        let (low, high) = (self.point(cell, [0.0; 3]), self.point(cell, [1.0; 3]));
        move |local| from_fn(|axis| (1.0 - local[axis]) * low[axis] + local[axis] * high[axis])
    }

    /// The x coordinates of all nodes, moved by `shift` cells.
    pub(crate) fn abscissae(&self, shift: f64) -> Vec<f64> {
        (0..=self.cells[0]).map(|i| self.coordinate(0, i as f64 + shift)).collect()
    }

    /// The shortest side of a cell: the unit of length inside the solver.
    pub(crate) fn unit(&self) -> f64 {
        self.spacing()[..self.dim].iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The longest side of a cell.
    pub(crate) fn longest_side(&self) -> f64 {
        self.spacing().into_iter().fold(0.0, f64::max)
    }

    /// The longest side of the box.
    pub(crate) fn extent(&self) -> f64 {
        (0..self.dim).map(|axis| self.max[axis] - self.min[axis]).fold(0.0, f64::max)
    }
}
