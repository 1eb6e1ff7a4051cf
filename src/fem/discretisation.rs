//! The discrete problem on the finest grid: all that does not depend on the source or on the
//! boundary values.

use std::sync::Arc;

use super::coefficients::{Coefficients, Units};
use super::forms::Forms;
use super::holds::Holds;
use super::operator::Operator;
use super::rows::Assembly;
use super::space::Space;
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
        let operator = Arc::new(Operator::new(&assembly, Arc::clone(&space.layout), coefficients)?);
        let holds = Holds::new(&space, &forms, &operator)?;
        Ok((Self { space, forms, operator, holds }, assembly))
    }
}
