//! From a problem to a linear system: `Problem → Domain → Space → Discretisation → LinearSystem`.
//!
//! The first two steps are a [`CutGeometry`], which problems with other coefficients can share.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::footprint;
use super::partition::partition;
use super::stages::Stages;
use super::state::{Cache, FirstGuess, Solver, Subject};
use crate::backend::{Context, KernelHint, Opening};
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::fem::{Data, Discretisation, Potentials};
use crate::geometry::{Domain, VoxelDomain};
use crate::grid::{RunSet, Vector};
use crate::options::Options;
use crate::parallel::{on_pool, own_pool};
use crate::problem::{Field, Phases, Problem};
use crate::system::LinearSystem;
use crate::warning::Warning;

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
            let (problem, pool) = (&*problem.assembled()?, own_pool(options.threads)?);
            let set_up = || CutGeometry::new(problem, options, context)?.solver(problem);
            Ok(Self { pool: pool.clone(), ..on_pool(pool.as_deref(), set_up)? })
        })
    }

    /// Replaces the diffusion and the reaction. The matrix and the coarse levels are made again,
    /// but the level sets are not looked at, and the next solve starts from the last answer.
    /// Reports no longer hold error norms, until [`Solver::set_exact`].
    ///
    /// # Errors
    /// What is wrong with either field. The solver is then as it was.
    pub fn set_coefficients(
        &mut self,
        diffusion: impl Into<Field>,
        reaction: impl Into<Field>,
    ) -> Result<()> {
        let problem = self.problem().clone().diffusion(diffusion).reaction(reaction);
        let doubts = problem.check()?;
        let (options, context) = (&self.options, self.system.context());
        let space = Arc::clone(&self.discretisation.space);
        let rebuild = || -> Result<_> {
            let mut opening = open_device(&problem, options, context)?;
            let (discretisation, matrix) = Discretisation::new(&problem, options, space)?;
            let system = LinearSystem::new(matrix, options, &mut opening)?;
            Ok((problem_warnings(&doubts, &discretisation)?, discretisation, system))
        };
        let (warnings, discretisation, mut system) = self.stages.time("coefficients", || {
            options.ranks.together(|| on_pool(self.pool.as_deref(), rebuild))
        })?;

        std::mem::swap(system.solution_mut(), self.system.solution_mut());
        self.warnings.insert(Subject::Problem, warnings);
        (self.discretisation, self.system) = (Arc::new(discretisation), system);
        self.cache = Cache::default();
        self.forget_load();
        Ok(())
    }

    /// [`Solver::set_coefficients`] with the reaction as it is.
    pub fn set_diffusion(&mut self, diffusion: impl Into<Field>) -> Result<()> {
        self.set_coefficients(diffusion, self.problem().reaction.clone())
    }

    /// [`Solver::set_coefficients`] with the diffusion as it is.
    pub fn set_reaction(&mut self, reaction: impl Into<Field>) -> Result<()> {
        self.set_coefficients(self.problem().diffusion.clone(), reaction)
    }
}

/// A domain that is cut and numbered, with the device that was opened meanwhile.
pub(crate) struct CutGeometry<'a> {
    options: &'a Options,
    space: Arc<Space>,
    opening: Opening,
    /// The warnings about the problem's input.
    doubts: Vec<String>,
    stages: Stages,
}

impl<'a> CutGeometry<'a> {
    /// Checks `problem`, and cuts its geometry. It runs on the current pool.
    pub fn new(problem: &Problem, options: &'a Options, context: Option<Context>) -> Result<Self> {
        let mut stages = Stages::default();
        let (doubts, mut opening) = stages.time("open", || {
            let doubts = problem.check()?;
            footprint::check_roughly(problem, options)?;
            Ok::<_, Error>((doubts, open_device(problem, options, context)?))
        })?;
        let domain = find_domain(problem, options, &mut opening, &mut stages)?;
        if !options.ranks.any(!domain.active.is_empty())? {
            let cause = "no grid node has every level set negative; check their signs and the box, or refine the grid (a comparison or a 0/1 mask is never negative: write 0.5 - mask, or save the array as bool)";
            return Err(Error::EmptyDomain([vec![cause.to_owned()], doubts].concat().join("; ")));
        }
        opening.check()?;
        let space = Arc::new(stages.time("assemble", || Space::new(problem, domain))?);
        Ok(Self { options, space, opening, doubts, stages })
    }

