//! Load balancing: which slabs of the box each rank gets.

use super::footprint::probe;
use crate::error::Result;
use crate::grid::Lattice;
use crate::halo::{Partition, Ranks};
use crate::problem::Problem;

/// By dimension, about how many interior cells cost as much time and memory as one boundary cell.
const BOUNDARY_CELL_WEIGHT: [f64; 3] = [1.0, 40.0, 30.0];
/// The halo and the shared DoFs on one side of a partition interface cost as much as this many slabs.
const INTERFACE_WEIGHT: f64 = 15.0;

/// A partition that gives each rank about the same work, judged by a coarse sample of the domain.
pub(crate) fn partition(problem: &Problem, ranks: &Ranks) -> Result<Partition> {
    let lattice = Lattice::new(&problem.grid);
    let slabs = lattice.cells()[lattice.slab_axis()];
    let bounds = match &problem.image {
        // The vectors of an image hold its whole box.
        Some(image) => image.cuts(ranks, slabs)?,
        None if ranks.is_alone() => vec![0, slabs],
        None => {
            let bounds = balanced_bounds(problem, slabs, ranks.count());
            ranks
                .gather(&bounds.unwrap_or_else(|| Partition::even_bounds(ranks, slabs)))?
                .swap_remove(0)
        }
    };
    Ok(Partition::new(ranks, problem.periodic_axes(), lattice, bounds))
}

/// The first slab of each rank, and then the number of `slabs`. `None` if the sample shows nothing.
fn balanced_bounds(problem: &Problem, slabs: usize, count: usize) -> Option<Vec<usize>> {
    let ([active, boundary_cells], ratio) = probe(problem)?;
    let lattice = active.lattice;
    let weight = BOUNDARY_CELL_WEIGHT[lattice.dim - 1] / ratio.powf(1.0 / lattice.dim as f64);
    let coarse = lattice.cells()[lattice.slab_axis()];
    // The work before a slab of the coarse sample, and then before one of the real grid.
    let work = |slab: usize| match slab < coarse {
        true => {
            active.count_before_slab(slab) as f64
                + weight * boundary_cells.count_before_slab(slab) as f64
        }
        false => active.len() as f64 + weight * boundary_cells.len() as f64,
    };
    let before = |slab: usize| {
        let (low, rest) = (slab * coarse / slabs, (slab * coarse % slabs) as f64 / slabs as f64);
        work(low) + rest * (work(low + 1) - work(low))
    };
    let (total, mean) = (work(coarse), work(coarse) / count as f64);
    let slab_at = |goal: f64| {
        (0..slabs).find(|&slab| before(slab).midpoint(before(slab + 1)) >= goal).unwrap_or(slabs)
    };
    // What each interface costs on either side, judged where it would lie if it cost nothing.
    let cost = |rank: usize| {
        let slab = slab_at(mean * rank as f64).min(slabs - 1);
        (INTERFACE_WEIGHT * (before(slab + 1) - before(slab))).min(0.25 * mean)
    };
    let costs = Vec::from_iter((0..count).map(|rank| if rank == 0 { 0.0 } else { cost(rank) }));
    let spent = |ranks: usize| 2.0 * costs[..ranks].iter().sum::<f64>();
    let each = mean + spent(count) / count as f64;
    let bound = |rank: usize| slab_at(each * rank as f64 - spent(rank) - costs[rank]);
    (total > 0.0).then(|| (0..count).map(bound).chain([slabs]).collect())
}
