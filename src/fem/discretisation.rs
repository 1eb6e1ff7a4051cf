//! The discrete problem on the finest grid: all that does not depend on the source or on the
//! boundary values.

use std::sync::Arc;

use super::coefficients::{Coefficients, Units};
use super::forms::Forms;
use super::holds::Holds;
use super::jumps;
use super::operator::Operator;
use super::rows::Assembly;
use super::scheme::Scheme;
use super::space::Space;
use super::thin::Thin;
use crate::error::Result;
use crate::options::Options;
use crate::problem::Problem;

pub(crate) struct Discretisation {
    pub space: Arc<Space>,
    pub forms: Forms,
    pub operator: Arc<Operator>,
    pub holds: Holds,
}

impl Discretisation {
    /// Also returns the matrix in the form that the coarse levels are made from.
    pub fn new(
        problem: &Problem,
        options: &Options,
        space: Arc<Space>,
    ) -> Result<(Self, Assembly)> {
        let units = Units::new(problem, &space.domain)?;
        let coefficients = Coefficients::sample(problem, &units, &space.domain, &space.layout)?;
        let (forms, assembly) = Forms::new(problem, options, &space, units, &coefficients)?;
        let layout = Arc::clone(&space.layout);
        let mut operator = match space.domain.is_image() {
            true => Operator::of_image(&assembly, layout, coefficients, Scheme::Voxels)?,
            false => Operator::new(&assembly, layout, coefficients)?,
        };
        operator.patch.thin = Thin::new(&space, &operator.patch)?;
        let operator = Arc::new(operator);
        let holds = Holds::new(&space, &forms, &operator)?;
        Ok((Self { space, forms, operator, holds }, assembly))
    }

    /// Warnings about what the grid cannot hold, and about what came to nothing.
    pub fn warnings(&self) -> Vec<String> {
        let (problem, domain) = (&self.forms.problem, &self.space.domain);
        let mut warnings = self.forms.boundary.warnings(problem);
        warnings
            .extend(domain.warnings().iter().cloned().chain(jumps::warning(problem, &self.space)));
        warnings
    }
}
