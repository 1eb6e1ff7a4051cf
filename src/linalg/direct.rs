//! A sparse factorisation that keeps the row sums, and tolerates singular matrices.
//!
//! The constant mode of a good conductor is set by its coupling to the poor one around it. The
//! usual pivot, `a_kk - Σ l_kp² d_p`, loses that coupling in the rounding of the conductor's own
//! entries, so library solvers fail from a contrast of about 1e11. As Grassmann, Taksar and Heyman
//! do for Markov chains, this eliminates the row sums along with the matrix, and takes the pivot as
//! the row's sum less its other entries, wherever that cancels less.

use sprs::CsMat;

use crate::error::{Error, Result};
use crate::memory;
use crate::simd::vectorised;

/// Which pivots are taken as zero, and what a factor may cost.
#[derive(Clone, Copy)]
pub(crate) struct FactorLimits {
    /// A connected component is singular if its last pivot is at most this. Its last unknown is then
    /// set to zero.
    pub singular_threshold: f64,
    /// A pivot under this fraction of the terms that it was made from is rounding error. By default
    /// it suits a Galerkin product, in which coarse basis functions may coincide on the domain.
    pub null_pivot: f64,
    /// The most multiplications.
    pub work: f64,
}

impl Default for FactorLimits {
    fn default() -> Self {
        Self { singular_threshold: 0.0, null_pivot: 1e-11, work: f64::INFINITY }
    }
}

/// `L D Lᵀ` of a symmetric positive semi-definite matrix.
#[derive(Default)]
pub(crate) struct Direct {
    /// The unknown that is eliminated at each step.
    order: Vec<usize>,
    /// `L` below its diagonal, in compressed columns.
    starts: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
    /// One over each pivot; zero for a null one.
    inverses: Vec<f64>,
}

/// The column that is being eliminated, below its diagonal.
struct PivotColumn {
    values: Vec<f64>,
    /// The sum of the sizes of the terms in each value.
    sizes: Vec<f64>,
    present: Vec<bool>,
    pattern: Vec<u32>,
    /// Copies of `values` and `sizes` at some rows, side by side.
    dense: [Vec<f64>; 2],
}

impl PivotColumn {
    #[inline(always)]
    fn add(&mut self, row: usize, term: f64) {
        self.values[row] += term;
        self.sizes[row] += term.abs();
    }

    /// Adds multiples of some `columns` that all have these `rows`, as those of a *supernode* do.
    /// Most of the work is in large ones, whose sums are dense.
    fn add_columns<'a>(&mut self, rows: &[u32], columns: impl Iterator<Item = (f64, &'a [f64])>) {
        let [terms, sizes] = &mut self.dense;
        terms.extend(rows.iter().map(|&row| self.values[row as usize]));
        sizes.extend(rows.iter().map(|&row| self.sizes[row as usize]));
        vectorised(
            #[inline(always)]
            || {
                for (weight, values) in columns {
                    for ((term, size), value) in terms.iter_mut().zip(&mut *sizes).zip(values) {
                        *term += weight * value;
                        *size += (weight * value).abs();
                    }
                }
            },
        );
        for ((&row, term), size) in rows.iter().zip(terms.drain(..)).zip(sizes.drain(..)) {
            self.values[row as usize] = term;
            self.sizes[row as usize] = size;
        }
    }

    fn include(&mut self, row: u32) {
        if !std::mem::replace(&mut self.present[row as usize], true) {
            self.pattern.push(row);
        }
    }

    fn total(&self, of: &[f64]) -> f64 {
        self.pattern.iter().map(|&row| of[row as usize]).sum()
    }
}

