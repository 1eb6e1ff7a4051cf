//! A warning about a diffusion that jumps inside cells, where it has only one value.

use super::space::Space;
use crate::error::coordinates;
use crate::grid::{Grid, Index, Point, has_bit};
use crate::problem::space::Bounds;
use crate::problem::{Function, Points, Problem, doubtful_cells};

/// The most cells that are looked into.
const MOST_TRIED: usize = 64;
/// A change by less than this share is not worth a warning.
const LEAST_JUMP: f64 = 0.01;

pub(super) fn warning(problem: &Problem, space: &Space) -> Option<String> {
    let (grid, domain) = (&problem.grid, &space.domain);
    let at = domain.whole.iter().enumerate().find_map(|(material, whole)| {
        let diffusion = &*problem.coefficients_of(material)[0].function;
        diffusion.enclose(grid, &[]).filter(|_| diffusion.constant(grid).is_none())?;
        let doubts = |boxes: &[Bounds]| {
            diffusion
                .enclose(grid, boxes)
                .iter()
                .flatten()
                .map(|bounds| bounds.may_jump())
                .collect()
        };
        let mut cells = doubtful_cells(grid, &domain.share, usize::MAX, doubts)?;
        cells.retain(|&cell| whole.contains(cell) && domain.share.owns(cell));
        let mut tried = cells.iter().step_by(cells.len() / MOST_TRIED + 1);
        tried.find_map(|&cell| jump_in(diffusion, grid, cell))
    })?;
    Some(format!(
        "the diffusion jumps inside cells, as at {}, so the jump is placed only to the nearest cell and a thin layer \
         can be lost; state it as a [[material]], whose surface is sharp",
        coordinates(&at[..grid.dim()])
    ))
}

/// A point of a cell where a formula does jump. Its bounds say only that it may.
fn jump_in(function: &dyn Function, grid: &Grid, cell: Index) -> Option<Point> {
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
        open =
            found.filter(|(bounds, _)| bounds.may_jump()).map(|(_, half)| half).take(16).collect();
    }
    open.into_iter().find_map(|Bounds { min, max }| {
        let corner = |c: usize| {
            std::array::from_fn(|axis| if has_bit(c, axis) { max[axis] } else { min[axis] })
        };
        let (at, mut values): ([Point; 8], _) = (std::array::from_fn(corner), [0.0; 8]);
        function.at(Points { grid, at: &at, normals: &[] }, &mut values);
        values.iter().any(|value| (value / values[0] - 1.0).abs() > LEAST_JUMP).then_some(min)
    })
}
