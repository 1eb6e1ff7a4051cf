//! Warnings about what the grid is too coarse for: where it is, and how many cells it needs.

use super::clip::Unresolved;
use super::inclusion::Inclusion;
use crate::error::Result;
use crate::grid::{Grid, Index, Lattice, Point, RunSet, corner};
use crate::halo::Ranks;
use crate::linalg::UnionFind;
use crate::problem::Problem;
use crate::warning::Warning;

/// With this many cells across a wire, its flux is within about 1%.
const CELLS_ACROSS: f64 = 4.0;

/// The cells along the longest side of the box, if each is to be finer by `factor`.
fn refined(grid: &Grid, factor: f64) -> f64 {
    let longest =
        (0..grid.dim()).find(|&axis| grid.max()[axis] - grid.min()[axis] == grid.extent());
    (factor * grid.cells()[longest.unwrap_or(0)] as f64).ceil()
}

/// The unresolved features of all ranks.
fn gather(ranks: &Ranks, own: &[(Index, Unresolved)]) -> Result<Vec<(Index, Unresolved)>> {
    let words = |&([i, j, k], feature): &(Index, Unresolved)| match feature {
        Unresolved::Inclusion(set, Inclusion { middle: [x, y, z], width }) => {
            ([i, j, k, set, 0], [x, y, z, width])
        }
        Unresolved::Bent(set, factor) => ([i, j, k, set, 1], [factor; 4]),
    };
    let (places, sizes): (Vec<_>, Vec<_>) = own.iter().map(words).unzip();
    let feature = |([i, j, k, set, kind], [x, y, z, width]): ([usize; 5], [f64; 4])| match kind {
        0 => ([i, j, k], Unresolved::Inclusion(set, Inclusion { middle: [x, y, z], width })),
        _ => ([i, j, k], Unresolved::Bent(set, x)),
    };
    let (places, sizes) = (ranks.gather(&places)?.concat(), ranks.gather(&sizes)?.concat());
    Ok(places.into_iter().zip(sizes).map(feature).collect())
}

/// The warnings about all ranks' unresolved `features`, and about the cells too `crowded` to clip.
pub(super) fn warnings(
    problem: &Problem,
    ranks: &Ranks,
    features: &[(Index, Unresolved)],
    crowded: &[Index],
) -> Result<Vec<Warning>> {
    let (features, crowded) = (&gather(ranks, features)?, ranks.gather(crowded)?.concat());
    let (grid, mut warnings) = (&problem.grid, Vec::new());
    let place = |at: Point| at[..grid.dim()].to_vec();
    if let Some(&cell) = crowded.get(crowded.len() / 2) {
        let at = place(grid.point(cell, [0.5; 3]));
        warnings.push(Warning::CrowdedCells { count: crowded.len(), at });
    }
    for set in 0..problem.level_sets().count() {
        let (mut inclusions, mut bent) = (Vec::new(), Vec::new());
        for &(cell, feature) in features {
            match feature {
                Unresolved::Inclusion(own, found) if own == set => inclusions.push((cell, found)),
                Unresolved::Bent(own, factor) if own == set => bent.push((cell, factor)),
                _ => {}
            }
        }
        if let Some(width) = inclusions.iter().map(|(_, found)| found.width).reduce(f64::min) {
            let groups = one_of_each_group(grid, inclusions.iter().map(|at| at.0).collect());
            let places = groups.iter().map(|&at| place(rounded(inclusions[at].1.middle, width)));
            let coarsest = grid.spacing().into_iter().fold(0.0, f64::max);
            let (level_set, places) = (problem.level_set_name(set), places.collect());
            let cells = refined(grid, CELLS_ACROSS * coarsest / width);
            warnings.push(Warning::UnresolvedInclusion { level_set, width, places, cells });
        }
        if let Some(&(cell, factor)) = bent.iter().max_by(|a, b| a.1.total_cmp(&b.1)) {
            let (level_set, at) = (problem.level_set_name(set), place(grid.point(cell, [0.5; 3])));
            warnings.push(Warning::BentLayer { level_set, at, cells: refined(grid, factor) });
        }
    }
    Ok(warnings)
}

/// A point with no digits much finer than `width`.
fn rounded(point: Point, width: f64) -> Point {
    let digit = 10f64.powf(width.log10().floor());
    point.map(|x| (x / digit).round() * digit + 0.0)
}

/// The index in `cells` of one cell from each group of cells that touch.
fn one_of_each_group(grid: &Grid, cells: Vec<Index>) -> Vec<usize> {
    let lattice = Lattice::new(grid);
    let nodes = RunSet::from_members(lattice, cells.iter().copied()).corner_nodes();
    let mut groups = UnionFind::new(cells.len() + nodes.len());
    for (number, &cell) in cells.iter().enumerate() {
        for node in (0..lattice.corners()).filter_map(|c| nodes.ordinal(corner(cell, c))) {
            groups.join(number, cells.len() + node);
        }
    }
    (0..cells.len()).filter(|&number| groups.root(number) == number).collect()
}
