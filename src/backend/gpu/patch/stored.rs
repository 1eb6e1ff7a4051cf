//! The rows of a patch as the shaders read them. `stored.wgsl` describes the form.

use std::ops::Range;

use crate::backend::gpu::array::Array;
use crate::backend::gpu::stream::{Cargo, Stream};
use crate::error::Result;
use crate::operator::{Operator, SparsePatch, colour_of};
use crate::parallel;

/// Three numbers and an index.
type Triple = ([f64; 3], u32);

/// Where a row is.
pub(super) struct Row {
    pub colour: usize,
    pub slot: usize,
    /// Tells the nodes of a slab apart.
    pub node: [usize; 2],
    /// Its triples, the head included.
    pub triples: Range<usize>,
    /// The compact numbers that it reads.
    pub reach: Range<usize>,
}

pub(super) struct Stored {
    /// For each slab, sorted by colour and then by node.
    pub slabs: Vec<Vec<Row>>,
    /// The triples, in each precision that the device has.
    pub arrays: Vec<Array>,
}

impl Stored {
    pub fn new(stream: &mut Stream, Operator { patch, lattice, .. }: &Operator) -> Result<Self> {
        let slivers = patch.slivers();
        let (mut slabs, triples): (Vec<_>, Vec<_>) =
            parallel::map(0..lattice.slabs(), |slab| of_slab(patch, &slivers, slab))
                .into_iter()
                .unzip();
        let (context, count) = (stream.context.clone(), triples.iter().map(Vec::len).sum());
        let arrays = context.widths().map(|width| Array::new(&context, count, 4 * width));
        let (arrays, mut first) = (arrays.collect::<Result<Vec<_>>>()?, 0);
        // A write has a cost of its own, and a slab in 2D has few rows.
        let together = if lattice.dim == 2 { 256 } else { 1 };
        for (slabs, triples) in slabs.chunks_mut(together).zip(triples.chunks(together)) {
            let all = || triples.iter().flatten();
            stream.write(&arrays[0], first, &Vec::from_iter(all().map(single)), Cargo::Patch)?;
            if let Some(array) = arrays.get(1) {
                stream.write(array, first, &Vec::from_iter(all().map(double)), Cargo::Patch)?;
            }
            for (rows, triples) in slabs.iter_mut().zip(triples) {
                rows.iter_mut().for_each(|row| {
                    row.triples = first + row.triples.start..first + row.triples.end
                });
                first += triples.len();
            }
        }
        Ok(Self { slabs, arrays })
    }
}

fn single(&([a, b, c], index): &Triple) -> [u32; 4] {
    [(a as f32).to_bits(), (b as f32).to_bits(), (c as f32).to_bits(), index]
}

fn double(&([a, b, c], index): &Triple) -> [u64; 4] {
    [a.to_bits(), b.to_bits(), c.to_bits(), bytemuck::cast([index, 0])]
}

/// The rows of one slab, and their triples.
fn of_slab(patch: &SparsePatch, slivers: &[bool], slab: usize) -> (Vec<Row>, Vec<Triple>) {
    let mut members: Vec<_> = patch.unknowns.members_of(slab).zip(patch.rows_of(slab)).collect();
    members.sort_unstable_by_key(|(unknown, _)| (colour_of(unknown.node), unknown.key()));
    let (mut rows, mut triples) = (Vec::with_capacity(members.len()), Vec::<Triple>::new());
    for (unknown, &row) in members {
        let (row, head) = (row as usize, triples.len());
        let (own, inverse) = (patch.own[row], patch.diagonal[row].recip());
        let inverse = if inverse > 0.0 && (inverse as f32).is_finite() { inverse } else { 0.0 };
        triples.push(([patch.row_sums[row], inverse, f64::from(!slivers[row])], own));
        let mut reach = own as usize..own as usize + 1;
        for (column, entry) in patch.compact_entries(row) {
            match triples[head + 1..].last_mut() {
                Some((entries, first)) if column.wrapping_sub(*first as usize) < 3 => {
                    entries[column - *first as usize] += entry;
                }
                _ => {
                    triples.push(([entry, 0.0, 0.0], column as u32));
                    reach = reach.start.min(column)..reach.end.max(column + 3);
                }
            }
        }
        let (colour, node) = (colour_of(unknown.node), [unknown.node[0], unknown.node[1]]);
        rows.push(Row {
            colour,
            slot: unknown.enrichment,
            node,
            triples: head..triples.len(),
            reach,
        });
    }
    (rows, triples)
}
