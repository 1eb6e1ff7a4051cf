//! Material interfaces: the surfaces where sub-cells of two materials touch.

use super::quadrature::Facet;

/// The surface that two sub-cells of different materials share, or two arms of a thin layer.
pub(crate) struct Interface {
    /// The sub-cells' numbers: within their cells while clipping, and among all in a `Domain`.
    pub subcells: [usize; 2],
    /// If it lies on a cell face, the axis along which the second cell follows the first.
    pub across: Option<usize>,
    /// Whether it is the end of a thin layer. That is known once it is in a `Domain`.
    pub is_end: bool,
    /// In the coordinates of the first sub-cell's cell, with normals out of that sub-cell.
    pub facets: Vec<Facet>,
}

#[derive(Default)]
pub(crate) struct Interfaces {
    pub all: Vec<Interface>,
    /// `[sub-cell, interface, side]` for both sides of every interface, sorted.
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

    /// The numbers of a sub-cell's interfaces, each with the side that the sub-cell is on.
    #[inline]
    pub fn of(&self, subcell: usize) -> impl Iterator<Item = (usize, usize)> {
        let first = self.sides.partition_point(|side| side[0] < subcell);
        let sides = self.sides[first..].iter().take_while(move |side| side[0] == subcell);
        sides.map(|side| (side[1], side[2]))
    }
}

impl Interface {
    /// The facets in the coordinates of the cell on `side`. Normals point out of the first.
    pub fn facets_of(&self, side: usize) -> impl Iterator<Item = Facet> {
        self.facets.iter().copied().map(move |mut facet| {
            if let Some(axis) = self.across.filter(|_| side == 1) {
                facet.vertices.iter_mut().for_each(|vertex| vertex[axis] -= 1.0);
            }
            facet
        })
    }
}
