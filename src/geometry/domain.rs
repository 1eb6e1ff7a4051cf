//! The discrete domain: which cells are whole, and the exact shape of the others.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::candidates::{Candidates, material_of};
use super::carve::MOST_SUBCELLS;
use super::carved::Carved;
use super::contour::unit;
use super::divide::divide_boundary;
use super::enrichments::assign_enrichments;
use super::facet::Facet;
use super::interface::Interfaces;
use super::moments::{Moments, Regions};
use super::patterns::enclose;
use super::sample::{Samples, Signs};
use super::seam::{self, Link};
use super::subcell::SubCell;
use super::trace::Local;
use super::voxels::Voxels;
use super::walls::{Wall, Walls};
use crate::error::Result;
use crate::grid::{EnrichedDofs, Index, Lattice, Point, RunSet, has_bit};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::options::Options;
use crate::problem::Problem;
use crate::problem::space::{dot, norm, step};
use crate::simd::vectorised;
use crate::warning::Warning;

/// Rim cells to a block: the unit of parallel work, and of batches of points for the formulas.
pub(crate) const BLOCK_CELLS: usize = 128;

/// A layer under this many cells slows the iteration: from 5 steps at 0.3 to 86 at 0.01.
const THIN: f64 = 0.25;

/// The domain as the grid sees it: a rank's own cells and its halo.
pub(crate) struct Domain {
    pub lattice: Lattice,
    pub partition: Partition,
    /// The nodes inside the domain.
    pub inside: RunSet,
    /// The cells that hold some of the domain.
    pub active: RunSet,
    /// The active cells that a level set cuts; of an image, those that use an extra.
    pub cut: RunSet,
    /// The *rim*: the active cells that may hold boundary, because they are cut, have a ledge or
    /// touch the box. The other active cells are *plain*.
    pub boundary_cells: RunSet,
    /// The rim cells by rank, [`BLOCK_CELLS`] at a time.
    pub blocks: Vec<BoundaryBlock>,
    pub enriched: Arc<EnrichedDofs>,
    /// For each material, its active cells that are not cut.
    pub whole: Vec<RunSet>,
    pub interfaces: Interfaces,
    /// Of an image: the nodes where a material meets another, or a wall.
    pub borders: Option<RunSet>,
    /// The unknowns that are one across a periodic seam.
    pub links: Vec<Link>,
    /// About what the grid is too coarse for, and what does not match across a seam.
    pub warnings: Vec<Warning>,
    walls: Walls,
    samples: Samples,
    pub(super) carved: Carved,
}

pub(crate) struct BoundaryBlock {
    /// The pieces of its cells, cell by cell.
    pub subcells: Vec<SubCell>,
    /// The number of its first piece among those of all blocks.
    pub first: usize,
    /// The first piece of each cell, and then their count.
    starts: Vec<usize>,
    /// The boundary of the domain in those cells.
    pub facets: Vec<Facet>,
}

impl Domain {
    /// Snaps, cuts the cells, and finds the unknowns.
    pub fn new(problem: &Problem, options: &Options, mut signs: Signs) -> Result<Self> {
        let candidates = Candidates::new(problem, options, &signs)?;
        let mut carved = Carved::new(problem, &candidates, &signs.partition)?;
        // A carved cell has the boundary where it is, so its neighbours must not move it.
        let (samples, mut warnings) = Samples::snapped(
            problem,
            options,
            &mut signs,
            &carved.cells.corner_nodes().union(&candidates.pinned),
        )?;
        carved.link(problem, &|cell, surface| {
            if signs.active.contains(cell) {
                cut_by_corners(&samples, &signs.cut, cell, &mut Vec::new(), surface);
            }
            material_of(&candidates.whole, cell)
        });
        signs.take_in(&carved.cells, &carved.active());
        signs.trim();
        warnings.append(&mut carved.warnings);
        let boundary_cells =
            signs.boundary_cells().union(&carved.ledged.intersection(&signs.active));
        let Signs { partition, inside, active, cut, .. } = signs;
        let (lattice, blocks) = (inside.lattice, Vec::new());
        let enriched = EnrichedDofs::new(lattice, &[]);
        let (whole, interfaces) = (candidates.whole, Interfaces::default());
        let mut domain = Self {
            lattice,
            partition,
            inside,
            active,
            cut,
            boundary_cells,
            blocks,
            enriched,
            whole,
            interfaces,
            borders: None,
            links: Vec::new(),
            warnings,
            walls: Walls::default(),
            samples,
            carved,
        };
        domain.cut_boundary_cells(problem)?;
        assign_enrichments(&mut domain);
        Interfaces::gather(&mut domain);
        domain.joined_across_seams(problem)
    }

