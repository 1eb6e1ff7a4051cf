//! Sampling the level sets: signs at every node, values near the boundary, and snapping.

use super::seam;
use crate::error::Result;
use crate::grid::{Grid, Index, Lattice, Run, RunSet, corner};
use crate::halo::{HALO, Partition};
use crate::linalg::Column;
use crate::options::{Options, Snapping};
use crate::problem::{Field, Points, Problem, Range};
use crate::simd::vectorised;
use crate::warning::Warning;

/// Nodes evaluated at a time, so that their values stay in the first-level cache.
const CHUNK: usize = 2048;
/// An outside node this close to the boundary, in cells, is on it but for rounding.
const ON_BOUNDARY: f64 = 1e-9;
/// An inside node this close, in cells, snaps whatever α is: its slivers would be all rounding.
const ALWAYS_SNAP: f64 = 1e-7;

/// Which nodes lie inside the domain, among those that a rank samples.
pub(crate) struct Signs {
    pub partition: Partition,
    pub inside: RunSet,
    /// The cells with a corner inside.
    pub active: RunSet,
    /// The active cells with a corner outside.
    pub cut: RunSet,
    /// With several level sets, the nodes near the domain that more than one passes within a cell of.
    pub(super) shared: Option<RunSet>,
}

impl Signs {
    /// The nodes where every level set is negative. Nothing is stored for each node.
    pub fn sample(problem: &Problem, partition: &Partition) -> Result<Self> {
        let lattice = partition.lattice;
        let (nodes, none) =
            (partition.nodes(Partition::SAMPLED), RunSet::from_members(lattice, []));
        let (mut inside, mut crossed, mut shared) = (nodes.clone(), none.clone(), none);
        let is_several = problem.domain.len() > 1;
        let mut allowed = RunSet::block(lattice, 0, lattice.cells());
        for (number, (_, level_set)) in problem.domain.iter().enumerate() {
            let negative =
                negative_nodes(&problem.grid, &problem.level_set_name(number), level_set, &nodes)?;
            inside = inside.intersection(&negative);
            if is_several {
                allowed = allowed.intersection(&negative.touching_cells());
                let own = nodes
                    .minus(&negative)
                    .touching_cells()
                    .intersection(&negative.touching_cells())
                    .corner_nodes();
                (shared, crossed) =
                    (shared.union(&crossed.intersection(&own)), crossed.union(&own));
            }
        }
        Ok(Self {
            shared: is_several.then(|| shared.intersection(&allowed.corner_nodes())),
            ..Self::of(inside, partition)
        })
    }

    /// The active cells that may hold boundary: those that are cut or touch the box.
    pub fn boundary_cells(&self) -> RunSet {
        self.active.at_the_box().union(&self.cut)
    }

    /// Counts as cut those of the `carved` cells that are `active`, and the rest as outside.
    pub fn take_in(&mut self, carved: &RunSet, active: &RunSet) {
        if !carved.is_empty() {
            self.active = self.active.minus(carved).union(active);
            self.cut = self.cut.minus(carved).union(active);
            self.inside = self.inside.intersection(&self.active.corner_nodes());
        }
    }

    /// Leaves only what the rank holds: its own cells and its halo.
    pub fn trim(&mut self) {
        if !self.partition.ranks.is_alone() {
            (self.active, self.cut) =
                (self.partition.cells(&self.active, HALO), self.partition.cells(&self.cut, HALO));
            self.inside = self.inside.intersection(&self.active.corner_nodes());
        }
    }

    fn of(inside: RunSet, partition: &Partition) -> Self {
        let outside = partition.nodes(Partition::SAMPLED).minus(&inside);
        let active = partition.cells(&inside.touching_cells(), Partition::SAMPLED);
        let cut = active.intersection(&outside.touching_cells());
        Self { partition: partition.clone(), cut, active, inside, shared: None }
    }
}

/// Those of some whole lines of `nodes` where a level set of this name is negative.
pub(super) fn negative_nodes(
    grid: &Grid,
    name: &str,
    level_set: &Field,
    nodes: &RunSet,
) -> Result<RunSet> {
    let (lattice, xs) = (nodes.lattice, grid.abscissae(0.0));
    let start = || (level_set.function.signs(grid, &xs), vec![0.0; CHUNK]);
    RunSet::try_build(lattice, start, |(rows, buffer), line, runs| {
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
                    (start..)
                        .zip(block)
                        .filter(|(_, value)| **value < 0.0)
                        .for_each(|(i, _)| push(i, i + 1));
                }
            }
            finite
        },
    )
}

