//! The aggregates of one support while they grow, and the test for islands among them.
//!
//! A support on a partition interface or a seam has children on each side. Each side joins what is
//! sure to join, and sends a summary to the rank that owns the node, which finishes for all sides.

use crate::halo::Record;
use crate::linalg::UnionFind;

/// A boundary condition or a reaction *dominates* an aggregate whose rows add up to this fraction
/// of its largest diagonal entry.
const DOMINANT: f64 = 0.5;
/// An aggregate has an island if a diagonal entry is this many times any outward coupling.
const ISLAND: f64 = 100.0;
/// The island is the children whose diagonal entry is this many times any such coupling. Within
/// one material the ratio is at most 16.
const ON_ISLAND: f64 = 20.0;

/// The kinds of records in a summary. Each aggregate has the first four, from the lists so named.
const DIAGONAL: u64 = 0;
const SUM: u64 = 1;
const OUTWARD: u64 = 2;
const LARGEST_SUM: u64 = 3;
/// A shared DoF's label, an undecided coupling, and a side's θ, of which the largest counts.
const SHARED: u64 = 4;
const COUPLING: u64 = 5;
const THRESHOLD: u64 = 6;

/// Disjoint sets of children. Each list is by child; an aggregate's entry is that of its root.
#[derive(Default)]
pub(super) struct Aggregates {
    sets: UnionFind,
    /// The largest diagonal entry of each aggregate.
    diagonals: Vec<f64>,
    /// The sum of each aggregate's row sums, and the largest magnitude among them.
    sums: Vec<f64>,
    largest_sums: Vec<f64>,
    /// The largest coupling that leaves the aggregate.
    pub outward: Vec<f64>,
    /// The couplings whose strength depends on how the aggregates grow, as magnitude and ends.
    undecided: Vec<(f64, usize, usize)>,
}

/// The aggregate that a child ends in.
#[derive(Clone, Copy)]
pub(super) struct ChildAggregate {
    pub aggregate: usize,
    /// The child is on an island if its diagonal entry is over this.
    pub island_diagonal: f64,
}

impl Aggregates {
    /// Makes each child an aggregate of its own, given its diagonal entry and its row sum.
    #[inline(always)]
    pub fn reset(&mut self, diagonals: &[f64], sums: impl Iterator<Item = f64>) {
        self.sets.reset(diagonals.len());
        for list in [&mut self.sums, &mut self.largest_sums, &mut self.outward] {
            list.clear();
        }
        diagonals.clone_into(&mut self.diagonals);
        self.sums.extend(sums);
        self.largest_sums.extend(self.sums.iter().map(|sum| sum.abs()));
        self.outward.resize(diagonals.len(), 0.0);
        self.undecided.clear();
    }

    #[inline(always)]
    pub fn are_joined(&mut self, i: usize, j: usize) -> bool {
        self.sets.root(i) == self.sets.root(j)
    }

    /// Joins two children if their coupling's `size` is at least `sure`; else it stays undecided.
    #[inline(always)]
    pub fn couple(&mut self, i: usize, j: usize, size: f64, sure: f64) {
        if size >= sure {
            self.join(i, j);
        } else if size > 0.0 {
            self.undecided.push((size, i, j));
        }
    }

    #[inline(always)]
    fn join(&mut self, i: usize, j: usize) {
        let (a, b) = (self.sets.root(i), self.sets.root(j));
        if a != b {
            let root = self.sets.join(a, b);
            self.diagonals[root] = self.diagonals[a].max(self.diagonals[b]);
            self.sums[root] = self.sums[a] + self.sums[b];
        }
    }

    /// Gives each root the largest outward coupling and row sum of its aggregate.
    fn gather_at_roots(&mut self) {
        for i in 0..self.diagonals.len() {
            let root = self.sets.root(i);
            self.outward[root] = self.outward[root].max(self.outward[i]);
            self.largest_sums[root] = self.largest_sums[root].max(self.largest_sums[i]);
        }
    }

    /// Decides the remaining couplings from the largest down, with the strength threshold `theta`.
    pub fn finish(&mut self, theta: f64) -> Vec<ChildAggregate> {
        let mut undecided = std::mem::take(&mut self.undecided);
        undecided.retain(|&(_, i, j)| !self.are_joined(i, j));
        undecided.sort_unstable_by_key(|&(size, ..)| std::cmp::Reverse(size.to_bits()));
        for &(size, i, j) in &undecided {
            let (a, b) = (self.sets.root(i), self.sets.root(j));
            let is_dominated = |root: usize| self.sums[root] >= DOMINANT * self.diagonals[root];
            let is_strong = size >= theta * self.diagonals[a].min(self.diagonals[b]);
            if is_strong || (is_dominated(a) && is_dominated(b)) {
                self.join(a, b);
            } else if a != b {
                self.outward[i] = self.outward[i].max(size);
                self.outward[j] = self.outward[j].max(size);
            }
        }
        self.undecided = undecided;
        self.gather_at_roots();
        let assignment = |i: usize| {
            let aggregate = self.sets.root(i);
            // A penalty term makes a large diagonal but no island. So a row sum counts as an
            // outward coupling, unless the aggregate has no other.
            let (coupling, sum) = (self.outward[aggregate], self.largest_sums[aggregate]);
            let outward = if coupling > 0.0 { coupling.max(sum) } else { 0.0 };
            let is_island = self.diagonals[aggregate] > ISLAND * outward;
            let island_diagonal = if is_island { ON_ISLAND * outward } else { f64::INFINITY };
            ChildAggregate { aggregate, island_diagonal }
        };
        (0..self.diagonals.len()).map(assignment).collect()
    }

