//! The rows of a patch as the shaders read them. `patch_rows.wgsl` gives the layout.

use std::ops::Range;

use crate::backend::gpu::runtime::{Array, Stream, TrafficKind};
use crate::error::Result;
use crate::operator::{Operator, SparsePatch, colour_of};
use crate::parallel;

/// A row's entries in three consecutive columns, and the first column; or the header of a row.
type EntryTriple = ([f64; 3], u32);

/// What the CPU keeps of an uploaded row, to order the sweeps.
pub(super) struct DeviceRow {
    pub colour: usize,
    pub enrichment: usize,
    /// The node's indices along x and y, which tell the nodes of a slab apart.
    pub node: [usize; 2],
    /// The positions of the row's header and triples in the uploaded array.
    pub triples: Range<usize>,
    /// The range of the compact vector that the row reads.
    pub columns: Range<usize>,
}

pub(super) struct DeviceRows {
    /// The rows of each slab, sorted by colour and then by node.
    pub slabs: Vec<Vec<DeviceRow>>,
    /// The triples, in each precision that the device has.
    pub arrays: Vec<Array>,
}

impl DeviceRows {
    pub fn new(stream: &mut Stream, Operator { patch, lattice, .. }: &Operator) -> Result<Self> {
        let by_slab = parallel::map(0..lattice.slabs(), |slab| of_slab(patch, slab));
        let (mut slabs, triples): (Vec<_>, Vec<_>) = by_slab.into_iter().unzip();
        let (context, count) = (stream.context.clone(), triples.iter().map(Vec::len).sum());
        let arrays = context.widths().map(|width| Array::new(&context, count, 4 * width));
        let (arrays, mut first) = (arrays.collect::<Result<Vec<_>>>()?, 0);
        // A write has a cost of its own, and a slab in 2D has few rows.
        let together = if lattice.dim == 2 { 256 } else { 1 };
        for (slabs, triples) in slabs.chunks_mut(together).zip(triples.chunks(together)) {
            let all = || triples.iter().flatten();
            let singles = Vec::from_iter(all().map(single));
            stream.write(&arrays[0], first, &singles, TrafficKind::Patch)?;
            if let Some(array) = arrays.get(1) {
                let doubles = Vec::from_iter(all().map(double));
                stream.write(array, first, &doubles, TrafficKind::Patch)?;
            }
            for (rows, triples) in slabs.iter_mut().zip(triples) {
                for row in rows {
                    row.triples = first + row.triples.start..first + row.triples.end;
                }
                first += triples.len();
            }
        }
        Ok(Self { slabs, arrays })
    }
}

fn single(&([a, b, c], index): &EntryTriple) -> [u32; 4] {
    [(a as f32).to_bits(), (b as f32).to_bits(), (c as f32).to_bits(), index]
}

fn double(&([a, b, c], index): &EntryTriple) -> [u64; 4] {
    [a.to_bits(), b.to_bits(), c.to_bits(), bytemuck::cast([index, 0])]
}

/// The rows of one slab, and their triples.
fn of_slab(patch: &SparsePatch, at: usize) -> (Vec<DeviceRow>, Vec<EntryTriple>) {
    let mut members: Vec<_> = patch.unknowns.members_of(at).zip(patch.rows_of(at)).collect();
    members.sort_unstable_by_key(|(unknown, _)| (colour_of(unknown.node), unknown.key()));
    let (mut rows, mut triples) = (Vec::with_capacity(members.len()), Vec::<EntryTriple>::new());
    for (unknown, &row) in members {
        let (row, head) = (row as usize, triples.len());
        let (own, inverse) = (patch.own[row], patch.diagonal[row].recip());
        let inverse = if inverse > 0.0 && (inverse as f32).is_finite() { inverse } else { 0.0 };
        triples.push(([patch.row_sums[row], inverse, f64::from(!patch.is_sliver(row))], own));
        let mut columns = own as usize..own as usize + 1;
        for (column, entry) in patch.compact_entries(row) {
            match triples[head + 1..].last_mut() {
                Some((entries, first)) if column.wrapping_sub(*first as usize) < 3 => {
                    entries[column - *first as usize] += entry;
                }
                _ => {
                    triples.push(([entry, 0.0, 0.0], column as u32));
                    columns = columns.start.min(column)..columns.end.max(column + 3);
                }
            }
        }
        let (colour, node) = (colour_of(unknown.node), [unknown.node[0], unknown.node[1]]);
        let (enrichment, triples) = (unknown.enrichment, head..triples.len());
        rows.push(DeviceRow { colour, enrichment, node, triples, columns });
    }
    (rows, triples)
}
