//! The connected parts of a set of whole cells.

use std::array::from_fn;

use super::parts::label_runs;
use crate::error::Result;
use crate::grid::{Index, Run, RunSet, Unknown};
use crate::halo::{Joined, Partition, SharedDofs};

/// A face of one of a rank's own cells that lies on a cut or a seam.
#[derive(Clone, Copy)]
pub(crate) struct Crossing {
    pub cell: Index,
    pub axis: usize,
    pub side: usize,
    /// The cell above the face. At the far end of the box, it has the index past the last.
    pub above: Index,
    /// The same for both cells at the face, and another for every face.
    pub key: u64,
}

/// Those of a rank's own `cells`.
pub(crate) fn crossings(cells: &RunSet, partition: &Partition) -> Vec<Crossing> {
    let (lattice, mut all) = (cells.lattice, Vec::new());
    for [axis, plane, side] in partition.open_planes() {
        all.extend(cells.layer(axis, plane - side).members().map(|cell| {
            let above: Index = from_fn(|i| if i == axis { plane } else { cell[i] });
            let node = from_fn(|i| above[i] % lattice.cells()[i]);
            Crossing {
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
        let faces = crossings(cells, partition);
        let offers = faces.iter().map(|face| {
            (Unknown { node: face.above, enrichment: 2 * face.axis + face.side }, face.key)
        });
        let shared = SharedDofs::new(partition, offers.collect())?;
        let component_of = |member: usize| {
            let Unknown { node: mut cell, enrichment } = shared.members[member];
            cell[enrichment / 2] -= enrichment % 2;
            labels[cells.find(cell[0], lattice.line(cell)).expect("a face has its cell")]
        };
        let (joined, parts) = Joined::new(&shared, &vec![true; count], component_of)?;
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
