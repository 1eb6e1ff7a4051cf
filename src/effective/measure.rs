//! The entry points, and the choice between level sets and an image.

use std::ops::ControlFlow;
use std::time::Instant;

use super::options::EffectiveOptions;
use super::problems::check_axis;
use super::report::{Effective, EffectiveProgress};
use super::reporter::{EffectiveWatcher, Reporter};
use super::{images, level_sets};
use crate::error::{Error, Result};
use crate::parallel::{on_pool, own_pool};
use crate::problem::{Phases, Problem};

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
/// As for [`Solver::new`](crate::Solver::new) and [`Solver::solve`](crate::Solver::solve), and
/// [`Error::BoundNotConverged`].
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

fn measure(
    problem: &Problem,
    options: &EffectiveOptions,
    progress: EffectiveWatcher,
) -> Result<Effective> {
    let (start, dim, problem) = (Instant::now(), problem.grid.dim(), &*problem.assembled()?);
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
    let (axes, phases) = (Vec::from_iter((0..dim).filter(is_wanted)), Phases::of(problem)?);
    let solves = if options.periodic { dim } else { axes.len() };
    let mut reporter = Reporter::new(options, &problem.grid, solves, progress);
    on_pool(own_pool(options.solver.threads)?.as_deref(), || match &phases {
        Some(phases) => images::find_bounds(&mut reporter, problem, phases, &axes),
        None if options.periodic => level_sets::as_unit_cell(&mut reporter, problem, &axes),
        None => level_sets::between_plates(&mut reporter, problem, &axes),
    })?;
    let seconds = &mut reporter.report.seconds;
    seconds.total = start.elapsed().as_secs_f64();
    seconds.setup = seconds.total - seconds.solve;
    Ok(reporter.report)
}
