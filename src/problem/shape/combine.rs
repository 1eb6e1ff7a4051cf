//! Unions and complements of level sets, from which intersections and differences are made.

use std::sync::Arc;

use super::leaf::Leaf;
use crate::error::Result;
use crate::grid::{Grid, Index, Point};
use crate::problem::space::Placement;
use crate::problem::{Detail, Function, LineSampler, Plane, Points};

/// A shape as a tree of set operations, as in constructive solid geometry.
#[derive(Clone)]
pub(super) struct CsgNode {
    operand: Operand,
    pub complemented: bool,
}

#[derive(Clone)]
enum Operand {
    Leaf(Arc<dyn Leaf>),
    Union(Vec<CsgNode>),
}

impl CsgNode {
    pub fn leaf(leaf: Arc<dyn Leaf>) -> Self {
        Self { operand: Operand::Leaf(leaf), complemented: false }
    }

    pub fn place(&mut self, placement: &Placement) -> Result<()> {
        match &mut self.operand {
            Operand::Leaf(leaf) => leaf.placed(placement).map(|placed| *leaf = placed),
            Operand::Union(parts) => parts.iter_mut().try_for_each(|part| part.place(placement)),
        }
    }

    /// The leaf, or the parts of the union.
    fn children(&self) -> impl Iterator<Item = &dyn Function> {
        let (leaf, parts): (_, &[Self]) = match &self.operand {
            Operand::Leaf(leaf) => (Some(&**leaf as &dyn Function), &[]),
            Operand::Union(parts) => (None, parts),
        };
        leaf.into_iter().chain(parts.iter().map(|part| part as &dyn Function))
    }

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

    /// An evaluator along lines, which gives only the right signs if `signs_only`.
    fn lines<'a>(
        &'a self,
        grid: &'a Grid,
        xs: &'a [f64],
        signs_only: bool,
    ) -> Box<dyn LineSampler + 'a> {
        let lines = |child: &'a dyn Function| {
            if signs_only { child.signs(grid, xs) } else { child.rows(grid, xs) }
        };
        let (mut parts, mut scratch) = (Vec::from_iter(self.children().map(lines)), Vec::new());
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

/// The pointwise minimum of `count` lists of values, or NaN where any of them is NaN.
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

impl Function for CsgNode {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        match &self.operand {
            Operand::Leaf(leaf) => leaf.at(points, out),
            Operand::Union(parts) => {
                least(parts.len(), &mut Vec::new(), out, |part, out| parts[part].at(points, out));
            }
        }
        self.orient(out);
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        self.lines(grid, xs, false)
    }

    fn signs<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        self.lines(grid, xs, true)
    }

    fn needs_normal(&self) -> bool {
        self.children().any(Function::needs_normal)
    }

    fn detail(&self) -> Detail {
        self.children().map(Function::detail).fold(Detail::Sampled, Ord::max)
    }

    fn sharp_cells(&self, grid: &Grid) -> Vec<Index> {
        self.children().flat_map(|child| child.sharp_cells(grid)).collect()
    }

    fn planes(&self, grid: &Grid, cell: Index, out: &mut Vec<Plane>) -> bool {
        self.children().all(|child| child.planes(grid, cell, out))
    }

    fn groups(&self) -> Vec<&str> {
        self.children().flat_map(Function::groups).collect()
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
        let warnings: Result<Vec<_>> = self.children().map(|child| child.check(grid)).collect();
        Ok(warnings?.concat())
    }
}
