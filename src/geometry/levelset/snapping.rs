//! Sampling the level sets: signs at every node, values near the boundary, and snapping.

use std::array::from_fn;

use super::signs::{CHUNK, Signs};
use crate::error::Result;
use crate::grid::{Index, Lattice, RunSet, corner};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::options::{Options, Snapping};
use crate::problem::{Points, Problem, Range};
use crate::warning::Warning;

/// An outside node this close to the boundary, in cells, is on it but for rounding.
const ON_BOUNDARY: f64 = 1e-9;
/// An inside node this close, in cells, snaps whatever α is: its slivers would be all rounding.
const ALWAYS_SNAP: f64 = 1e-7;

/// The level sets at the corners of the cut cells, after snapping.
pub(crate) struct SnappedValues {
    nodes: RunSet,
    /// For each level set, its value at each node by rank.
    values: Vec<Vec<f64>>,
}

impl SnappedValues {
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
        let pinned = &with_twins(&partition, pinned);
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
        let (follow, warnings) = compare_seams(problem, &partition, &inside)?;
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

/// A level set matches across a seam if its contour moves by less than this share of a cell.
const MATCHING: f64 = 0.02;

/// `nodes`, and the same points on the other side of each seam.
fn with_twins(partition: &Partition, nodes: &RunSet) -> RunSet {
    if partition.periodic == [false; 3] {
        return nodes.clone();
    }
    let on_seams = partition.on_seams(nodes);
    let twins = on_seams.members().flat_map(|node| partition.periodic_images(node));
    nodes.union(&RunSet::from_members(nodes.lattice, twins))
}

/// A node, and the level set that snaps there.
type Snap = (Index, usize);

/// Looks at the nodes that are `inside` on one side of a seam only. Where that is due to snapping or
/// rounding, the node has to snap too, and is returned with its level set. For the rest there is a
/// warning for each level set.
fn compare_seams(
    problem: &Problem,
    partition: &Partition,
    inside: &RunSet,
) -> Result<(Vec<Snap>, Vec<Warning>)> {
    let (grid, cells) = (&problem.grid, partition.lattice.cells());
    let (mut snaps, mut broken) = (Vec::new(), vec![None; problem.domain.len()]);
    if partition.periodic == [false; 3] {
        return Ok((snaps, Vec::new()));
    }
    let sampled = partition.nodes(Partition::SAMPLED);
    for node in partition.on_seams(inside).members() {
        let is_outside = |twin: &Index| sampled.contains(*twin) && !inside.contains(*twin);
        let Some(twin) = partition.periodic_images(node).find(is_outside) else { continue };
        let beside = (0..grid.dim()).map(|axis| {
            from_fn(|i| {
                if i != axis {
                    node[i]
                } else if node[i] < cells[i] {
                    node[i] + 1
                } else {
                    node[i] - 1
                }
            })
        });
        let at: Vec<_> =
            [node, twin].into_iter().chain(beside).map(|at| grid.point(at, [0.0; 3])).collect();
        // Each level set on both sides, in cells.
        let distances = problem.domain.iter().map(|(_, set)| {
            let mut values = vec![0.0; at.len()];
            set.function.at(Points { grid, at: &at, normals: &[] }, &mut values);
            let slope = values[2..]
                .iter()
                .fold(f64::MIN_POSITIVE, |most, value| most.max((value - values[0]).abs()));
            [values[0] / slope, values[1] / slope]
        });
        match distances.enumerate().max_by(|a, b| a.1[1].total_cmp(&b.1[1])) {
            Some((set, [own, other])) if (own - other).abs() <= MATCHING => snaps.push((node, set)),
            Some((set, _)) => drop(broken[set].get_or_insert([at[0], at[1]])),
            None => {}
        }
    }
    let broken: Vec<_> =
        broken.into_iter().map(|own| partition.ranks.first(own)).collect::<Result<_>>()?;
    let warnings = broken.into_iter().enumerate().filter_map(|(set, places)| {
        let [inside, outside] = places?.map(|at| at[..grid.dim()].to_vec());
        Some(Warning::LevelSetNotPeriodic {
            level_set: problem.level_set_name(set),
            inside,
            outside,
        })
    });
    Ok((snaps, warnings.collect()))
}
