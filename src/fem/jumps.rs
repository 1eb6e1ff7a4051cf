//! A warning about formulas that jump inside cells: a diffusion, which has only one value there, and
//! a level set, whose values then do not tell where its boundary is.

use super::space::Space;
use crate::error::coordinates;
use crate::grid::{Grid, Index, Point, corner, has_bit};
use crate::halo::Share;
use crate::problem::space::Bounds;
use crate::problem::{Enclosure, Function, Points, Problem, doubtful_cells};

/// The most cells that are looked into.
const MOST_TRIED: usize = 64;
/// A change by less than this share is not worth a warning.
const LEAST_JUMP: f64 = 0.01;

/// A formula, and which of its jumps matter.
#[derive(Clone, Copy)]
struct Formula<'a> {
    function: &'a dyn Function,
    grid: &'a Grid,
    /// Then only those past zero do.
    is_level_set: bool,
}

pub(super) fn warning(problem: &Problem, space: &Space) -> Option<String> {
    let (grid, domain) = (&problem.grid, &space.domain);
    let place = |at: Point| coordinates(&at[..grid.dim()]);
    let in_diffusion = domain.whole.iter().enumerate().find_map(|(material, whole)| {
        let function = &*problem.coefficients_of(material)[0].function;
        Formula { function, grid, is_level_set: false }
            .jump(&domain.share, &|cell| whole.contains(cell))
    });
    let of_diffusion = in_diffusion.map(|at| {
        format!(
            "the diffusion jumps inside cells, as at {}, so the jump is placed only to the nearest cell and a thin layer \
             can be lost; state it as a [[material]], whose surface is sharp",
            place(at)
        )
    });
    let mut of_level_sets = problem.level_sets().enumerate().filter_map(|(set, field)| {
        let formula = Formula { function: &*field.function, grid, is_level_set: true };
        let at = formula.jump(&domain.share, &|cell| domain.active.contains(cell))?;
        Some(format!(
            "{} jumps past zero inside cells, as at {}, so its surface is placed only to the nearest cell and a thin \
             layer can be lost; write it to pass through zero, as abs(x) - 0.1 does",
            problem.level_set_name(set),
            place(at)
        ))
    });
    of_diffusion.or_else(|| of_level_sets.next())
}

impl Formula<'_> {
    fn may_jump(self, bounds: &Enclosure) -> bool {
        bounds.may_jump() && (!self.is_level_set || bounds.value.holds(0.0))
    }

    /// A point where it jumps, in one of this rank's cells that `count`.
    fn jump(self, share: &Share, count: &dyn Fn(Index) -> bool) -> Option<Point> {
        let Self { function, grid, .. } = self;
        function.enclose(grid, &[]).filter(|_| function.constant(grid).is_none())?;
        let doubts = |boxes: &[Bounds]| {
            function.enclose(grid, boxes).iter().flatten().map(|at| self.may_jump(at)).collect()
        };
        let mut cells = doubtful_cells(grid, share, usize::MAX, doubts)?;
        cells.retain(|&cell| count(cell) && share.owns(cell));
        cells.iter().step_by(cells.len() / MOST_TRIED + 1).find_map(|&cell| self.jump_in(cell))
    }

    fn values(self, at: [Point; 8]) -> [f64; 8] {
        let mut values = [0.0; 8];
        self.function.at(Points { grid: self.grid, at: &at, normals: &[] }, &mut values);
        values
    }

    /// A point of a cell where it does jump. Its bounds say only that it may.
    fn jump_in(self, cell: Index) -> Option<Point> {
        let Self { function, grid, .. } = self;
        let (dim, mut open) =
            (grid.dim(), vec![Bounds::of(&[1e-6, 1.0 - 1e-6].map(|t| grid.point(cell, [t; 3])))]);
        for axis in (0..dim).cycle().take(16 * dim) {
            let halves = |&whole: &Bounds| {
                let (mut low, mut high, middle) =
                    (whole, whole, whole.min[axis].midpoint(whole.max[axis]));
                (low.max[axis], high.min[axis]) = (middle, middle);
                [low, high]
            };
            let halves: Vec<Bounds> = open.iter().flat_map(halves).collect();
            let found = function.enclose(grid, &halves)?.into_iter().zip(halves);
            open = found
                .filter(|(bounds, _)| self.may_jump(bounds))
                .map(|(_, half)| half)
                .take(16)
                .collect();
        }
        let at_nodes = self.values(std::array::from_fn(|c| grid.point(corner(cell, c), [0.0; 3])));
        let size = at_nodes.iter().fold(0.0, |most, value| value.abs().max(most));
        open.into_iter().find_map(|Bounds { min, max }| {
            let values = self.values(std::array::from_fn(|c| {
                std::array::from_fn(|axis| if has_bit(c, axis) { max[axis] } else { min[axis] })
            }));
            let differs = |&value: &f64| match self.is_level_set {
                true => {
                    (value < 0.0) != (values[0] < 0.0)
                        && (value - values[0]).abs() > LEAST_JUMP * size
                }
                false => (value / values[0] - 1.0).abs() > LEAST_JUMP,
            };
            values.iter().any(differs).then_some(min)
        })
    }
}
