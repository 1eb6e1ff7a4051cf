//! The division of the box into slabs of cells among the ranks, and its periodic faces.

use std::ops::Range;
use std::sync::Arc;

use super::ranks::Ranks;
use crate::error::Result;
use crate::grid::{Index, Lattice, Run, RunSet};

/// The slabs of cells on each side that a rank holds besides its own. A recovered gradient reaches
/// three cells, and the unknowns at their corners depend on one more.
pub(crate) const HALO: usize = 4;

/// The partition of the finest level, as one rank sees it. Indices are those of the whole box.
#[derive(Clone, Debug)]
pub(crate) struct Partition {
    pub ranks: Ranks,
    pub periodic: [bool; 3],
    pub lattice: Lattice,
    /// Rank `r` owns the slabs of cells `bounds[r]..bounds[r + 1]`.
    bounds: Arc<[usize]>,
}

impl Partition {
    /// The slabs on each side in which a rank samples the level sets: its halo, and three more that
    /// snapping and clipping depend on.
    pub const SAMPLED: usize = HALO + 3;

    pub fn new(ranks: &Ranks, periodic: [bool; 3], lattice: Lattice, bounds: Vec<usize>) -> Self {
        Self { ranks: ranks.clone(), periodic, lattice, bounds: bounds.into() }
    }

    /// The whole box on one rank, with no periodic faces.
    pub fn whole(lattice: Lattice) -> Self {
        let bounds = vec![0, lattice.cells()[lattice.slab_axis()]];
        Self::new(&Ranks::default(), [false; 3], lattice, bounds)
    }

    /// The bounds that divide `slabs` slabs equally among the ranks.
    pub fn even_bounds(ranks: &Ranks, slabs: usize) -> Vec<usize> {
        (0..=ranks.count()).map(|rank| (slabs * rank).div_ceil(ranks.count())).collect()
    }

    /// This partition on a `lattice` that has this many more `slabs` at each end.
    pub fn padded(&self, lattice: Lattice, slabs: usize) -> Self {
        let mut bounds = Vec::from_iter(self.bounds.iter().map(|bound| bound + slabs));
        (bounds[0], bounds[self.ranks.count()]) = (0, self.slab_count() + 2 * slabs);
        Self::new(&self.ranks, self.periodic, lattice, bounds)
    }

    /// A rank's `own` cells of some set, with the other ranks' cells of it that lie in its halo.
    pub fn with_halo(&self, own: &RunSet) -> Result<RunSet> {
        let (lattice, ranks) = (self.lattice, &self.ranks);
        let message = |rank: usize| {
            let is_wanted =
                |&slab: &usize| rank != ranks.number() && self.is_near(rank, slab, HALO);
            let slabs = self.slabs().filter(is_wanted);
            slabs.flat_map(|slab| own.members_on(lattice.lines_of(slab))).collect()
        };
        let received = ranks.all_to_all((0..ranks.count()).map(message).collect())?;
        Ok(own.union(&RunSet::from_members(lattice, received.into_iter().flatten())))
    }

    fn slab_count(&self) -> usize {
        self.bounds[self.ranks.count()]
    }

    /// The slabs of cells that a rank owns.
    pub fn slabs_of(&self, rank: usize) -> Range<usize> {
        self.bounds[rank]..self.bounds[rank + 1]
    }

    pub fn slabs(&self) -> Range<usize> {
        self.slabs_of(self.ranks.number())
    }

    /// The slabs of nodes that this rank owns: the lower side of each of its slabs of cells, and
    /// the top of the box if it owns the last.
    pub fn node_slabs(&self) -> Range<usize> {
        let Range { start, end } = self.slabs();
        start..if end == self.slab_count() && start < end { self.lattice.slabs() } else { end }
    }

    #[inline]
    pub fn owns(&self, cell: Index) -> bool {
        self.slabs().contains(&cell[self.lattice.slab_axis()])
    }

    /// Whether `slab` lies within `reach` of the `own` ones, on an axis of `count` slabs of cells
    /// that `wraps` if it is periodic.
    pub fn is_within(
        own: Range<usize>,
        count: usize,
        wraps: bool,
        slab: usize,
        reach: usize,
    ) -> bool {
        let is_near =
            |slab: usize| slab + reach >= own.start + count && slab < own.end + count + reach;
        let turns = if wraps { 0..3 } else { 1..2 };
        !own.is_empty()
            && slab < count
            && turns.into_iter().any(|turn| is_near(slab + turn * count))
    }

    /// Whether a slab of cells lies within `reach` of a rank's own.
    pub fn is_near(&self, rank: usize, slab: usize, reach: usize) -> bool {
        let wraps = self.periodic[self.lattice.slab_axis()];
        Self::is_within(self.slabs_of(rank), self.slab_count(), wraps, slab, reach)
    }

