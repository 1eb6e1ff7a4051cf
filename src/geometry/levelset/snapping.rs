//! Snapping: an inside node that nearly touches the boundary is put on it, by setting the level set
//! to zero there. This removes the smallest slivers. Both sides of a periodic seam snap alike.

use std::array::from_fn;

use super::signs::{CHUNK, Signs};
use crate::error::Result;
use crate::grid::{Grid, Index, Lattice, Point, RunSet, corner};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::options::{Options, Snapping};
use crate::problem::{Points, Problem, Range};
use crate::warning::Warning;

/// An outside node this close to the boundary, in cells, is on it but for rounding.
const ON_BOUNDARY: f64 = 1e-9;
/// An inside node this close, in cells, snaps whatever α is: its slivers would be all rounding.
const ALWAYS_SNAP: f64 = 1e-7;
/// A level set matches across a seam if its contour moves by less than this fraction of a cell.
const MATCHING: f64 = 0.02;

/// The level sets at the corners of the cut cells, after snapping.
pub(crate) struct SnappedValues {
    nodes: RunSet,
    /// For each level set, its value at each of `nodes` in order.
    values: Vec<Vec<f64>>,
}

impl SnappedValues {
    pub fn none(lattice: Lattice) -> Self {
        Self { nodes: RunSet::empty(lattice), values: Vec::new() }
    }

    /// Snaps the nodes near the boundary, and updates `signs`. `pinned` nodes snap only if within
    /// rounding of it. Also returns a warning for each level set that is not periodic at a seam.
    pub fn new(
        problem: &Problem,
        options: &Options,
        signs: &mut Signs,
        pinned: &RunSet,
    ) -> Result<(Self, Vec<Warning>)> {
        let before = Self::at_corners(problem, signs, None)?;
        let partition = signs.partition.clone();
        let pinned = &with_images(&partition, pinned);
        let (grid, lattice) = (&problem.grid, pinned.lattice);
        let nodes_of = |snaps: &[Snap]| RunSet::from_members(lattice, snaps.iter().map(|at| at.0));
        let mut snaps = before.snaps(grid, options, &signs.cut, pinned);
        // A layer of just over one cell would vanish if both its faces snapped.
        let moved = nodes_of(&snaps);
        let emptied = moved.touching_cells().intersection(&signs.active).minus(&signs.cut);
        let emptied = emptied.minus(&emptied.corner_nodes().minus(&moved).touching_cells());
        if !emptied.is_empty() {
            snaps = before.snaps(grid, options, &signs.cut, &pinned.union(&emptied.corner_nodes()));
        }
        // Signs and values can disagree by rounding; where the value is not negative, it decides.
        let doubtful = before.nodes.select(|_, ordinal| before.largest(ordinal) >= 0.0);
        let mut inside = signs.inside.minus(&doubtful.union(&nodes_of(&snaps)));
        let (follow, warnings) = compare_seams(problem, &partition, &inside)?;
        if !follow.is_empty() {
            inside = inside.minus(&nodes_of(&follow));
            snaps.extend(follow);
        }
        *signs = Signs::of(inside, &partition);

        let mut after = Self::at_corners(problem, signs, Some(&before))?;
        for (node, set) in snaps {
            if let Some(ordinal) = after.nodes.ordinal(node) {
                after.values[set][ordinal] = 0.0;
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
                let lookup = |&node: &Index| Some(known?.values[set][known?.nodes.ordinal(node)?]);
                let old: Vec<Option<f64>> = chunk.iter().map(lookup).collect();
                let missing = chunk.iter().zip(&old).filter(|(_, old)| old.is_none());
                let at: Vec<_> = missing.map(|(&node, _)| grid.point(node, [0.0; 3])).collect();
                let (points, mut new) = (Points { grid, at: &at, normals: &[] }, Vec::new());
                level_set.evaluate(&name, Range::Finite, points, &mut new)?;
                let mut new = new.into_iter();
                Ok(old.into_iter().filter_map(|old| old.or_else(|| new.next())).collect())
            };
            let chunks = nodes.map_chunks(CHUNK, chunk);
            values.push(chunks.into_iter().collect::<Result<Vec<_>>>()?.concat());
        }
        Ok(Self { nodes, values })
    }

