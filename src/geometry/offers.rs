//! The unknowns of the finest level that another rank, or the far side of a seam, has too.

use std::sync::Arc;

use super::domain::Domain;
use super::subcell::SubCell;
use crate::error::Result;
use crate::grid::{Unknown, corner, has_bit};
use crate::halo::{Offer, SharedDofs};

impl Domain {
    /// Both sides of a cut have cut the cells around it, so they know an unknown by the same slot.
    pub fn shared(&self) -> Result<Arc<SharedDofs>> {
        let (partition, lattice, mut offers) = (&self.partition, self.lattice, Vec::<Offer>::new());
        let itself = |unknown: Unknown| (unknown, SharedDofs::key(&lattice, unknown));
        for [axis, plane, side] in partition.open_planes() {
            let corners = (0..lattice.corners()).filter(|&c| has_bit(c, axis) == (side == 1));
            for cell in
                self.active.layer(axis, plane - side).members().filter(|&cell| partition.owns(cell))
            {
                let before = offers.len();
                for (_, subcell) in self.subcells_of(cell) {
                    offers.extend(corners.clone().map(|c| itself(subcell.unknown(c))));
                }
                if offers.len() == before {
                    offers.extend(
                        corners.clone().map(|c| itself(Unknown::standard(corner(cell, c)))),
                    );
                }
            }
        }
        // An interface on a cut is the lower rank's, and reaches all corners of the upper piece.
        for interface in &self.interfaces.all {
            let [lower, upper]: [&SubCell; 2] =
                interface.subcells.map(|number| self.subcell(number));
            if partition.owns(lower.cell) != partition.owns(upper.cell) {
                offers.extend((0..lattice.corners()).map(|c| itself(upper.unknown(c))));
            }
        }
        let links = self.links.iter().filter(|link| partition.owns(link.cell));
        offers.extend(links.map(|link| (link.ends[0], SharedDofs::key(&lattice, link.ends[1]))));
        SharedDofs::new(partition, offers)
    }
}