    /// The number of each child's aggregate, when those are numbered in the order of their roots.
    fn numbers(&mut self) -> Vec<usize> {
        let (mut numbers, mut count) = (vec![0; self.diagonals.len()], 0);
        for i in (0..self.diagonals.len()).filter(|&i| self.sets.root(i) == i) {
            (numbers[i], count) = (count, count + 1);
        }
        (0..self.diagonals.len()).map(|i| numbers[self.sets.root(i)]).collect()
    }

    /// This side's aggregates for the owner, given its `theta` and the label of each shared child.
    /// A record is `[kind << 48 | aggregate << 24 | aggregate, value]`.
    pub fn summary(&mut self, theta: f64, labels: Vec<(usize, u64)>) -> Vec<Record> {
        self.gather_at_roots();
        let (numbers, mut records) = (self.numbers(), vec![[THRESHOLD << 48, theta.to_bits()]]);
        let record = |kind: u64, i: usize, j: usize, value: u64| {
            [kind << 48 | (numbers[i] as u64) << 24 | numbers[j] as u64, value]
        };
        for i in (0..numbers.len()).filter(|&i| self.sets.root(i) == i) {
            let lists = [&self.diagonals, &self.sums, &self.outward, &self.largest_sums];
            let kinds = [DIAGONAL, SUM, OUTWARD, LARGEST_SUM].into_iter().zip(lists);
            records.extend(kinds.map(|(kind, list)| record(kind, i, i, list[i].to_bits())));
        }
        records.extend(labels.into_iter().map(|(i, label)| record(SHARED, i, i, label)));
        let apart = self.undecided.iter().filter(|&&(_, i, j)| numbers[i] != numbers[j]);
        records.extend(apart.map(|&(size, i, j)| record(COUPLING, i, j, size.to_bits())));
        records
    }

    /// On the owner: [`Self::finish`] from the summaries of all `sides`. Returns the assignments of
    /// each side's aggregates, or nothing if they all make one aggregate and no island.
    pub fn finish_all(sides: &[&[Record]]) -> Vec<Vec<Record>> {
        let mut theta = 0.0;
        let (mut all, mut shared, mut spans) = (Self::default(), Vec::new(), Vec::new());
        for records in sides {
            let first = all.diagonals.len();
            for &[head, bits] in *records {
                let [i, j] = [head >> 24, head].map(|at| first + at as usize % (1 << 24));
                match (head >> 48, f64::from_bits(bits)) {
                    (DIAGONAL, entry) => all.diagonals.push(entry),
                    (SUM, sum) => all.sums.push(sum),
                    (OUTWARD, size) => all.outward.push(size),
                    (LARGEST_SUM, sum) => all.largest_sums.push(sum),
                    (THRESHOLD, own) => theta = own.max(theta),
                    (SHARED, _) => shared.push((bits, i)),
                    (_, size) => all.undecided.push((size, i, j)),
                }
            }
            spans.push(first..all.diagonals.len());
        }
        all.sets.reset(all.diagonals.len());
        shared.sort_unstable();
        for pair in shared.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
            all.join(pair[0].1, pair[1].1);
        }
        let assignments = all.finish(theta);
        let is_one = assignments.iter().all(|at| at.aggregate == assignments[0].aggregate);
        let has_island = assignments.iter().any(|at| !at.island_diagonal.is_infinite());
        if is_one && !has_island && all.diagonals.iter().all(|&diagonal| diagonal > 0.0) {
            return Vec::new();
        }
        let record = |at: &ChildAggregate| [at.aggregate as u64, at.island_diagonal.to_bits()];
        spans.into_iter().map(|span| assignments[span].iter().map(record).collect()).collect()
    }

    /// The assignments of this side's children, from the owner's `answer` to its summary.
    pub fn read_answer(&mut self, answer: &[Record]) -> Vec<ChildAggregate> {
        let assignment = |[number, bits]: Record| ChildAggregate {
            aggregate: number as usize,
            island_diagonal: f64::from_bits(bits),
        };
        self.numbers().into_iter().map(|number| assignment(answer[number])).collect()
    }
}