    fn largest(&self, ordinal: usize) -> f64 {
        self.values.iter().map(|set| set[ordinal]).fold(f64::NEG_INFINITY, f64::max)
    }

    /// Makes the values agree with the signs in `inside`, from which they can differ by rounding.
    fn agree_with(&mut self, inside: &RunSet) {
        let differing = self.nodes.map_chunks(CHUNK, |first, nodes| {
            let signs = (first..).zip(nodes.iter().map(|&node| inside.contains(node)));
            Vec::from_iter(signs.filter(|&(at, inside)| inside != (self.largest(at) < 0.0)))
        });
        for (ordinal, inside) in differing.concat() {
            let largest = self.largest(ordinal);
            for value in self.values.iter_mut().map(|set| &mut set[ordinal]) {
                if inside && *value >= 0.0 {
                    *value = -value.max(f64::MIN_POSITIVE);
                } else if !inside && largest < 0.0 && *value == largest {
                    *value = 0.0;
                }
            }
        }
    }

    /// The nodes that snap, each with the level set that becomes zero there. With
    /// [`Snapping::Distance`], an inside node snaps if `|ψ| / |grad ψ| < h (h / L)^(α - 1)`, where
    /// `L` is the longest side of the box. With [`Snapping::Raw`], it snaps if `|ψ| < h^α`.
    fn snaps(&self, grid: &Grid, options: &Options, cut: &RunSet, pinned: &RunSet) -> Vec<Snap> {
        let lattice = cut.lattice;
        let (reach, raw) = match options.snapping {
            Snapping::Distance => ((grid.unit() / grid.extent()).powf(options.alpha - 1.0), 0.0),
            Snapping::Raw => (0.0, grid.unit().powf(options.alpha)),
        };
        let (inverse, corners) = (lattice.inverse_sides(), lattice.corners());
        let chunk = |_, cells: &[Index]| {
            let (mut snaps, mut sets) = (Vec::new(), Vec::new());
            for &cell in cells {
                self.corner_values(cell, &mut sets);
                // A level set that is negative all over a cell has no boundary there to snap to.
                let crossing = |(_, psi): &(_, &Column)| psi[..corners].iter().any(|&at| at >= 0.0);
                for (set, psi) in sets.iter().enumerate().filter(crossing) {
                    // The range of the values bounds the slope, which rules out most corners.
                    let (low, high) = psi.iter().fold((0.0, 0.0), |(low, high), &at| {
                        (if at < low { at } else { low }, if at > high { at } else { high })
                    });
                    let near = raw.max(2.0 * (high - low) * reach.max(ALWAYS_SNAP));
                    for c in (0..corners).filter(|&c| psi[c].abs() <= near && psi[c] != 0.0) {
                        // |grad ψ|² / ψ², in cells, from the edges that meet at this corner.
                        let slope = |i: usize| (psi[c ^ 1 << i] / psi[c] - 1.0) * inverse[i];
                        let steepness: f64 = (0..lattice.dim).map(|i| slope(i).powi(2)).sum();
                        let snaps_here = if psi[c] < 0.0 {
                            let is_near = steepness * reach * reach > 1.0 || -psi[c] < raw;
                            steepness * ALWAYS_SNAP * ALWAYS_SNAP > 1.0
                                || is_near && !pinned.contains(corner(cell, c))
                        } else {
                            psi.iter().any(|other| psi[c] < -ON_BOUNDARY * other)
                        };
                        snaps.extend(snaps_here.then(|| (corner(cell, c), set)));
                    }
                }
            }
            snaps
        };
        cut.map_chunks(CHUNK, chunk).concat()
    }

