//! The ghost-point finite difference method in 1D, which the paper compares itself with.
//!
//! Row 0 interpolates the Dirichlet value, row `n` the Neumann derivative, and the rows between
//! are `-u''`. The data are zero, and the start is all ones.

use self::DifferenceSolver::{Sweeps, TwoGrid};
use super::figure::Figure;
use super::interval::{CELLS, THETAS};
use crate::error::Result;
use crate::io::{Chart, Scale};

const THETA_2: f64 = 0.01;
/// The paper asks for `τ_D < 1` and `τ_N < h`; each is taken as this fraction of its bound.
const RELAXATION: f64 = 0.9;

#[derive(Clone, Copy)]
struct DifferenceScheme {
    cells: usize,
    theta: [f64; 2],
}

#[derive(Clone, Copy)]
enum DifferenceSolver {
    /// Sweeps alone.
    Sweeps { relaxed: bool },
    /// Two sweeps, an exact coarse correction, and one more.
    TwoGrid { relaxed: bool, split: bool },
}

impl DifferenceScheme {
    /// Row `i` of `A u`.
    fn row(&self, u: &[f64], i: usize) -> f64 {
        let (n, [left, right]) = (self.cells, self.theta);
        match i {
            0 => left * u[0] + (1.0 - left) * u[1],
            _ if i == n => {
                ((right - 0.5) * u[n - 2] - 2.0 * right * u[n - 1] + (right + 0.5) * u[n])
                    * n as f64
            }
            _ => (2.0 * u[i] - u[i - 1] - u[i + 1]) * (n * n) as f64,
        }
    }

    fn residual(&self, u: &[f64]) -> Vec<f64> {
        (0..=self.cells).map(|i| -self.row(u, i)).collect()
    }

    /// Gauss-Seidel; if `relaxed`, with `τ_D` and `τ_N` in place of one over the ghost diagonals.
    fn sweep(&self, u: &mut [f64], relaxed: bool) {
        let (n, h) = (self.cells, 1.0 / self.cells as f64);
        let dirichlet = if relaxed { RELAXATION } else { 1.0 / self.theta[0] };
        let neumann = if relaxed { RELAXATION * h } else { h / (self.theta[1] + 0.5) };
        u[0] -= dirichlet * self.row(u, 0);
        for i in 1..n {
            u[i] -= 0.5 * h * h * self.row(u, i);
        }
        u[n] -= neumann * self.row(u, n);
    }

    /// `A⁻¹ b`: the inner rows by marching, then the straight line that meets both ends.
    fn solve(&self, b: &[f64]) -> Vec<f64> {
        let (n, h) = (self.cells, 1.0 / self.cells as f64);
        let mut u = vec![0.0; n + 1];
        for i in 1..n {
            u[i + 1] = 2.0 * u[i] - u[i - 1] - h * h * b[i];
        }
        let slope = h * (b[n] - self.row(&u, n));
        let intercept = b[0] - (1.0 - self.theta[0]) * slope;
        u.iter().enumerate().map(|(i, value)| value + intercept + slope * i as f64).collect()
    }

    /// Adds the coarse correction. With `split`, the two boundary residuals are injected, where
    /// full weighting would mix them with the inner ones, which scale with another power of `h`.
    fn correct(&self, u: &mut [f64], split: bool) {
        let (r, n) = (self.residual(u), self.cells);
        let coarse = Self { cells: n / 2, theta: self.theta.map(|theta| 0.5 * (1.0 + theta)) };
        let weighted = |i: usize| match i {
            _ if split && (i == 0 || i == n) => r[i],
            0 => 0.25 * (2.0 * r[0] + r[1]),
            _ if i == n => 0.25 * (r[n - 1] + 2.0 * r[n]),
            _ => 0.25 * (r[i - 1] + 2.0 * r[i] + r[i + 1]),
        };
        let error = coarse.solve(&(0..=n).step_by(2).map(weighted).collect::<Vec<_>>());
        for (i, value) in u.iter_mut().enumerate() {
            *value += 0.5 * (error[i / 2] + error[i.div_ceil(2)]);
        }
    }

