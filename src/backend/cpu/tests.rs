//! The checks that the kernels' unsafe code relies on.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::nodes::Operands;
use super::sparse;
use crate::grid::{EnrichedDofs, Grid, LANES, Lattice, Layout, Numbering, RunSet};
use crate::operator::{CENTRE, Row, RowBatch, Segments, SparsePatch};

/// The layout of 8 × 8 cells, and the nodes that are not on the box.
fn square() -> (Arc<Layout>, RunSet) {
    let lattice = Lattice::new(&Grid::new([0.0; 2], [1.0; 2], 8).unwrap());
    let all = RunSet::block(lattice, 0, lattice.nodes);
    let layout = Layout::new(&all, EnrichedDofs::new(lattice, &[])).unwrap();
    (layout, RunSet::block(lattice, 1, lattice.cells()))
}

fn panics(work: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

#[test]
fn the_stencil_kernel_refuses_vectors_that_lack_an_address() {
    let (layout, inside) = square();
    let (segments, zeros) = (Segments::new(&inside, &layout), vec![0.0f32; layout.len()]);
    let (all, near, own) = (&(0..layout.len()), &layout.span(3..6), &layout.slab(4));
    let refuses = |x: Option<&Range<usize>>, [b, out, k]: [&Range<usize>; 3]| {
        let (x, part) = (x.map(|x| (x.start, &zeros[x.clone()])), &mut vec![0.0; out.len()]);
        let (b, k) = (&zeros[b.clone()], &zeros[k.clone()]);
        panics(|| Operands::new(&segments, 4, x, b, (out.start, part)).set_coefficients(0, k))
    };
    assert!(!refuses(Some(near), [all, own, all]) && !refuses(None, [all, near, all]));
    for short in [&layout.span(4..6), &layout.span(3..5), &(near.start..near.end - LANES)] {
        assert!(refuses(Some(short), [all, own, all]) && refuses(None, [all, short, all]));
    }
    for others in [[own, own, all], [all, &layout.slab(3), all], [all, own, own]] {
        assert!(refuses(Some(near), others));
    }
}

#[test]
fn the_patch_kernel_refuses_columns_and_triples_out_of_range() {
    let (layout, inside) = square();
    let unknowns = Numbering::new(inside.clone(), &layout.enriched);
    let identity = |(): &mut (), _, row: &mut Row| row.near[CENTRE] = 1.0;
    let patch = SparsePatch::new(unknowns, &inside, &layout, |_| false, || (), identity);
    let (batch, len) = (&patch.groups[0].batches[0], patch.addresses.len() + 3);
    let refuses = |batch: RowBatch, base: usize, len: usize| {
        let (mut x, b) = (vec![0.0f32; len], vec![0.0; patch.rows()]);
        panics(|| sparse::relax(&patch, &[batch], false, (base, &mut x), &b))
    };
    assert!(!refuses(batch.clone(), 0, len));
    assert!(refuses(batch.clone(), 0, len - 2) && refuses(batch.clone(), 1, len));
    assert!(refuses(RowBatch { first: patch.rows(), ..batch.clone() }, 0, len));
    assert!(refuses(RowBatch { length: usize::MAX / 2 + 1, ..batch.clone() }, 0, len));
}
