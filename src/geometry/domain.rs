//! The discrete domain: which cells are whole, and the exact shape of the others.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::cut::enclose;
use super::facet::Facet;
use super::moments::Moments;
use super::piece::Piece;
use super::sample::{Samples, Signs};
use super::slots::assign_slots;
use crate::error::Result;
use crate::grid::{Extras, Index, Lattice, RunSet};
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
    /// The *rim*: the active cells that may hold boundary, because they are cut or touch the box.
    /// The other active cells are *plain*.
    pub rim: RunSet,
    /// The rim cells by rank, [`RIM_BLOCK`] at a time.
    pub blocks: Vec<RimBlock>,
    pub extras: Arc<Extras>,
    samples: Samples,
}

pub(crate) struct RimBlock {
    /// The pieces of its cells, cell by cell.
    pub pieces: Vec<Piece>,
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
        let samples = Samples::snapped(problem, options, &mut signs)?;
        let (rim, Signs { inside, active, cut }) = (signs.rim(), signs);
        let (lattice, blocks) = (inside.lattice, Vec::new());
        let extras = Extras::new(lattice, &[]);
        let mut domain = Self { lattice, inside, active, cut, rim, blocks, extras, samples };
        let cells: Vec<Index> = domain.rim.members().collect();
        domain.blocks = cells
            .par_chunks(RIM_BLOCK)
            .with_max_len(1)
            .map(|cells| domain.cut_block(cells))
            .collect();
        domain.blocks.iter_mut().fold(0, |first, block| {
            block.first = first;
            first + block.pieces.len()
        });
        assign_slots(&mut domain);
        Ok(domain)
    }

    fn cut_block(&self, cells: &[Index]) -> RimBlock {
        let (dim, last) = (self.lattice.dim, self.lattice.cells().map(|count| count - 1));
        let (mut pieces, mut facets, mut starts) =
            (Vec::with_capacity(cells.len()), Vec::with_capacity(dim * cells.len()), vec![0]);
        let (mut sets, mut surface) = (Vec::new(), Vec::new());
        for &cell in cells {
            let corners = self.enclose(cell, &mut sets, &mut surface);
            for surface in surface.chunk_by(|a, b| a.piece == b.piece) {
                let moments = match sets.is_empty() {
                    true => Moments::whole(dim),
                    false => vectorised(
                        #[inline(always)]
                        || Moments::enclosed(dim, surface),
                    ),
                };
                let (first, number) = (facets.len(), surface[0].piece);
                let on_boundary = |facet: &&Facet| {
                    facet.face().is_none_or(|(axis, side)| cell[axis] == side * last[axis])
                };
                facets.extend(surface.iter().filter(on_boundary));
                pieces.push(Piece {
                    cell,
                    number,
                    inside: corners[usize::from(number)],
                    slots: [0; 8],
                    shares: moments.shape_integrals(dim),
                    moments,
                    facets: first..facets.len(),
                });
            }
            starts.push(pieces.len());
        }
        facets.shrink_to_fit();
        RimBlock { pieces, first: 0, starts, facets }
    }

    /// Sets `surface` to the closed surfaces of an active cell's pieces, and `sets` to the level
    /// sets at its corners if it is cut. Returns the corners inside each piece.
    fn enclose(&self, cell: Index, sets: &mut Vec<Column>, surface: &mut Vec<Facet>) -> [u8; 4] {
        self.level_sets(cell, sets);
        surface.clear();
        enclose(self.lattice.dim, sets, surface)
    }

    /// Sets `surface` to the closed surface of one piece of a cell.
    pub fn surface(&self, cell: Index, piece: u8, surface: &mut Vec<Facet>) {
        self.enclose(cell, &mut Vec::new(), surface);
        surface.retain(|facet| facet.piece == piece);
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

    /// The block of a rim cell, and the places of its pieces there.
    #[inline]
    pub fn place_on_rim(&self, cell: Index) -> Option<(usize, Range<usize>)> {
        let rank = self.rim.rank(cell)?;
        let starts = &self.blocks[rank / RIM_BLOCK].starts[rank % RIM_BLOCK..];
        Some((rank / RIM_BLOCK, starts[0]..starts[1]))
    }

    /// The pieces of a rim cell, each with its number among all; none for any other cell.
    #[inline]
    pub fn pieces_of(&self, cell: Index) -> impl Iterator<Item = (usize, &Piece)> {
        let (first, pieces) = self.place_on_rim(cell).map_or((0, &[][..]), |(block, places)| {
            (self.blocks[block].first + places.start, &self.blocks[block].pieces[places])
        });
        (first..).zip(pieces)
    }

    /// All pieces, by number.
    pub fn pieces(&self) -> impl Iterator<Item = &Piece> {
        self.blocks.iter().flat_map(|block| &block.pieces)
    }

    pub fn piece_count(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.first + block.pieces.len())
    }
}

impl RimBlock {
    /// The measure of the boundary of one of its pieces.
    pub fn measure(&self, piece: &Piece, lattice: &Lattice) -> f64 {
        self.facets[piece.facets.clone()]
            .iter()
            .map(|facet| facet.normal_and_measure(lattice).1)
            .sum()
    }
}
