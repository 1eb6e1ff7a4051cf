//! The sign of the level sets at every node.

use crate::error::Result;
use crate::grid::{Run, RunSet};
use crate::halo::{HALO, Partition};
use crate::problem::{Problem, Range};
use crate::simd::vectorised;

/// Nodes evaluated at a time, so that their values stay in the first-level cache.
pub(super) const CHUNK: usize = 2048;

/// Which nodes lie inside the domain, among those that a rank samples.
pub(crate) struct Signs {
    pub partition: Partition,
    pub inside: RunSet,
    /// The cells with a corner inside.
    pub active: RunSet,
    /// The active cells with a corner outside.
    pub cut: RunSet,
    /// With several level sets, the nodes near the domain that lie within a cell of two or more.
    pub near_several: Option<RunSet>,
}

impl Signs {
    /// The nodes where every level set is negative. Nothing is stored for each node.
    pub fn sample(problem: &Problem, partition: &Partition) -> Result<Self> {
        let lattice = partition.lattice;
        let nodes = partition.nodes(Partition::SAMPLED);
        let none = RunSet::empty(lattice);
        let (mut inside, mut crossed, mut near_several) = (nodes.clone(), none.clone(), none);
        let is_several = problem.domain.len() > 1;
        let mut allowed = RunSet::block(lattice, 0, lattice.cells());
        for number in 0..problem.domain.len() {
            let negative = negative_nodes(problem, number, &nodes)?;
            inside = inside.intersection(&negative);
            if is_several {
                let touched = negative.touching_cells();
                allowed = allowed.intersection(&touched);
                let cut = nodes.minus(&negative).touching_cells().intersection(&touched);
                let own = cut.corner_nodes();
                near_several = near_several.union(&crossed.intersection(&own));
                crossed = crossed.union(&own);
            }
        }
        let near_several = is_several.then(|| near_several.intersection(&allowed.corner_nodes()));
        Ok(Self { near_several, ..Self::of(inside, partition) })
    }

    /// The active cells that may hold boundary: those that are cut or touch the box.
    pub fn boundary_cells(&self) -> RunSet {
        self.active.at_the_box().union(&self.cut)
    }

    /// Marks the `clipped` cells as cut if they are `active`, and as outside otherwise.
    pub fn add_clipped(&mut self, clipped: &RunSet, active: &RunSet) {
        if !clipped.is_empty() {
            self.active = self.active.minus(clipped).union(active);
            self.cut = self.cut.minus(clipped).union(active);
            self.inside = self.inside.intersection(&self.active.corner_nodes());
        }
    }

    /// Leaves only what the rank holds: its own cells and its halo.
    pub fn trim(&mut self) {
        if !self.partition.ranks.is_alone() {
            self.active = self.partition.cells(&self.active, HALO);
            self.cut = self.partition.cells(&self.cut, HALO);
            self.inside = self.inside.intersection(&self.active.corner_nodes());
        }
    }

    pub(super) fn of(inside: RunSet, partition: &Partition) -> Self {
        let outside = partition.nodes(Partition::SAMPLED).minus(&inside);
        let active = partition.cells(&inside.touching_cells(), Partition::SAMPLED);
        let cut = active.intersection(&outside.touching_cells());
        Self { partition: partition.clone(), cut, active, inside, near_several: None }
    }
}

/// The nodes where level set number `set` is negative, among `nodes`, which must be whole lines.
pub(crate) fn negative_nodes(problem: &Problem, set: usize, nodes: &RunSet) -> Result<RunSet> {
    let (grid, level_set) = (&problem.grid, problem.level_set(set));
    let name = &problem.level_set_name(set);
    let (lattice, xs) = (nodes.lattice, grid.abscissae(0.0));
    let start = || (level_set.function.signs(grid, &xs), vec![0.0; CHUNK]);
    RunSet::try_build(lattice, &start, &|(rows, buffer), line, runs| {
        let [_, y, z] = grid.point(lattice.node(0, line), [0.0; 3]);
        for first in nodes.line(line).iter().flat_map(|run| run.range().step_by(CHUNK)) {
            let values = &mut buffer[..CHUNK.min(xs.len() - first)];
            rows.fill(y, z, first, values);
            if !push_negative_runs(values, first, runs) {
                level_set.validate(name, Range::Finite, grid, values, |i| [xs[first + i], y, z])?;
            }
        }
        Ok(())
    })
}

/// Pushes the runs of negative values, and tells whether all values are finite.
fn push_negative_runs(values: &[f64], first: usize, runs: &mut Vec<Run>) -> bool {
    vectorised(
        #[inline(always)]
        || {
            let mut push = |start: usize, end: usize| match runs.last_mut() {
                Some(last) if last.end() == start => *last = Run::new(last.start(), end),
                _ => runs.push(Run::new(start, end)),
            };
            let mut finite = true;
            // Nearly every block has one sign, which a count finds at vector speed.
            for (block, start) in values.chunks(128).zip((first..).step_by(128)) {
                let count =
                    |value: &f64| u64::from(*value < 0.0) + (u64::from(!value.is_finite()) << 32);
                let counts: u64 = block.iter().map(count).sum();
                finite &= counts >> 32 == 0;
                if counts == block.len() as u64 {
                    push(start, start + block.len());
                } else if counts > 0 {
                    let negative = (start..).zip(block).filter(|(_, value)| **value < 0.0);
                    negative.for_each(|(i, _)| push(i, i + 1));
                }
            }
            finite
        },
    )
}
