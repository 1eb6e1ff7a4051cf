//! The front door: set a problem up once, and solve it as often as its data change.

mod algebra;
mod analysis;
mod coefficients;
mod conductors;
mod engine;
mod footprint;
mod gradient;
mod guess;
mod partition;
mod resident;
mod run;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

pub use self::analysis::{Factor, System};
use self::conductors::Conductors;
pub(crate) use self::engine::Engine;
pub(crate) use self::gradient::UnitCell;
pub(crate) use self::partition::partition;
use crate::backend::{Context, Cpu, Gpu, Opening};
use crate::dofs::Space;
use crate::error::{Error, Result, closest};
use crate::fem::{Data, Discretisation, Load};
use crate::geometry::{Domain, Signs, VoxelDomain};
use crate::grid::{RunSet, Vector};
use crate::memory;
use crate::multigrid::build_levels;
use crate::options::Options;
use crate::problem::{Field, Phases, Problem};
use crate::report::Progress;
use crate::solution::Solution;

/// A problem that is set up: its geometry, its matrix and its multigrid levels.
///
/// The source and the boundary values can be changed without repeating any of that, and each solve
/// starts from the answer before it.
pub struct Solver {
    options: Options,
    pool: Option<Arc<rayon::ThreadPool>>,
    pub(crate) discretisation: Arc<Discretisation>,
    pub(crate) engine: Engine,
    data: Data,
    exact: Option<Field>,
    /// `None` when the data have changed since the load vector was made.
    load: Option<Load>,
    /// The last answer, which a [`Solution`] may share, and the one before it, to be reused.
    answer: Option<Arc<Vector<f64>>>,
    spare: Option<Arc<Vector<f64>>>,
    /// Whether the next solve starts from the last answer.
    warm: bool,
    /// What is known of the floating conductors, once a solve has needed it.
    conductors: Option<Conductors>,
    /// The rows of the patch at which a first guess had no value.
    gaps: Vec<usize>,
    /// For the caller's own vectors: a back end in double precision, and each unknown's address.
    cpu_f64: Option<Cpu<f64>>,
    addresses: OnceLock<Vec<u32>>,
    /// Those about the problem, by what they are about, so that new data replace their own.
    warnings: BTreeMap<Subject, Vec<String>>,
    /// The steps of the set-up that no report has counted yet, with their seconds.
    pub(crate) stages: Vec<(&'static str, f64)>,
}

/// What some warnings are about.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Problem,
    Source,
    /// The value of the boundary condition with this number.
    Value(usize),
    Exact,
}

/// A pool of the threads that `options` ask for, unless they leave that to the current pool.
pub(crate) fn own_pool(options: &Options) -> Result<Option<Arc<rayon::ThreadPool>>> {
    let pool = options.threads.map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map(Arc::new)
            .map_err(|cause| Error::TooLarge(format!("cannot start {threads} threads: {cause}")))
    });
    pool.transpose()
}

/// Runs `work` on a thread of the pool, where forking costs least.
pub(crate) fn on_pool<R: Send>(
    pool: Option<&rayon::ThreadPool>,
    work: impl FnOnce() -> R + Send,
) -> R {
    match pool {
        Some(pool) => pool.install(work),
        None => rayon::scope(|_| work()),
    }
}

