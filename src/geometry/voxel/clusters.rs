//! The connected parts of a set of whole cells.

use std::array::from_fn;

use crate::error::Result;
use crate::grid::{Index, Run, RunSet, Unknown};
use crate::halo::{GlobalComponents, Partition, SharedDofs};
use crate::linalg::UnionFind;

/// A face of one of a rank's own cells that lies on a cut or a seam.
#[derive(Clone, Copy)]
pub(crate) struct OpenFace {
    pub cell: Index,
    pub axis: usize,
    pub side: usize,
    /// The cell above the face. At the far end of the box, it has the index past the last.
    pub above: Index,
    /// The same for both cells at the face, and another for every face.
    pub key: u64,
}

/// Those of a rank's own `cells`.
pub(crate) fn open_faces(cells: &RunSet, partition: &Partition) -> Vec<OpenFace> {
    let (lattice, mut all) = (cells.lattice, Vec::new());
    for [axis, plane, side] in partition.open_planes() {
        all.extend(cells.layer(axis, plane - side).members().map(|cell| {
            let above: Index = from_fn(|i| if i == axis { plane } else { cell[i] });
            let node = from_fn(|i| above[i] % lattice.cells()[i]);
            OpenFace {
                cell,
                axis,
                side,
                above,
                key: SharedDofs::key(&lattice, Unknown { node, enrichment: axis }),
            }
        }));
    }
    all
}

pub(crate) struct Clusters<'a> {
    cells: &'a RunSet,
    /// The part of each run.
    labels: Vec<usize>,
    /// The axes along which each part leads through the box, as bits.
    spans: Vec<u8>,
}

impl<'a> Clusters<'a> {
    /// Of a rank's own `cells`.
    pub fn new(cells: &'a RunSet, partition: &Partition) -> Result<Self> {
        let (lattice, (count, mut labels)) = (cells.lattice, label_runs(cells, 0).into_labels());
        // Each face is an unknown of its own here.
        let faces = open_faces(cells, partition);
        let offers = faces.iter().map(|face| {
            (Unknown { node: face.above, enrichment: 2 * face.axis + face.side }, face.key)
        });
        let shared = SharedDofs::new(partition, offers.collect())?;
        let component_of = |member: usize| {
            let Unknown { node: mut cell, enrichment } = shared.members[member];
            cell[enrichment / 2] -= enrichment % 2;
            labels[cells.find(cell[0], lattice.line(cell)).expect("a face has its cell")]
        };
        let (joined, parts) = GlobalComponents::new(&shared, &vec![true; count], component_of)?;
        labels.iter_mut().for_each(|label| *label = parts[*label]);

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
        let spans = ends
            .iter()
            .zip(joined.windings)
            .map(|(ends, winds)| ends & ends >> 4 & !periodic | winds);
        Ok(Self { cells, labels, spans: spans.collect() })
    }

    /// The cells that lead through the box along any of some `axes`: from face to face, or if those
    /// are joined, right round it.
    pub fn spanning(&self, axes: &[usize]) -> RunSet {
        let wanted: u8 = axes.iter().map(|axis| 1 << axis).sum();
        RunSet::build(self.cells.lattice, |line, runs: &mut Vec<Run>| {
            let spans = |&number: &usize| self.spans[self.labels[number]] & wanted != 0;
            let numbers = self.cells.numbers(line..line + 1).filter(spans);
            runs.extend(numbers.map(|number| self.cells.run(number).0));
        })
    }
}

/// The runs of `cells`, joined where they share a face, and after them `more` sets by themselves.
pub(crate) fn label_runs(cells: &RunSet, more: usize) -> UnionFind {
    let lattice = cells.lattice;
    let mut sets = UnionFind::new(cells.numbers(0..lattice.lines()).end + more);
    for line in (0..lattice.lines()).filter(|&line| !cells.line(line).is_empty()) {
        let [_, j, k] = lattice.node(0, line);
        for (_, step) in [(j, 1), (k, lattice.nodes[1])].into_iter().filter(|&(index, _)| index > 0)
        {
            join_lines(cells, [line, line - step], &mut sets);
        }
    }
    sets
}

/// Joins the runs of two neighbouring lines that overlap.
fn join_lines(interior: &RunSet, lines: [usize; 2], sets: &mut UnionFind) {
    let [mut ours, mut theirs] = lines.map(|line| interior.numbers(line..line + 1));
    while !ours.is_empty() && !theirs.is_empty() {
        let (a, b) = (interior.run(ours.start).0, interior.run(theirs.start).0);
        if a.start() < b.end() && b.start() < a.end() {
            sets.join(ours.start, theirs.start);
        }
        if a.end() < b.end() { ours.start += 1 } else { theirs.start += 1 }
    }
}
