//! Connected components of the domain, joined across partition interfaces and periodic seams.

use std::array::from_fn;

use bytemuck::Pod;

use super::partition::Partition;
use super::ranks::Ranks;
use super::shared::SharedDofs;
use crate::error::Result;
use crate::linalg::UnionFind;
use crate::sort;

/// The connected components of the whole domain of which this rank holds a part.
pub(crate) struct GlobalComponents {
    ranks: Ranks,
    pub count: usize,
    /// The components that have a shared DoF, each with a number that all ranks know it by.
    shared: Vec<(usize, usize)>,
    /// Whether this rank counts each component in sums: it is the lowest that has cells of it.
    pub owned: Vec<bool>,
    /// The axes along which each component closes on itself round the box, as bits.
    pub windings: Vec<u8>,
}

impl GlobalComponents {
    /// Joins the rank's local components, of which `is_own` marks those with cells that it owns.
    /// `component_of` gives the local component of each member of `shared`. Also returns the joined
    /// component that each local one belongs to.
    pub fn new(
        shared: &SharedDofs,
        is_own: &[bool],
        component_of: impl Fn(usize) -> usize,
    ) -> Result<(Self, Vec<usize>)> {
        let Partition { ranks, periodic, lattice, .. } = &shared.partition;
        let cells = lattice.cells();
        // A link's end is a rank and a local component, and the upper periodic faces that it is on.
        let end = |member: usize| {
            let node = shared.members[member].node;
            let far =
                (0..3).map(|axis| u64::from(periodic[axis] && node[axis] == cells[axis]) << axis);
            [(ranks.number() as u64) << 40 | component_of(member) as u64, far.sum()]
        };
        let firsts: Vec<[u64; 2]> = shared.classes().map(|class| end(class.start)).collect();
        let mut links = Vec::new();
        for (class, first) in shared.classes().zip(&firsts) {
            links.extend(class.skip(1).map(|member| [*first, end(member)]));
        }
        let link = |class: usize, _, other| links.push([firsts[class], other]);
        shared.exchange(&shared.all, &firsts, link)?;
        sort::by_key(&mut links, |&[a, b]| {
            u128::from(a[0] << 3 | a[1]) << 64 | u128::from(b[0] << 3 | b[1])
        });
        links.dedup();
        let links = ranks.gather(&links)?.concat();

        let mut ids: Vec<u64> = links.iter().flatten().map(|end| end[0]).collect();
        ids.sort_unstable();
        ids.dedup();
        let number = |end: [u64; 2]| (ids.partition_point(|&id| id < end[0]), end[1]);
        let (roots, wound) = unroll(ids.len(), links.iter().map(|link| link.map(number)));

        let (mut sets, mut first) = (UnionFind::new(is_own.len()), vec![None; ids.len()]);
        let own = (0..ids.len()).filter(|&at| ids[at] >> 40 == ranks.number() as u64);
        let own = Vec::from_iter(own.map(|at| (ids[at] as usize % (1 << 40), roots[at])));
        for &(component, root) in &own {
            sets.join(component, *first[root].get_or_insert(component));
        }
        let (count, labels) = sets.into_labels();
        let (mut owned, mut windings) = (vec![false; count], vec![0; count]);
        labels.iter().zip(is_own).for_each(|(&component, &is_own)| owned[component] |= is_own);
        let mut shared = Vec::from_iter(own.into_iter().map(|(local, root)| (labels[local], root)));
        sort::by_key(&mut shared, |&(component, root)| (component as u128) << 64 | root as u128);
        shared.dedup();
        for &(component, root) in &shared {
            owned[component] = ids[root] >> 40 == ranks.number() as u64;
            windings[component] = wound[root];
        }
        Ok((Self { ranks: ranks.clone(), count, shared, owned, windings }, labels))
    }

    /// An all-reduce of one value for each component, over the ranks that share it, in rank order.
    pub fn combine<T: Pod>(&self, values: &mut [T], combine: impl Fn(T, T) -> T) -> Result<()> {
        if self.ranks.is_alone() {
            return Ok(());
        }
        let (ids, own): (Vec<usize>, Vec<T>) =
            self.shared.iter().map(|&(component, id)| (id, values[component])).unzip();
        let ids = self.ranks.gather(&ids)?.concat();
        let gathered = self.ranks.gather(&own)?.concat();
        let mut all = vec![None; ids.iter().max().map_or(0, |last| last + 1)];
        for (id, value) in ids.into_iter().zip(gathered) {
            all[id] = Some(all[id].map_or(value, |known| combine(known, value)));
        }
        for &(component, id) in &self.shared {
            values[component] = all[id].unwrap_or(values[component]);
        }
        Ok(())
    }

    pub fn sum_each<const N: usize>(&self, values: &mut [[f64; N]]) -> Result<()> {
        self.combine(values, |a, b| from_fn(|i| a[i] + b[i]))
    }

    /// The sum of `term` over all components of the whole domain.
    pub fn total<const N: usize>(&self, term: impl Fn(usize) -> [f64; N]) -> Result<[f64; N]> {
        let terms = (0..self.count).filter(|&component| self.owned[component]).map(term);
        self.ranks.sum(terms.fold([0.0; N], |sum, term| from_fn(|i| sum[i] + term[i])))
    }
}

/// Places linked components in periodic images of the box, by a depth-first search. Returns the
/// lowest component that each is joined to and, for those roots, the axes along which a component
/// is reached in two different images, so that it winds round the box.
fn unroll(count: usize, links: impl Iterator<Item = [(usize, u64); 2]>) -> (Vec<usize>, Vec<u8>) {
    let mut beside = vec![Vec::new(); count];
    for [(a, far_a), (b, far_b)] in links {
        let step: [i64; 3] =
            from_fn(|axis| (far_a >> axis & 1) as i64 - (far_b >> axis & 1) as i64);
        beside[a].push((b, step));
        beside[b].push((a, step.map(|along| -along)));
    }
    let mut images: Vec<Option<[i64; 3]>> = vec![None; count];
    let (mut roots, mut wound) = (vec![0; count], vec![0; count]);
    for root in 0..count {
        let mut open = Vec::from_iter(images[root].is_none().then_some((root, [0; 3])));
        while let Some((component, image)) = open.pop() {
            if let Some(known) = images[component] {
                wound[root] |= (0..3).map(|i| u8::from(known[i] != image[i]) << i).sum::<u8>();
                continue;
            }
            (images[component], roots[component]) = (Some(image), root);
            for &(other, step) in &beside[component] {
                open.push((other, from_fn(|i| image[i] + step[i])));
            }
        }
    }
    (roots, wound)
}