    /// A solver for a `problem` with the same grid, level sets and materials. Its conditions may differ
    /// only in ways that leave the facets alone: not in a `where`, nor in covering an image's walls.
    pub fn solver(&mut self, problem: &Problem) -> Result<Solver> {
        let (options, mut stages) = (self.options, std::mem::take(&mut self.stages));
        let (discretisation, matrix) = stages
            .time("assemble", || Discretisation::new(problem, options, Arc::clone(&self.space)))?;
        let warnings =
            stages.time("assemble", || problem_warnings(&self.doubts, &discretisation))?;

        let (data, mut f) = (Data::of(problem), Vector::zeros(self.space.layout.len())?);
        let mut load = || Potentials::load(&discretisation, &data, &mut f);
        let system = || LinearSystem::new(matrix, options, &mut self.opening);
        // Coarsening is many small steps, between which the load keeps the other threads busy.
        // Several ranks must send their messages in the same order, so they take turns.
        let (load, mut system) = stages.time("load and coarsen", || {
            let is_alone = options.ranks.is_alone();
            let (load, system) =
                if is_alone { rayon::join(load, system) } else { (Ok(load()?), system()) };
            Ok::<_, Error>((load?, system?))
        })?;
        stages.add("load and coarsen", -system.backend_seconds);
        stages.add("back end", system.backend_seconds);
        *system.load_mut() = f;

        let mut solver = Solver {
            options: options.clone(),
            pool: None,
            discretisation: Arc::new(discretisation),
            system,
            data,
            exact: None,
            start: FirstGuess::default(),
            cache: Cache::default(),
            warnings: BTreeMap::from([(Subject::Problem, warnings)]),
            stages,
        };
        // The setters check the data. They also drop the load, so that is stored last.
        solver.set_source(problem.source.clone())?;
        for (condition, boundary) in problem.boundaries.iter().enumerate() {
            solver.set_value(condition, &boundary.value)?;
        }
        problem.exact.iter().try_for_each(|exact| solver.set_exact(exact.clone()))?;
        solver.cache.load = Some(load);
        Ok(solver)
    }
}

/// Starts to open any device that `problem` is to run on, and to compile its kernels.
pub(crate) fn open_device(
    problem: &Problem,
    options: &Options,
    given: Option<Context>,
) -> Result<Opening> {
    let [diffusion, reaction] =
        [&problem.diffusion, &problem.reaction].map(|field| field.function.constant(&problem.grid));
    let is_uniform = diffusion.and(reaction).is_some()
        && problem.materials.is_empty()
        && problem.image.is_none()
        && !problem.axisymmetric;
    let hint =
        KernelHint { dim: problem.grid.dim(), is_uniform, has_reaction: reaction != Some(0.0) };
    Opening::new(hint, options, given)
}

/// Samples the geometry, and cuts it once it is known to fit in memory.
fn find_domain(
    problem: &Problem,
    options: &Options,
    opening: &mut Opening,
    stages: &mut Stages,
) -> Result<Domain> {
    let mut fits = |active: &RunSet, boundary_cells: &RunSet| {
        footprint::check(problem, options, active.len() as f64, boundary_cells.len() as f64)?;
        opening.consider(active.len())
    };
    let partition = stages.time("sample", || partition(problem, &options.ranks))?;
    if let Some(phases) = Phases::of(problem)? {
        let voxels = stages.time("sample", || VoxelDomain::new(problem, &phases, &partition))?;
        if !options.ranks.any(!voxels.active.is_empty())? {
            return Err(Error::EmptyDomain("no material of the image has any diffusion".into()));
        }
        fits(&voxels.active, &voxels.boundary_cells)?;
        stages.time("cut", || Domain::of_voxels(problem, &partition, voxels))
    } else {
        let outline = stages.time("sample", || Domain::outline(problem, options, &partition))?;
        fits(&outline.domain.active, &outline.domain.boundary_cells)?;
        stages.time("cut", || outline.integrate(problem))
    }
}

/// The `doubts` about a problem's input, and the warnings about its discretisation.
fn problem_warnings(doubts: &[String], discretisation: &Discretisation) -> Result<Vec<Warning>> {
    Ok(doubts.iter().cloned().map(Warning::Input).chain(discretisation.warnings()?).collect())
}
