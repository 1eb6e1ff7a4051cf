//! Sharing the slabs of the box out among the ranks.

use super::footprint::probe;
use crate::error::Result;
use crate::grid::Lattice;
use crate::halo::{Partition, Ranks};
use crate::problem::Problem;

/// By dimension, about how many plain cells cost as much time and memory as one of the rim.
const BOUNDARY_CELL_WEIGHT: [f64; 3] = [1.0, 40.0, 30.0];
/// The halo and the tied rows on one side of a cut cost about as much as this many slabs.
const CUT_WEIGHT: f64 = 15.0;

/// This rank's share: about as much work as any other's, judged by a coarse sample of the domain.
pub(crate) fn partition(problem: &Problem, ranks: &Ranks) -> Result<Partition> {
    let lattice = Lattice::new(&problem.grid);
    let slabs = lattice.cells()[lattice.slab_axis()];
    let cuts = match &problem.image {
        // The vectors of an image hold its whole box.
        Some(image) => image.cuts(ranks, slabs)?,
        None if ranks.is_alone() => vec![0, slabs],
        None => {
            let cuts = balanced_cuts(problem, slabs, ranks.count());
            ranks
                .gather(&cuts.unwrap_or_else(|| Partition::even_bounds(ranks, slabs)))?
                .swap_remove(0)
        }
    };
    Ok(Partition::new(ranks, problem.periodic_axes(), lattice, cuts))
}

/// `None` if the sample shows nothing.
fn balanced_cuts(problem: &Problem, slabs: usize, count: usize) -> Option<Vec<usize>> {
    let (signs, ratio) = probe(problem)?;
    let (boundary_cells, lattice) = (signs.boundary_cells(), signs.partition.lattice);
    let weight = BOUNDARY_CELL_WEIGHT[lattice.dim - 1] / ratio.powf(1.0 / lattice.dim as f64);
    let coarse = lattice.cells()[lattice.slab_axis()];
    let work = |slab: usize| match slab < coarse {
        true => {
            signs.active.count_before_slab(slab) as f64
                + weight * boundary_cells.count_before_slab(slab) as f64
        }
        false => signs.active.len() as f64 + weight * boundary_cells.len() as f64,
    };
    let before = |slab: usize| {
        let (low, rest) = (slab * coarse / slabs, (slab * coarse % slabs) as f64 / slabs as f64);
        work(low) + rest * (work(low + 1) - work(low))
    };
    let (total, mean) = (work(coarse), work(coarse) / count as f64);
    let slab_at = |goal: f64| {
        (0..slabs).find(|&slab| before(slab).midpoint(before(slab + 1)) >= goal).unwrap_or(slabs)
    };
    // What each cut costs on either side, judged where it would lie if it cost nothing.
    let cost = |rank: usize| {
        let slab = slab_at(mean * rank as f64).min(slabs - 1);
        (CUT_WEIGHT * (before(slab + 1) - before(slab))).min(0.25 * mean)
    };
    let costs = Vec::from_iter((0..count).map(|rank| if rank == 0 { 0.0 } else { cost(rank) }));
    let spent = |ranks: usize| 2.0 * costs[..ranks].iter().sum::<f64>();
    let each = mean + spent(count) / count as f64;
    let cut = |rank: usize| slab_at(each * rank as f64 - spent(rank) - costs[rank]);
    (total > 0.0).then(|| (0..count).map(cut).chain([slabs]).collect())
}