impl Direct {
    /// Factors `matrix`, whose rows add up to `sums`. It fails only if that is too much work, or
    /// needs too much memory.
    pub fn new(matrix: &CsMat<f64>, sums: &[f64], limits: FactorLimits) -> Result<Self> {
        let (n, FactorLimits { singular_threshold, null_pivot, work }) = (matrix.rows(), limits);
        let (order, steps, entries) = minimum_degree(matrix, work)?;
        let mut direct = Self { order, starts: vec![0], ..Self::default() };
        direct.rows.reserve(entries);
        direct.values.reserve(entries);
        let (zeros, present) = (vec![0.0; n], vec![false; n]);
        let mut column = PivotColumn {
            values: zeros.clone(),
            sizes: zeros,
            present,
            pattern: vec![],
            dense: Default::default(),
        };
        // For each row, the finished columns whose next entry lies in it, with that entry's place.
        let mut waiting: Vec<Vec<(usize, usize)>> = vec![Vec::new(); n];
        let (mut pivots, mut reduced_sums) = (vec![0.0; n], vec![0.0; n]);
        for k in 0..n {
            let (mut diagonal, mut sum) = (0.0, sums[direct.order[k]]);
            for (j, &entry) in matrix.outer_view(direct.order[k]).iter().flat_map(|row| row.iter())
            {
                if steps[j] > k {
                    column.include(steps[j] as u32);
                    column.add(steps[j], entry);
                } else if steps[j] == k {
                    diagonal = entry;
                }
            }
            let (mut usual, mut sum_size) = (diagonal, sum.abs());
            let earlier = std::mem::take(&mut waiting[k]);
            let rest = |&(p, at): &(usize, usize)| at + 1..direct.starts[p + 1];
            // A column's rows are among those of its parent, which is the row of its first entry.
            let is_alike = |a: &(usize, usize), b: &(usize, usize)| {
                direct.rows[direct.starts[a.0]] as usize == b.0 && rest(a).len() == rest(b).len()
            };
            for alike in earlier.chunk_by(is_alike) {
                let term = |at: &(usize, usize)| {
                    (-direct.values[at.1] * pivots[at.0], &direct.values[rest(at)])
                };
                column.add_columns(&direct.rows[rest(&alike[0])], alike.iter().map(term));
            }
            for &(p, at) in &earlier {
                let (factor, rows) = (direct.values[at], &direct.rows[rest(&(p, at))]);
                // The children of `k` in the elimination tree, whose first entry this is, supply
                // the whole pattern.
                if at == direct.starts[p] {
                    rows.iter().for_each(|&row| column.include(row));
                }
                usual -= factor * pivots[p] * factor;
                sum -= factor * reduced_sums[p];
                sum_size += (factor * reduced_sums[p]).abs();
                rows.first().into_iter().for_each(|&row| waiting[row as usize].push((p, at + 1)));
            }
            column.pattern.sort_unstable();
            let size = sum_size + column.total(&column.sizes);
            let pivot = if size < diagonal { sum - column.total(&column.values) } else { usual };
            let least = if column.pattern.is_empty() { singular_threshold } else { 0.0 };
            pivots[k] =
                if pivot > least.max(null_pivot * size.min(diagonal)) { pivot } else { 0.0 };
            reduced_sums[k] = sum;
            if let Some(&row) = column.pattern.first() {
                waiting[row as usize].push((k, direct.rows.len()));
            }
            direct.push(&mut column, pivots[k]);
        }
        Ok(direct)
    }

    /// Moves `column` into `L`. With a null pivot its unknown may have any value, and copies that
    /// of its strongest neighbour, so that a constant stays a constant.
    fn push(&mut self, column: &mut PivotColumn, pivot: f64) {
        let PivotColumn { values, sizes, present, pattern, .. } = column;
        let size = |row: u32| sizes[row as usize];
        let strongest = pattern.iter().copied().max_by(|&a, &b| size(a).total_cmp(&size(b)));
        for row in pattern.drain(..) {
            let (at, copy) = (row as usize, -f64::from(Some(row) == strongest));
            self.rows.push(row);
            self.values.push(if pivot > 0.0 { values[at] / pivot } else { copy });
            (values[at], sizes[at], present[at]) = (0.0, 0.0, false);
        }
        self.starts.push(self.rows.len());
        self.inverses.push(if pivot > 0.0 { pivot.recip() } else { 0.0 });
    }

