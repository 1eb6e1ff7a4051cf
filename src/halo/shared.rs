//! The shared DoFs of one level: which are copies of each other, and sums over the copies.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::partition::Partition;
use super::rendezvous::{Decision, Record, ask_owners, match_copies, owner_of};
use crate::error::Result;
use crate::grid::{Index, Lattice, RunSet, Unknown};
use crate::sort;

/// A DoF and a key. DoFs at one point that have a key in common are copies, on whichever rank.
pub(crate) type KeyedDof = (Unknown, u64);

/// The shared DoFs that a rank has on one level. The copies of one DoF form an equivalence *class*.
/// The lowest rank that has any owns the class, and its first copy there is the *primary* one.
pub(crate) struct SharedDofs {
    pub partition: Partition,
    /// Every node at which another side might have a copy. They need rows in the patch.
    pub nodes: RunSet,
    /// Along each periodic axis, the nodes from this index on are identified with node 0.
    ///
    /// Halving an odd count leaves the seam inside a coarse cell. Both ends of that cell then go to
    /// node 0, so coarse functions are constant across it, and the smoother mends that.
    seam: Index,
    /// This rank's copies, class by class.
    pub members: Vec<Unknown>,
    classes: Vec<Class>,
    /// For look-ups: the nodes of the standard members, and the sorted keys of the enriched ones.
    standard: RunSet,
    enriched: Vec<u128>,
    pub all: Selection,
}

/// Some of the classes, chosen alike on every rank.
#[derive(Default)]
pub(crate) struct Selection {
    pub classes: Vec<usize>,
    /// Each other rank that has any of them, with their positions in `classes`, ordered by label.
    neighbours: Vec<(usize, Vec<usize>)>,
}

struct Class {
    /// Identifies the class on every rank.
    label: u64,
    members: Range<usize>,
    /// The ranks that have it, in order.
    ranks: Vec<usize>,
}

/// The number of a node in the whole box.
fn node_number(lattice: &Lattice, node: Index) -> u64 {
    (node[0] + lattice.nodes[0] * lattice.line(node)) as u64
}

/// The periodic image of `node` at the lower faces of the box.
fn wrap(partition: &Partition, seam: Index, node: Index) -> Index {
    let wraps = |axis: usize| partition.periodic[axis] && node[axis] >= seam[axis];
    from_fn(|axis| if wraps(axis) { 0 } else { node[axis] })
}

impl SharedDofs {
    /// The shared DoFs of the finest level.
    pub fn new(partition: &Partition, keyed: Vec<KeyedDof>) -> Result<Arc<Self>> {
        let nodes = RunSet::from_members(partition.lattice, keyed.iter().map(|at| at.0.node));
        Self::matched(partition, nodes, partition.lattice.cells(), keyed)
    }

    /// A key that only this unknown has.
    pub fn key(lattice: &Lattice, unknown: Unknown) -> u64 {
        node_number(lattice, unknown.node) << 16 | unknown.enrichment as u64
    }

    /// The shared DoFs of the next coarser level, such that all copies of a fine DoF interpolate
    /// the same value. `parents` appends the coarse DoFs that a fine one interpolates.
    pub fn coarser(&self, parents: impl Fn(Unknown, &mut Vec<Unknown>)) -> Result<Arc<Self>> {
        let (mut keyed, mut found) = (vec![], vec![]);
        for class in &self.classes {
            self.members[class.members.clone()].iter().for_each(|&at| parents(at, &mut found));
            keyed.extend(found.drain(..).map(|parent| (parent, class.label)));
        }
        Self::matched(&self.partition, self.nodes.parent_nodes(), self.coarse_seam(), keyed)
    }

    fn coarse_seam(&self) -> Index {
        let halved = self.nodes.lattice.halved_axes();
        from_fn(|axis| self.seam[axis] >> usize::from(halved[axis]))
    }

    /// A number for a node of the next coarser level, which its periodic images have too.
    pub fn point_above(&self, node: Index) -> u64 {
        node_number(&self.nodes.lattice, wrap(&self.partition, self.coarse_seam(), node))
    }

