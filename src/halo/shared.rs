//! Which unknowns of one level are copies of each other.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::partition::Partition;
use super::rendezvous::{Judge, Record, answer, ask_owners, home_of};
use crate::error::Result;
use crate::grid::{Index, Lattice, RunSet, Unknown};

/// An unknown and a key. Those at one point that have a key in common are tied, on whichever rank.
pub(crate) type KeyedDof = (Unknown, u64);

/// The tied unknowns that a rank has on one level. The copies of one form a *class*, and its
/// *leader* is the first of them on the first rank that has any.
pub(crate) struct SharedDofs {
    pub partition: Partition,
    /// Every node at which another side might have a copy. They need rows in the patch.
    pub nodes: RunSet,
    /// Along each periodic axis, the nodes from this index on are one point with node 0.
    ///
    /// Halving an odd count leaves the seam inside a coarse cell. Both ends of that cell then go to
    /// node 0, so coarse functions are level across it, and the smoother mends that.
    seam: Index,
    /// Class by class.
    pub members: Vec<Unknown>,
    classes: Vec<Class>,
    /// The nodes of the members in slot 0, and the keys of the others in order.
    firsts: RunSet,
    enriched: Vec<[usize; 4]>,
    pub all: Selection,
}

/// Some of the classes, chosen alike on every rank.
#[derive(Default)]
pub(crate) struct Selection {
    pub classes: Vec<usize>,
    /// Each other rank that has any of them, with their places above in the order of their labels.
    neighbours: Vec<(usize, Vec<usize>)>,
}

struct Class {
    /// The same on every rank, and another for every class.
    label: u64,
    members: Range<usize>,
    /// The ranks that have it, in order.
    ranks: Vec<usize>,
}

/// The number of a node in the whole box.
fn place(lattice: &Lattice, node: Index) -> u64 {
    (node[0] + lattice.nodes[0] * lattice.line(node)) as u64
}

fn wrap(partition: &Partition, seam: Index, node: Index) -> Index {
    from_fn(
        |axis| if partition.periodic[axis] && node[axis] >= seam[axis] { 0 } else { node[axis] },
    )
}

impl SharedDofs {
    /// Those of the finest level.
    pub fn new(partition: &Partition, offers: Vec<KeyedDof>) -> Result<Arc<Self>> {
        let nodes =
            RunSet::from_members(partition.lattice, offers.iter().map(|offer| offer.0.node));
        Self::matched(partition, nodes, partition.lattice.cells(), offers)
    }

    /// A key that only this unknown has.
    pub fn key(lattice: &Lattice, unknown: Unknown) -> u64 {
        place(lattice, unknown.node) << 16 | unknown.enrichment as u64
    }

    /// Those of the next level, which make the copies of an unknown interpolate alike. `parents`
    /// appends the coarse unknowns of a fine one.
    pub fn coarser(&self, parents: impl Fn(Unknown, &mut Vec<Unknown>)) -> Result<Arc<Self>> {
        let (mut offers, mut found) = (vec![], vec![]);
        for class in &self.classes {
            self.members[class.members.clone()].iter().for_each(|&at| parents(at, &mut found));
            offers.extend(found.drain(..).map(|parent| (parent, class.label)));
        }
        Self::matched(&self.partition, self.nodes.parent_nodes(), self.seam_above(), offers)
    }

    fn seam_above(&self) -> Index {
        let halved = self.nodes.lattice.halved_axes();
        from_fn(|axis| self.seam[axis] >> usize::from(halved[axis]))
    }

    /// A number for a node of the next level, which its copies have too.
    pub fn point_above(&self, node: Index) -> u64 {
        place(&self.nodes.lattice, wrap(&self.partition, self.seam_above(), node))
    }

    /// Has what is said about some nodes of the next level judged, together with all that is said
    /// about their copies. Returns the nodes that get an answer.
    pub fn ask_owners(
        &self,
        said: impl Iterator<Item = (Index, Vec<Record>)>,
        judge: Judge,
    ) -> Result<Vec<(Index, Vec<Record>)>> {
        let mut nodes = Vec::new();
        let said = said
            .inspect(|at| nodes.push(at.0))
            .map(|(node, words)| (self.point_above(node), words));
        let answers = ask_owners(&self.partition.ranks, said, judge)?;
        Ok(answers.into_iter().map(|(number, answer)| (nodes[number], answer)).collect())
    }