    /// The mean ratio of the residual's maximum norm over the last ten of many iterations.
    fn factor(&self, iteration: DifferenceSolver) -> f64 {
        let size =
            |u: &[f64]| self.residual(u).iter().fold(0.0, |size: f64, value| size.max(value.abs()));
        // A slowly growing mode takes many sweeps to dominate the residual.
        let count = if matches!(iteration, Sweeps { .. }) { 500 } else { 50 };
        let (mut u, mut ratios) = (vec![1.0; self.cells + 1], Vec::new());
        for _ in 0..count {
            let before = size(&u);
            u.iter_mut().for_each(|value| *value /= before);
            match iteration {
                Sweeps { relaxed } => self.sweep(&mut u, relaxed),
                TwoGrid { relaxed, split } => {
                    self.sweep(&mut u, relaxed);
                    self.sweep(&mut u, relaxed);
                    self.correct(&mut u, split);
                    self.sweep(&mut u, relaxed);
                }
            }
            ratios.push(size(&u));
        }
        ratios[count - 10..].iter().sum::<f64>() / 10.0
    }
}

pub(super) fn baseline() -> Result<Figure> {
    let mut figure = Figure::new(&["iteration", "cells", "theta1", "factor"], 3);
    let iterations = [
        ("Gauss-Seidel", Sweeps { relaxed: false }),
        ("relaxed Gauss-Seidel", Sweeps { relaxed: true }),
        ("two-grid with Gauss-Seidel and splitting", TwoGrid { relaxed: false, split: true }),
        ("two-grid with relaxation and no splitting", TwoGrid { relaxed: true, split: false }),
        ("two-grid with relaxation and splitting", TwoGrid { relaxed: true, split: true }),
    ];
    for (name, iteration) in iterations {
        for (cells, theta) in CELLS.into_iter().flat_map(|cells| THETAS.map(|theta| (cells, theta)))
        {
            let factor = DifferenceScheme { cells, theta: [theta, THETA_2] }.factor(iteration);
            figure.table.push(&[&name, &cells, &theta, &factor]);
            let frame = |chart: Chart| {
                let chart = chart.x("θ1", Scale::Linear).y("convergence factor", Scale::Log);
                chart.guide("diverges above", [(0.0, 1.0), (1.0, 1.0)])
            };
            figure.plot(name, frame, &format!("h = 1/{cells}"), (theta, factor));
        }
    }
    Ok(figure)
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    fn scheme(theta: f64) -> DifferenceScheme {
        DifferenceScheme { cells: 128, theta: [theta, THETA_2] }
    }

    #[test]
    fn the_direct_solve_inverts_every_row() {
        let b: Vec<f64> = (0..=128).map(|i| f64::from(i).sin() + 2.0).collect();
        let u = scheme(0.3).solve(&b);
        b.iter().enumerate().for_each(|(i, &b)| {
            assert_relative_eq!(scheme(0.3).row(&u, i), b, max_relative = 1e-9)
        });
    }

    /// The mode `u_i = r^i` at the Dirichlet end grows by `q² / (2 q + 1)`, with `q = (1 - θ) / θ`.
    #[test]
    fn gauss_seidel_diverges_at_the_rate_of_its_boundary_mode() {
        for theta in [0.05, 0.1, 0.2] {
            let q = (1.0 - theta) / theta;
            let factor = scheme(theta).factor(Sweeps { relaxed: false });
            assert_relative_eq!(factor, q * q / (2.0 * q + 1.0), max_relative = 1e-6);
        }
    }

    #[test]
    fn relaxation_and_splitting_converge_wherever_the_boundary_is() {
        for theta in THETAS {
            assert!(scheme(theta).factor(Sweeps { relaxed: true }) < 1.0);
            assert!(scheme(theta).factor(TwoGrid { relaxed: true, split: true }) < 0.25);
        }
    }
}
