//! The discrete problem on the finest grid: all that does not depend on the source or on the
//! boundary values.

use std::sync::Arc;

use super::coefficients::{Units, sample_scheme};
use super::forms::Forms;
use super::jumps;
use super::nullspace::NullSpace;
use crate::dofs::Space;
use crate::error::Result;
use crate::grid::Unknown;
use crate::operator::{Assembly, Operator, ThinLayers};
use crate::options::Options;
use crate::problem::Problem;
use crate::warning::Warning;

pub(crate) struct Discretisation {
    pub space: Arc<Space>,
    pub forms: Forms,
    pub operator: Arc<Operator>,
    pub null_space: NullSpace,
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
        let (Space { domain, layout, .. }, corners) = (&*space, space.lattice().corners());
        let mut scheme = sample_scheme(problem, &units, domain, layout)?;
        let (forms, assembly) = Forms::new(problem, options, &space, units, &scheme)?;
        let null_space = NullSpace::new(&space, &forms, &scheme)?;
        // The voxels of the halo are another rank's to assemble.
        scheme.clear_voxels(layout, &domain.active.minus(&assembly.active));
        let mut operator = Operator::new(&assembly, Arc::clone(layout), scheme)?;
        let thin = domain.subcells().filter(|subcell| subcell.is_thin);
        let thin = thin.flat_map(|subcell| (0..corners).map(|c| subcell.unknown(c)));
        operator.patch.thin = ThinLayers::new(thin, &operator.patch, operator.ranks())?;
        let unknowns = count_unknowns(&space, &forms, &operator)?;
        Ok((Self { space, forms, operator: Arc::new(operator), null_space, unknowns }, assembly))
    }

    /// Warnings about what the grid cannot hold, and about what came to nothing.
    pub fn warnings(&self) -> Result<Vec<Warning>> {
        let (problem, domain) = (&self.forms.problem, &self.space.domain);
        let mut warnings = self.forms.boundary.warnings(problem);
        warnings.extend(domain.warnings.clone());
        warnings.extend(jumps::warning(problem, &self.space)?);
        Ok(warnings)
    }
}

fn count_unknowns(space: &Space, forms: &Forms, operator: &Operator) -> Result<usize> {
    let (Space { patch_dofs, stencil_nodes, .. }, partition, shared) =
        (space, space.partition(), &operator.shared);
    if partition.ranks.is_alone() {
        return Ok(operator.unknowns());
    }
    let is_own = |unknown: Unknown| match patch_dofs.unknowns.number(unknown) {
        Some(at) => patch_dofs.is_own(at),
        None => partition.owns(unknown.node),
    };
    let all = partition.own_nodes(stencil_nodes).len()
        + (0..patch_dofs.addresses.len()).filter(|&at| patch_dofs.is_own(at)).count();
    let fixed = forms.boundary.fixed.nodes.members().map(Unknown::standard);
    let others = fixed.chain(shared.members.iter().copied()).filter(|&at| is_own(at)).count();
    partition.ranks.reduce(all - others + shared.owned_count(), |a, b| a + b)
}
