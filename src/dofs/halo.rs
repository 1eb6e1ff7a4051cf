//! The exchange of a vector's values between the ranks that own them and those that hold copies.

use super::space::Space;
use crate::error::Result;
use crate::grid::Unknown;
use crate::halo::HALO;

impl Space {
    /// Zeroes the entries that this rank does not own, so that a sum over ranks counts each once.
    pub fn disown(&self, values: &mut [f64]) {
        if self.partition().ranks.is_alone() {
            return;
        }
        let (own, patch) = (self.partition().node_slabs(), &self.patch_dofs);
        let kept = |(number, &address): (usize, &u32)| {
            if patch.is_own(number) { values[address as usize] } else { 0.0 }
        };
        let kept: Vec<f64> = patch.addresses.iter().enumerate().map(kept).collect();
        values[self.layout.span(0..own.start)].fill(0.0);
        values[self.layout.span(own.end..self.lattice().slabs())].fill(0.0);
        patch.addresses.iter().zip(kept).for_each(|(&at, value)| values[at as usize] = value);
    }

    /// Sets the entries that this rank does not own to their owners' values.
    pub fn fill_halo(&self, values: &mut [f64]) -> Result<()> {
        let (partition, lattice) = (self.partition(), self.lattice());
        if partition.ranks.is_alone() {
            return Ok(());
        }
        let (own, patch, ranks) = (partition.node_slabs(), &self.patch_dofs, &partition.ranks);
        let encode = |unknown @ Unknown { node, enrichment }| {
            let value = values[self.layout.address_of(unknown) as usize];
            [node[0] as u64 | (enrichment as u64) << 32, lattice.line(node) as u64, value.to_bits()]
        };
        let mut messages = vec![Vec::new(); ranks.count()];
        for (rank, message) in messages.iter_mut().enumerate().filter(|at| at.0 != ranks.number()) {
            let slabs = own.start..lattice.slabs().min(own.end + 1);
            for slab in slabs.filter(|&slab| partition.is_near_nodes(rank, slab, HALO)) {
                if own.contains(&slab) {
                    let nodes = self.stencil_nodes.members_on(lattice.lines_of(slab));
                    message.extend(nodes.map(Unknown::standard).map(encode));
                }
                let numbered = patch.unknowns.members_of(slab).zip(patch.unknowns.before(slab)..);
                message.extend(numbered.filter(|at| patch.is_own(at.1)).map(|at| encode(at.0)));
            }
        }
        for [along, line, bits] in ranks.all_to_all(messages)?.into_iter().flatten() {
            let node = lattice.node(along as u32 as usize, line as usize);
            let enrichment = (along >> 32) as usize;
            // At the outer end of the halo, this rank may have fewer DoFs than their owner.
            let is_stored = self.layout.pairs.find(node[0] / 2, line as usize).is_some();
            if is_stored && enrichment <= self.layout.enriched.at(node).len() {
                let address = self.layout.address_of(Unknown { node, enrichment });
                values[address as usize] = f64::from_bits(bits);
            }
        }
        Ok(())
    }
}
