//! Warnings about what the grid is too coarse for: where it is, and how many cells it needs.

use super::clip::{CellClipper, Unresolved};
use super::shape::ClippedCell;
use crate::error::Result;
use crate::geometry::levelset::{Label, LocalLevelSet, MARGIN, Rules, Scene};
use crate::geometry::quadrature::Facet;
use crate::geometry::search::Inclusion;
use crate::grid::{Grid, Index, Lattice, Point, RunSet, corner};
use crate::halo::{Partition, Ranks};
use crate::linalg::UnionFind;
use crate::problem::{CellBlock, Csg, Function, Points, Problem, divided};
use crate::warning::Warning;
use crate::{parallel, sort};

/// With this many cells across a wire, its flux is within about 1%.
const CELLS_ACROSS: f64 = 4.0;

/// What the clipping of this rank's cells leaves in doubt.
#[derive(Default)]
pub(crate) struct Doubts {
    /// The cells with too many surfaces to be clipped by them all.
    pub crowded: Vec<Index>,
    features: Vec<(Index, Unresolved)>,
    edges: Vec<RegionEdge>,
}

/// An edge of a region, which may be that of a wire or a particle.
struct RegionEdge {
    cell: Index,
    /// The number of the cell's block.
    block: usize,
    label: Label,
    /// Whether the cell has some of material 0, which may fill a narrow hole in the region.
    has_background: bool,
}

/// One region of some rules as a level set.
struct RegionLevelSet<'a>(&'a Scene<'a>, &'a Csg<usize>);

impl Function for RegionLevelSet<'_> {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        self.1.values(out, &mut |&at, out| self.0.primitives[at].function.at(points, out));
    }
}

impl Doubts {
    pub fn extend(&mut self, other: Self) {
        self.crowded.extend(other.crowded);
        self.features.extend(other.features);
        self.edges.extend(other.edges);
    }

    /// Notes the doubts about a cell of a `block`. `set_of` gives the level set of each primitive.
    pub fn note(
        &mut self,
        cell: Index,
        block: usize,
        clipper: &CellClipper,
        shape: &ClippedCell,
        set_of: &dyn Fn(usize) -> usize,
    ) {
        let has = |label: &Label| match *label {
            Label::Inside(material) => shape.subcells.iter().any(|at| at.material == material),
            Label::Outside(set) => {
                shape.facets.iter().any(|at| at.surface as usize == Facet::FIRST_LEVEL_SET + set)
            }
        };
        let feature = clipper.unresolved(set_of).filter(|_| !shape.subcells.is_empty());
        self.features.extend(feature.map(|feature| (cell, feature)));
        let has_background = has(&Label::Inside(0));
        let labels = clipper.labels_with_edges().filter(has);
        self.edges.extend(labels.map(|label| RegionEdge { cell, block, label, has_background }));
    }

    /// The warnings of all ranks, given the `whole` cells of each material.
    pub fn warnings(
        mut self,
        scene: &Scene,
        partition: &Partition,
        blocks: &[(CellBlock, Rules)],
        whole: &[RunSet],
    ) -> Result<Vec<Warning>> {
        let found = parallel::map_batched(&self.edges, 64, |edge| {
            edge.inclusion(scene, &blocks[edge.block].1, whole)
        });
        self.features.extend(found.into_iter().flatten());
        sort::by_key(&mut self.features, |&([i, j, k], _)| {
            (k as u128) << 64 | (j as u128) << 32 | i as u128
        });
        self.crowded.retain(|&cell| partition.owns(cell));
        let crowded =
            Vec::from_iter(RunSet::from_members(partition.lattice, self.crowded).members());
        warnings(scene.problem, &partition.ranks, &self.features, &crowded)
    }
}

impl RegionEdge {
    /// The wire or particle that it belongs to, if any. A thin part of the domain has its true shape,
    /// and the solution in it is smooth, so only holes and materials count.
    fn inclusion(
        &self,
        scene: &Scene,
        rules: &Rules,
        whole: &[RunSet],
    ) -> Option<(Index, Unresolved)> {
        let (&Self { cell, label, .. }, grid) = (self, scene.grid());
        let is_narrow = |material: usize| {
            let cells = whole[material].lattice.cells();
            let around = [
                cell.map(|i| i.saturating_sub(MARGIN)),
                std::array::from_fn(|i| cells[i].min(cell[i] + MARGIN + 1)),
            ];
            !divided(around, 1).any(|[other, _]| whole[material].contains(other))
        };
        let sides = match label {
            Label::Outside(_) => [true, false],
            Label::Inside(material) => [is_narrow(material), self.has_background && is_narrow(0)],
        };
        let sides = Vec::from_iter(
            [-1.0, 1.0].into_iter().zip(sides).filter_map(|(side, is)| is.then_some(side)),
        );
        let (_, region) =
            rules.regions.iter().find(|(own, _)| *own == label && !sides.is_empty())?;
        let set = LocalLevelSet { function: &RegionLevelSet(scene, region), grid, cell };
        let (found, _) =
            Inclusion::find(&set, &sides).filter(|(found, _)| found.width > scene.glue)?;
        Some((cell, Unresolved::Inclusion(scene.level_set_of(label)?, found)))
    }
}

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
fn warnings(
    problem: &Problem,
    ranks: &Ranks,
    features: &[(Index, Unresolved)],
    crowded: &[Index],
) -> Result<Vec<Warning>> {
    let (mut features, crowded) = (gather(ranks, features)?, ranks.gather(crowded)?.concat());
    let (grid, mut warnings) = (&problem.grid, Vec::new());
    let place = |at: Point| at[..grid.dim()].to_vec();
    if let Some(&cell) = crowded.get(crowded.len() / 2) {
        let at = place(grid.point(cell, [0.5; 3]));
        warnings.push(Warning::CrowdedCells { count: crowded.len(), at });
    }
    let set_of = |at: &(Index, Unresolved)| match at.1 {
        Unresolved::Inclusion(set, _) | Unresolved::Bent(set, _) => set,
    };
    sort::by_key(&mut features, |at| set_of(at) as u128);
    for features in features.chunk_by(|a, b| set_of(a) == set_of(b)) {
        let set = set_of(&features[0]);
        let (mut inclusions, mut bent) = (Vec::new(), Vec::new());
        for &(cell, feature) in features {
            match feature {
                Unresolved::Inclusion(_, found) => inclusions.push((cell, found)),
                Unresolved::Bent(_, factor) => bent.push((cell, factor)),
            }
        }
        if let Some(width) = inclusions.iter().map(|(_, found)| found.width).reduce(f64::min) {
            let groups = one_of_each_group(grid, inclusions.iter().map(|at| at.0).collect());
            let places = groups.iter().map(|&at| place(rounded(inclusions[at].1.middle, width)));
            let (level_set, places) = (problem.level_set_name(set), places.collect());
            let cells = refined(grid, CELLS_ACROSS * grid.longest_side() / width);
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