fn timed<R>(
    stages: &mut Vec<(&'static str, f64)>,
    name: &'static str,
    work: impl FnOnce() -> R,
) -> R {
    let start = Instant::now();
    let result = work();
    stages.push((name, start.elapsed().as_secs_f64()));
    result
}

/// Empties `stages`, and returns their time.
fn take_seconds(stages: &mut Vec<(&'static str, f64)>) -> f64 {
    stages.drain(..).fold(0.0, |sum, stage| sum + stage.1)
}

/// Samples and cuts the geometry, once it is known to fit. The `warnings` may explain an empty one.
fn find_domain(
    problem: &Problem,
    options: &Options,
    opening: &mut Opening,
    stages: &mut Vec<(&'static str, f64)>,
    warnings: &[String],
) -> Result<Domain> {
    let mut fits = |active: &RunSet, boundary_cells: &RunSet| {
        footprint::check(problem, options, active.len() as f64, boundary_cells.len() as f64)?;
        opening.consider(active.len())
    };
    let (ranks, phases) = (&options.ranks, Phases::of(problem)?);
    let domain = if let Some(phases) = phases {
        let voxels = timed(stages, "sample", || {
            VoxelDomain::new(problem, &phases, &partition(problem, ranks)?)
        })?;
        if !ranks.any(!voxels.active.is_empty())? {
            return Err(Error::EmptyDomain("no material of the image has any diffusion".into()));
        }
        fits(&voxels.active, &voxels.boundary_cells)?;
        timed(stages, "cut", || Domain::of_voxels(problem, voxels))?
    } else {
        let signs =
            timed(stages, "sample", || Signs::sample(problem, &partition(problem, ranks)?))?;
        fits(&signs.active, &signs.boundary_cells())?;
        timed(stages, "cut", || Domain::new(problem, options, signs))?
    };
    if !ranks.any(!domain.active.is_empty())? {
        let cause = "no grid node has every level set negative; check their signs and the box, or refine the grid (a comparison or a 0/1 mask is never negative: write 0.5 - mask, or save the array as bool)";
        return Err(Error::EmptyDomain([&[cause.to_owned()], warnings].concat().join("; ")));
    }
    Ok(domain)
}

impl Solver {
    /// Sets `problem` up.
    ///
    /// # Errors
    /// Anything wrong with the problem or the options, a grid that cannot fit in memory, and with
    /// [`Backend::Gpu`](crate::Backend::Gpu) a missing or failing device.
    pub fn new(problem: &Problem, options: &Options) -> Result<Self> {
        Self::with_context(problem, options, None)
    }

    /// Like [`Solver::new`], on the caller's own device, whatever the size of the grid. The outer
    /// iteration runs there too if the device has `SHADER_F64`. With
    /// [`Backend::Auto`](crate::Backend::Auto) the CPU takes over if the device fails.
    pub fn with_device(
        problem: &Problem,
        options: &Options,
        device: &wgpu::Device,
        queue: &wgpu::Queue,
    ) -> Result<Self> {
        Self::with_context(problem, options, Some(Context::new(device.clone(), queue.clone())))
    }

    pub(crate) fn with_context(
        problem: &Problem,
        options: &Options,
        context: Option<Context>,
    ) -> Result<Self> {
        options.ranks.together(|| {
            options.check()?;
            let pool = own_pool(options)?;
            on_pool(pool.as_deref(), || Self::set_up(problem, options, context, pool.clone()))
        })
    }

    fn set_up(
        problem: &Problem,
        options: &Options,
        context: Option<Context>,
        pool: Option<Arc<rayon::ThreadPool>>,
    ) -> Result<Self> {
        let (mut stages, mut warnings) = (Vec::new(), Vec::new());
        let mut opening = timed(&mut stages, "open", || {
            warnings = problem.check()?;
            footprint::check_roughly(problem, options)?;
            Opening::new(problem, options, context)
        })?;
        let (ranks, domain) =
            (&options.ranks, find_domain(problem, options, &mut opening, &mut stages, &warnings)?);
        opening.check()?;
        let (discretisation, assembly) = timed(&mut stages, "assemble", || {
            Discretisation::new(problem, options, Arc::new(Space::new(problem, domain)?))
        })?;
        // Coarsening is many small steps, between which the load keeps the other threads busy.
        let (data, mut f) =
            (Data::of(problem), Vector::zeros(discretisation.operator.layout.len())?);
        let (load, levels) = timed(&mut stages, "load and coarsen", || {
            let finest = Arc::clone(&discretisation.operator);
            let mut load = || Load::new(&discretisation, &data, &mut f, true);
            let levels =
                || build_levels(finest, assembly, discretisation.null_space.least(), options);
            // Ranks must talk in the same order.
            let (load, levels) =
                if ranks.is_alone() { rayon::join(load, levels) } else { (Ok(load()?), levels()) };
            Ok::<_, Error>((Some(load?), levels?))
        })?;
        let mut engine = timed(&mut stages, "back end", || {
            if problem.grid.dim() == 3 {
                // The set-up's scratch space would otherwise add to the peak of the solve.
                memory::release();
            }
            Engine::new(levels, discretisation.null_space.contrast(), options, &mut opening)
        })?;
        *engine.load_mut() = f;
        warnings.extend(discretisation.warnings()?.iter().map(ToString::to_string));
        let mut solver = Self {
            options: options.clone(),
            pool,
            discretisation: Arc::new(discretisation),
            engine,
            data,
            exact: None,
            load: None,
            answer: None,
            spare: None,
            warm: false,
            conductors: None,
            gaps: Vec::new(),
            cpu_f64: None,
            addresses: OnceLock::new(),
            warnings: BTreeMap::from([(Subject::Problem, warnings)]),
            stages,
        };
        // The setters check the data. They also drop the load, so that is stored last.
        solver.set_source(problem.source.clone())?;
        for (entry, boundary) in problem.boundaries.iter().enumerate() {
            solver.set_value(entry, &boundary.value)?;
        }
        problem.exact.iter().try_for_each(|exact| solver.set_exact(exact.clone()))?;
        solver.load = load;
        Ok(solver)
    }

    /// Solves the problem.
    ///
    /// # Errors
    /// [`Error::NotConverged`] with the last iterate, a device fault, or what is wrong with data
    /// that were set since the last solve. The solver can be used again afterwards.
    pub fn solve(&mut self) -> Result<Solution> {
        self.solve_with(|_| ControlFlow::Continue(()))
    }

    /// Like [`Solver::solve`], and calls `progress` with each new residual. If that breaks, the
    /// solve ends with [`Error::Cancelled`].
    pub fn solve_with(
        &mut self,
        mut progress: impl FnMut(Progress) -> ControlFlow<()> + Send,
    ) -> Result<Solution> {
        self.on_all(|solver| solver.run(&mut progress))
    }

    /// Runs `work` on the pool, and on all ranks together.
    fn on_all<R: Send>(&mut self, work: impl FnOnce(&mut Self) -> Result<R> + Send) -> Result<R> {
        let (ranks, pool) = (self.options.ranks.clone(), self.pool.clone());
        ranks.together(|| on_pool(pool.as_deref(), || work(self)))
    }

    /// Replaces the source. Reports no longer hold error norms, until [`Solver::set_exact`].
    pub fn set_source(&mut self, source: impl Into<Field>) -> Result<()> {
        let source = source.into();
        let warnings = self.problem().check_volume_field("the source", &source)?;
        self.warnings.insert(Subject::Source, warnings);
        (self.data.source, self.data.integrals) = (source, None);
        self.forget_load();
        Ok(())
    }

    /// Replaces the value of the boundary conditions of this name. Reports no longer hold error
    /// norms, until [`Solver::set_exact`].
    pub fn set_boundary_value(&mut self, name: &str, value: impl Into<Field>) -> Result<()> {
        let (problem, value) = (self.problem(), value.into());
        let names: Vec<String> =
            (0..problem.boundaries.len()).map(|entry| problem.boundary_name(entry)).collect();
        if !names.iter().any(|known| known == name) {
            let hint = closest(name, names.iter().map(String::as_str))
                .map_or_else(String::new, |near| format!("; did you mean \"{near}\"?"));
            return Err(Error::Invalid(format!("no boundary condition is named \"{name}\"{hint}")));
        }
        let mut entries = names.iter().enumerate().filter(|(_, known)| *known == name);
        entries.try_for_each(|(entry, _)| self.set_value(entry, &value))
    }

    fn set_value(&mut self, entry: usize, value: &Field) -> Result<()> {
        let (problem, constant) = (self.problem(), value.function.constant(&self.problem().grid));
        if problem.boundaries[entry].is_total && !constant.is_some_and(f64::is_finite) {
            let name = problem.boundary_name(entry);
            return Err(Error::Invalid(format!(
                "the value of \"{name}\" is a total flux, so it must be a finite number"
            )));
        }
        self.warnings.insert(Subject::Value(entry), value.function.check(&self.problem().grid)?);
        self.data.values[entry] = value.clone();
        self.forget_load();
        Ok(())
    }

    /// Drops what belonged to the old data.
    fn forget_load(&mut self) {
        (self.load, self.exact) = (None, None);
        self.warnings.remove(&Subject::Exact);
        self.engine.gpu.iter_mut().for_each(Gpu::forget_data);
    }

    /// Gives the exact solution for the present data, so that reports hold the error norms.
    pub fn set_exact(&mut self, exact: impl Into<Field>) -> Result<()> {
        let exact = exact.into();
        let warnings = self.problem().check_volume_field("the exact solution", &exact)?;
        self.warnings.insert(Subject::Exact, warnings);
        self.exact = Some(exact);
        Ok(())
    }

    /// Makes the next solve start from zero, as the first one did.
    pub fn reset(&mut self) {
        self.warm = false;
        self.engine.gpu.iter_mut().for_each(Gpu::forget_answer);
    }

    fn problem(&self) -> &Problem {
        &self.discretisation.forms.problem
    }

    fn all_warnings(&self) -> Result<Vec<String>> {
        self.options
            .ranks
            .texts(self.warnings.values().flatten().chain(&self.engine.warnings).cloned().collect())
    }

    /// The load for the present data, with its vector in the engine.
    fn take_load(&mut self) -> Result<Load> {
        match self.load.take() {
            Some(load) => Ok(load),
            None => timed(&mut self.stages, "load", || {
                Load::new(&self.discretisation, &self.data, self.engine.load_mut(), true)
            }),
        }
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
