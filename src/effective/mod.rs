//! The effective conductivity of a sample: plates on two opposite faces, and the rest insulated;
//! or a periodic cell.

mod periodic;
mod plates;
mod report;
mod sample;
mod voxels;

use std::ops::ControlFlow;
use std::time::Instant;

pub use self::report::{AxisReport, Effective, EffectiveProgress};
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::options::Options;
use crate::problem::{Boundary, Phases, Problem};
use crate::report::{Progress, Report};
use crate::solver::{Engine, Solver, on_pool, own_pool};

const AXES: [&str; 3] = ["x", "y", "z"];

/// Which bounds on the conductivity of an image's voxels are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bound {
    /// Both, and their geometric mean as the value.
    Both,
    /// That of cell-centred volumes with harmonic means.
    Lower,
    /// That of Q1 elements.
    Upper,
}

impl Bound {
    /// `both`, `lower` or `upper`.
    pub fn name(self) -> &'static str {
        ["both", "lower", "upper"][self as usize]
    }
}

/// What [`effective`] finds, and how.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EffectiveOptions {
    /// The axes, from 0 for x. All by default, which an empty list also means.
    pub axes: Vec<usize>,
    /// Both by default. Level sets have no bounds, and ignore it.
    pub bound: Bound,
    /// Whether all faces are joined under a unit mean gradient, in place of the plates. The report
    /// then has the full tensor, for which every axis is solved. False by default.
    pub periodic: bool,
    /// The relative error that the iteration may leave in a conductivity. 1e-4 by default.
    pub tolerance: f64,
    /// The back end, the threads and the cycle. Its tolerance is not used.
    pub solver: Options,
}

impl Default for EffectiveOptions {
    fn default() -> Self {
        Self {
            axes: Vec::new(),
            bound: Bound::Both,
            periodic: false,
            tolerance: 1e-4,
            solver: Options::default(),
        }
    }
}

/// The effective conductivity of the domain and the materials of `problem`, whose sources,
/// reactions and boundary conditions play no part. A sample with no path between the plates has 0.
///
/// ```
/// use ghostmg::{EffectiveOptions, Image, Material, Order, Problem, effective};
///
/// // Two layers across x, which conduct in series along x and in parallel along y.
/// let layers = Problem::on_image(&Image::new([2, 2], &[0u8, 0, 1, 1], Order::C)?)?
///     .material(Material::labels(0.0..=0.0).diffusion(1.0))
///     .material(Material::labels(1.0..=1.0).diffusion(3.0));
/// let axes = effective(&layers, &EffectiveOptions::default())?.axes;
/// assert!((axes[0].value - 1.5).abs() < 1e-6 && (axes[1].value - 2.0).abs() < 1e-6);
/// # Ok::<(), ghostmg::Error>(())
/// ```
///
/// # Errors
/// As for [`Solver::new`] and [`Solver::solve`], and [`Error::BoundNotConverged`].
pub fn effective(problem: &Problem, options: &EffectiveOptions) -> Result<Effective> {
    effective_with(problem, options, |_| ControlFlow::Continue(()))
}

/// Like [`effective`], and calls `progress` before each set-up and with each new residual. If that
/// breaks, the result is [`Error::Cancelled`].
pub fn effective_with(
    problem: &Problem,
    options: &EffectiveOptions,
    mut progress: impl FnMut(EffectiveProgress) -> ControlFlow<()> + Send,
) -> Result<Effective> {
    options.solver.ranks.together(|| measure(problem, options, &mut progress))
}

fn measure(problem: &Problem, options: &EffectiveOptions, progress: Watcher) -> Result<Effective> {
    let (start, dim) = (Instant::now(), problem.grid.dim());
    options.solver.check()?;
    if !(options.tolerance > 0.0 && options.tolerance < 1.0) {
        return Err(Error::Invalid(format!(
            "the tolerance is {}, but it must lie between 0 and 1",
            options.tolerance
        )));
    }
    if problem.axisymmetric {
        return Err(Error::Invalid(
            "an effective conductivity is that of a box, and not of a body of revolution; solve between plates, and take their flux".into(),
        ));
    }
    options.axes.iter().try_for_each(|&axis| check_axis(axis, dim))?;
    let is_wanted = |axis: &usize| options.axes.is_empty() || options.axes.contains(axis);
    let (axes, phases): (Vec<usize>, _) =
        ((0..dim).filter(is_wanted).collect(), Phases::of(problem)?);
    let report = Effective::new(&problem.grid, options.solver.ranks.count());
    let total = if options.periodic { dim } else { axes.len() };
    let mut run = Run { options, report, total, done: 0, progress };
    on_pool(own_pool(&options.solver)?.as_deref(), || match &phases {
        Some(phases) => {
            run.warn(problem.check()?);
            run.total *= run.bounds().count();
            let sample =
                if options.periodic { problem.as_unit_cell() } else { problem.as_sample() };
            run.on_voxels(&sample, phases, &axes)
        }
        None if options.periodic => run.round_level_sets(problem, &axes),
        None => axes.iter().try_for_each(|&axis| run.on_level_sets(problem, axis)),
    })?;
    run.report.seconds.setup = start.elapsed().as_secs_f64() - run.report.seconds.solve;
    Ok(run.report)
}

fn check_axis(axis: usize, dim: usize) -> Result<()> {
    let name = AXES.get(axis).map_or_else(|| axis.to_string(), |name| (*name).into());
    if axis < dim {
        Ok(())
    } else {
        Err(Error::Invalid(format!("there is no axis {name}: the sample has {dim} dimensions")))
    }
}