/// The level sets at the corners of the cut cells, after snapping.
pub(crate) struct Samples {
    nodes: RunSet,
    /// For each level set, its value at each node by rank.
    values: Vec<Vec<f64>>,
}

impl Samples {
    pub fn none(lattice: Lattice) -> Self {
        Self { nodes: RunSet::from_members(lattice, []), values: Vec::new() }
    }

    /// Moves the nodes that nearly touch the boundary onto it, which updates `signs`. The `pinned`
    /// ones move only by rounding. Also returns a warning for each level set that breaks at a seam.
    pub fn snapped(
        problem: &Problem,
        options: &Options,
        signs: &mut Signs,
        pinned: &RunSet,
    ) -> Result<(Self, Vec<Warning>)> {
        let (before, partition) =
            (Self::at_corners(problem, signs, None)?, signs.partition.clone());
        let pinned = &seam::with_twins(&partition, pinned);
        let nodes_of = |snaps: &[(Index, usize)]| {
            RunSet::from_members(pinned.lattice, snaps.iter().map(|&(node, _)| node))
        };
        let mut snaps = before.snaps(problem, options, &signs.cut, pinned);
        // A layer of just over one cell would vanish if both its faces snapped.
        let moved = nodes_of(&snaps);
        let emptied = moved.touching_cells().intersection(&signs.active).minus(&signs.cut);
        let emptied = emptied.minus(&emptied.corner_nodes().minus(&moved).touching_cells());
        if !emptied.is_empty() {
            snaps =
                before.snaps(problem, options, &signs.cut, &pinned.union(&emptied.corner_nodes()));
        }
        // Signs and values can disagree by rounding; where the value is not negative, it decides.
        let doubtful = before.nodes.select(|_, rank| before.largest(rank) >= 0.0);
        let mut inside = signs.inside.minus(&doubtful.union(&nodes_of(&snaps)));
        let (follow, warnings) = seam::compare(problem, &partition, &inside)?;
        if !follow.is_empty() {
            inside = inside.minus(&nodes_of(&follow));
            snaps.extend(follow);
        }
        *signs = Signs::of(inside, &partition);

        let mut after = Self::at_corners(problem, signs, Some(&before))?;
        for (node, set) in snaps {
            if let Some(rank) = after.nodes.rank(node) {
                after.values[set][rank] = 0.0;
            }
        }
        after.agree_with(&signs.inside);
        Ok((after, warnings))
    }

    /// The values at the corners of the cut cells, taken from `known` where it has them.
    fn at_corners(problem: &Problem, signs: &Signs, known: Option<&Self>) -> Result<Self> {
        let (grid, nodes) = (&problem.grid, signs.cut.corner_nodes());
        let mut values = Vec::new();
        for (set, (_, level_set)) in problem.domain.iter().enumerate() {
            let name = problem.level_set_name(set);
            let chunk = |_, chunk: &[Index]| -> Result<Vec<f64>> {
                let old: Vec<Option<f64>> = chunk
                    .iter()
                    .map(|&node| {
                        known.and_then(|known| Some(known.values[set][known.nodes.rank(node)?]))
                    })
                    .collect();
                let missing = chunk.iter().zip(&old).filter(|(_, old)| old.is_none());
                let at: Vec<_> = missing.map(|(&node, _)| grid.point(node, [0.0; 3])).collect();
                let mut new = Vec::new();
                level_set.evaluate(
                    &name,
                    Range::Finite,
                    Points { grid, at: &at, normals: &[] },
                    &mut new,
                )?;
                let mut new = new.into_iter();
                Ok(old.into_iter().filter_map(|old| old.or_else(|| new.next())).collect())
            };
            let chunks = nodes.map_chunks(CHUNK, chunk);
            values.push(chunks.into_iter().collect::<Result<Vec<_>>>()?.concat());
        }
        Ok(Self { nodes, values })
    }

