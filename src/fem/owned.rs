//! The entries of a vector that a rank owns, and those that it gets from their owners.

use super::space::Space;
use crate::error::Result;
use crate::grid::Unknown;
use crate::halo::HALO;

impl Space {
    /// Sets what the rank does not own to zero, so that a load counts once among all ranks.
    pub fn disown(&self, values: &mut [f64]) {
        if self.share().ranks.is_alone() {
            return;
        }
        let (own, addresses) = (self.share().node_slabs(), self.edge.addresses.iter().enumerate());
        let kept = |(at, &address): (usize, &u32)| {
            if self.edge.is_own(at) { values[address as usize] } else { 0.0 }
        };
        let edge: Vec<f64> = addresses.map(kept).collect();
        values[self.layout.span(0..own.start)].fill(0.0);
        values[self.layout.span(own.end..self.lattice().slabs())].fill(0.0);
        self.edge.addresses.iter().zip(edge).for_each(|(&at, value)| values[at as usize] = value);
    }

    /// Sets what the rank does not own to the values of the owners.
    pub fn fill_halo(&self, values: &mut [f64]) -> Result<()> {
        let (share, lattice) = (self.share(), self.lattice());
        if share.ranks.is_alone() {
            return Ok(());
        }
        let (own, mut letters) = (share.node_slabs(), vec![Vec::new(); share.ranks.count()]);
        for (rank, letter) in
            letters.iter_mut().enumerate().filter(|at| at.0 != share.ranks.number())
        {
            let slabs = own.start..lattice.slabs().min(own.end + 1);
            for slab in slabs.filter(|&slab| share.is_near_nodes(rank, slab, HALO)) {
                let regular = self.regular.members_on(lattice.lines_of(slab));
                let regular = regular.filter(|_| own.contains(&slab)).map(Unknown::first);
                let edge =
                    self.edge.unknowns.members_of(slab).zip(self.edge.unknowns.before(slab)..);
                let edge = edge.filter(|&(_, at)| self.edge.is_own(at)).map(|(unknown, _)| unknown);
                letter.extend(regular.chain(edge).map(|unknown @ Unknown { node, slot }| {
                    let value = values[self.layout.address_of(unknown) as usize];
                    [
                        node[0] as u64 | (slot as u64) << 32,
                        lattice.line(node) as u64,
                        value.to_bits(),
                    ]
                }));
            }
        }
        for [along, line, bits] in share.ranks.deal(letters)?.into_iter().flatten() {
            let (node, slot) =
                (lattice.node(along as u32 as usize, line as usize), (along >> 32) as usize);
            // At the end of the halo this rank may have fewer unknowns.
            let is_stored = self.layout.pairs.find(node[0] / 2, line as usize).is_some();
            if is_stored && slot <= self.layout.extras.at(node).len() {
                values[self.layout.address_of(Unknown { node, slot }) as usize] =
                    f64::from_bits(bits);
            }
        }
        Ok(())
    }
}
