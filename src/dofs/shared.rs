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
    let (mut pairs, lattice) = (Vec::new(), domain.lattice);
    let mut join = |axis: usize, cells: [Index; 2], enrichments: [[u8; 8]; 2]| {
        let dof = |side: usize, c: usize| Unknown {
            node: corner(cells[side], c),
            enrichment: enrichments[side][c].into(),
        };
        for c in (0..lattice.corners()).filter(|&c| has_bit(c, axis)) {
            pairs.push(PeriodicPair { cell: cells[0], ends: [dof(0, c), dof(1, c ^ 1 << axis)] });
        }
    };
    for SeamFace { axis, subcells } in std::mem::take(&mut domain.seam_faces) {
        let both = subcells.map(|number| domain.subcell(number));
        join(axis, both.map(|at| at.cell), both.map(|at| at.enrichments));
    }
    // Voxels meet wherever both are active.
    let enrichments =
        |cell| domain.subcells_of(cell).next().map_or([0; 8], |(_, at)| at.enrichments);
    for axis in
        (0..lattice.dim).filter(|&axis| domain.is_image() && domain.partition.periodic[axis])
    {
        for cell in domain.active.layer(axis, lattice.cells()[axis] - 1).members() {
            let cells = [cell, std::array::from_fn(|i| if i == axis { 0 } else { cell[i] })];
            if domain.active.contains(cells[1]) {
                join(axis, cells, cells.map(enrichments));
            }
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