    /// Replaces the right-hand side `x` by a solution.
    pub fn solve(&self, x: &mut [f64]) {
        let column = |k: usize| {
            let span = self.starts[k]..self.starts[k + 1];
            self.rows[span.clone()].iter().map(|&row| row as usize).zip(&self.values[span])
        };
        let mut y: Vec<f64> = self.order.iter().map(|&i| x[i]).collect();
        for k in 0..y.len() {
            let own = y[k];
            column(k).for_each(|(row, value)| y[row] -= value * own);
        }
        for k in (0..y.len()).rev() {
            let later: f64 = column(k).map(|(row, value)| value * y[row]).sum();
            y[k] = y[k] * self.inverses[k] - later;
            x[self.order[k]] = y[k];
        }
    }
}

/// The unknown of each step, the step of each unknown, and about how many entries `L` has.
fn minimum_degree(matrix: &CsMat<f64>, most_work: f64) -> Result<(Vec<usize>, Vec<usize>, usize)> {
    let (n, starts) = (matrix.rows(), matrix.proper_indptr());
    let what = format!("a direct solve of {n} unknowns");
    // The ordering expects each row to have its diagonal.
    let (mut full_starts, mut columns) = (vec![0], Vec::with_capacity(matrix.nnz() + n));
    for (i, span) in starts.windows(2).enumerate() {
        let row = &matrix.indices()[span[0]..span[1]];
        columns.extend(if row.is_empty() { std::slice::from_ref(&i) } else { row });
        full_starts.push(columns.len());
    }
    let (order, steps, info) = amd::order(n, &full_starts, &columns, &amd::Control::default())
        .map_err(|cause| Error::TooLarge(format!("{what} failed: {cause:?}")))?;
    let work = info.n_mult_subs_ldl as f64;
    if work > most_work {
        return Err(Error::TooLarge(format!("{what} would take {work:.0e} multiplications")));
    }
    memory::check(&what, 12.0 * info.lnz as f64)?;
    Ok((order, steps, info.lnz))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A chain of resistors from the ground to a free end, with a unit current through it.
    #[test]
    fn a_chain_of_any_contrast_has_its_series_resistance() {
        let conductances = [1.0, 3e20, 1e20, 0.5, 7e18, 2e19, 2.0];
        let (n, mut matrix) = (conductances.len(), sprs::TriMat::new((7, 7)));
        matrix.add_triplet(0, 0, conductances[0]);
        for (i, &k) in conductances.iter().enumerate().skip(1) {
            for (a, b, entry) in [(i, i, k), (i - 1, i - 1, k), (i, i - 1, -k), (i - 1, i, -k)] {
                matrix.add_triplet(a, b, entry);
            }
        }
        let (mut sums, mut x) = (vec![0.0; n], vec![0.0; n]);
        (sums[0], x[n - 1]) = (conductances[0], 1.0);
        Direct::new(&matrix.to_csr(), &sums, FactorLimits::default()).unwrap().solve(&mut x);
        let expected = [1.0, 1.0, 1.0, 3.0, 3.0, 3.0, 3.5];
        approx::assert_abs_diff_eq!(x[..], expected[..], epsilon = 1e-14);
    }

    #[test]
    fn a_factor_that_is_too_much_work_is_refused() {
        let (mut matrix, limits) = (sprs::TriMat::new((30, 30)), FactorLimits::default());
        for (i, j) in (0..900).map(|at| (at / 30, at % 30)) {
            matrix.add_triplet(i, j, if i == j { 30.0 } else { -1.0 });
        }
        // A full matrix takes n³ / 6 multiplications.
        let factor =
            |work| Direct::new(&matrix.to_csr(), &[1.0; 30], FactorLimits { work, ..limits });
        assert!(factor(5e3).is_ok() && matches!(factor(4e3), Err(Error::TooLarge(_))));
    }
}
