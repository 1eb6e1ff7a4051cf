//! The rows that the stencil does not give: those at cut cells, box faces and split nodes.

use std::ops::Range;

use rayon::prelude::*;
use sprs::CsMatBase;

use super::rows::{CENTRE, Row, neighbour};
use super::segments::{colour_of, colour_order};
use super::thin::Thin;
use crate::error::Result;
use crate::grid::{Layout, Numbering, RunSet, Unknown, Vector, split_mut};

/// A group has at least this many rows. A few groups together stay in cache over all sweeps.
const LEAST_GROUP: usize = 256;

/// The couplings to four nodes with consecutive compact numbers. A row's three neighbours on one
/// line fit in one, so they take one index and one vector instruction.
pub(crate) type Quad<T> = [T; 4];

type Quads = CsMatBase<Quad<f64>, u32, Vec<usize>, Vec<u32>, Vector<Quad<f64>>, usize>;

/// A row is a sliver's if its diagonal is under this share of the sizes of its entries together.
const SLIVER: f64 = 0.01;

pub(super) fn is_sliver(diagonal: f64, sizes: f64) -> bool {
    diagonal < SLIVER * sizes
}

/// The most rows in a batch.
pub(crate) const BATCH: usize = 64;

/// The sparse part of an operator, over its own compact numbering of unknowns.
///
/// A row is applied as `row_sum x_i + Σ a_ij (x_j - x_i)`. In that form rounding the entries
/// cannot give the constants any energy, which single precision could not afford. The row of a
/// ghost node with a *sliver* for its support would lose its small diagonal in that form, so it is
/// applied as `Σ a_ij x_j`.
pub(crate) struct Patch {
    /// The unknowns that have a row here.
    pub unknowns: Numbering,
    /// Those and their halo, which gives the compact numbers.
    pub reach: Numbering,
    /// The address of each compact number.
    pub addresses: Vec<u32>,
    /// The compact number of each row's unknown.
    pub own: Vec<u32>,
    /// The row of each of `unknowns` by number.
    pub row_of: Vec<u32>,
    /// The entries, as rows by the compact number of each quad's first node.
    pub couplings: Quads,
    pub row_sums: Vec<f64>,
    pub diagonal: Vec<f64>,
    /// Consecutive slabs. A group's rows couple only to the groups next to it.
    pub groups: Vec<Group>,
    /// The rows that are also solved together, on the finest level.
    pub thin: Option<Thin>,
}

pub(crate) struct Group {
    pub slabs: Range<usize>,
    pub rows: Range<usize>,
    pub batches: Vec<Batch>,
    /// The compact numbers of its nodes, halo included.
    pub compact: Range<usize>,
}

/// Rows of one colour and slot, so that they do not touch, with the same number of quads and the same form.
#[derive(Clone)]
pub(crate) struct Batch {
    pub rows: Range<usize>,
    pub sliver: bool,
}

/// The rows of one group.
#[derive(Default)]
struct Bundle {
    own: Vec<u32>,
    batches: Vec<Batch>,
    row_of: Vec<u32>,
    lengths: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<Quad<f64>>,
    row_sums: Vec<f64>,
    diagonal: Vec<f64>,
}