    /// Whether a slab of nodes has corners of the cells within `reach` of a rank's own.
    pub fn is_near_nodes(&self, rank: usize, slab: usize, reach: usize) -> bool {
        (slab.saturating_sub(1)..=slab).any(|cells| self.is_near(rank, cells, reach))
    }

    /// The members of `cells` within `reach` of this rank's own.
    pub fn cells(&self, cells: &RunSet, reach: usize) -> RunSet {
        self.keep(cells, &|slab| self.is_near(self.ranks.number(), slab, reach))
    }

    /// The corners of all cells within `reach` of this rank's own.
    pub fn nodes(&self, reach: usize) -> RunSet {
        let all = RunSet::block(self.lattice, 0, self.lattice.nodes);
        self.keep(&all, &|slab| self.is_near_nodes(self.ranks.number(), slab, reach))
    }

    /// The members of `nodes` that this rank owns.
    pub fn own_nodes(&self, nodes: &RunSet) -> RunSet {
        self.keep(nodes, &|slab| self.node_slabs().contains(&slab))
    }

    /// The members of `nodes` at which this rank holds the cells on both sides.
    pub fn inner_nodes(&self, nodes: &RunSet) -> RunSet {
        let is_held = |slab: usize| {
            slab == self.slab_count() || self.is_near(self.ranks.number(), slab, HALO)
        };
        self.keep(nodes, &|slab| is_held(slab) && is_held(slab.saturating_sub(1)))
    }

    fn keep(&self, set: &RunSet, wanted: &(dyn Fn(usize) -> bool + Sync)) -> RunSet {
        if self.ranks.is_alone() {
            return set.clone();
        }
        let lattice = set.lattice;
        RunSet::build(lattice, |line, runs| {
            if !set.line(line).is_empty() && wanted(lattice.node(0, line)[lattice.slab_axis()]) {
                runs.extend(set.line(line));
            }
        })
    }

    /// The partition interfaces and periodic faces that bound this rank's cells, each as
    /// `[axis, index of the plane of nodes, side]`, where side 0 is below the cells.
    pub fn open_planes(&self) -> Vec<[usize; 3]> {
        let (Range { start, end }, across) = (self.slabs(), self.lattice.slab_axis());
        let mut planes = Vec::new();
        for axis in (0..self.lattice.dim).filter(|_| start < end) {
            let last = self.lattice.cells()[axis];
            let ends = if axis == across { [start, end] } else { [0, last] };
            let is_open = |&side: &usize| self.periodic[axis] || ends[side] != side * last;
            planes.extend((0..2).filter(is_open).map(|side| [axis, ends[side], side]));
        }
        planes
    }

    /// Whether a cell's face on this `side` along `axis` lies on a seam.
    #[inline]
    pub fn is_seam(&self, cell: Index, axis: usize, side: usize) -> bool {
        self.periodic[axis] && cell[axis] == side * (self.lattice.cells()[axis] - 1)
    }

    /// The nodes that periodicity identifies with `node`, itself included.
    pub fn periodic_images(&self, node: Index) -> impl Iterator<Item = Index> + use<> {
        let cells = self.lattice.cells();
        let is_on = |axis: usize| self.periodic[axis] && node[axis].is_multiple_of(cells[axis]);
        let axes: usize = (0..3).map(|axis| usize::from(is_on(axis)) << axis).sum();
        (0..8).filter(move |flips| flips & !axes == 0).map(move |flips| {
            std::array::from_fn(|i| if flips >> i & 1 == 1 { cells[i] - node[i] } else { node[i] })
        })
    }

    /// `nodes` with all their [periodic images](Partition::periodic_images).
    pub fn with_images(&self, nodes: RunSet) -> RunSet {
        if self.periodic == [false; 3] {
            return nodes;
        }
        let on_seams = self.on_seams(&nodes);
        let images = on_seams.members().flat_map(|node| self.periodic_images(node));
        nodes.union(&RunSet::from_members(self.lattice, images))
    }

    /// The members of `nodes` that lie on a seam.
    pub fn on_seams(&self, nodes: &RunSet) -> RunSet {
        let (lattice, cells) = (self.lattice, self.lattice.cells());
        RunSet::build(lattice, |line, runs| {
            let at = lattice.node(0, line);
            if (1..3).any(|axis| self.periodic[axis] && at[axis].is_multiple_of(cells[axis])) {
                runs.extend(nodes.line(line));
            } else if self.periodic[0] {
                let ends = [0, cells[0]].into_iter().filter(|&i| nodes.find(i, line).is_some());
                runs.extend(ends.map(|i| Run::new(i, i + 1)));
            }
        })
    }
}
