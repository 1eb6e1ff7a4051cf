//! The discrete domain: which cells are whole, and the exact shape of the others.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::block::{BLOCK_CELLS, BoundaryBlock, SeamFace, SubCell};
use super::cube::unit;
use super::cut::{CutCells, enclose, enclose_whole};
use super::interface::Interfaces;
use super::levelset::LocalLevelSet;
use super::quadrature::Facet;
use super::subcell::{ClippedCell, ClippedCells};
use super::voxel::{WallFace, Walls};
use crate::grid::{EnrichedDofs, Index, Lattice, Point, RunSet};
use crate::halo::Partition;
use crate::problem::Problem;
use crate::problem::space::dot;
use crate::warning::Warning;

/// The domain as the grid sees it: a rank's own cells and its halo.
pub(crate) struct Domain {
    pub lattice: Lattice,
    pub partition: Partition,
    /// The nodes inside the domain.
    pub inside: RunSet,
    /// The corners of cut cells that lie on its boundary.
    pub(super) on_boundary: RunSet,
    /// The cells that hold some of the domain.
    pub active: RunSet,
    /// The active cells that a level set cuts; in an image, those that use an enriched DoF.
    pub cut: RunSet,
    /// The active cells that may hold boundary, because they are cut, have a gap facet or touch the
    /// box. The other active cells are *interior* cells.
    pub boundary_cells: RunSet,
    /// The boundary cells in order, [`BLOCK_CELLS`] to a block.
    pub blocks: Vec<BoundaryBlock>,
    /// The enriched DoFs: an image's come from its junctions, and `Space::new` finds all others.
    pub enriched: Arc<EnrichedDofs>,
    /// For each material, its active cells that are not cut.
    pub whole: Vec<RunSet>,
    /// The first cell of each run of those, as its line and its index, with its material; sorted.
    pub(super) run_materials: Vec<([usize; 2], usize)>,
    pub interfaces: Interfaces,
    /// In an image, the nodes where a material meets another material or a wall.
    pub borders: Option<RunSet>,
    /// Whether it is the [spanning clusters](super::VoxelDomain::spanning) of an image. They count as
    /// one connected component, and have no `borders`, so nothing may be integrated over them.
    pub is_spanning: bool,
    /// The sub-cells that meet across a periodic seam, until `Space::new` pairs their DoFs.
    pub seam_faces: Vec<SeamFace>,
    /// Warnings of features that the grid does not resolve, or that differ across a seam.
    pub warnings: Vec<Warning>,
    pub(super) walls: Walls,
    /// The shapes of the cells in `cut`: those that one primitive cuts, and all others.
    pub(super) by_corners: CutCells,
    pub clipped: ClippedCells,
}

impl Domain {
    /// Makes `cells` take Dirichlet data by Nitsche's method, and fix no node.
    pub fn impose_weakly(&mut self, cells: &RunSet) {
        for cell in cells.members() {
            let Some((block, places)) = self.place_of_cell(cell) else { continue };
            places.for_each(|place| self.blocks[block].impose_weakly(place));
        }
    }

    pub fn is_image(&self) -> bool {
        self.borders.is_some()
    }

    /// The wall faces of this rank's interior cells in an image. No condition applies to them.
    pub fn insulated_walls(&self) -> impl Iterator<Item = WallFace> {
        self.walls.except_at(&self.boundary_cells).filter(|wall| self.partition.owns(wall.cell))
    }

    /// The cells that have [`Domain::insulated_walls`].
    #[cfg(feature = "files")]
    pub fn insulated_cells(&self) -> RunSet {
        self.partition.cells(&self.walls.cells(self.lattice).minus(&self.boundary_cells), 0)
    }

    /// Sets `surface` to the closed surfaces of the sub-cells of an active cell that is not clipped.
    /// Returns their material, and the corners inside each.
    #[inline]
    pub(super) fn enclose(&self, cell: Index, surface: &mut Vec<Facet>) -> (usize, [u8; 4]) {
        surface.clear();
        if let Some(cut) = self.by_corners.get(cell) {
            return (
                cut.material as usize,
                enclose(self.lattice.dim, &cut.values, cut.level_set, surface),
            );
        }
        let corners = enclose_whole(self.lattice.dim, surface);
        self.walls.mark(cell, surface);
        (self.material_of(cell), [corners, 0, 0, 0])
    }