    /// Has the owner of each coarse node `decide` on the requests of all its copies. Returns the
    /// nodes that get an answer.
    pub fn ask_owners(
        &self,
        requests: impl Iterator<Item = (Index, Vec<Record>)>,
        decide: Decision,
    ) -> Result<Vec<(Index, Vec<Record>)>> {
        let mut nodes = Vec::new();
        let requests = requests.inspect(|at| nodes.push(at.0));
        let requests = requests.map(|(node, records)| (self.point_above(node), records));
        let answers = ask_owners(&self.partition.ranks, requests, decide)?;
        Ok(answers.into_iter().map(|(number, answer)| (nodes[number], answer)).collect())
    }

    /// Sends each keyed DoF to the owner of its point, which answers with the classes.
    fn matched(
        partition: &Partition,
        nodes: RunSet,
        seam: Index,
        mut keyed: Vec<KeyedDof>,
    ) -> Result<Arc<Self>> {
        let (ranks, lattice) = (&partition.ranks, nodes.lattice);
        let order =
            |&(dof, key): &KeyedDof| u128::from(Self::key(&lattice, dof)) << 64 | key as u128;
        sort::by_key(&mut keyed, order);
        keyed.dedup();
        let (mut messages, mut dofs) = (vec![Vec::new(); ranks.count()], Vec::new());
        for keys in keyed.chunk_by(|a, b| a.0 == b.0) {
            let point = node_number(&lattice, wrap(partition, seam, keys[0].0.node));
            let owner = owner_of(point, ranks);
            messages[owner].extend(keys.iter().map(|&(_, key)| [point, key, dofs.len() as u64]));
            dofs.push(keys[0].0);
        }
        let answers = match_copies(ranks.number(), &ranks.all_to_all(messages)?);
        let mut received = ranks.all_to_all(answers)?.concat();
        received.par_sort_unstable();
        // Classes in the order of their nodes, so that their rows are near each other in memory.
        let mut by_label: Vec<&[[u64; 3]]> = received.chunk_by(|a, b| a[0] == b[0]).collect();
        sort::by_key(&mut by_label, |class| class[0][1].into());
        let (mut members, mut classes) = (Vec::new(), Vec::new());
        for class in by_label {
            let (own, first) = (class.chunk_by(|a, b| a[1] == b[1]), members.len());
            let ranks = own.clone().take(1).flatten().map(|record| record[2] as usize).collect();
            members.extend(own.map(|member| dofs[member[0][1] as usize]));
            classes.push(Class { label: class[0][0], members: first..members.len(), ranks });
        }
        Ok(Self::of_classes(partition.clone(), nodes, seam, members, classes))
    }

    fn of_classes(
        partition: Partition,
        nodes: RunSet,
        seam: Index,
        members: Vec<Unknown>,
        classes: Vec<Class>,
    ) -> Arc<Self> {
        let standard = members.iter().filter(|at| at.enrichment == 0).map(|at| at.node);
        let standard = RunSet::from_members(nodes.lattice, standard);
        let enriched = members.iter().filter(|at| at.enrichment > 0);
        let mut enriched = Vec::from_iter(enriched.map(Unknown::key));
        sort::by_key(&mut enriched, |&key| key);
        let all = Selection::default();
        let mut shared = Self { partition, nodes, seam, members, classes, standard, enriched, all };
        shared.all = shared.select(&|_| true);
        Arc::new(shared)
    }

    pub fn select(&self, wanted: &dyn Fn(usize) -> bool) -> Selection {
        let ranks = &self.partition.ranks;
        let classes = Vec::from_iter((0..self.classes.len()).filter(|&at| wanted(at)));
        let mut lists = vec![Vec::new(); ranks.count()];
        for (place, &class) in classes.iter().enumerate() {
            let others = self.classes[class].ranks.iter().filter(|&&rank| rank != ranks.number());
            others.for_each(|&rank| lists[rank].push(place));
        }
        lists.iter_mut().for_each(|list| sort::by_key(list, |&at| self.label(classes[at]).into()));
        let neighbours = lists.into_iter().enumerate().filter(|at| !at.1.is_empty()).collect();
        Selection { classes, neighbours }
    }