    /// The corners of cut cells that lie on the boundary.
    pub fn on_boundary(&self) -> RunSet {
        self.nodes.select(|_, ordinal| self.largest(ordinal) == 0.0)
    }

    /// Sets `sets` to each level set's values at the corners of a cut cell.
    pub fn corner_values(&self, cell: Index, sets: &mut Vec<Column>) {
        sets.resize(self.values.len(), [0.0; 8]);
        for c in (0..self.nodes.lattice.corners()).step_by(2) {
            let at =
                self.nodes.ordinal(corner(cell, c)).expect("the corners of cut cells are sampled");
            for (psi, values) in sets.iter_mut().zip(&self.values) {
                (psi[c], psi[c + 1]) = (values[at], values[at + 1]);
            }
        }
    }
}

/// `nodes`, and the same points on the other side of each seam.
fn with_images(partition: &Partition, nodes: &RunSet) -> RunSet {
    if partition.periodic == [false; 3] {
        return nodes.clone();
    }
    let on_seams = partition.on_seams(nodes);
    let images = on_seams.members().flat_map(|node| partition.periodic_images(node));
    nodes.union(&RunSet::from_members(nodes.lattice, images))
}

/// A node, and the level set that snaps there.
type Snap = (Index, usize);

/// Examines the nodes that are `inside` on one side of a seam only. If snapping or rounding is the
/// cause, the node must snap too, and is returned. Otherwise its level set gets a warning.
fn compare_seams(
    problem: &Problem,
    partition: &Partition,
    inside: &RunSet,
) -> Result<(Vec<Snap>, Vec<Warning>)> {
    let (grid, cells) = (&problem.grid, partition.lattice.cells());
    let (mut snaps, mut broken) = (Vec::new(), vec![None::<[Point; 2]>; problem.domain.len()]);
    if partition.periodic == [false; 3] {
        return Ok((snaps, Vec::new()));
    }
    let sampled = partition.nodes(Partition::SAMPLED);
    for node in partition.on_seams(inside).members() {
        let is_outside = |image: &Index| sampled.contains(*image) && !inside.contains(*image);
        let Some(image) = partition.periodic_images(node).find(is_outside) else { continue };
        let inward = |i: usize| if node[i] < cells[i] { node[i] + 1 } else { node[i] - 1 };
        let beside =
            (0..grid.dim()).map(|axis| from_fn(|i| if i == axis { inward(i) } else { node[i] }));
        let at: Vec<_> =
            [node, image].into_iter().chain(beside).map(|at| grid.point(at, [0.0; 3])).collect();
        // The signed distance to each level set, in cells, from the node and from its image.
        let distances = problem.domain.iter().map(|(_, set)| {
            let mut values = vec![0.0; at.len()];
            set.function.at(Points { grid, at: &at, normals: &[] }, &mut values);
            let rises = values[2..].iter().map(|value| (value - values[0]).abs());
            let slope = rises.fold(f64::MIN_POSITIVE, f64::max);
            [values[0] / slope, values[1] / slope]
        });
        match distances.enumerate().max_by(|a, b| a.1[1].total_cmp(&b.1[1])) {
            Some((set, [own, other])) if (own - other).abs() <= MATCHING => snaps.push((node, set)),
            Some((set, _)) => drop(broken[set].get_or_insert([at[0], at[1]])),
            None => {}
        }
    }
    let mut warnings = Vec::new();
    for (set, own) in broken.into_iter().enumerate() {
        let Some(places) = partition.ranks.first(own)? else { continue };
        let [inside, outside] = places.map(|at| at[..grid.dim()].to_vec());
        let level_set = problem.level_set_name(set);
        warnings.push(Warning::LevelSetNotPeriodic { level_set, inside, outside });
    }
    Ok((snaps, warnings))
}