    /// The shape of a cell that is not clipped, in the form of one that is.
    pub(super) fn unclipped(&self, cell: Index) -> ClippedCell {
        if !self.active.contains(cell) {
            return ClippedCell::default();
        }
        let mut facets = Vec::new();
        let (material, corners) = self.enclose(cell, &mut facets);
        ClippedCell::of_material(material, corners, facets)
    }

    /// Sets `surface` to the closed surface of one sub-cell of a cell.
    pub fn surface(&self, cell: Index, subcell: u8, surface: &mut Vec<Facet>) {
        match self.clipped.get(cell) {
            Some(shape) => surface.clone_from(&shape.facets),
            None => drop(self.enclose(cell, surface)),
        }
        surface.retain(|facet| facet.subcell == subcell);
    }

    /// The normal by which a facet is matched to a boundary condition. A gap facet is only a step
    /// in its level set's surface, so it takes the level set's normal instead of its own.
    pub fn matching_normal(&self, problem: &Problem, cell: Index, facet: &Facet) -> Point {
        let (grid, own) = (&problem.grid, facet.normal_and_measure(&self.lattice).0);
        let is_like = |gap: &Facet| {
            gap.surface == facet.surface
                && dot(gap.normal_and_measure(&self.lattice).0, own) > 1.0 - 1e-12
        };
        if !self.clipped.gap_facets(cell).any(is_like) {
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
        let first = [self.lattice.line(cell), cell[0]];
        let after = self.run_materials.partition_point(|&(start, _)| start <= first);
        after.checked_sub(1).map_or(0, |run| self.run_materials[run].1)
    }

    /// The nodes that lie inside the domain or on its boundary.
    pub fn closure(&self) -> RunSet {
        self.inside.union(&self.on_boundary)
    }

    /// The block of a boundary cell, and the places of its sub-cells there.
    #[inline]
    pub fn place_of_cell(&self, cell: Index) -> Option<(usize, Range<usize>)> {
        self.boundary_cells.ordinal(cell).map(|ordinal| self.place_of_ordinal(ordinal))
    }

    /// [`Domain::place_of_cell`] for the boundary cell with this ordinal.
    #[inline(always)]
    pub fn place_of_ordinal(&self, ordinal: usize) -> (usize, Range<usize>) {
        let starts = &self.blocks[ordinal / BLOCK_CELLS].starts[ordinal % BLOCK_CELLS..];
        (ordinal / BLOCK_CELLS, starts[0]..starts[1])
    }

    /// The sub-cells of a boundary cell, each with its number among all; none for any other cell.
    #[inline]
    pub fn subcells_of(&self, cell: Index) -> impl Iterator<Item = (usize, &SubCell)> {
        let (first, subcells) = self.place_of_cell(cell).map_or((0, &[][..]), |(block, places)| {
            (self.blocks[block].first + places.start, &self.blocks[block].subcells[places])
        });
        (first..).zip(subcells)
    }

    /// The block of the sub-cell with this number, and its place there.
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

    /// All sub-cells, by number.
    pub fn subcells(&self) -> impl Iterator<Item = &SubCell> {
        self.blocks.iter().flat_map(|block| &block.subcells)
    }

    /// The sub-cells of this rank's own cells, each with its number.
    pub fn own_subcells(&self) -> impl Iterator<Item = (usize, &SubCell)> {
        self.subcells().enumerate().filter(|(_, subcell)| self.partition.owns(subcell.cell))
    }

    /// Whether the sub-cell with this number lies in one of the rank's own cells.
    #[inline]
    pub fn owns_subcell(&self, number: usize) -> bool {
        self.partition.ranks.is_alone() || self.partition.owns(self.subcell(number).cell)
    }

    pub fn subcell_count(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.first + block.subcells.len())
    }
}
