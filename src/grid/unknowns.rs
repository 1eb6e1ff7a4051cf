//! Degrees of freedom: one for each connected component of the domain within the support of a
//! node's basis function.
//!
//! Most nodes have only their *standard* DoF, of enrichment index 0. The others are *enriched*.

use std::ops::Range;
use std::sync::Arc;

use super::lattice::{Index, Lattice};
use super::runs::RunSet;
use crate::parallel;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Unknown {
    pub node: Index,
    pub enrichment: usize,
}

impl Unknown {
    /// The standard DoF of `node`.
    #[inline(always)]
    pub fn standard(node: Index) -> Self {
        Self { node, enrichment: 0 }
    }

    /// Sorts by node with x fastest, and then by enrichment index.
    pub fn key(&self) -> u128 {
        let [i, j, k] = self.node.map(|index| index as u128);
        k << 96 | j << 64 | i << 32 | self.enrichment as u128
    }
}

/// The enriched DoFs of one level, numbered by node and then by enrichment index.
#[derive(Debug)]
pub(crate) struct EnrichedDofs {
    /// The nodes that have more than one DoF.
    pub nodes: RunSet,
    /// The number of the first enriched DoF at each of `nodes`, and then the count.
    firsts: Vec<usize>,
    /// The first number in each slab, and then the count.
    slab_firsts: Vec<usize>,
}

impl EnrichedDofs {
    /// `split` lists the nodes that have enriched DoFs, x fastest, each with its count of all DoFs.
    pub fn new(lattice: Lattice, split: &[(Index, usize)]) -> Arc<Self> {
        let nodes = RunSet::from_members(lattice, split.iter().map(|&(node, _)| node));
        let mut firsts = vec![0];
        split.iter().for_each(|(_, count)| firsts.push(firsts[firsts.len() - 1] + count - 1));
        let slab_firsts =
            (0..=lattice.slabs()).map(|slab| firsts[nodes.count_before_slab(slab)]).collect();
        Arc::new(Self { nodes, firsts, slab_firsts })
    }

    /// How many lie in the slabs before `slab`.
    #[inline(always)]
    pub fn before(&self, slab: usize) -> usize {
        self.slab_firsts[slab]
    }

    /// The number of the first enriched DoF at the member of `nodes` with this ordinal.
    #[inline]
    pub fn first_of(&self, ordinal: usize) -> usize {
        self.firsts[ordinal]
    }

    /// The numbers of the enriched DoFs at `node`.
    #[inline]
    pub fn at(&self, node: Index) -> Range<usize> {
        self.nodes.ordinal(node).map_or(0..0, |at| self.firsts[at]..self.firsts[at + 1])
    }

    #[inline]
    pub fn number(&self, Unknown { node, enrichment }: Unknown) -> usize {
        self.at(node).nth(enrichment - 1).expect("the node has that enrichment")
    }

    /// The members in one slab, in the order of their numbers.
    pub fn members_of(&self, slab: usize) -> impl Iterator<Item = Unknown> + '_ {
        let nodes = self.nodes.members_on(self.nodes.lattice.lines_of(slab));
        nodes.zip(self.nodes.count_before_slab(slab)..).flat_map(|(node, ordinal)| {
            (1..=self.firsts[ordinal + 1] - self.firsts[ordinal])
                .map(move |enrichment| Unknown { node, enrichment })
        })
    }
}

/// The standard DoFs of some nodes and all enriched DoFs, numbered slab by slab. Within a slab the
/// standard DoFs come first, so that neighbours along x have consecutive numbers.
#[derive(Clone, Debug)]
pub(crate) struct Numbering {
    pub nodes: RunSet,
    pub enriched: Arc<EnrichedDofs>,
}

impl Numbering {
    pub fn new(nodes: RunSet, enriched: &Arc<EnrichedDofs>) -> Self {
        Self { nodes, enriched: Arc::clone(enriched) }
    }

    pub fn len(&self) -> usize {
        self.before(self.nodes.lattice.slabs())
    }

    /// How many lie in the slabs before `slab`.
    #[inline(always)]
    pub fn before(&self, slab: usize) -> usize {
        self.nodes.count_before_slab(slab) + self.enriched.before(slab)
    }

    /// The numbers in some slabs.
    pub fn span(&self, slabs: &Range<usize>) -> Range<usize> {
        self.before(slabs.start)..self.before(slabs.end)
    }

    #[inline(always)]
    pub fn number(&self, unknown: Unknown) -> Option<usize> {
        let slab = unknown.node[self.nodes.lattice.slab_axis()];
        match unknown.enrichment {
            0 => Some(self.nodes.ordinal(unknown.node)? + self.enriched.before(slab)),
            _ => Some(self.nodes.count_before_slab(slab + 1) + self.enriched.number(unknown)),
        }
    }

    /// The members in one slab, in the order of their numbers.
    pub fn members_of(&self, slab: usize) -> impl Iterator<Item = Unknown> + '_ {
        let nodes = self.nodes.members_on(self.nodes.lattice.lines_of(slab));
        nodes.map(Unknown::standard).chain(self.enriched.members_of(slab))
    }

    /// The nodes whose standard DoFs have numbers that pass `test`.
    pub fn select(&self, test: impl Fn(usize) -> bool + Sync) -> RunSet {
        let lines = self.nodes.lattice.lines_of(0).len();
        if self.enriched.nodes.is_empty() {
            return self.nodes.select(|_, ordinal| test(ordinal));
        }
        self.nodes.select(|line, ordinal| test(ordinal + self.enriched.before(line / lines)))
    }

    /// `term` of every member by number, worked out in parallel.
    pub fn map<T: Send>(&self, term: impl Fn(Unknown) -> T + Sync) -> Vec<T> {
        parallel::flat_map(0..self.nodes.lattice.slabs(), |slab| {
            self.members_of(slab).map(&term).collect()
        })
    }
}
