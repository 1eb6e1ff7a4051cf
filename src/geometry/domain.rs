//! The discrete domain: which cells are whole, and the exact shape of the others.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::block::{BLOCK_CELLS, BoundaryBlock, SeamFace, SubCell};
use super::cube::unit;
use super::cut::enclose;
use super::interface::Interfaces;
use super::levelset::{LocalLevelSet, SnappedValues};
use super::quadrature::Facet;
use super::subcell::{ClippedCells, MOST_SUBCELLS, material_of};
use super::voxel::{WallFace, Walls};
use crate::grid::{EnrichedDofs, Index, Lattice, Point, RunSet};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::problem::Problem;
use crate::problem::space::dot;
use crate::warning::Warning;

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
    /// The sub-cells that meet across a periodic seam.
    pub seam_faces: Vec<SeamFace>,
    /// About what the grid is too coarse for, and what does not match across a seam.
    pub warnings: Vec<Warning>,
    pub(super) walls: Walls,
    pub(super) samples: SnappedValues,
    pub clipped: ClippedCells,
}

impl Domain {
    /// Makes the pieces of some `cells` take Dirichlet data by Nitsche's terms, and fix no node.
    pub fn impose_weakly(&mut self, cells: &RunSet) {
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

    pub fn is_image(&self) -> bool {
        self.borders.is_some()
    }

    /// The walls of the rank's own plain cells of an image, which no condition applies to.
    pub fn bare_walls(&self) -> impl Iterator<Item = WallFace> {
        self.walls.off(&self.boundary_cells).filter(|wall| self.partition.owns(wall.cell))
    }

    /// The cells that have those.
    #[cfg(feature = "files")]
    pub fn bare_cells(&self) -> RunSet {
        self.partition.cells(&self.walls.cells(self.lattice).minus(&self.boundary_cells), 0)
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
        if let Some((carving, _)) = self.clipped.get(cell) {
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
        if !self.clipped.ledges(cell).iter().any(is_like) {
            return own;
        }
        let function =
            &*problem.level_set(facet.surface as usize - Facet::FIRST_LEVEL_SET).function;
        let rises = LocalLevelSet { function, grid, cell }.ascent(facet.centre(grid.dim()));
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

/// Appends the surfaces of an active cell's pieces, from the snapped level sets at its corners.
pub(super) fn cut_by_corners(
    samples: &SnappedValues,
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
