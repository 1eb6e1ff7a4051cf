//! A sparse factorisation that tolerates singular matrices.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{LdltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use sprs::CsMat;

use crate::error::{Error, Result};
use crate::memory;

/// With a unit diagonal, a pivot below this belongs to a null vector: the constant on a part that
/// floats, or coarse functions that meet the domain in the same sliver.
const NULL_PIVOT: f64 = 1e-11;
/// Stands in for a null pivot, which pins its unknown to zero.
const PINNED: f64 = 1e100;

/// `L D Lᵀ` of a symmetric positive semi-definite matrix.
pub(crate) struct Direct {
    /// One over the root of the diagonal, which on a patch spans twenty orders of magnitude.
    scale: Vec<f64>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
}

impl Direct {
    pub fn new(matrix: &CsMat<f64>) -> Result<Self> {
        let n = matrix.rows();
        let failed = |cause: String| {
            Error::TooLarge(format!("the direct solve of {n} unknowns failed: {cause}"))
        };
        let diagonal = |i| matrix.get(i, i).copied().filter(|&entry| entry > 0.0);
        let scale: Vec<f64> =
            (0..n).map(|i| diagonal(i).map_or(0.0, |entry| entry.sqrt().recip())).collect();
        let scaled: Vec<f64> =
            matrix.iter().map(|(entry, (i, j))| scale[i] * entry * scale[j]).collect();
        let starts = matrix.proper_indptr();
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, matrix.indices());
        let symbolic = factorize_symbolic_cholesky(
            pattern,
            Side::Upper,
            Default::default(),
            Default::default(),
        )
        .map_err(|cause| failed(cause.to_string()))?;
        memory::check(&format!("a direct solve of {n} unknowns"), 8.0 * symbolic.len_val() as f64)?;

        let mut factor = vec![0.0; symbolic.len_val()];
        let regularisation = LdltRegularization {
            dynamic_regularization_signs: Some(&vec![1; n]),
            dynamic_regularization_delta: PINNED,
            dynamic_regularization_epsilon: NULL_PIVOT,
        };
        let mut scratch = MemBuffer::new(
            symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
        );
        symbolic
            .factorize_numeric_ldlt(
                &mut factor,
                SparseColMatRef::new(pattern, &scaled),
                Side::Upper,
                regularisation,
                Par::Seq,
                MemStack::new(&mut scratch),
                Default::default(),
            )
            .map_err(|cause| failed(cause.to_string()))?;
        Ok(Self { scale, symbolic, factor })
    }

    /// Replaces the right-hand side `x` by a solution.
    pub fn solve(&self, x: &mut [f64]) {
        let rescale = |x: &mut [f64]| {
            x.iter_mut().zip(&self.scale).for_each(|(value, scale)| *value *= scale)
        };
        rescale(x);
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        LdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(x, self.scale.len(), 1),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        rescale(x);
    }
}
