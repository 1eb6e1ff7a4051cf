//! New coefficients on the geometry that is already cut.

use std::sync::Arc;

use super::engine::Engine;
use super::{Solver, Subject, on_pool, timed};
use crate::backend::Opening;
use crate::error::Result;
use crate::fem::Discretisation;
use crate::multigrid::build_levels;
use crate::problem::Field;

impl Solver {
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
        let mut warnings = problem.check()?;
        let (options, space) = (&self.options, Arc::clone(&self.discretisation.space));
        let context = self.engine.gpu.as_ref().map(|gpu| gpu.context.clone());
        let rebuild = || -> Result<_> {
            let mut opening = Opening::new(&problem, options, context)?;
            let (discretisation, assembly) = Discretisation::new(&problem, options, space)?;
            let (finest, null_space) =
                (Arc::clone(&discretisation.operator), &discretisation.null_space);
            let levels = build_levels(finest, assembly, null_space.least(), options)?;
            let engine = Engine::new(levels, null_space.contrast(), options, &mut opening)?;
            warnings.extend(discretisation.warnings()?.iter().map(ToString::to_string));
            Ok((discretisation, engine))
        };
        let (discretisation, mut engine) = timed(&mut self.stages, "coefficients", || {
            options.ranks.together(|| on_pool(self.pool.as_deref(), rebuild))
        })?;

        std::mem::swap(engine.solution_mut(), self.engine.solution_mut());
        self.warnings.insert(Subject::Problem, warnings);
        (self.discretisation, self.engine, self.cpu_f64) = (Arc::new(discretisation), engine, None);
        self.conductors = None;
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