    /// The voxels of an image.
    pub fn of_voxels(problem: &Problem, voxels: Voxels) -> Result<Self> {
        let (borders, Voxels { partition, active, boundary_cells, materials, junctions, walls }) =
            (voxels.borders(), voxels);
        let lattice = active.lattice;
        let mut domain = Self {
            lattice,
            partition,
            inside: active.corner_nodes(),
            active,
            cut: junctions.cells.clone(),
            boundary_cells,
            blocks: Vec::new(),
            enriched: Arc::clone(&junctions.enriched),
            whole: materials,
            interfaces: Interfaces::default(),
            borders: Some(borders),
            links: Vec::new(),
            warnings: Vec::new(),
            walls,
            samples: Samples::none(lattice),
            carved: Carved::none(lattice),
        };
        domain.cut_boundary_cells(problem)?;
        for BoundaryBlock { subcells, facets, .. } in &mut domain.blocks {
            for subcell in
                subcells.iter_mut().filter(|subcell| junctions.cells.contains(subcell.cell))
            {
                subcell.enrichments = junctions.enrichments(subcell.cell);
                // Only first unknowns can be fixed, so a face with an extra takes its data weakly.
                for facet in &mut facets[subcell.facets.clone()] {
                    let on = |c| {
                        facet.face().is_some_and(|(axis, side)| has_bit(c, axis) == (side == 1))
                    };
                    let has_enriched = (0..8).any(|c| subcell.enrichments[c] > 0 && on(c));
                    facet.whole_face &= !has_enriched;
                }
            }
        }
        domain.joined_across_seams(problem)
    }

    fn joined_across_seams(mut self, problem: &Problem) -> Result<Self> {
        let (links, warnings) = seam::links(problem, &self)?;
        self.links = links;
        self.warnings.extend(warnings);
        seam::free_enriched(&mut self);
        Ok(self)
    }

    /// Makes the pieces of some `cells` take Dirichlet data by Nitsche's terms, and fix no node.
    pub(super) fn impose_weakly(&mut self, cells: &RunSet) {
        for cell in cells.members() {
            let Some((block, places)) = self.place_of_cell(cell) else { continue };
            let BoundaryBlock { subcells, facets, .. } = &mut self.blocks[block];
            for subcell in &subcells[places] {
                facets[subcell.facets.clone()]
                    .iter_mut()
                    .for_each(|facet| facet.whole_face = false);
            }
        }
    }

    /// Makes the pieces of the rim, and leaves only cells that are not cut among the `whole`.
    fn cut_boundary_cells(&mut self, problem: &Problem) -> Result<()> {
        let has_axis = problem.axisymmetric && problem.grid.min()[0] == 0.0;
        self.blocks = self.boundary_cells.map_chunks(BLOCK_CELLS, |_, cells| {
            vectorised(
                #[inline(always)]
                || self.cut_block(cells, has_axis),
            )
        });
        self.blocks.iter_mut().fold(0, |first, block| {
            block.first = first;
            first + block.subcells.len()
        });
        let uncut = self.active.minus(&self.cut);
        self.whole.iter_mut().for_each(|cells| *cells = cells.intersection(&uncut));
        divide_boundary(problem, &mut self.blocks)
    }

    pub fn is_image(&self) -> bool {
        self.borders.is_some()
    }

    /// The walls of the rank's own plain cells of an image, which no condition applies to.
    pub fn bare_walls(&self) -> impl Iterator<Item = Wall> {
        self.walls.off(&self.boundary_cells).filter(|wall| self.partition.owns(wall.cell))
    }

    /// The cells that have those.
    #[cfg(feature = "files")]
    pub fn bare_cells(&self) -> RunSet {
        self.partition.cells(&self.walls.cells(self.lattice).minus(&self.boundary_cells), 0)
    }

