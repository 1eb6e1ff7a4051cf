//! Starting a solve from the caller's own guess.

use super::state::Solver;
use crate::error::Result;
use crate::grid::{Grid, Vector};
use crate::operator::{Operator, SparsePatch};
use crate::parallel::on_pool;
use crate::problem::{Field, Range};

/// The sweeps of [`fill_missing`] go on while each leaves less than this fraction of the patch's squared
/// residual. After that, a cycle does more for its cost.
const WORTH_A_SWEEP: f64 = 0.8;
const MOST_SWEEPS: usize = 60;

impl Solver {
    /// Makes the next solve start from `guess`, such as the answer on a coarser grid.
    ///
    /// It may be NaN outside the domain, as a solution's array is. A guess that is much worse than
    /// zero is dropped, so it can cost time but not accuracy.
    ///
    /// # Errors
    /// [`Error::BadValue`](crate::Error::BadValue) if it is not finite well inside the domain.
    pub fn set_guess(&mut self, guess: impl Into<Field>) -> Result<()> {
        let (guess, problem) = (guess.into(), self.problem());
        problem.check_volume_field("the first guess", &guess)?;
        let sample = || sample(&guess, &problem.grid, &self.discretisation.operator);
        let (start, missing) =
            self.options.ranks.together(|| on_pool(self.pool.as_deref(), sample))?;
        self.start_from(start, missing);
        Ok(())
    }

    /// Makes `start` the first guess. `missing` are the rows of the patch at which it has no value.
    pub(super) fn start_from(&mut self, start: Vector<f64>, missing: Vec<usize>) {
        *self.system.solution_mut() = start;
        (self.start.answer, self.start.is_warm, self.start.missing) = (None, true, missing);
    }
}

/// The guess at every unknown, and the rows of the patch where it has no value.
fn sample(guess: &Field, grid: &Grid, operator: &Operator) -> Result<(Vector<f64>, Vec<usize>)> {
    let Operator { lattice, layout, stencil_nodes, patch, .. } = operator;
    let (xs, mut u) = (grid.abscissae(0.0), Vector::zeros(layout.len())?);
    let start = || (guess.function.rows(grid, &xs), vec![0.0; xs.len()]);
    let slabs = layout.for_slabs(&mut u, start, |(rows, buffer), slab, part| {
        for (nodes, is_needed) in [(stencil_nodes, true), (&patch.unknowns.nodes, false)] {
            for (line, run) in nodes.runs_on(lattice.lines_of(slab)) {
                let ([_, y, z], values) =
                    (grid.point(lattice.node(0, line), [0.0; 3]), &mut buffer[run.range()]);
                rows.fill(y, z, run.start(), values);
                if is_needed {
                    let point = |i| [xs[run.start() + i], y, z];
                    guess.validate("the first guess", Range::Finite, grid, values, point)?;
                }
                layout.write((layout.slab(slab).start, part), line, run, values, |value| value);
            }
        }
        Ok(())
    });
    slabs.into_iter().collect::<Result<()>>()?;

    // A field has one value a node, so an enriched DoF has none.
    for dof in (0..lattice.slabs()).flat_map(|slab| layout.enriched.members_of(slab)) {
        u[layout.address_of(dof) as usize] = f64::NAN;
    }
    let missing: Vec<usize> =
        (0..patch.rows()).filter(|&row| !u[patch.address(row)].is_finite()).collect();
    missing.iter().for_each(|&row| u[patch.address(row)] = 0.0);
    Ok((u, missing))
}

/// Solves the equations of the `missing` rows for their own unknowns, by Gauss-Seidel. The penalty is so
/// large that a careless ghost value would give the best guess a worse residual than zero has.
pub(super) fn fill_missing(patch: &SparsePatch, missing: &[usize], f: &[f64], u: &mut [f64]) {
    let residual = |u: &[f64], row: usize| {
        f[patch.address(row)] - patch.entries(row).map(|(at, entry)| entry * u[at]).sum::<f64>()
    };
    let mut before = f64::INFINITY;
    for _ in 0..if missing.is_empty() { 0 } else { MOST_SWEEPS } {
        for &row in missing.iter().filter(|&&row| patch.diagonal[row] > 0.0) {
            u[patch.address(row)] += residual(u, row) / patch.diagonal[row];
        }
        let now: f64 = (0..patch.rows()).map(|row| residual(u, row).powi(2)).sum();
        if now >= WORTH_A_SWEEP * std::mem::replace(&mut before, now) {
            break;
        }
    }
}