    fn largest(&self, rank: usize) -> f64 {
        self.values.iter().map(|set| set[rank]).fold(f64::NEG_INFINITY, f64::max)
    }

    /// A level set's signs and its values can disagree by rounding. The signs decide.
    fn agree_with(&mut self, inside: &RunSet) {
        let differing = self.nodes.map_chunks(CHUNK, |first, nodes| {
            let signs = (first..).zip(nodes.iter().map(|&node| inside.contains(node)));
            Vec::from_iter(signs.filter(|&(rank, inside)| inside != (self.largest(rank) < 0.0)))
        });
        for (rank, inside) in differing.concat() {
            let largest = self.largest(rank);
            for value in self.values.iter_mut().map(|set| &mut set[rank]) {
                if inside && *value >= 0.0 {
                    *value = -value.max(f64::MIN_POSITIVE);
                } else if !inside && largest < 0.0 && *value == largest {
                    *value = 0.0;
                }
            }
        }
    }

    /// The nodes that snap, each with the level set that becomes zero there.
    fn snaps(
        &self,
        problem: &Problem,
        options: &Options,
        cut: &RunSet,
        pinned: &RunSet,
    ) -> Vec<(Index, usize)> {
        let (grid, lattice) = (&problem.grid, cut.lattice);
        let (distance, raw) = match options.snapping {
            Snapping::Distance => ((grid.unit() / grid.extent()).powf(options.alpha - 1.0), 0.0),
            Snapping::Raw => (0.0, grid.unit().powf(options.alpha)),
        };
        let (inverse, reach) = (lattice.inverse_sides(), distance);
        let chunk = |_, cells: &[Index]| {
            let (mut snaps, mut sets) = (Vec::new(), Vec::new());
            for &cell in cells {
                self.corner_values(cell, &mut sets);
                // A level set that is negative all over a cell has no boundary there to snap to.
                let crossing = |(_, psi): &(usize, &Column)| {
                    psi[..lattice.corners()].iter().any(|&value| value >= 0.0)
                };
                for (set, psi) in sets.iter().enumerate().filter(crossing) {
                    // No slope is over the range of the values, so most corners are plainly too far.
                    let (low, high) = psi.iter().fold((0.0, 0.0), |(low, high), &at| {
                        (if at < low { at } else { low }, if at > high { at } else { high })
                    });
                    let near = raw.max(2.0 * (high - low) * reach.max(ALWAYS_SNAP));
                    for c in
                        (0..lattice.corners()).filter(|&c| psi[c].abs() <= near && psi[c] != 0.0)
                    {
                        // |grad ψ|² / ψ², in cells, from the edges that meet at this corner.
                        let slope = |axis: usize| {
                            ((psi[c ^ 1 << axis] / psi[c] - 1.0) * inverse[axis]).powi(2)
                        };
                        let steepness: f64 = (0..lattice.dim).map(slope).sum();
                        let snaps_here = match psi[c] < 0.0 {
                            true if steepness * ALWAYS_SNAP * ALWAYS_SNAP > 1.0 => true,
                            true => {
                                (steepness * reach * reach > 1.0 || -psi[c] < raw)
                                    && !pinned.contains(corner(cell, c))
                            }
                            false => psi.iter().any(|other| psi[c] < -ON_BOUNDARY * other),
                        };
                        if snaps_here {
                            snaps.push((corner(cell, c), set));
                        }
                    }
                }
            }
            snaps
        };
        cut.map_chunks(CHUNK, chunk).concat()
    }

    /// The corners of cut cells that lie on the boundary.
    pub fn on_boundary(&self) -> RunSet {
        self.nodes.select(|_, rank| self.largest(rank) == 0.0)
    }

    /// Sets `sets` to each level set's values at the corners of a cut cell.
    pub fn corner_values(&self, cell: Index, sets: &mut Vec<Column>) {
        sets.resize(self.values.len(), [0.0; 8]);
        for c in (0..self.nodes.lattice.corners()).step_by(2) {
            let rank =
                self.nodes.rank(corner(cell, c)).expect("the corners of cut cells are sampled");
            for (psi, values) in sets.iter_mut().zip(&self.values) {
                (psi[c], psi[c + 1]) = (values[rank], values[rank + 1]);
            }
        }
    }
}