impl Patch {
    /// The rows of `unknowns`, each of which `fill` adds to an empty one. They couple to each
    /// other and to the `regular` nodes.
    pub fn new(
        unknowns: Numbering,
        regular: &RunSet,
        layout: &Layout,
        fill: impl Fn(Unknown, &mut Row) + Sync,
    ) -> Result<Self> {
        let halo = unknowns.nodes.spread(1, 1, regular.lattice.nodes).intersection(regular);
        let reach = Numbering::new(unknowns.nodes.union(&halo), &unknowns.extras);
        let (mut groups, addresses) =
            (group_slabs(&unknowns, &reach), reach.map(|at| layout.address_of(at)));
        let bundles: Vec<Bundle> = groups
            .par_iter()
            .with_max_len(1)
            .map(|group| {
                let members = group.slabs.clone().flat_map(|slab| unknowns.members_of(slab));
                Bundle::new(members, group.rows.clone(), &reach, &fill)
            })
            .collect();

        let mut starts = vec![0];
        starts.extend(bundles.iter().flat_map(|bundle| &bundle.lengths).scan(0, |end, &length| {
            *end += length;
            Some(*end)
        }));
        let mut values = Vector::zeros(starts[unknowns.len()])?;
        let parts = split_mut(
            &mut values,
            groups.iter().map(|group| starts[group.rows.start]..starts[group.rows.end]),
        );
        parts
            .into_par_iter()
            .zip(&bundles)
            .for_each(|(part, bundle)| part.copy_from_slice(&bundle.values));
        groups
            .iter_mut()
            .zip(&bundles)
            .for_each(|(group, bundle)| group.batches.clone_from(&bundle.batches));
        let columns = join(&bundles, |bundle| &bundle.columns);
        Ok(Self {
            couplings: CsMatBase::new((unknowns.len(), reach.len()), starts, columns, values),
            own: join(&bundles, |bundle| &bundle.own),
            row_of: join(&bundles, |bundle| &bundle.row_of),
            row_sums: join(&bundles, |bundle| &bundle.row_sums),
            diagonal: join(&bundles, |bundle| &bundle.diagonal),
            unknowns,
            reach,
            addresses,
            groups,
            thin: None,
        })
    }

    pub fn rows(&self) -> usize {
        self.own.len()
    }

    /// The row of `unknown`, if it has one here.
    #[inline]
    pub fn row(&self, unknown: Unknown) -> Option<usize> {
        self.unknowns.number(unknown).map(|number| self.row_of[number] as usize)
    }

    /// The entries of a row, each with the address of its column.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.compact_entries(row).map(|(at, value)| (self.addresses[at] as usize, value))
    }

    /// The entries of a row, each with the compact number of its column.
    pub fn compact_entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let quads = self.couplings.indptr().outer_inds_sz(row);
        let quads =
            self.couplings.indices()[quads.clone()].iter().zip(&self.couplings.data()[quads]);
        let entries = quads.flat_map(|(&column, &quad)| (column as usize..).zip(quad));
        entries.filter(|entry| entry.1 != 0.0)
    }

    /// The address of a row's node.
    #[inline]
    pub fn address(&self, row: usize) -> usize {
        self.addresses[self.own[row] as usize] as usize
    }

    /// The rows whose nodes lie in `slab`.
    pub fn rows_of(&self, slab: usize) -> &[u32] {
        &self.row_of[self.unknowns.span(&(slab..slab + 1))]
    }
}

fn join<T: Copy>(bundles: &[Bundle], part: impl Fn(&Bundle) -> &Vec<T>) -> Vec<T> {
    bundles.iter().map(|bundle| part(bundle).as_slice()).collect::<Vec<_>>().concat()
}

fn group_slabs(unknowns: &Numbering, reach: &Numbering) -> Vec<Group> {
    let (count, mut groups, mut start) = (unknowns.nodes.lattice.slabs(), Vec::new(), 0);
    for end in 1..=count {
        let (slabs, rows) = (start..end, unknowns.span(&(start..end)));
        if rows.len() >= LEAST_GROUP || end == count {
            groups.push(Group { compact: reach.span(&slabs), slabs, rows, batches: Vec::new() });
            start = end;
        }
    }
    groups
}

/// One row, whose quads lie in a list that all rows of its group share.
struct Packed {
    /// The place of the node's colour in a sweep, the slot, the number of quads, and whether it is
    /// a sliver's.
    order: (usize, usize, usize, bool),
    quads: Range<usize>,
    own: u32,
    sum: f64,
    diagonal: f64,
}

