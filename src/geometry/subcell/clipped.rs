//! All clipped cells, and how their sub-cells connect to those of neighbouring cells.

use super::adjacency::{Meeting, Overlap, SharedFace};
use super::shape::ClippedCell;
use crate::geometry::interface::Interface;
use crate::geometry::quadrature::Facet;
use crate::grid::{Index, Lattice, RunSet, Unknown};
use crate::sort;

/// Gives the shape of a cell that is not clipped.
pub(super) type Unclipped<'a> = &'a (dyn Fn(Index) -> ClippedCell + Sync);

pub(crate) struct ClippedCells {
    pub cells: RunSet,
    /// The shape of each of `cells` in order.
    pub(super) shapes: Vec<ClippedCell>,
    /// The [gap facets](Meeting::gaps) of clipped cells and of their neighbours, sorted by cell.
    gaps: Vec<(Index, Vec<Facet>)>,
    /// The interfaces, each with the cell of its first sub-cell, until the domain takes them.
    pub interfaces: Vec<(Index, Interface)>,
}

fn key(cell: Index) -> u128 {
    Unknown::standard(cell).key()
}

/// The cell beyond a face, if it is in the box.
fn neighbour(lattice: &Lattice, mut cell: Index, face: usize) -> Option<Index> {
    cell[face / 2] = cell[face / 2].checked_add_signed([-1, 1][face % 2])?;
    (cell[face / 2] < lattice.cells()[face / 2]).then_some(cell)
}

impl ClippedCells {
    pub fn new(lattice: Lattice, mut all: Vec<(Index, ClippedCell)>) -> Self {
        sort::by_key(&mut all, |&(cell, _)| key(cell));
        let (cells, shapes): (Vec<Index>, _) = all.into_iter().unzip();
        Self {
            cells: RunSet::from_members(lattice, cells),
            shapes,
            gaps: Vec::new(),
            interfaces: Vec::new(),
        }
    }

    /// Adds more cells, before any are connected.
    pub fn extend(&mut self, mut more: Vec<(Index, ClippedCell)>) {
        if !more.is_empty() {
            more.extend(self.cells.members().zip(self.shapes.drain(..)));
            *self = Self::new(self.cells.lattice, more);
        }
    }

    pub fn get(&self, cell: Index) -> Option<&ClippedCell> {
        let ordinal = (!self.shapes.is_empty()).then(|| self.cells.ordinal(cell))??;
        Some(&self.shapes[ordinal])
    }

    pub fn all(&self) -> impl Iterator<Item = (Index, &ClippedCell)> {
        self.cells.members().zip(&self.shapes)
    }

    /// The clipped cells that have a sub-cell.
    pub fn active(&self) -> RunSet {
        self.cells.select(|_, ordinal| !self.shapes[ordinal].subcells.is_empty())
    }

    /// The gap facets of a cell, clipped or not.
    pub fn gap_facets(&self, cell: Index) -> impl Iterator<Item = &Facet> + Clone {
        let first = self.gaps.partition_point(|at| key(at.0) < key(cell));
        self.gaps[first..].iter().take_while(move |at| at.0 == cell).flat_map(|at| &at.1)
    }

    /// The cells that have a gap facet, or an interface on a face.
    pub fn with_surface_on_a_face(&self) -> RunSet {
        let across = self.interfaces.iter().flat_map(|(cell, interface)| {
            let other = interface
                .across
                .and_then(|axis| neighbour(&self.cells.lattice, *cell, 2 * axis + 1));
            other.into_iter().flat_map(|other| [*cell, other])
        });
        RunSet::from_members(self.cells.lattice, self.gaps.iter().map(|at| at.0).chain(across))
    }

    /// Finds which sub-cells connect within the box, the interfaces, and the gap facets.
    pub fn connect(&mut self, unclipped: Unclipped) {
        let lattice = self.cells.lattice;
        let meetings = self.cells.map_chunks(64, |_, cells| {
            let mut meetings = Vec::with_capacity(lattice.dim * cells.len());
            for (&cell, face) in
                cells.iter().flat_map(|cell| (0..2 * lattice.dim).map(move |face| (cell, face)))
            {
                let Some(other) = neighbour(&lattice, cell, face) else { continue };
                if face % 2 == 1 || !self.cells.contains(other) {
                    let pair = if face % 2 == 1 { [cell, other] } else { [other, cell] };
                    meetings.push((
                        pair,
                        face / 2,
                        self.at_face(pair, face / 2, unclipped, |at| at.meeting()),
                    ));
                }
            }
            meetings
        });
        for (cell, shape) in self.cells.members().zip(&mut self.shapes) {
            self.interfaces
                .extend(std::mem::take(&mut shape.interfaces).into_iter().map(|own| (cell, own)));
        }
        for (pair, axis, Meeting { overlaps, gaps }) in meetings.into_iter().flatten() {
            let ordinals = pair.map(|cell| self.cells.ordinal(cell));
            for Overlap { subcells, interface } in overlaps {
                if let Some(facets) = interface {
                    self.interfaces.push((
                        pair[0],
                        Interface { subcells, across: Some(axis), is_end: false, facets },
                    ));
                    continue;
                }
                for (side, ordinal) in (0..2).filter_map(|side| Some((side, ordinals[side]?))) {
                    let own = &mut self.shapes[ordinal].subcells[subcells[side]];
                    own.adjacent[2 * axis + 1 - side] |= 1 << subcells[1 - side];
                }
            }
            self.gaps.extend(pair.into_iter().zip(gaps).filter(|(_, facets)| !facets.is_empty()));
        }
        self.add_gap_facets(Vec::new());
    }

    pub(super) fn add_gap_facets(&mut self, more: Vec<(Index, Vec<Facet>)>) {
        self.gaps.extend(more);
        sort::by_key(&mut self.gaps, |at| key(at.0));
    }

    /// Calls `look` on the face between a `pair` of cells that follow each other along `axis`.
    pub(super) fn at_face<R>(
        &self,
        pair: [Index; 2],
        axis: usize,
        unclipped: Unclipped,
        look: impl FnOnce(SharedFace) -> R,
    ) -> R {
        let (clipped, none) = (pair.map(|cell| self.get(cell)), ClippedCell::default);
        let others =
            [0, 1].map(|side| if clipped[side].is_some() { none() } else { unclipped(pair[side]) });
        let cells = [0, 1].map(|side| clipped[side].unwrap_or(&others[side]));
        look(SharedFace { dim: self.cells.lattice.dim, axis, cells })
    }
}
