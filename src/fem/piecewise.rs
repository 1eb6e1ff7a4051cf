//! A field that each material may state for itself.
//!
//! The materials that have the same field form a *piece*. Work on a piece keeps to its own cells, so
//! that hundreds of materials cost little more than one.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use crate::dofs::Space;
use crate::error::Result;
use crate::geometry::Domain;
use crate::grid::{Grid, Index, Run, RunSet};
use crate::problem::space::Bounds;
use crate::problem::{Enclosure, Field, Function, LineSampler};

pub(super) struct Piece<'a> {
    pub field: Field,
    /// The whole cells of its materials.
    pub cells: Cow<'a, RunSet>,
}

impl Piece<'_> {
    /// The runs of cells in one slab, each with the number of its piece and its line.
    pub fn runs_in(pieces: &[Self], slab: usize) -> impl Iterator<Item = (usize, usize, Run)> {
        pieces.iter().enumerate().flat_map(move |(piece, Self { cells, .. })| {
            cells.runs_on(cells.lattice.lines_of(slab)).map(move |(line, run)| (piece, line, run))
        })
    }
}

pub(super) struct Piecewise<'a> {
    pub pieces: Vec<Piece<'a>>,
    /// The number of each material's piece.
    pub of_material: Vec<usize>,
}

impl<'a> Piecewise<'a> {
    pub fn new(domain: &'a Domain, field_of: impl Fn(usize) -> Field) -> Self {
        let (mut numbers, mut lists) = (HashMap::new(), Vec::new());
        let mut number = |(material, cells): (usize, &'a RunSet)| {
            let field = field_of(material);
            let piece = *numbers.entry(Arc::as_ptr(&field.function).addr()).or_insert_with(|| {
                lists.push((field, Vec::new()));
                lists.len() - 1
            });
            lists[piece].1.push(cells);
            piece
        };
        let of_material = domain.whole.iter().enumerate().map(&mut number).collect();
        let pieces = lists.into_iter().map(|(field, sets)| match sets[..] {
            [only] => Piece { field, cells: Cow::Borrowed(only) },
            _ => Piece { field, cells: Cow::Owned(RunSet::union_of(domain.lattice, &sets)) },
        });
        Self { pieces: pieces.collect(), of_material }
    }

    /// For each piece that [has bounds](has_bounds), a box that holds it on all ranks.
    pub fn searchable(&self, Space { grid, domain, .. }: &Space) -> Result<Vec<Option<Bounds>>> {
        let wanted = Vec::from_iter(self.pieces.iter().map(|at| has_bounds(&at.field, grid)));
        if self.pieces.len() == 1 || !wanted.contains(&true) {
            return Ok(wanted.iter().map(|wanted| wanted.then(|| Bounds::of_box(grid))).collect());
        }
        let mut hulls = vec![Bounds::EMPTY; self.pieces.len()];
        let mut take_in = |piece: usize, first: Index, length: usize| {
            let corners = [[0.0; 3], [length as f64, 1.0, 1.0]].map(grid.placer(first));
            hulls[piece] = hulls[piece].join(Bounds::of(&corners));
        };
        for (piece, Piece { cells, .. }) in self.pieces.iter().enumerate() {
            for (line, run) in cells.runs() {
                take_in(piece, cells.lattice.node(run.start(), line), run.len());
            }
        }
        domain.subcells().for_each(|at| take_in(self.of_material[at.material], at.cell, 1));
        let own = Vec::from_iter(hulls.iter().map(|hull| [hull.min, hull.max]));
        for others in domain.partition.ranks.gather(&own)? {
            hulls
                .iter_mut()
                .zip(others)
                .for_each(|(at, [min, max])| *at = at.join(Bounds { min, max }));
        }
        Ok(wanted.into_iter().zip(hulls).map(|(wanted, hull)| wanted.then_some(hull)).collect())
    }
}

/// Whether a field varies, and interval arithmetic can bound it.
pub(super) fn has_bounds(field: &Field, grid: &Grid) -> bool {
    field.function.enclose(grid, &[]).is_some() && field.function.constant(grid).is_none()
}

/// The test for a [search](crate::problem::doubtful_cells) that keeps to the boxes that meet `hull`.
pub(super) fn doubts_within(
    function: &dyn Function,
    grid: &Grid,
    hull: Bounds,
    is_doubtful: impl Fn(Enclosure) -> bool + Sync,
) -> impl Fn(&[Bounds]) -> Vec<bool> + Sync {
    move |boxes| {
        let near = Vec::from_iter(boxes.iter().copied().filter(|at| at.meets(&hull)));
        let mut found = function.enclose(grid, &near).into_iter().flatten();
        boxes.iter().map(|at| at.meets(&hull) && found.next().is_some_and(&is_doubtful)).collect()
    }
}

/// One thread's evaluators of some pieces along lines, each made when it is first needed.
pub(super) struct Samplers<'a> {
    pieces: &'a [Piece<'a>],
    grid: &'a Grid,
    xs: &'a [f64],
    made: Vec<Option<Box<dyn LineSampler + 'a>>>,
}

impl<'a> Samplers<'a> {
    pub fn new(pieces: &'a [Piece<'a>], grid: &'a Grid, xs: &'a [f64]) -> Self {
        Self { pieces, grid, xs, made: pieces.iter().map(|_| None).collect() }
    }

    pub fn of(&mut self, piece: usize) -> &mut (dyn LineSampler + 'a) {
        let function = &self.pieces[piece].field.function;
        &mut **self.made[piece].get_or_insert_with(|| function.rows(self.grid, self.xs))
    }
}
