//! Whether a problem fits, found out before it is allocated.

use crate::error::{Error, Result};
use crate::geometry::census;
use crate::grid::{Grid, Lattice, RunSet};
use crate::halo::Partition;
use crate::memory;
use crate::options::{Backend, Options, Smoother};
use crate::problem::Problem;

/// Every node of the box is tested against the level sets, however small the domain.
const MOST_NODES: f64 = 2e10;
/// Addresses are 32-bit, and padding takes some of them.
const MOST_UNKNOWNS: f64 = 3.5e9;
/// A box with more nodes than this is first sampled on one with this many.
const PROBE_NODES: f64 = 3e5;

/// By dimension, the peak bytes for each active cell, and more for each boundary cell. They were
/// measured on the disk and the ball, and rounded up.
const CELL_BYTES: [f64; 3] = [150.0, 44.0, 40.0];
const BOUNDARY_CELL_BYTES: [f64; 3] = [0.0, 1500.0, 3200.0];
/// More for each cell of an image's box: an estimate, from what `effective` takes.
const IMAGE_BYTES: f64 = 70.0;

fn count(cells: &[usize]) -> f64 {
    cells.iter().map(|&n| n as f64).product()
}

/// The [`census`] of a coarse grid, and how many cells of the problem's grid each of its
/// cells stands for. `None` if a level set fails there, which is then reported from the real nodes.
pub(super) fn probe(problem: &Problem) -> Option<([RunSet; 2], f64)> {
    let grid = &problem.grid;
    let most = PROBE_NODES.powf(1.0 / grid.dim() as f64) as usize;
    let cells: Vec<usize> = grid.cells().iter().map(|&n| n.min(most)).collect();
    let coarse = Grid::with_cells(grid.min(), grid.max(), &cells).ok()?;
    let cells_found =
        census(&problem.clone().with_grid(coarse), &Partition::whole(Lattice::new(&coarse)));
    Some((cells_found.ok()?, count(grid.cells()) / count(&cells)))
}

/// Estimates the size of a large problem from a coarse sample of its domain.
pub(super) fn check_roughly(problem: &Problem, options: &Options) -> Result<()> {
    let (grid, ranks) = (&problem.grid, options.ranks.count() as f64);
    if count(grid.cells()) < 100.0 * PROBE_NODES {
        return Ok(());
    }
    if let Some(([active, boundary_cells], ratio)) = probe(problem) {
        // A layer that is thinner than the coarse cells must not count as filling them.
        let interior = active.minus(&boundary_cells).len() as f64 * ratio;
        let boundary_cells =
            boundary_cells.len() as f64 * ratio.powf(1.0 - 1.0 / grid.dim() as f64);
        check(problem, options, (interior + boundary_cells) / ranks, boundary_cells / ranks)?;
    }
    if count(grid.cells()) > MOST_NODES * ranks {
        return Err(Error::TooLarge(format!(
            "the box has {:.1e} nodes, past the limit of {MOST_NODES:e}; fit it closer to the domain",
            count(grid.cells())
        )));
    }
    Ok(())
}

/// Checks that a rank has the memory for this many `active` cells and `boundary_cells`.
pub(super) fn check(
    problem: &Problem,
    options: &Options,
    active: f64,
    boundary_cells: f64,
) -> Result<()> {
    let (grid, dim) = (&problem.grid, problem.grid.dim());
    let varying = [&problem.diffusion, &problem.reaction]
        .iter()
        .any(|field| field.function.constant(grid).is_none());
    let sweep = match options.smoother {
        Smoother::RedBlack => 0.0,
        Smoother::Jacobi => 6.0,
        Smoother::Lexicographic => 24.0 * 3f64.powi(dim as i32),
    };
    let per_cell = CELL_BYTES[dim - 1]
        + if varying { 11.0 } else { 0.0 }
        + sweep
        + if options.backend == Backend::Gpu { 20.0 } else { 0.0 };
    let on_machine = options.ranks.local().count as f64;
    if problem.image.is_some() {
        let cells = count(grid.cells()) / options.ranks.count() as f64;
        let bytes =
            cells * (per_cell + IMAGE_BYTES) + boundary_cells * BOUNDARY_CELL_BYTES[dim - 1];
        let what = format!(
            "an image of {cells:.2e} cells, {boundary_cells:.2e} of them at the box or under a condition,"
        );
        return memory::check(&what, on_machine * bytes);
    }
    let what = format!("a grid with about {active:.2e} unknowns");
    memory::check(
        &what,
        on_machine * (active * per_cell + boundary_cells * BOUNDARY_CELL_BYTES[dim - 1]),
    )?;
    if active > MOST_UNKNOWNS {
        return Err(Error::TooLarge(format!("{what} is past the limit of {MOST_UNKNOWNS:e}")));
    }
    Ok(())
}
