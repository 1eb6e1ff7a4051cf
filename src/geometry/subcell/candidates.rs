//! The candidate cells for clipping, the nodes that must not snap, and each material's whole cells.

use super::detection::candidate_cells;
use crate::error::Result;
use crate::geometry::cube::{edges, position};
use crate::geometry::levelset::{LocalLevelSet, ROUNDING, Signs, negative_nodes};
use crate::grid::{Index, RunSet};
use crate::halo::Partition;
use crate::options::{Options, Snapping};
use crate::parallel;
use crate::problem::{Detail, Problem};

pub(crate) struct Candidates {
    /// The cells that are always clipped: those with a material interface, with a sharp edge of a
    /// mesh, or with a narrow gap between two level sets.
    pub certain: RunSet,
    /// The cells where a level set may have a feature between the nodes, each with the number of
    /// that level set, sorted. They are clipped only if a search finds one.
    pub doubtful: Vec<(Index, usize)>,
    /// The nodes that must not snap, since that could close a gap.
    pub pinned: RunSet,
    /// For each material, the cells that have all their corners in it. Material 0 has the rest.
    pub whole: Vec<RunSet>,
}

impl Candidates {
    pub fn new(problem: &Problem, options: &Options, signs: &Signs) -> Result<Self> {
        let (grid, lattice) = (&problem.grid, signs.inside.lattice);
        // The paper's method sees nothing between the nodes.
        let detects = options.snapping != Snapping::Raw;
        let (mut sharp, mut doubtful) = (Vec::new(), Vec::new());
        for (number, set) in problem.level_sets().enumerate() {
            match set.function.detail() {
                Detail::Faceted => sharp.extend(set.function.sharp_cells(grid)),
                Detail::Free if detects => {
                    let cells = candidate_cells(set, grid, &signs.partition);
                    doubtful.extend(cells.into_iter().map(|cell| (cell, number)));
                }
                _ => {}
            }
        }
        doubtful.sort_unstable();
        doubtful.dedup();
        let pinned = signs.near_several.clone().filter(|_| detects);
        let pinned = pinned.unwrap_or_else(|| RunSet::empty(lattice));
        let near: Vec<Index> = pinned.touching_cells().members().collect();
        sharp.extend(parallel::flat_map(near.chunks(64), |cells| {
            cells.iter().copied().filter(|&cell| has_gap(problem, cell)).collect()
        }));
        let mut certain =
            signs.partition.cells(&RunSet::from_members(lattice, sharp), Partition::SAMPLED);
        let mut whole = vec![RunSet::block(lattice, 0, lattice.cells())];
        for region in problem.domain.len()..problem.level_sets().count() {
            let nodes = signs.partition.nodes(Partition::SAMPLED);
            let inside = negative_nodes(problem, region, &nodes)?;
            let touched = inside.touching_cells().intersection(&whole[0]);
            let left = nodes.minus(&inside).touching_cells();
            certain = certain.union(&touched.intersection(&left).intersection(&signs.active));
            whole.push(touched.minus(&left));
            whole[0] = whole[0].minus(&whole[whole.len() - 1]);
        }
        Ok(Self { certain, doubtful, pinned, whole })
    }

    /// The level sets that may hide something in a cell.
    pub fn doubtful_in(&self, cell: Index) -> impl Iterator<Item = usize> {
        let first = self.doubtful.partition_point(|&(other, _)| other < cell);
        self.doubtful[first..].iter().take_while(move |at| at.0 == cell).map(|at| at.1)
    }
}

/// The material of a cell that is not clipped, given the `whole` cells of each.
pub(crate) fn material_of(whole: &[RunSet], cell: Index) -> usize {
    (1..whole.len()).find(|&material| whole[material].contains(cell)).unwrap_or(0)
}

/// Whether the domain may cross an edge of a cell between two level sets that each exclude one end.
fn has_gap(problem: &Problem, cell: Index) -> bool {
    let (grid, corners) = (&problem.grid, 0..1 << problem.grid.dim());
    let excluded = problem.domain.iter().map(|(_, set)| {
        let local = LocalLevelSet { function: &*set.function, grid, cell };
        let values = local.values(corners.clone().map(position));
        let range = values.iter().fold(0.0, |most, value| (value - values[0]).abs().max(most));
        corners.clone().map(|c| u8::from(values[c] >= -ROUNDING * range) << c).sum()
    });
    let excluded: Vec<u8> = excluded.collect();
    let outside = excluded.iter().fold(0, |all, corners| all | corners);
    let mut ends = edges(grid.dim()).map(|[a, b]| 1 << a | 1 << b);
    ends.any(|both| outside & both == both && excluded.iter().all(|set| set & both != both))
}
