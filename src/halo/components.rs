//! Connected parts of the domain, joined across the cuts and the seams.

use std::array::from_fn;

use bytemuck::Pod;

use super::ranks::Ranks;
use super::shared::SharedDofs;
use crate::error::Result;
use crate::linalg::UnionFind;

/// The parts that one rank sees, of the whole domain.
pub(crate) struct GlobalComponents {
    ranks: Ranks,
    pub count: usize,
    /// Those that have a tie, each with a number that all ranks know it by.
    shared: Vec<(usize, usize)>,
    /// Whether this rank speaks for each part: it is the first that owns any of it.
    pub owned: Vec<bool>,
    /// The axes along which each part closes on itself round the box, as bits.
    pub windings: Vec<u8>,
}

impl GlobalComponents {
    /// Joins the local parts, of which `is_own` tells whether this rank owns any. `part_of` gives
    /// that of each tied member. Also returns the part that each local one belongs to.
    pub fn new(
        shared: &SharedDofs,
        is_own: &[bool],
        component_of: impl Fn(usize) -> usize,
    ) -> Result<(Self, Vec<usize>)> {
        let (ranks, periodic, cells) =
            (&shared.partition.ranks, shared.partition.periodic, shared.partition.lattice.cells());
        // A member is known by its rank, its part, and the seams that it lies at the far end of.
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
        shared.trade(&shared.all, &firsts, |class, _, other| links.push([firsts[class], other]))?;
        links.sort_unstable();
        links.dedup();
        let links = ranks.gather(&links)?.concat();

        let mut names: Vec<u64> = links.iter().flatten().map(|end| end[0]).collect();
        names.sort_unstable();
        names.dedup();
        let number = |end: [u64; 2]| (names.partition_point(|&name| name < end[0]), end[1]);
        let (roots, turns) = unroll(names.len(), links.iter().map(|link| link.map(number)));

        let (mut sets, mut first) = (UnionFind::new(is_own.len()), vec![None; names.len()]);
        let own = (0..names.len()).filter(|&at| names[at] >> 40 == ranks.number() as u64);
        let own: Vec<(usize, usize)> =
            own.map(|at| (names[at] as usize % (1 << 40), roots[at])).collect();
        for &(component, root) in &own {
            sets.join(component, *first[root].get_or_insert(component));
        }
        let (count, labels) = sets.into_labels();
        let (mut owned, mut windings) = (vec![false; count], vec![0; count]);
        labels.iter().zip(is_own).for_each(|(&component, &is_own)| owned[component] |= is_own);
        let mut shared: Vec<_> =
            own.into_iter().map(|(component, root)| (labels[component], root)).collect();
        shared.sort_unstable();
        shared.dedup();
        for &(component, root) in &shared {
            (owned[component], windings[component]) =
                (names[root] >> 40 == ranks.number() as u64, turns[root]);
        }
        Ok((Self { ranks: ranks.clone(), count, shared, owned, windings }, labels))
    }

    /// Replaces this rank's value for each part by that of all ranks, combined in their order.
    pub fn combine<T: Pod>(&self, values: &mut [T], combine: impl Fn(T, T) -> T) -> Result<()> {
        if self.ranks.is_alone() {
            return Ok(());
        }
        let (names, own): (Vec<usize>, Vec<T>) =
            self.shared.iter().map(|&(component, name)| (name, values[component])).unzip();
        let (names, told) =
            (self.ranks.gather(&names)?.concat(), self.ranks.gather(&own)?.concat());
        let mut all = vec![None; names.iter().max().map_or(0, |last| last + 1)];
        for (name, value) in names.into_iter().zip(told) {
            all[name] = Some(all[name].map_or(value, |known| combine(known, value)));
        }
        self.shared.iter().for_each(|&(component, name)| {
            values[component] = all[name].unwrap_or(values[component])
        });
        Ok(())
    }

    pub fn sum_each<const N: usize>(&self, values: &mut [[f64; N]]) -> Result<()> {
        self.combine(values, |a, b| from_fn(|i| a[i] + b[i]))
    }

    /// The sum of `term` over all parts of the whole domain.
    pub fn total<const N: usize>(&self, term: impl Fn(usize) -> [f64; N]) -> Result<[f64; N]> {
        let terms = (0..self.count).filter(|&component| self.owned[component]).map(term);
        self.ranks.sum(terms.fold([0.0; N], |sum, term| from_fn(|i| sum[i] + term[i])))
    }
}

/// Lays linked parts side by side in copies of the box. Returns the least part that each is joined
/// to, and for those, the axes along which some link does not fit, because it goes round the box.
fn unroll(count: usize, links: impl Iterator<Item = [(usize, u64); 2]>) -> (Vec<usize>, Vec<u8>) {
    let mut beside = vec![Vec::new(); count];
    for [(a, far_a), (b, far_b)] in links {
        let step: [i64; 3] =
            from_fn(|axis| (far_a >> axis & 1) as i64 - (far_b >> axis & 1) as i64);
        beside[a].push((b, step));
        beside[b].push((a, step.map(|along| -along)));
    }
    let (mut copies, mut roots, mut turns) = (vec![None; count], vec![0; count], vec![0; count]);
    for root in 0..count {
        let mut open = Vec::from_iter(copies[root].is_none().then_some((root, [0; 3])));
        while let Some((component, copy)) = open.pop() {
            match copies[component] {
                Some::<[i64; 3]>(known) => {
                    (0..3).for_each(|axis| {
                        turns[root] |= u8::from(known[axis] != copy[axis]) << axis
                    });
                }
                None => {
                    (copies[component], roots[component]) = (Some(copy), root);
                    let next = beside[component].iter();
                    open.extend(next.map(|&(other, step)| (other, from_fn(|i| copy[i] + step[i]))));
                }
            }
        }
    }
    (roots, turns)
}
