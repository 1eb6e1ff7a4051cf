//! Floating conductors, by superposition.
//!
//! To the matrix a conductor is a Dirichlet boundary. The fluxes are linear in the potentials, with
//! the capacitance matrix as their slope, so a solve at any potentials tells the right ones. As one
//! more unknown, a conductor would couple nodes far apart, which no level's stencil could hold.

use sprs::TriMat;

use crate::error::{Error, Result, number};
use crate::fem::Data;
use crate::grid::Grid;
use crate::linalg::Direct;
use crate::options::{Method, Options, Tolerance};
use crate::problem::Problem;
use crate::report::Stop;
use crate::solution::Solution;
use crate::warning::{UNGROUNDED, Warning};

/// Under the automatic tolerance, a conductor's flux is right to this fraction of all the fluxes.
const MISMATCH: f64 = 1e-7;
/// A relative change of the potentials this small is rounding.
const SETTLED: f64 = 1e-11;
/// With nothing to ground `u`, the sources may fail to cancel by this fraction on a coarse grid.
const UNBALANCED: f64 = 0.01;
const MOST_ROUNDS: usize = 8;

/// Solves for data in which each conductor's value is its potential.
type LinearSolve<'a> = &'a mut dyn FnMut(&Data) -> Result<Solution>;

/// The floating conductors of a problem.
pub(super) struct Conductors {
    /// The number of each one's boundary condition.
    conditions: Vec<usize>,
    capacitance: Direct,
    /// Whether a Dirichlet or Robin boundary or a reaction fixes the constant in `u`.
    is_grounded: bool,
    /// The potentials of the last solve, which the next starts from.
    potentials: Vec<f64>,
}

/// The numbers of the boundary conditions that are floating conductors.
pub(super) fn floating(problem: &Problem) -> Vec<usize> {
    (0..problem.boundaries.len()).filter(|&at| problem.boundaries[at].is_floating()).collect()
}

impl Conductors {
    /// Finds the capacitance matrix, from `data` that are all zero. It raises each conductor to 1
    /// in turn, and then all at once. The last solve gives the sums of the rows, which are exactly
    /// zero if nothing grounds `u`.
    pub fn measure(conditions: Vec<usize>, mut data: Data, solve: LinearSolve) -> Result<Self> {
        let count = conditions.len();
        let (mut matrix, mut fluxes) = (TriMat::new((count, count)), Vec::new());
        for raised in 0..count + usize::from(count > 1) {
            for (conductor, &condition) in conditions.iter().enumerate() {
                data.values[condition] = f64::from(conductor == raised || raised == count).into();
            }
            let report = solve(&data)?.report;
            fluxes = conditions.iter().map(|&at| report.boundaries[at].flux).collect();
            for (other, flux) in fluxes.iter().enumerate().filter(|_| raised < count) {
                matrix.add_triplet(raised, other, 0.5 * flux);
                matrix.add_triplet(other, raised, 0.5 * flux);
            }
        }
        Ok(Self {
            conditions,
            capacitance: Direct::new(&matrix.to_csr(), &fluxes, 0.0)?,
            is_grounded: fluxes.iter().any(|&flux| flux != 0.0),
            potentials: vec![0.0; count],
        })
    }

    /// Solves for `data` in which each conductor's value is its total flux. The potentials are
    /// corrected by `C⁻¹` times the error in those fluxes, until that is small.
    pub fn superpose(
        &mut self,
        mut data: Data,
        grid: &Grid,
        options: &Options,
        solve: LinearSolve,
    ) -> Result<Solution> {
        let goal = match options.tolerance {
            Tolerance::Relative(given) => 100.0 * given,
            Tolerance::Auto => MISMATCH,
        };
        let total = |&at: &usize| data.values[at].function.constant(grid).unwrap_or(0.0);
        let totals = Vec::from_iter(self.conditions.iter().map(total));
        let size = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
        let mut round = 0;
        loop {
            round += 1;
            for (&condition, &potential) in self.conditions.iter().zip(&self.potentials) {
                data.values[condition] = potential.into();
            }
            let mut solution = solve(&data)?;
            let fluxes = Vec::from_iter(solution.report.boundaries.iter().map(|at| at.flux));
            let errors = self.conditions.iter().zip(&totals).map(|(&at, total)| total - fluxes[at]);
            let mut change = Vec::from_iter(errors);
            let (mismatch, net) = (size(&change), change.iter().sum::<f64>());
            let scale = size(&fluxes) + size(&totals);
            self.capacitance.solve(&mut change);
            let is_settled = size(&change) <= SETTLED.max(0.01 * goal) * size(&self.potentials)
                || (round > 1 && options.method == Method::Fmg);
            if mismatch <= goal * scale || is_settled {
                if !self.is_grounded {
                    check_compatible(net, scale)?;
                    solution.report.warnings.push(Warning::UngroundedConductors.to_string());
                }
                return Ok(solution);
            } else if round == MOST_ROUNDS {
                (solution.report.converged, solution.report.stop) = (false, Stop::Stalled);
                solution.failure = format!(
                    "the fluxes of the floating conductors are still off by {:.1e} of all fluxes; tighten the tolerance, or lower the contrast",
                    mismatch / scale
                );
                return Err(Error::NotConverged(Box::new(solution)));
            }
            self.potentials.iter_mut().zip(change).for_each(|(value, change)| *value += change);
        }
    }
}

/// Refuses ungrounded conductors whose fluxes miss by a `net` amount that is large on this `scale`.
fn check_compatible(net: f64, scale: f64) -> Result<()> {
    if net.abs() > UNBALANCED * scale {
        let message = format!(
            "the data are incompatible: {UNGROUNDED}, so their fluxes, the source and the inflow must cancel, but they have an imbalance of {}",
            number(net)
        );
        return Err(Error::Incompatible { imbalance: net, message });
    }
    Ok(())
}
