//! Where pieces of two materials touch.

use super::quadrature::Facet;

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
    pub(super) fn new(all: Vec<Interface>) -> Self {
        let mut sides = Vec::with_capacity(2 * all.len());
        for (number, interface) in all.iter().enumerate() {
            sides.extend([0, 1].map(|side| [interface.subcells[side], number, side]));
        }
        sides.sort_unstable();
        Self { all, sides }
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
