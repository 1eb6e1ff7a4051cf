//! Where pieces of two materials touch.

use super::domain::Domain;
use super::facet::Facet;
use crate::grid::{Index, RunSet, corner};

/// The surface that two pieces of different materials share.
pub(crate) struct Interface {
    /// Their numbers among all pieces.
    pub subcells: [usize; 2],
    /// If it lies on a wall, the axis along which the second piece's cell follows the first's.
    pub across: Option<usize>,
    /// In the first piece's cell, and facing out of that piece.
    pub facets: Vec<Facet>,
}

#[derive(Default)]
pub(crate) struct Interfaces {
    pub all: Vec<Interface>,
    /// Each side of each one, in order: the piece, the interface and the side.
    sides: Vec<[usize; 3]>,
}

impl Interfaces {
    /// Collects the joints of the carved cells, and frees the nodes around them from strong Dirichlet
    /// values, so that no interface couples to a fixed node.
    pub(super) fn gather(domain: &mut Domain) {
        let (joints, mut cells, mut all) = (domain.carved.take_joints(), Vec::new(), Vec::new());
        let find = |cell: Index, number: usize| {
            domain.subcells_of(cell).find(|(_, subcell)| usize::from(subcell.number) == number)
        };
        for (cell, joint) in joints {
            let next = joint.across.map_or(cell, |axis| corner(cell, 1 << axis));
            if let (Some((a, _)), Some((b, _))) =
                (find(cell, joint.subcells[0]), find(next, joint.subcells[1]))
            {
                all.push(Interface {
                    subcells: [a, b],
                    across: joint.across,
                    facets: joint.facets,
                });
                cells.extend([cell, next]);
            }
        }
        if all.is_empty() {
            return;
        }
        let near = RunSet::from_members(domain.lattice, cells).corner_nodes().touching_cells();
        domain.impose_weakly(&near);
        let sides = all
            .iter()
            .enumerate()
            .flat_map(|(number, at)| [0, 1].map(|side| [at.subcells[side], number, side]));
        let mut sides: Vec<[usize; 3]> = sides.collect();
        sides.sort_unstable();
        domain.interfaces = Self { all, sides };
    }

    /// The numbers of those of a piece, each with the side that the piece is.
    #[inline]
    pub fn of(&self, subcell: usize) -> impl Iterator<Item = (usize, usize)> {
        let first = self.sides.partition_point(|side| side[0] < subcell);
        self.sides[first..]
            .iter()
            .take_while(move |side| side[0] == subcell)
            .map(|side| (side[1], side[2]))
    }
}

impl Interface {
    /// Its facets in the cell of the piece on one side. They face out of the first piece.
    pub fn facets_of(&self, side: usize) -> impl Iterator<Item = Facet> {
        self.facets.iter().copied().map(move |mut facet| {
            if let Some(axis) = self.across.filter(|_| side == 1) {
                facet.vertices.iter_mut().for_each(|vertex| vertex[axis] -= 1.0);
            }
            facet
        })
    }
}
