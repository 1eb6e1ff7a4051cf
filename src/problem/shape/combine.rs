//! The level set of a tree of set operations: minima, maxima and negatives of those of its leaves.

use std::sync::Arc;

use super::leaf::Leaf;
use crate::error::Result;
use crate::grid::{Grid, Point};
use crate::problem::{Csg, Detail, Function, LineSampler, Points};

pub(super) type ShapeTree = Csg<Arc<dyn Leaf>>;

impl ShapeTree {
    fn leaves(&self) -> impl Iterator<Item = &dyn Function> {
        let mut all = Vec::new();
        self.for_each(&mut |leaf| all.push(&**leaf as &dyn Function));
        all.into_iter()
    }

    /// An evaluator along lines, from one `of` each leaf.
    fn lines<'a>(
        &'a self,
        of: impl Fn(&'a dyn Function) -> Box<dyn LineSampler + 'a>,
    ) -> Box<dyn LineSampler + 'a> {
        let mut leaves = Vec::from_iter(self.leaves().map(of));
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let mut leaves = leaves.iter_mut();
            self.values(out, &mut |_, out| {
                leaves.next().expect("each leaf is asked once").fill(y, z, first, out);
            });
        })
    }
}

impl Function for ShapeTree {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        self.values(out, &mut |leaf, out| leaf.at(points, out));
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        self.lines(|leaf| leaf.rows(grid, xs))
    }

    fn signs<'a>(
        &'a self,
        grid: &'a Grid,
        xs: &'a [f64],
        margin: f64,
    ) -> Box<dyn LineSampler + 'a> {
        self.lines(|leaf| leaf.signs(grid, xs, margin))
    }

    fn needs_normal(&self) -> bool {
        self.leaves().any(Function::needs_normal)
    }

    fn detail(&self) -> Detail {
        self.leaves().map(Function::detail).fold(Detail::Sampled, Ord::max).min(Detail::Free)
    }

    fn csg(&self) -> Option<Csg<Arc<dyn Function>>> {
        Some(self.substitute(&mut |leaf| Csg::Primitive(Arc::clone(leaf) as _)))
    }

    fn groups(&self) -> Vec<&str> {
        self.leaves().flat_map(Function::groups).collect()
    }

    fn group_at(&self, grid: &Grid, point: Point) -> Option<&str> {
        let measured = self.leaves().map(|leaf| {
            let mut value = [0.0];
            leaf.at(Points { grid, at: &[point], normals: &[] }, &mut value);
            (value[0].abs(), leaf)
        });
        measured.min_by(|a, b| a.0.total_cmp(&b.0))?.1.group_at(grid, point)
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let warnings: Result<Vec<_>> = self.leaves().map(|leaf| leaf.check(grid)).collect();
        Ok(warnings?.concat())
    }
}
