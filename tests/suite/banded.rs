//! Gaussian elimination within a band: a direct solver that shares nothing with the library's.

use ghostmg::System;

/// Solves a symmetric system. Also returns each pivot as a share of its diagonal entry.
///
/// A null pivot belongs to the constant mode of a singular component, and its unknown is set to 0.
pub fn eliminate(System { matrix, rhs, .. }: &System) -> (Vec<f64>, Vec<f64>) {
    let (n, mut x, mut pivots) = (rhs.len(), rhs.clone(), Vec::new());
    let band = matrix.iter().map(|(_, (i, j))| i.abs_diff(j)).max().unwrap_or(0) + 1;
    let mut upper = vec![vec![0.0; band]; n];
    matrix.iter().filter(|(_, (i, j))| j >= i).for_each(|(&entry, (i, j))| upper[i][j - i] = entry);
    for i in 0..n {
        let (done, rest) = upper.split_at_mut(i + 1);
        let pivot = &mut done[i];
        pivots.push(pivot[0] / matrix[[i, i]].abs());
        if pivots[i] <= 1e-12 {
            pivot[0] = f64::INFINITY;
        }
        let width = pivot.iter().rposition(|&entry| entry != 0.0).unwrap_or(0) + 1;
        for (step, row) in (1..width).zip(rest).filter(|&(step, _)| pivot[step] != 0.0) {
            let (factor, above) = (pivot[step] / pivot[0], &pivot[step..width]);
            row.iter_mut().zip(above).for_each(|(entry, above)| *entry -= factor * above);
            x[i + step] -= factor * x[i];
        }
    }
    for i in (0..n).rev() {
        x[i] = (x[i] - upper[i][1..].iter().zip(&x[i + 1..]).map(|(a, x)| a * x).sum::<f64>())
            / upper[i][0];
    }
    (x, pivots)
}
