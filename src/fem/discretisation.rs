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
use crate::grid::Unknown;
use crate::options::Options;
use crate::problem::Problem;

pub(crate) struct Discretisation {
    pub space: Arc<Space>,
    pub forms: Forms,
    pub operator: Arc<Operator>,
    pub holds: Holds,
    /// Those of all ranks.
    pub unknowns: usize,
}

impl Discretisation {
    /// Also returns the matrix in the form that the coarse levels are made from.
    pub fn new(
        problem: &Problem,
        options: &Options,
        space: Arc<Space>,
    ) -> Result<(Self, Assembly)> {
        let units = Units::new(problem, &space.domain)?;
        let mut coefficients = Coefficients::sample(problem, &units, &space.domain, &space.layout)?;
        let (forms, assembly) = Forms::new(problem, options, &space, units, &coefficients)?;
        let (holds, layout) =
            (Holds::new(&space, &forms, &coefficients)?, Arc::clone(&space.layout));
        if space.domain.is_image() {
            // There the coefficients alone make the rows.
            coefficients.clear(&layout, &space.domain.active.minus(&assembly.active));
        }
        let mut operator = match space.domain.is_image() {
            true => Operator::of_image(&assembly, layout, coefficients, Scheme::Voxels)?,
            false => Operator::new(&assembly, layout, coefficients)?,
        };
        operator.patch.thin = Thin::new(&space, &operator.patch)?;
        let unknowns = count_unknowns(&space, &forms, &operator)?;
        Ok((Self { space, forms, operator: Arc::new(operator), holds, unknowns }, assembly))
    }

    /// Warnings about what the grid cannot hold, and about what came to nothing.
    pub fn warnings(&self) -> Result<Vec<String>> {
        let (problem, domain) = (&self.forms.problem, &self.space.domain);
        let mut warnings = self.forms.boundary.warnings(problem);
        warnings.extend(domain.warnings.clone());
        let jumps =
            domain.share.ranks.texts(Vec::from_iter(jumps::warning(problem, &self.space)))?;
        Ok(warnings.into_iter().chain(jumps.into_iter().take(1)).collect())
    }
}

fn count_unknowns(space: &Space, forms: &Forms, operator: &Operator) -> Result<usize> {
    let (Space { edge, regular, .. }, share, ties) = (space, space.share(), &operator.ties);
    if share.ranks.is_alone() {
        return Ok(operator.unknowns());
    }
    let is_own = |unknown: Unknown| match edge.unknowns.number(unknown) {
        Some(at) => edge.is_own(at),
        None => share.owns(unknown.node),
    };
    let all = share.own_nodes(regular).len()
        + (0..edge.addresses.len()).filter(|&at| edge.is_own(at)).count();
    let fixed = forms.boundary.fixed.nodes.members().map(Unknown::first);
    let others = fixed.chain(ties.members.iter().copied()).filter(|&at| is_own(at)).count();
    share.ranks.reduce(all - others + ties.led(), |a, b| a + b)
}