impl Packed {
    fn new(
        unknown: Unknown,
        row: &Row,
        reach: &Numbering,
        quads: &mut Vec<(u32, Quad<f64>)>,
    ) -> Self {
        let first = quads.len();
        let compact = |offset: usize, slot: usize| {
            let column = Unknown { node: neighbour(unknown.node, offset), slot };
            reach.number(column).expect("a row couples only unknowns") as u32
        };
        for (line, &[left, middle, right]) in row.near.as_chunks().0.iter().enumerate() {
            let number = |dx: usize| compact(3 * line + dx, 0);
            quads.push(match [left, middle, right].map(|entry| entry != 0.0) {
                [false, false, false] => continue,
                [false, false, true] => (number(2), [right, 0.0, 0.0, 0.0]),
                [false, true, _] => (number(1), [middle, right, 0.0, 0.0]),
                // With no unknown between them, the outer two have consecutive numbers.
                [true, false, true] if number(2) == number(0) + 1 => {
                    (number(0), [left, right, 0.0, 0.0])
                }
                [true, ..] => (number(0), [left, middle, right, 0.0]),
            });
        }
        let near = quads.len();
        for far in row.far.iter().filter(|far| far.value != 0.0) {
            let column = compact(far.offset.into(), far.slot as usize);
            match quads[near..].last_mut() {
                Some((start, quad)) if column - *start < 4 => {
                    quad[(column - *start) as usize] = far.value
                }
                _ => quads.push((column, [far.value, 0.0, 0.0, 0.0])),
            }
        }
        // In a slab the extras follow the first unknowns, so the two kinds of quads interleave.
        if quads.len() > near {
            quads[first..].sort_unstable_by_key(|quad| quad.0);
        }
        let colours = colour_order(reach.nodes.lattice.dim);
        let colour = colours.iter().position(|&colour| colour == colour_of(unknown.node));
        let sizes: f64 = quads[first..]
            .iter()
            .map(|(_, [a, b, c, d])| a.abs() + b.abs() + c.abs() + d.abs())
            .sum();
        let diagonal = row.diagonal(unknown.slot);
        Self {
            order: (
                colour.unwrap_or(0),
                unknown.slot,
                quads.len() - first,
                is_sliver(diagonal, sizes),
            ),
            quads: first..quads.len(),
            own: compact(CENTRE, unknown.slot),
            sum: row.sum,
            diagonal,
        }
    }
}

impl Bundle {
    fn new(
        members: impl Iterator<Item = Unknown>,
        numbers: Range<usize>,
        reach: &Numbering,
        fill: &impl Fn(Unknown, &mut Row),
    ) -> Self {
        let lines = 3usize.pow(reach.nodes.lattice.dim as u32 - 1);
        let (mut quads, mut row) = (Vec::with_capacity(lines * numbers.len()), Row::default());
        let pack = |unknown| {
            row.clear();
            fill(unknown, &mut row);
            Packed::new(unknown, &row, reach, &mut quads)
        };
        let rows: Vec<Packed> = members.map(pack).collect();
        let mut ranks: Vec<usize> = (0..rows.len()).collect();
        ranks.sort_by_key(|&rank| rows[rank].order);
        let (columns, values) = (Vec::with_capacity(quads.len()), Vec::with_capacity(quads.len()));
        let mut bundle = Self { columns, values, row_of: vec![0; rows.len()], ..Self::default() };
        let mut next = numbers.start;
        for alike in ranks
            .chunk_by(|&a, &b| rows[a].order == rows[b].order)
            .flat_map(|alike| alike.chunks(BATCH))
        {
            bundle
                .batches
                .push(Batch { rows: next..next + alike.len(), sliver: rows[alike[0]].order.3 });
            next += alike.len();
        }
        for (number, rank) in numbers.zip(ranks) {
            let row = &rows[rank];
            bundle.row_of[rank] = number as u32;
            bundle.columns.extend(quads[row.quads.clone()].iter().map(|quad| quad.0));
            bundle.values.extend(quads[row.quads.clone()].iter().map(|quad| quad.1));
            bundle.own.push(row.own);
            bundle.lengths.push(row.quads.len());
            bundle.row_sums.push(row.sum);
            bundle.diagonal.push(row.diagonal);
        }
        bundle
    }
}