    /// With `has_axis`, the face `xmin` is the axis of a body of revolution, and no boundary.
    #[inline(always)]
    fn cut_block(&self, cells: &[Index], has_axis: bool) -> BoundaryBlock {
        let (dim, last) = (self.lattice.dim, self.lattice.cells().map(|count| count - 1));
        let (mut subcells, mut facets, mut starts) =
            (Vec::with_capacity(cells.len()), Vec::with_capacity(dim * cells.len()), vec![0]);
        let (mut sets, mut scratch, mut cube) = (Vec::new(), Vec::new(), Vec::new());
        let (mut regions, whole) = (Regions::new(dim, cells.len()), Arc::new(Moments::whole(dim)));
        // For each piece that is not whole, the volume under which it is thin.
        let (all_corners, mut limits) = (enclose(dim, &[], &mut cube)[0], Vec::new());
        for &cell in cells {
            let is_whole = self.is_image() || !self.cut.contains(cell);
            let (corners, surface) = match is_whole && !self.is_image() {
                true => ([all_corners; MOST_SUBCELLS], &cube),
                false => (self.enclose(cell, &mut sets, &mut scratch), &scratch),
            };
            for surface in surface.chunk_by(|a, b| a.subcell == b.subcell) {
                let (first, number) = (facets.len(), surface[0].subcell);
                let carving = self.carved.get(cell);
                let met = carving.map(|(_, met)| met[usize::from(number)]);
                if !is_whole {
                    regions.push(surface);
                    limits.push(if met.is_some() { thin_under(dim, surface) } else { f64::MIN });
                }
                let on_boundary = |facet: &&Facet| {
                    facet.face().is_none_or(|(axis, side)| {
                        cell[axis] == side * last[axis] && !self.partition.periodic[axis]
                    }) && facet.surface as usize != Facet::INTERFACE
                        && !(has_axis
                            && cell[0] == 0
                            && facet.vertices.iter().all(|at| at[0] < 1e-9))
                };
                facets.extend(surface.iter().filter(on_boundary));
                facets.extend(
                    self.carved.ledges(cell).iter().filter(|ledge| ledge.subcell == number),
                );
                subcells.push(SubCell {
                    cell,
                    number,
                    material: carving.map_or_else(
                        || self.material_of(cell),
                        |(carving, _)| carving.materials[usize::from(number)],
                    ),
                    inside: corners[usize::from(number)],
                    met,
                    is_thin: false,
                    enrichments: [0; 8],
                    is_whole,
                    moments: Arc::clone(&whole),
                    facets: first..facets.len(),
                });
            }
            starts.push(subcells.len());
        }
        let cut = subcells.iter_mut().filter(|subcell| !subcell.is_whole);
        for ((subcell, moments), limit) in cut.zip(regions.moments()).zip(limits) {
            subcell.is_thin = moments.fraction() < limit;
            subcell.moments =
                Arc::new(if subcell.is_clipped() { moments.braced() } else { moments });
        }
        facets.shrink_to_fit();
        BoundaryBlock { subcells, first: 0, starts, facets }
    }

    /// Sets `surface` to the closed surfaces of an active cell's pieces, and returns the corners
    /// inside each. `sets` is scratch space.
    pub(super) fn enclose(
        &self,
        cell: Index,
        sets: &mut Vec<Column>,
        surface: &mut Vec<Facet>,
    ) -> [u8; MOST_SUBCELLS] {
        surface.clear();
        if let Some((carving, _)) = self.carved.get(cell) {
            surface.extend(&carving.facets);
            return carving.corners;
        }
        let corners = if self.is_image() {
            let corners = enclose(self.lattice.dim, &[], surface);
            self.walls.mark(cell, surface);
            corners
        } else {
            cut_by_corners(&self.samples, &self.cut, cell, sets, surface)
        };
        from_fn(|subcell| corners.get(subcell).copied().unwrap_or(0))
    }

    /// Sets `surface` to the closed surface of one piece of a cell.
    pub fn surface(&self, cell: Index, subcell: u8, surface: &mut Vec<Facet>) {
        self.enclose(cell, &mut Vec::new(), surface);
        surface.retain(|facet| facet.subcell == subcell);
    }

    /// The normal by which a facet of a cell is matched to a condition. A ledge is a step in its level
    /// set's surface, and so takes the normal of that.
    pub fn facing(&self, problem: &Problem, cell: Index, facet: &Facet) -> Point {
        let (grid, own) = (&problem.grid, facet.normal_and_measure(&self.lattice).0);
        let is_like = |ledge: &Facet| {
            ledge.surface == facet.surface
                && dot(ledge.normal_and_measure(&self.lattice).0, own) > 1.0 - 1e-12
        };
        if !self.carved.ledges(cell).iter().any(is_like) {
            return own;
        }
        let function =
            &*problem.level_set(facet.surface as usize - Facet::FIRST_LEVEL_SET).function;
        let rises = Local { function, grid, cell }.ascent(facet.centre(grid.dim()));
        let inverse = self.lattice.inverse_sides();
        rises.map_or(own, |rises| unit(from_fn(|axis| rises[axis] * inverse[axis])))
    }

