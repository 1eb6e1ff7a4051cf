//! A warning about formulas that jump inside cells: a diffusion, which has only one value there, and
//! a level set, whose values then do not tell where its boundary is.

use std::array::from_fn;

use super::piecewise::{Piece, Piecewise, doubts_within, has_bounds};
use crate::dofs::Space;
use crate::error::Result;
use crate::grid::{Grid, Index, Point, RunSet, corner, has_bit};
use crate::halo::Partition;
use crate::problem::space::Bounds;
use crate::problem::{Enclosure, Function, Points, Problem, doubtful_cells};
use crate::warning::Warning;

/// The most cells that are looked into.
const MOST_TRIED: usize = 64;
/// A change by less than this fraction is not worth a warning.
const LEAST_JUMP: f64 = 0.01;

/// The search for a jump in one formula.
#[derive(Clone, Copy)]
struct JumpSearch<'a> {
    function: &'a dyn Function,
    grid: &'a Grid,
    /// In a level set, only a jump across zero matters.
    is_level_set: bool,
}

/// A warning about the first jump that any rank finds.
pub(super) fn warning(problem: &Problem, space: &Space) -> Result<Option<Warning>> {
    let (grid, domain) = (&problem.grid, &space.domain);
    let diffusions =
        Piecewise::new(domain, |material| problem.coefficients_of(material)[0].clone());
    let mut pieces = diffusions.pieces.iter().zip(diffusions.searchable(space)?);
    let in_diffusion = pieces.find_map(|(Piece { field, cells }, hull)| {
        let search = JumpSearch { function: &*field.function, grid, is_level_set: false };
        let [x, y, z] = search.jump(&domain.partition, hull?, cells)?;
        Some([x, y, z, -1.0])
    });
    let mut in_level_sets = problem.level_sets().enumerate().filter_map(|(set, field)| {
        let search = JumpSearch { function: &*field.function, grid, is_level_set: true };
        let hull = has_bounds(field, grid).then(|| Bounds::of_box(grid))?;
        let [x, y, z] = search.jump(&domain.partition, hull, &domain.active)?;
        Some([x, y, z, set as f64])
    });
    // A jump travels as its point and the number of its level set, or -1 for the diffusion.
    let first = domain.partition.ranks.first(in_diffusion.or_else(|| in_level_sets.next()))?;
    Ok(first.map(|jump| match (jump[..grid.dim()].to_vec(), jump[3]) {
        (at, ..0.0) => Warning::DiffusionJumps { at },
        (at, set) => Warning::LevelSetJumps { level_set: problem.level_set_name(set as usize), at },
    }))
}

fn halves(whole: Bounds, axis: usize) -> [Bounds; 2] {
    let (mut low, mut high, middle) = (whole, whole, whole.min[axis].midpoint(whole.max[axis]));
    (low.max[axis], high.min[axis]) = (middle, middle);
    [low, high]
}

impl JumpSearch<'_> {
    fn may_jump(self, bounds: &Enclosure) -> bool {
        bounds.may_jump() && (!self.is_level_set || bounds.value.holds(0.0))
    }

    /// A point where the formula jumps, in one of this rank's `wanted` cells, which `hull` holds.
    fn jump(self, partition: &Partition, hull: Bounds, wanted: &RunSet) -> Option<Point> {
        let Self { function, grid, .. } = self;
        let doubts = doubts_within(function, grid, hull, |bounds| self.may_jump(&bounds));
        let mut cells = doubtful_cells(grid, partition, usize::MAX, doubts)?;
        cells.retain(|&cell| wanted.contains(cell) && partition.owns(cell));
        cells.iter().step_by(cells.len() / MOST_TRIED + 1).find_map(|&cell| self.jump_in(cell))
    }

    fn values(self, at: [Point; 8]) -> [f64; 8] {
        let mut values = [0.0; 8];
        self.function.at(Points { grid: self.grid, at: &at, normals: &[] }, &mut values);
        values
    }

    /// A point of a cell where the formula does jump. Interval bounds say only that it may, so they
    /// guide a bisection, and the values at the corners of its last boxes decide.
    fn jump_in(self, cell: Index) -> Option<Point> {
        let Self { function, grid, .. } = self;
        let dim = grid.dim();
        let mut open = vec![Bounds::of(&[1e-6, 1.0 - 1e-6].map(|t| grid.point(cell, [t; 3])))];
        for axis in (0..dim).cycle().take(16 * dim) {
            let halves = Vec::from_iter(open.iter().flat_map(|&whole| halves(whole, axis)));
            let found = function.enclose(grid, &halves)?.into_iter().zip(halves);
            open = found.filter(|at| self.may_jump(&at.0)).map(|at| at.1).take(16).collect();
        }
        let at_nodes = self.values(from_fn(|c| grid.point(corner(cell, c), [0.0; 3])));
        let size = at_nodes.iter().fold(0.0, |most, value| value.abs().max(most));
        open.into_iter().find_map(|Bounds { min, max }| {
            let corner = |c: usize| from_fn(|a| if has_bit(c, a) { max[a] } else { min[a] });
            let values = self.values(from_fn(corner));
            let first = values[0];
            let differs = |&value: &f64| match self.is_level_set {
                true => (value < 0.0) != (first < 0.0) && (value - first).abs() > LEAST_JUMP * size,
                false => (value / first - 1.0).abs() > LEAST_JUMP,
            };
            values.iter().any(differs).then_some(min)
        })
    }
}
