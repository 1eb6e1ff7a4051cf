//! The unknowns of the finest level that another rank, or the far side of a seam, has too.

use std::sync::Arc;

use super::domain::Domain;
use super::piece::Piece;
use crate::error::Result;
use crate::grid::{Unknown, corner, has_bit};
use crate::halo::{Offer, Ties};

impl Domain {
    /// Both sides of a cut have cut the cells around it, so they know an unknown by the same slot.
    pub fn ties(&self) -> Result<Arc<Ties>> {
        let (share, lattice, mut offers) = (&self.share, self.lattice, Vec::<Offer>::new());
        let itself = |unknown: Unknown| (unknown, Ties::key(&lattice, unknown));
        for [axis, plane, side] in share.open_planes() {
            let corners = (0..lattice.corners()).filter(|&c| has_bit(c, axis) == (side == 1));
            for cell in
                self.active.layer(axis, plane - side).members().filter(|&cell| share.owns(cell))
            {
                let before = offers.len();
                for (_, piece) in self.pieces_of(cell) {
                    offers.extend(corners.clone().map(|c| itself(piece.unknown(c))));
                }
                if offers.len() == before {
                    offers.extend(corners.clone().map(|c| itself(Unknown::first(corner(cell, c)))));
                }
            }
        }
        // An interface on a cut is the lower rank's, and reaches all corners of the upper piece.
        for interface in &self.interfaces.all {
            let [lower, upper]: [&Piece; 2] = interface.pieces.map(|number| self.piece(number));
            if share.owns(lower.cell) != share.owns(upper.cell) {
                offers.extend((0..lattice.corners()).map(|c| itself(upper.unknown(c))));
            }
        }
        let links = self.links.iter().filter(|link| share.owns(link.cell));
        offers.extend(links.map(|link| (link.ends[0], Ties::key(&lattice, link.ends[1]))));
        Ties::new(share, offers)
    }
}
