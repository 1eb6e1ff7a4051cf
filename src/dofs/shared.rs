//! The DoFs that have a copy on another rank, or on the far side of a periodic seam.

use std::sync::Arc;

use crate::error::Result;
use crate::geometry::{Domain, SeamFace};
use crate::grid::{Index, RunSet, Unknown, corner, has_bit};
use crate::halo::{KeyedDof, SharedDofs};

/// Two DoFs that are one across a periodic seam.
pub(crate) struct PeriodicPair {
    /// The cell of the first, which lies at the upper end of the box.
    pub cell: Index,
    pub ends: [Unknown; 2],
}

/// Pairs the DoFs of the sub-cells that meet across a seam.
///
/// Only standard DoFs can be fixed, and the copies of a DoF must be all fixed or all free. So
/// Dirichlet data are imposed weakly around each node where a pair has an enriched DoF.
pub(super) fn periodic_pairs(domain: &mut Domain) -> Vec<PeriodicPair> {
    let mut pairs = Vec::new();
    for SeamFace { axis, subcells } in std::mem::take(&mut domain.seam_faces) {
        let [lower, upper] = subcells.map(|number| domain.subcell(number));
        for c in (0..domain.lattice.corners()).filter(|&c| has_bit(c, axis)) {
            let ends = [lower.unknown(c), upper.unknown(c ^ 1 << axis)];
            pairs.push(PeriodicPair { cell: lower.cell, ends });
        }
    }
    let enriched = pairs.iter().filter(|pair| pair.ends.iter().any(|end| end.enrichment > 0));
    let nodes = enriched.flat_map(|pair| domain.partition.periodic_images(pair.ends[0].node));
    domain.impose_weakly(&RunSet::from_members(domain.lattice, nodes).touching_cells());
    pairs
}

/// Matches the copies of each shared DoF. The ranks on both sides of a partition interface have cut
/// the cells around it, so they agree on the enrichment index of each DoF there.
pub(super) fn shared_dofs(domain: &Domain, pairs: &[PeriodicPair]) -> Result<Arc<SharedDofs>> {
    let (partition, lattice) = (&domain.partition, domain.lattice);
    let key = |unknown: Unknown| SharedDofs::key(&lattice, unknown);
    let mut own = Vec::new();
    for [axis, plane, side] in partition.open_planes() {
        let corners = (0..lattice.corners()).filter(|&c| has_bit(c, axis) == (side == 1));
        let layer = domain.active.layer(axis, plane - side);
        for cell in layer.members().filter(|&cell| partition.owns(cell)) {
            let before = own.len();
            for (_, subcell) in domain.subcells_of(cell) {
                own.extend(corners.clone().map(|c| subcell.unknown(c)));
            }
            if own.len() == before {
                own.extend(corners.clone().map(|c| Unknown::standard(corner(cell, c))));
            }
        }
    }
    // The lower rank assembles a material interface that lies on a partition interface, and that
    // couples to all corners of the upper sub-cell.
    for interface in &domain.interfaces.all {
        let [lower, upper] = interface.subcells.map(|number| domain.subcell(number));
        if partition.owns(lower.cell) != partition.owns(upper.cell) {
            own.extend((0..lattice.corners()).map(|c| upper.unknown(c)));
        }
    }
    let mut keyed: Vec<KeyedDof> = own.into_iter().map(|unknown| (unknown, key(unknown))).collect();
    let pairs = pairs.iter().filter(|pair| partition.owns(pair.cell));
    keyed.extend(pairs.map(|pair| (pair.ends[0], key(pair.ends[1]))));
    SharedDofs::new(partition, keyed)
}
