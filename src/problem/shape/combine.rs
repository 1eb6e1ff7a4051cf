//! Unions and complements of level sets, from which intersections and differences are made.

use std::sync::Arc;

use super::Leaf;
use crate::error::Result;
use crate::grid::{Grid, Index, Point};
use crate::problem::{Detail, Function, Plane, Points, Rows};

/// A shape as a tree of set operations.
#[derive(Clone)]
pub(super) struct Node {
    pub operand: Operand,
    pub complemented: bool,
}

#[derive(Clone)]
pub(super) enum Operand {
    Leaf(Arc<dyn Leaf>),
    Union(Vec<Node>),
}

impl Node {
    /// Adds to a union that is already there, so that a long chain does not make a deep tree.
    pub fn union(self, other: Self) -> Self {
        let parts = |node| match node {
            Self { operand: Operand::Union(parts), complemented: false } => parts,
            node => vec![node],
        };
        let mut all = parts(self);
        all.extend(parts(other));
        Self { operand: Operand::Union(all), complemented: false }
    }

    /// Rows of values, or with `signs_only` of signs.
    fn lines<'a>(&'a self, grid: &'a Grid, xs: &'a [f64], signs_only: bool) -> Box<dyn Rows + 'a> {
        let mut parts = match &self.operand {
            Operand::Leaf(leaf) if signs_only => vec![leaf.signs(grid, xs)],
            Operand::Leaf(leaf) => vec![leaf.rows(grid, xs)],
            Operand::Union(parts) => parts.iter().map(|n| n.lines(grid, xs, signs_only)).collect(),
        };
        let mut scratch = Vec::new();
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            least(parts.len(), &mut scratch, out, |part, out| parts[part].fill(y, z, first, out));
            self.orient(out);
        })
    }

    fn orient(&self, values: &mut [f64]) {
        if self.complemented {
            // Unlike negation, this never gives -0: the boundary is outside both ways round.
            values.iter_mut().for_each(|value| *value = 0.0 - *value);
        }
    }
}

/// The least of `count` lists of values, or NaN where any of them is.
fn least(
    count: usize,
    scratch: &mut Vec<f64>,
    out: &mut [f64],
    mut fill: impl FnMut(usize, &mut [f64]),
) {
    fill(0, out);
    for part in 1..count {
        scratch.resize(out.len(), 0.0);
        fill(part, scratch);
        for (least, &value) in out.iter_mut().zip(&*scratch) {
            *least = if value < *least || value.is_nan() { value } else { *least };
        }
    }
}

impl Function for Node {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.at(points, out),
            Operand::Union(parts) => {
                least(parts.len(), &mut Vec::new(), out, |part, out| parts[part].at(points, out));
            }
        }
        self.orient(out);
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn Rows + 'a> {
        self.lines(grid, xs, false)
    }

    fn signs<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn Rows + 'a> {
        self.lines(grid, xs, true)
    }

    fn needs_normal(&self) -> bool {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.needs_normal(),
            Operand::Union(parts) => parts.iter().any(Self::needs_normal),
        }
    }

    fn detail(&self) -> Detail {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.detail(),
            Operand::Union(parts) => parts.iter().map(Self::detail).fold(Detail::Sampled, Ord::max),
        }
    }

    fn sharp_cells(&self, grid: &Grid) -> Vec<Index> {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.sharp_cells(grid),
            Operand::Union(parts) => parts.iter().flat_map(|part| part.sharp_cells(grid)).collect(),
        }
    }

    fn planes(&self, grid: &Grid, cell: Index, out: &mut Vec<Plane>) -> bool {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.planes(grid, cell, out),
            Operand::Union(parts) => parts.iter().all(|part| part.planes(grid, cell, out)),
        }
    }

    fn groups(&self) -> Vec<&str> {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.groups(),
            Operand::Union(parts) => parts.iter().flat_map(Self::groups).collect(),
        }
    }

    fn group_at(&self, grid: &Grid, point: Point) -> Option<&str> {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.group_at(grid, point),
            Operand::Union(parts) => {
                let measured = parts.iter().map(|part| {
                    let mut value = [0.0];
                    part.at(Points { grid, at: &[point], normals: &[] }, &mut value);
                    (value[0].abs(), part)
                });
                measured.min_by(|a, b| a.0.total_cmp(&b.0))?.1.group_at(grid, point)
            }
        }
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.check(grid),
            Operand::Union(parts) => {
                let warnings: Result<Vec<_>> = parts.iter().map(|part| part.check(grid)).collect();
                Ok(warnings?.concat())
            }
        }
    }
}
