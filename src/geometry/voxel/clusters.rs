//! The connected components of a set of whole cells, and whether they percolate through the box.

use std::array::from_fn;

use crate::error::Result;
use crate::grid::{Index, Run, RunSet, Unknown};
use crate::halo::{GlobalComponents, Partition, SharedDofs};
use crate::linalg::UnionFind;

/// A face of one of a rank's own cells that lies on a partition interface or a periodic seam.
#[derive(Clone, Copy)]
pub(crate) struct OpenFace {
    pub cell: Index,
    pub axis: usize,
    pub side: usize,
    /// The cell above the face. At the far end of the box, it has the index past the last.
    pub above: Index,
    /// Identifies the face: the cells on its two sides have the same key.
    pub key: u64,
}

/// The open faces of a rank's own `cells`.
pub(crate) fn open_faces(cells: &RunSet, partition: &Partition) -> Vec<OpenFace> {
    let (lattice, mut all) = (cells.lattice, Vec::new());
    for [axis, plane, side] in partition.open_planes() {
        all.extend(cells.layer(axis, plane - side).members().map(|cell| {
            let above: Index = from_fn(|i| if i == axis { plane } else { cell[i] });
            let node = from_fn(|i| above[i] % lattice.cells()[i]);
            let key = SharedDofs::key(&lattice, Unknown { node, enrichment: axis });
            OpenFace { cell, axis, side, above, key }
        }));
    }
    all
}

pub(crate) struct Clusters<'a> {
    cells: &'a RunSet,
    /// The component of each run.
    labels: Vec<usize>,
    /// The axes along which each component spans the box, as bits.
    spans: Vec<u8>,
}

impl<'a> Clusters<'a> {
    /// Labels a rank's own `cells`, and joins the components across ranks and seams.
    pub fn new(cells: &'a RunSet, partition: &Partition) -> Result<Self> {
        let (lattice, (count, mut labels)) = (cells.lattice, label_runs(cells, 0).into_labels());
        // Each open face poses as a DoF, so that `SharedDofs` matches it with its other side.
        let faces = open_faces(cells, partition);
        let keyed = faces.iter().map(|face| {
            (Unknown { node: face.above, enrichment: 2 * face.axis + face.side }, face.key)
        });
        let shared = SharedDofs::new(partition, keyed.collect())?;
        let component_of = |member: usize| {
            let Unknown { node: mut cell, enrichment } = shared.members[member];
            cell[enrichment / 2] -= enrichment % 2;
            labels[cells.find(cell[0], lattice.line(cell)).expect("a face has its cell")]
        };
        let (joined, components) =
            GlobalComponents::new(&shared, &vec![true; count], component_of)?;
        labels.iter_mut().for_each(|label| *label = components[*label]);

        let mut ends = vec![0u8; joined.count];
        for ((line, run), &component) in cells.runs().zip(&labels) {
            let [low, high] = [run.start(), run.end() - 1].map(|i| lattice.node(i, line));
            for axis in 0..lattice.dim {
                let is_last = high[axis] + 1 == lattice.cells()[axis];
                ends[component] |=
                    u8::from(low[axis] == 0) << axis | u8::from(is_last) << (4 + axis);
            }
        }
        joined.combine(&mut ends, |a, b| a | b)?;
        let periodic: u8 = (0..3).map(|axis| u8::from(partition.periodic[axis]) << axis).sum();
        let ends = ends.iter().zip(joined.windings);
        let spans = ends.map(|(ends, winds)| ends & ends >> 4 & !periodic | winds);
        Ok(Self { cells, labels, spans: spans.collect() })
    }

    /// The cells whose component spans the box along any of `axes`: from face to face, or on a
    /// periodic axis, right round it.
    pub fn spanning(&self, axes: &[usize]) -> RunSet {
        let wanted: u8 = axes.iter().map(|axis| 1 << axis).sum();
        RunSet::build(self.cells.lattice, |line, runs: &mut Vec<Run>| {
            let spans = |&number: &usize| self.spans[self.labels[number]] & wanted != 0;
            let numbers = self.cells.numbers(line..line + 1).filter(spans);
            runs.extend(numbers.map(|number| self.cells.run(number).0));
        })
    }
}

/// Disjoint sets of the runs of `cells`, joined where they share a face, then `more` singletons.
pub(crate) fn label_runs(cells: &RunSet, more: usize) -> UnionFind {
    let lattice = cells.lattice;
    let mut sets = UnionFind::new(cells.numbers(0..lattice.lines()).end + more);
    for line in (0..lattice.lines()).filter(|&line| !cells.line(line).is_empty()) {
        let [_, j, k] = lattice.node(0, line);
        for (_, step) in [(j, 1), (k, lattice.nodes[1])].into_iter().filter(|at| at.0 > 0) {
            join_lines(cells, [line, line - step], &mut sets);
        }
    }
    sets
}

/// Joins the runs of two neighbouring lines that overlap.
fn join_lines(cells: &RunSet, lines: [usize; 2], sets: &mut UnionFind) {
    let [mut ours, mut theirs] = lines.map(|line| cells.numbers(line..line + 1));
    while !ours.is_empty() && !theirs.is_empty() {
        let (a, b) = (cells.run(ours.start).0, cells.run(theirs.start).0);
        if a.start() < b.end() && b.start() < a.end() {
            sets.join(ours.start, theirs.start);
        }
        if a.end() < b.end() { ours.start += 1 } else { theirs.start += 1 }
    }
}
