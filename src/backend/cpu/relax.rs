//! The sweep over the regular nodes.

use super::pipeline::{Pipeline, Window};
use super::prolong::Prolongation;
use super::stencil;
use crate::backend::Transfer;
use crate::grid::has_bit;
use crate::linalg::Real;
use crate::operator::{Operator, SparseMatrix};

/// What happens to `x` ahead of a sweep, in the same trip through memory.
#[derive(Clone, Copy)]
pub(super) enum Before<'a, T> {
    Nothing,
    Zero,
    /// Adds this vector of the next level, interpolated.
    Correct(&'a Transfer, &'a [T]),
}

/// Does `before`, and then, given a right-hand side and the colours in their order, one sweep.
pub(super) fn red_black<T: Real>(
    operator: &Operator,
    before: Before<T>,
    x: &mut [T],
    sweep: Option<(&[T], &[usize])>,
) {
    let (layout, across) = (&operator.layout, operator.lattice.slab_axis());
    // Colours that follow each other in the same slabs make one stage.
    let (b, colours) = sweep.unwrap_or_default();
    let stages: Vec<&[usize]> =
        colours.chunk_by(|&a, &b| has_bit(a, across) == has_bit(b, across)).collect();
    let pipeline = Pipeline { starts: &layout.slab_starts, stages: 1 + stages.len(), margin: 1 };
    let work =
        |prolongation: &mut Prolongation<T>, stage: usize, slab: usize, (base, x): Window<T>| {
            if stage > 0 {
                return stencil::relax(operator, slab, stages[stage - 1], (base, x), b);
            }
            let own = &mut x[layout.slab(slab).start - base..layout.slab(slab).end - base];
            match before {
                Before::Nothing => {}
                Before::Zero => own.fill(T::default()),
                Before::Correct(transfer, correction) => {
                    prolongation.add(transfer, slab, own, correction)
                }
            }
        };
    pipeline.run(x, &layout.bands(pipeline.least_band()), Prolongation::default, work);
}

/// One weighted Jacobi sweep, which reads a copy of `x` in `previous`.
pub(super) fn jacobi<T: Real>(
    operator: &Operator,
    weight: f64,
    x: &mut [T],
    b: &[T],
    previous: &mut [T],
) {
    previous.copy_from_slice(x);
    operator.layout.for_slabs(
        x,
        || (),
        |(), slab, out| stencil::apply(operator, slab, Some(weight), (0, previous), b, out),
    );
}

/// One Gauss-Seidel sweep in the order of the nodes, through the patch rows as they come. Nothing
/// in it can go in parallel, so it simply uses the assembled matrix.
pub(super) fn lexicographic<T: Real>(
    SparseMatrix { matrix, addresses, .. }: &SparseMatrix,
    x: &mut [T],
    b: &[T],
) {
    for (i, row) in matrix.outer_iterator().enumerate() {
        let (mut rest, mut diagonal) = (b[addresses[i] as usize].into(), 0.0);
        for (j, &entry) in row.iter() {
            if j == i {
                diagonal = entry;
            } else {
                rest -= entry * x[addresses[j] as usize].into();
            }
        }
        if diagonal > 0.0 {
            x[addresses[i] as usize] = T::of(rest * diagonal.recip());
        }
    }
}