    /// The material of a cell that is not cut.
    #[inline]
    pub fn material_of(&self, cell: Index) -> usize {
        material_of(&self.whole, cell)
    }

    /// The nodes that lie inside the domain or on its boundary.
    pub fn closure(&self) -> RunSet {
        self.inside.union(&self.samples.on_boundary().intersection(&self.active.corner_nodes()))
    }

    /// The block of a rim cell, and the places of its pieces there.
    #[inline]
    pub fn place_of_cell(&self, cell: Index) -> Option<(usize, Range<usize>)> {
        self.boundary_cells.rank(cell).map(|rank| self.place_of_rank(rank))
    }

    /// The same for the rim cell with this number.
    #[inline(always)]
    pub fn place_of_rank(&self, rank: usize) -> (usize, Range<usize>) {
        let starts = &self.blocks[rank / BLOCK_CELLS].starts[rank % BLOCK_CELLS..];
        (rank / BLOCK_CELLS, starts[0]..starts[1])
    }

    /// The pieces of a rim cell, each with its number among all; none for any other cell.
    #[inline]
    pub fn subcells_of(&self, cell: Index) -> impl Iterator<Item = (usize, &SubCell)> {
        let (first, subcells) = self.place_of_cell(cell).map_or((0, &[][..]), |(block, places)| {
            (self.blocks[block].first + places.start, &self.blocks[block].subcells[places])
        });
        (first..).zip(subcells)
    }

    /// The block of the piece with this number, and its place there.
    #[inline]
    pub fn place_of_subcell(&self, number: usize) -> (usize, usize) {
        let block = self.blocks.partition_point(|block| block.first <= number) - 1;
        (block, number - self.blocks[block].first)
    }

    #[inline]
    pub fn subcell(&self, number: usize) -> &SubCell {
        let (block, place) = self.place_of_subcell(number);
        &self.blocks[block].subcells[place]
    }

    /// All pieces, by number.
    pub fn subcells(&self) -> impl Iterator<Item = &SubCell> {
        self.blocks.iter().flat_map(|block| &block.subcells)
    }

    /// Those of the rank's own cells, each with its number.
    pub fn own_subcells(&self) -> impl Iterator<Item = (usize, &SubCell)> {
        self.subcells().enumerate().filter(|(_, subcell)| self.partition.owns(subcell.cell))
    }

    /// Whether the piece with this number lies in one of the rank's own cells.
    #[inline]
    pub fn owns_subcell(&self, number: usize) -> bool {
        self.partition.ranks.is_alone() || self.partition.owns(self.subcell(number).cell)
    }

    pub fn subcell_count(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.first + block.subcells.len())
    }
}

/// The volume under which a piece with this surface lies between two faces that are close together.
fn thin_under(dim: usize, surface: &[Facet]) -> f64 {
    let areas =
        || surface.iter().filter(|facet| facet.face().is_none()).map(|facet| facet.area(dim));
    let (sum, size) =
        (areas().fold([0.0; 3], |sum, area| step(sum, 1.0, area)), areas().map(norm).sum::<f64>());
    if norm(sum) < 0.5 * size { 0.5 * THIN * size } else { f64::MIN }
}

/// Appends the surfaces of an active cell's pieces, from the snapped level sets at its corners.
fn cut_by_corners(
    samples: &Samples,
    cut: &RunSet,
    cell: Index,
    sets: &mut Vec<Column>,
    surface: &mut Vec<Facet>,
) -> [u8; 4] {
    sets.clear();
    if cut.contains(cell) {
        samples.corner_values(cell, sets);
    }
    enclose(cut.lattice.dim, sets, surface)
}

impl BoundaryBlock {
    /// The measure of the boundary of one of its pieces.
    pub fn measure(&self, subcell: &SubCell, lattice: &Lattice) -> f64 {
        self.facets[subcell.facets.clone()]
            .iter()
            .map(|facet| facet.normal_and_measure(lattice).1)
            .sum()
    }
}