impl Problem {
    /// Its domain and materials alone, with `u = 1` on the lower face across `axis` and 0 on the
    /// upper one. Those conditions are named `inlet` and `outlet`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there is no such axis.
    pub fn between_plates(&self, axis: usize) -> Result<Self> {
        check_axis(axis, self.grid.dim())?;
        let plate =
            |value: f64, end: &str| Boundary::dirichlet(value).on(format!("{}{end}", AXES[axis]));
        Ok(self
            .as_sample()
            .boundary(plate(1.0, "min").named("inlet"))
            .boundary(plate(0.0, "max").named("outlet")))
    }

    /// Its domain and materials alone, with all faces joined.
    pub(crate) fn as_unit_cell(&self) -> Self {
        (0..self.grid.dim()).fold(self.as_sample(), Self::periodic)
    }

    /// Its domain and materials alone.
    fn as_sample(&self) -> Self {
        let mut bare = Self {
            domain: self.domain.clone(),
            diffusion: self.diffusion.clone(),
            materials: self.materials.clone(),
            image: self.image.clone(),
            axisymmetric: self.axisymmetric,
            is_sample: true,
            ..Self::new(self.grid)
        };
        for material in &mut bare.materials {
            (material.reaction, material.source, material.power) = (None, None, None);
        }
        bare
    }
}

/// The conductivity of a uniform box that has this conductance along `axis`.
fn mean_over(grid: &Grid, axis: usize, conductance: f64) -> f64 {
    let side = |axis: usize| grid.max()[axis] - grid.min()[axis];
    (0..grid.dim())
        .filter(|&other| other != axis)
        .fold(conductance * side(axis), |value, other| value / side(other))
}

/// One call of [`effective_with`].
struct Run<'a> {
    options: &'a EffectiveOptions,
    report: Effective,
    /// How many solves there are, and how many of them are done.
    total: usize,
    done: usize,
    progress: Watcher<'a>,
}

type Watcher<'a> = &'a mut (dyn FnMut(EffectiveProgress) -> ControlFlow<()> + Send);

impl Run<'_> {
    fn on_level_sets(&mut self, problem: &Problem, axis: usize) -> Result<()> {
        let mut report = AxisReport::new(axis, 0.0);
        self.announce(axis, Bound::Both)?;
        // The flux is the conductance, and the balance that the solver asks for bounds its error.
        let tolerance = crate::Tolerance::Relative((1e-4 * self.options.tolerance).max(1e-15));
        let options = Options {
            tolerance,
            method: crate::Method::Cg,
            threads: None,
            ..self.options.solver.clone()
        };
        let mut solver = Solver::new(&problem.between_plates(axis)?, &options)?;
        let solution = solver.solve_with(|now| self.tell(axis, Bound::Both, Some(now)))?;
        let (solved, grid) = (solution.report(), &problem.grid);
        let [connected, mean] = solver.discretisation.spanning_share_and_mean_diffusion(axis)?;
        (report.connected, report.iterations) = (connected, solved.iterations);
        self.take_in(solved, grid);
        self.done += 1;
        let flux = if connected > 0.0 { solved.boundaries[0].flux } else { 0.0 };
        self.finish_axis(report, mean_over(grid, axis, flux), mean * self.report.fraction);
        Ok(())
    }

    /// Takes from the report of a solve on level sets what holds of the whole sample.
    fn take_in(&mut self, solved: &Report, grid: &Grid) {
        let volume: f64 = grid.min().iter().zip(grid.max()).map(|(low, high)| high - low).product();
        self.report.fraction = solved.volume / volume;
        self.report.seconds.solve += solved.seconds.solve;
        (self.report.backend, self.report.adapter) =
            (solved.backend.clone(), solved.adapter.clone());
        // Closed pockets and plates that nothing touches are what `connected` is for.
        let is_expected =
            |warning: &&String| warning.contains("u floats") || warning.contains("matches no part");
        self.warn(solved.warnings.iter().filter(|warning| !is_expected(warning)).cloned());
    }

    fn note_engine(&mut self, engine: &Engine) {
        (self.report.backend, self.report.adapter) = engine.names();
        self.warn(engine.warnings.iter().cloned());
    }

    /// Those that are asked for.
    fn bounds(&self) -> impl Iterator<Item = Bound> + use<> {
        let asked = self.options.bound;
        [Bound::Lower, Bound::Upper]
            .into_iter()
            .filter(move |&bound| asked == bound || asked == Bound::Both)
    }

    fn finish_axis(&mut self, report: AxisReport, value: f64, mean_diffusion: f64) {
        let tortuosity = (value > 0.0).then(|| mean_diffusion / value);
        self.report.axes.push(AxisReport { value, tortuosity, ..report });
    }

    fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        for warning in warnings {
            if !self.report.warnings.contains(&warning) {
                self.report.warnings.push(warning);
            }
        }
    }

    /// Reports on the solve for one bound of an axis, or with no `solve` on its set-up.
    fn tell(&mut self, axis: usize, bound: Bound, solve: Option<Progress>) -> ControlFlow<()> {
        let (done, total) = (self.done, self.total);
        (self.progress)(EffectiveProgress { axis: AXES[axis], bound, done, total, solve })
    }

    /// Tells of a set-up that is about to begin.
    fn announce(&mut self, axis: usize, bound: Bound) -> Result<()> {
        self.tell(axis, bound, None).continue_value().ok_or(Error::Cancelled)
    }
}
