//! The discrete domain: which cells are whole, and the exact shape of the others.

use std::ops::Range;

use rayon::prelude::*;

use super::cut::enclose;
use super::facet::Facet;
use super::moments::Moments;
use super::sample::{Samples, Signs};
use crate::error::{Result, coordinates};
use crate::grid::{Grid, Index, Lattice, RunSet};
use crate::linalg::Column;
use crate::options::Options;
use crate::problem::Problem;
use crate::simd::vectorised;

/// Rim cells to a block: the unit of parallel work, and of batches of points for the formulas.
pub(crate) const RIM_BLOCK: usize = 128;

/// The domain as the grid sees it.
pub(crate) struct Domain {
    pub lattice: Lattice,
    /// The nodes inside the domain.
    pub inside: RunSet,
    /// The cells with a corner inside.
    pub active: RunSet,
    /// The active cells that a level set cuts.
    pub cut: RunSet,
    /// The active cells that may hold boundary: those that are cut or touch the box.
    pub rim: RunSet,
    /// The rim cells by rank, [`RIM_BLOCK`] at a time.
    pub blocks: Vec<RimBlock>,
    samples: Samples,
}

pub(crate) struct RimBlock {
    pub cells: Vec<RimCell>,
    /// The boundary of the domain in those cells.
    pub facets: Vec<Facet>,
}

pub(crate) struct RimCell {
    pub index: Index,
    pub moments: Moments,
    /// `∫ φ_i`, in units of the cell's volume.
    pub shares: Column,
    /// Its part of the block's facets.
    pub facets: Range<usize>,
}

impl Domain {
    /// Snaps, and cuts the cells.
    pub fn new(problem: &Problem, options: &Options, mut signs: Signs) -> Result<Self> {
        let samples = Samples::snapped(problem, options, &mut signs)?;
        let (rim, Signs { inside, active, cut }) = (signs.rim(), signs);
        let lattice = inside.lattice;
        let mut domain = Self { lattice, inside, active, cut, rim, blocks: Vec::new(), samples };
        let cells: Vec<Index> = domain.rim.members().collect();
        domain.blocks = cells
            .par_chunks(RIM_BLOCK)
            .with_max_len(1)
            .map(|cells| domain.cut_block(cells))
            .collect();
        Ok(domain)
    }

    fn cut_block(&self, indices: &[Index]) -> RimBlock {
        let (dim, last) = (self.lattice.dim, self.lattice.cells().map(|count| count - 1));
        let (mut cells, mut facets) =
            (Vec::with_capacity(indices.len()), Vec::with_capacity(dim * indices.len()));
        let (mut sets, mut surface) = (Vec::new(), Vec::new());
        for &index in indices {
            self.enclose(index, &mut sets, &mut surface);
            let moments = match sets.is_empty() {
                true => Moments::whole(dim),
                false => vectorised(
                    #[inline(always)]
                    || Moments::enclosed(dim, &surface),
                ),
            };
            let first = facets.len();
            let on_boundary = |facet: &&Facet| {
                facet.face().is_none_or(|(axis, side)| index[axis] == side * last[axis])
            };
            facets.extend(surface.iter().filter(on_boundary));
            cells.push(RimCell {
                index,
                shares: moments.shape_integrals(dim),
                moments,
                facets: first..facets.len(),
            });
        }
        facets.shrink_to_fit();
        RimBlock { cells, facets }
    }

    /// Sets `surface` to the closed surface of an active cell's share of the domain, and `sets` to
    /// the level sets at its corners if it is cut.
    pub fn enclose(&self, cell: Index, sets: &mut Vec<Column>, surface: &mut Vec<Facet>) {
        self.level_sets(cell, sets);
        surface.clear();
        enclose(self.lattice.dim, sets, surface);
    }

    /// Sets `sets` to the snapped level sets at the corners of a cell; to none if it is not cut.
    fn level_sets(&self, cell: Index, sets: &mut Vec<Column>) {
        sets.clear();
        if self.cut.contains(cell) {
            self.samples.corner_values(cell, sets);
        }
    }

    /// The nodes that lie inside the domain or on its boundary.
    pub fn closure(&self) -> RunSet {
        self.inside.union(&self.samples.on_boundary())
    }

    /// A warning if there are gaps too thin for the grid. An outside node with the domain on both
    /// sides gives both the same unknown, so they leak into each other.
    pub fn thin_gaps(&self, grid: &Grid) -> Option<String> {
        let lattice = self.lattice;
        let inside = |node: Index, axis: usize, step: isize| {
            let mut moved = node;
            moved[axis] = node[axis].wrapping_add_signed(step);
            moved[axis] < lattice.nodes[axis] && self.inside.contains(moved)
        };
        let ghosts = self.cut.corner_nodes().minus(&self.inside);
        let is_shared = |&node: &Index| {
            (0..lattice.dim).any(|axis| inside(node, axis, -1) && inside(node, axis, 1))
        };
        let slabs = (0..lattice.slabs()).into_par_iter();
        let shared: Vec<Index> = slabs
            .flat_map_iter(|slab| ghosts.members_on(lattice.lines_of(slab)).filter(is_shared))
            .collect();
        // The tip of every sharp notch has a few, at any resolution.
        let tips = [0, 16, 16 * lattice.nodes.into_iter().max().unwrap_or(1)][lattice.dim - 1];
        (shared.len() > tips).then(|| {
            format!(
                "the domain has a gap under two cells wide at {} nodes, such as {}; its two sides are coupled there, \
                 so refine the grid if they should not be",
                shared.len(),
                coordinates(&grid.point(shared[shared.len() / 2], [0.0; 3])[..lattice.dim])
            )
        })
    }

    /// The block of a rim cell, and its number there.
    #[inline]
    pub fn place_on_rim(&self, index: Index) -> Option<(usize, usize)> {
        self.rim.rank(index).map(|rank| (rank / RIM_BLOCK, rank % RIM_BLOCK))
    }

    /// The rim cell at `index`, if there is one.
    #[inline]
    pub fn rim_cell(&self, index: Index) -> Option<&RimCell> {
        self.place_on_rim(index).map(|(block, number)| &self.blocks[block].cells[number])
    }
}

impl RimBlock {
    /// The measure of the boundary in one of its cells.
    pub fn measure(&self, cell: &RimCell, lattice: &Lattice) -> f64 {
        self.facets[cell.facets.clone()]
            .iter()
            .map(|facet| facet.normal_and_measure(lattice).1)
            .sum()
    }
}
