//! The entries of a vector that a rank owns, and those that it gets from their owners.

use super::space::Space;
use crate::error::Result;
use crate::grid::Unknown;
use crate::halo::HALO;

impl Space {
    /// Sets what the rank does not own to zero, so that a load counts once among all ranks.
    pub fn disown(&self, values: &mut [f64]) {
        if self.partition().ranks.is_alone() {
            return;
        }
        let (own, addresses) =
            (self.partition().node_slabs(), self.patch_dofs.addresses.iter().enumerate());
        let kept = |(at, &address): (usize, &u32)| {
            if self.patch_dofs.is_own(at) { values[address as usize] } else { 0.0 }
        };
        let patch_dofs: Vec<f64> = addresses.map(kept).collect();
        values[self.layout.span(0..own.start)].fill(0.0);
        values[self.layout.span(own.end..self.lattice().slabs())].fill(0.0);
        self.patch_dofs
            .addresses
            .iter()
            .zip(patch_dofs)
            .for_each(|(&at, value)| values[at as usize] = value);
    }

    /// Sets what the rank does not own to the values of the owners.
    pub fn fill_halo(&self, values: &mut [f64]) -> Result<()> {
        let (partition, lattice) = (self.partition(), self.lattice());
        if partition.ranks.is_alone() {
            return Ok(());
        }
        let (own, mut letters) =
            (partition.node_slabs(), vec![Vec::new(); partition.ranks.count()]);
        for (rank, letter) in
            letters.iter_mut().enumerate().filter(|at| at.0 != partition.ranks.number())
        {
            let slabs = own.start..lattice.slabs().min(own.end + 1);
            for slab in slabs.filter(|&slab| partition.is_near_nodes(rank, slab, HALO)) {
                let stencil_nodes = self.stencil_nodes.members_on(lattice.lines_of(slab));
                let stencil_nodes =
                    stencil_nodes.filter(|_| own.contains(&slab)).map(Unknown::standard);
                let patch_dofs = self
                    .patch_dofs
                    .unknowns
                    .members_of(slab)
                    .zip(self.patch_dofs.unknowns.before(slab)..);
                let patch_dofs = patch_dofs
                    .filter(|&(_, at)| self.patch_dofs.is_own(at))
                    .map(|(unknown, _)| unknown);
                letter.extend(stencil_nodes.chain(patch_dofs).map(
                    |unknown @ Unknown { node, enrichment }| {
                        let value = values[self.layout.address_of(unknown) as usize];
                        [
                            node[0] as u64 | (enrichment as u64) << 32,
                            lattice.line(node) as u64,
                            value.to_bits(),
                        ]
                    },
                ));
            }
        }
        for [along, line, bits] in partition.ranks.all_to_all(letters)?.into_iter().flatten() {
            let (node, enrichment) =
                (lattice.node(along as u32 as usize, line as usize), (along >> 32) as usize);
            // At the end of the halo this rank may have fewer unknowns.
            let is_stored = self.layout.pairs.find(node[0] / 2, line as usize).is_some();
            if is_stored && enrichment <= self.layout.enriched.at(node).len() {
                values[self.layout.address_of(Unknown { node, enrichment }) as usize] =
                    f64::from_bits(bits);
            }
        }
        Ok(())
    }
}