    /// A copy without some classes. `is_removed` must agree on all copies of a DoF, on every rank.
    pub fn without(&self, is_removed: impl Fn(Unknown) -> bool) -> Arc<Self> {
        let (mut members, mut classes) = (Vec::new(), Vec::new());
        for class in self.classes.iter().filter(|at| !is_removed(self.members[at.members.start])) {
            let (first, ranks) = (members.len(), class.ranks.clone());
            members.extend(&self.members[class.members.clone()]);
            classes.push(Class { label: class.label, members: first..members.len(), ranks });
        }
        Self::of_classes(self.partition.clone(), self.nodes.clone(), self.seam, members, classes)
    }

    /// Whether an unknown is among the members.
    #[inline]
    pub fn has(&self, unknown: Unknown) -> bool {
        match unknown.enrichment {
            _ if self.members.is_empty() => false,
            0 => self.standard.contains(unknown.node),
            _ => self.enriched.binary_search(&unknown.key()).is_ok(),
        }
    }

    /// The places in [`SharedDofs::members`] of each class.
    pub fn classes(&self) -> impl ExactSizeIterator<Item = Range<usize>> + Clone {
        self.classes.iter().map(|class| class.members.clone())
    }

    #[inline]
    pub fn members_of(&self, class: usize) -> Range<usize> {
        self.classes[class].members.clone()
    }

    /// The node that stands for all copies in a class.
    pub fn point(&self, class: usize) -> Index {
        wrap(&self.partition, self.seam, self.members[self.classes[class].members.start].node)
    }

    pub fn label(&self, class: usize) -> u64 {
        self.classes[class].label
    }

    #[inline]
    pub fn is_primary(&self, class: usize, member: usize) -> bool {
        let Class { members, ranks, .. } = &self.classes[class];
        member == members.start && ranks[0] == self.partition.ranks.number()
    }

    /// How many classes this rank owns.
    pub fn owned_count(&self) -> usize {
        self.classes.iter().filter(|class| class.ranks[0] == self.partition.ranks.number()).count()
    }

    /// A neighbour exchange of one value for each selected class. Calls `receive` with the position
    /// of the class in the selection, the sender and its value, in rank order.
    pub fn exchange<T: bytemuck::Pod>(
        &self,
        of: &Selection,
        values: &[T],
        mut receive: impl FnMut(usize, usize, T),
    ) -> Result<()> {
        if of.neighbours.is_empty() {
            return Ok(());
        }
        let message = |(rank, list): &(usize, Vec<usize>)| {
            (*rank, list.iter().map(|&at| values[at]).collect())
        };
        let messages: Vec<(usize, Vec<T>)> = of.neighbours.iter().map(message).collect();
        let from: Vec<usize> = messages.iter().map(|message| message.0).collect();
        let received = self.partition.ranks.exchange(&messages, &from)?;
        for ((rank, list), received) in of.neighbours.iter().zip(received) {
            list.iter().zip(received).for_each(|(&place, value)| receive(place, *rank, value));
        }
        Ok(())
    }

    /// For each of some classes, the sum of `term(class, member)` over its members on all ranks. It
    /// is added in the order of the ranks, so that they all get the same bits.
    pub fn sum(&self, of: &Selection, term: impl Fn(usize, usize) -> f64) -> Result<Vec<f64>> {
        let of_class = |&class: &usize| self.members_of(class).map(|at| term(class, at)).sum();
        self.sum_over_ranks(of, of.classes.iter().map(of_class).collect())
    }

    fn sum_over_ranks(&self, of: &Selection, mut own: Vec<f64>) -> Result<Vec<f64>> {
        if of.neighbours.is_empty() {
            return Ok(own);
        }
        let (mut sums, number) = (vec![0.0; own.len()], self.partition.ranks.number());
        self.exchange(of, &own.clone(), |place, rank, value| {
            sums[place] += if rank > number { std::mem::take(&mut own[place]) } else { 0.0 };
            sums[place] += value;
        })?;
        Ok(sums.into_iter().zip(own).map(|(sum, own)| sum + own).collect())
    }
}