    /// The home of each point hears all that is offered there, and answers with the classes.
    fn matched(
        partition: &Partition,
        nodes: RunSet,
        seam: Index,
        mut offers: Vec<KeyedDof>,
    ) -> Result<Arc<Self>> {
        let (ranks, lattice) = (&partition.ranks, nodes.lattice);
        offers.par_sort_unstable_by_key(|&(unknown, key)| (unknown.key(), key));
        offers.dedup();
        let (mut letters, mut offered) = (vec![Vec::new(); ranks.count()], Vec::new());
        for keys in offers.chunk_by(|a, b| a.0 == b.0) {
            let point = place(&lattice, wrap(partition, seam, keys[0].0.node));
            let home = home_of(point, ranks);
            letters[home].extend(keys.iter().map(|&(_, key)| [point, key, offered.len() as u64]));
            offered.push(keys[0].0);
        }
        let answers = answer(ranks.number(), &ranks.all_to_all(letters)?);
        let mut told = ranks.all_to_all(answers)?.concat();
        told.par_sort_unstable();
        // Classes in the order of their nodes, so that their rows are near each other in memory.
        let mut alike: Vec<&[[u64; 3]]> = told.chunk_by(|a, b| a[0] == b[0]).collect();
        alike.par_sort_unstable_by_key(|class| class[0][1]);
        let (mut members, mut classes) = (Vec::new(), Vec::new());
        for class in alike {
            let (own, first) = (class.chunk_by(|a, b| a[1] == b[1]), members.len());
            let ranks = own.clone().take(1).flatten().map(|told| told[2] as usize).collect();
            members.extend(own.map(|member| offered[member[0][1] as usize]));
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
        let firsts = RunSet::from_members(
            nodes.lattice,
            members.iter().filter(|at| at.enrichment == 0).map(|at| at.node),
        );
        let mut enriched: Vec<_> =
            members.iter().filter(|at| at.enrichment > 0).map(Unknown::key).collect();
        enriched.sort_unstable();
        let mut shared = Self {
            partition,
            nodes,
            seam,
            members,
            classes,
            firsts,
            enriched,
            all: Selection::default(),
        };
        shared.all = shared.select(|_| true);
        Arc::new(shared)
    }

    pub fn select(&self, wanted: impl Fn(usize) -> bool) -> Selection {
        let (ranks, classes) = (
            &self.partition.ranks,
            Vec::from_iter((0..self.classes.len()).filter(|&at| wanted(at))),
        );
        let mut lists = vec![Vec::new(); ranks.count()];
        for (place, &class) in classes.iter().enumerate() {
            let others = self.classes[class].ranks.iter().filter(|&&rank| rank != ranks.number());
            others.for_each(|&rank| lists[rank].push(place));
        }
        lists.iter_mut().for_each(|list| list.sort_unstable_by_key(|&at| self.label(classes[at])));
        let neighbours = lists.into_iter().enumerate().filter(|at| !at.1.is_empty()).collect();
        Selection { classes, neighbours }
    }

    /// Without the classes whose members are `gone`, as they must be on every rank alike.
    pub fn without(&self, gone: impl Fn(Unknown) -> bool) -> Arc<Self> {
        let (mut members, mut classes) = (Vec::new(), Vec::new());
        for class in self.classes.iter().filter(|class| !gone(self.members[class.members.start])) {
            let first = members.len();
            members.extend(&self.members[class.members.clone()]);
            classes.push(Class {
                members: first..members.len(),
                ranks: class.ranks.clone(),
                ..*class
            });
        }
        Self::of_classes(self.partition.clone(), self.nodes.clone(), self.seam, members, classes)
    }

    /// Whether an unknown is among the members.
    #[inline]
    pub fn has(&self, unknown: Unknown) -> bool {
        match unknown.enrichment {
            _ if self.members.is_empty() => false,
            0 => self.firsts.contains(unknown.node),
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

    /// How many classes this rank leads.
    pub fn owned_count(&self) -> usize {
        self.classes.iter().filter(|class| class.ranks[0] == self.partition.ranks.number()).count()
    }

    /// Tells the other ranks one of `values` for each of some classes, and calls `hear` with the
    /// place of the class, the rank and the value of all that they tell, rank by rank.
    pub fn trade<T: bytemuck::Pod>(
        &self,
        of: &Selection,
        values: &[T],
        mut hear: impl FnMut(usize, usize, T),
    ) -> Result<()> {
        if of.neighbours.is_empty() {
            return Ok(());
        }
        let letter = |(rank, list): &(usize, Vec<usize>)| {
            (*rank, list.iter().map(|&at| values[at]).collect())
        };
        let letters: Vec<(usize, Vec<T>)> = of.neighbours.iter().map(letter).collect();
        let from: Vec<usize> = letters.iter().map(|letter| letter.0).collect();
        for ((rank, list), told) in
            of.neighbours.iter().zip(self.partition.ranks.trade(&letters, &from)?)
        {
            list.iter().zip(told).for_each(|(&place, value)| hear(place, *rank, value));
        }
        Ok(())
    }

    /// For each of some classes, the sum of `term(class, member)` over its members on all ranks. It
    /// is added in the order of the ranks, so that they all get the same bits.
    pub fn sum(&self, of: &Selection, term: impl Fn(usize, usize) -> f64) -> Result<Vec<f64>> {
        let of_class = |&class: &usize| self.members_of(class).map(|at| term(class, at)).sum();
        let mut own: Vec<f64> = of.classes.iter().map(of_class).collect();
        if of.neighbours.is_empty() {
            return Ok(own);
        }
        let (mut sums, number) = (vec![0.0; own.len()], self.partition.ranks.number());
        self.trade(of, &own.clone(), |place, rank, value| {
            sums[place] += if rank > number { std::mem::take(&mut own[place]) } else { 0.0 };
            sums[place] += value;
        })?;
        Ok(sums.into_iter().zip(own).map(|(sum, own)| sum + own).collect())
    }
}
