//! What a solver keeps between solves, and the setters of its data.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::stages::Stages;
use crate::backend::ResidentLoad;
use crate::error::{Error, Result, closest};
use crate::fem::{Data, Discretisation, Load, PartialLoad, Potentials};
use crate::grid::Vector;
use crate::options::Options;
use crate::parallel::on_pool;
use crate::problem::{Field, Problem};
use crate::system::LinearSystem;
use crate::warning::Warning;

/// A problem that is set up: its geometry, its matrix and its multigrid levels.
///
/// The source and the boundary values can be changed without repeating any of that, and each solve
/// starts from the answer before it.
pub struct Solver {
    pub(super) options: Options,
    pub(super) pool: Option<Arc<rayon::ThreadPool>>,
    pub(crate) discretisation: Arc<Discretisation>,
    pub(crate) system: LinearSystem,
    pub(super) data: Data,
    pub(super) exact: Option<Field>,
    pub(super) start: FirstGuess,
    pub(super) cache: Cache,
    /// By their subject, so that new data replace their own warnings only.
    pub(super) warnings: BTreeMap<Subject, Vec<Warning>>,
    pub(crate) stages: Stages,
}

/// What the next solve starts from.
#[derive(Default)]
pub(super) struct FirstGuess {
    /// Whether that is `answer` or else the system's `u`, rather than zero.
    pub is_warm: bool,
    /// The last answer, which a `Solution` may share.
    pub answer: Option<Arc<Vector<f64>>>,
    /// The answer before that, whose memory is used again once no `Solution` has it.
    pub spare: Option<Arc<Vector<f64>>>,
    /// The potentials that the last answer gave the floating conductors which are unknowns.
    pub potentials: Vec<f64>,
    /// The rows of the patch at which a caller's guess had no value.
    pub missing: Vec<usize>,
}

/// What solves make when they first need it. New coefficients void all of it.
#[derive(Default)]
pub(super) struct Cache {
    /// The load of the solver's own data, while the system's `f` holds its vector.
    pub load: Option<(Load, Potentials)>,
    /// For sources in buffers: the device's means to make a load of them, and the load of the other
    /// data, while the device holds its vector.
    pub resident: Option<ResidentLoad>,
    pub partial_load: Option<PartialLoad>,
}

/// What some warnings are about, in the order of the report.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Problem,
    Source,
    /// The value of the boundary condition with this number.
    Value(usize),
    Exact,
    LastSolve,
}

impl Solver {
    /// Replaces the source. Reports no longer hold error norms, until [`Solver::set_exact`].
    pub fn set_source(&mut self, source: impl Into<Field>) -> Result<()> {
        let source = source.into();
        self.warn_of_input(
            Subject::Source,
            self.problem().check_volume_field("the source", &source)?,
        );
        (self.data.source, self.data.integrals) = (source, None);
        self.forget_load();
        Ok(())
    }

    /// Replaces the value of the boundary conditions of this name. Reports no longer hold error
    /// norms, until [`Solver::set_exact`].
    pub fn set_boundary_value(&mut self, name: &str, value: impl Into<Field>) -> Result<()> {
        let (problem, value) = (self.problem(), value.into());
        let names =
            Vec::from_iter((0..problem.boundaries.len()).map(|at| problem.boundary_name(at)));
        if !names.iter().any(|known| known == name) {
            let hint = closest(name, names.iter().map(String::as_str))
                .map_or_else(String::new, |near| format!("; did you mean \"{near}\"?"));
            return Err(Error::Invalid(format!("no boundary condition is named \"{name}\"{hint}")));
        }
        let mut conditions = (0..names.len()).filter(|&condition| names[condition] == name);
        conditions.try_for_each(|condition| self.set_value(condition, &value))
    }

    pub(super) fn set_value(&mut self, condition: usize, value: &Field) -> Result<()> {
        let problem = self.problem();
        let is_number = value.function.constant(&problem.grid).is_some_and(f64::is_finite);
        if problem.boundaries[condition].is_total && !is_number {
            let name = problem.boundary_name(condition);
            return Err(Error::Invalid(format!(
                "the value of \"{name}\" is a total flux, so it must be a finite number"
            )));
        }
        self.warn_of_input(Subject::Value(condition), value.function.check(&problem.grid)?);
        self.data.values[condition] = value.clone();
        self.forget_load();
        Ok(())
    }

    /// Gives the exact solution for the present data, so that reports hold the error norms.
    pub fn set_exact(&mut self, exact: impl Into<Field>) -> Result<()> {
        let exact = exact.into();
        let doubts = self.problem().check_volume_field("the exact solution", &exact)?;
        self.warn_of_input(Subject::Exact, doubts);
        self.exact = Some(exact);
        Ok(())
    }

    /// Makes the next solve start from zero, as the first one did.
    pub fn reset(&mut self) {
        self.start.is_warm = false;
        self.system.gpu.iter_mut().for_each(|gpu| gpu.has_answer = false);
    }

    /// Drops what belonged to the old data.
    pub(super) fn forget_load(&mut self) {
        (self.cache.load, self.cache.partial_load, self.exact) = (None, None, None);
        self.warnings.remove(&Subject::Exact);
    }

    /// Puts the last answer back in the system's `u`. If a `Solution` still has it, it is copied,
    /// and into the answer before that if possible, so that time steps allocate nothing.
    pub(crate) fn take_back_answer(&mut self) -> Result<()> {
        let FirstGuess { answer, spare, .. } = &mut self.start;
        let Some(last) = answer.take() else { return Ok(()) };
        *self.system.solution_mut() = match Arc::try_unwrap(last) {
            Ok(own) => own,
            Err(shared) => {
                let free = spare.take().and_then(Arc::into_inner);
                let copy = free.map_or_else(|| Vector::zeros(shared.len()), Ok);
                let mut copy = copy.inspect_err(|_| *answer = Some(Arc::clone(&shared)))?;
                copy.copy_from_slice(&shared);
                *spare = Some(shared);
                copy
            }
        };
        Ok(())
    }

    pub(super) fn problem(&self) -> &Problem {
        &self.discretisation.forms.problem
    }

    /// Runs `work` on the pool, and on all ranks together.
    pub(crate) fn on_all<R: Send>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<R> + Send,
    ) -> Result<R> {
        let (ranks, pool) = (self.options.ranks.clone(), self.pool.clone());
        ranks.together(|| on_pool(pool.as_deref(), || work(self)))
    }

    fn warn_of_input(&mut self, subject: Subject, doubts: Vec<String>) {
        self.warnings.insert(subject, doubts.into_iter().map(Warning::Input).collect());
    }

    /// The texts of all ranks' warnings that are `wanted`.
    pub(crate) fn warning_texts(&self, wanted: fn(&Warning) -> bool) -> Result<Vec<String>> {
        let own = self
            .warnings
            .values()
            .flatten()
            .chain(&self.system.gpu_fault)
            .filter(|warning| wanted(warning));
        self.options.ranks.texts(own.map(Warning::to_string).collect())
    }
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solver")
            .field("grid", &self.problem().grid)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
