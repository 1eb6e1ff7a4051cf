//! Collecting the report of several solves, and telling the caller how far they are.

use std::ops::ControlFlow;

use super::options::{Bound, EffectiveOptions};
use super::problems::AXES;
use super::report::{AxisReport, Effective, EffectiveProgress};
use crate::error::{Error, Result, number};
use crate::grid::Grid;
use crate::krylov::Outcome;
use crate::report::{Progress, Stop};
use crate::system::LinearSystem;

pub(super) type EffectiveWatcher<'a> =
    &'a mut (dyn FnMut(EffectiveProgress) -> ControlFlow<()> + Send);

/// The state of one call of [`effective_with`](super::effective_with).
pub(super) struct Reporter<'a> {
    pub options: &'a EffectiveOptions,
    pub report: Effective,
    /// How many solves there are, and how many of them are done.
    pub total: usize,
    pub done: usize,
    progress: EffectiveWatcher<'a>,
}

impl<'a> Reporter<'a> {
    pub fn new(
        options: &'a EffectiveOptions,
        grid: &Grid,
        total: usize,
        progress: EffectiveWatcher<'a>,
    ) -> Self {
        let report = Effective {
            ranks: options.solver.ranks.count(),
            converged: true,
            backend: "cpu".into(),
            cells: grid.cells().to_vec(),
            ..Effective::default()
        };
        Self { options, report, total, done: 0, progress }
    }

    /// Tells of a set-up that is about to begin.
    pub fn announce(&mut self, axis: usize, bound: Bound) -> Result<()> {
        self.tell(axis, bound, None).continue_value().ok_or(Error::Cancelled)
    }

    /// Tells of the solve for one bound of an axis, or with no `solve` of its set-up.
    pub fn tell(&mut self, axis: usize, bound: Bound, solve: Option<Progress>) -> ControlFlow<()> {
        let (done, total) = (self.done, self.total);
        (self.progress)(EffectiveProgress { axis: AXES[axis], bound, done, total, solve })
    }

    /// Notes the back end and the warnings of the solve for `what`, and fails if it has not converged.
    pub fn accept(&mut self, system: &LinearSystem, outcome: &Outcome, what: &str) -> Result<()> {
        (self.report.backend, self.report.adapter) = system.backend_and_adapter();
        self.warn(system.gpu_fault.iter().chain(&outcome.warnings).map(ToString::to_string));
        require_convergence(system, outcome, what)
    }

    /// Adds an axis to the report. `mean_diffusion` is the mean over the whole box.
    pub fn finish_axis(&mut self, report: AxisReport, value: f64, mean_diffusion: f64) {
        let tortuosity = (value > 0.0).then(|| mean_diffusion / value);
        self.report.axes.push(AxisReport { value, tortuosity, ..report });
    }

    /// Adds those of some `warnings` that the report does not have yet.
    pub fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        for warning in warnings {
            if !self.report.warnings.contains(&warning) {
                self.report.warnings.push(warning);
            }
        }
    }
}

/// Fails if a solve for an energy has not converged. The error calls it `what`.
pub(super) fn require_convergence(
    system: &LinearSystem,
    outcome: &Outcome,
    what: &str,
) -> Result<()> {
    let advice = match outcome.stop {
        Stop::Limit => "raise max-iterations or the tolerance",
        Stop::Stalled => &format!(
            "a contrast of {} is past what double precision can hold here, so lower it or leave the poorest conductor out",
            number(system.conditioning.contrast)
        ),
        _ => return Ok(()),
    };
    let iterations = outcome.iterations();
    Err(Error::BoundNotConverged(format!(
        "{what} has not converged after {iterations} iterations; {advice}"
    )))
}
