//! The discrete problem on the finest grid: all that does not depend on the source or on the
//! boundary values.

use std::sync::Arc;

use super::coefficients::{Units, sample_scheme};
use super::conductors::Conductors;
use super::forms::Forms;
use super::jumps;
use super::nullspace::NullSpace;
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::grid::Unknown;
use crate::operator::Operator;
use crate::options::Options;
use crate::problem::Problem;
use crate::system::SystemMatrix;
use crate::warning::Warning;

/// A basis function has a small support if `∫ φ` is under this fraction of a cell. That of a node
/// inside a right-angled corner is at least 1/8.
const SMALL_SUPPORT: f64 = 1.0 / 32.0;

/// The bilinear form of a problem on a space.
pub(crate) struct Discretisation {
    pub space: Arc<Space>,
    pub forms: Forms,
    pub operator: Arc<Operator>,
    pub null_space: NullSpace,
    pub conductors: Conductors,
    /// Why the thin layers have no direct solve, if they need one.
    pub unfactored: Option<Warning>,
    /// The number of unknowns on all ranks together.
    pub unknowns: usize,
}

impl Discretisation {
    /// Assembles `problem` on a `space`, which other coefficients and conditions may share.
    pub fn new(
        problem: &Problem,
        options: &Options,
        space: Arc<Space>,
    ) -> Result<(Self, SystemMatrix)> {
        let Space { domain, layout, .. } = &*space;
        let units = Units::new(problem, domain)?;
        let mut scheme = sample_scheme(problem, &units, &space)?;
        let (forms, assembly) = Forms::new(problem, options, &space, units, &scheme)?;
        let null_space = NullSpace::new(&space, &forms, &scheme)?;
        // The voxels of the halo are another rank's to assemble.
        scheme.clear_voxels(layout, &domain.active.minus(&assembly.active));
        let mut operator = Operator::new(&assembly, Arc::clone(layout), scheme)?;
        let conditioning = null_space.conditioning();
        let unfactored =
            match operator.factor_thin_layers(thin_dofs(&space), conditioning.singular_threshold) {
                Err(Error::TooLarge(cause)) => Some(Warning::ThinLayersNotFactored(cause)),
                other => other.map(|()| None)?,
            };
        let conductors = Conductors::new(&space, &forms, &null_space)?;
        operator.add_terminals(conductors.couplings(&space, &forms))?;

        let unknowns = count_unknowns(&space, &forms, &operator)?;
        let operator = Arc::new(operator);
        let matrix = SystemMatrix { operator: Arc::clone(&operator), assembly, conditioning };
        Ok((Self { space, forms, operator, null_space, conductors, unfactored, unknowns }, matrix))
    }

    /// Warnings about what the grid cannot resolve, and about what matches no boundary.
    pub fn warnings(&self) -> Result<Vec<Warning>> {
        let problem = &self.forms.problem;
        let mut warnings = self.forms.boundary.warnings(problem);
        warnings.extend(self.space.domain.warnings.clone());
        warnings.extend(jumps::warning(problem, &self.space)?);
        warnings.extend(self.unfactored.clone());
        warnings.extend(super::contacts::warnings(&self.space, &self.forms)?);
        Ok(warnings)
    }

    /// Where a vector holds each node that has a strong Dirichlet value.
    pub fn fixed_addresses(&self) -> Vec<u32> {
        let numbers = self.forms.boundary.fixed.numbers.iter();
        numbers.map(|&at| self.space.patch_dofs.addresses[at as usize]).collect()
    }

    /// The DoFs of this rank that couple to the nodes which a `condition` fixes, each with the load
    /// that a value of 1 there gives it.
    pub fn couplings_to(&self, condition: usize) -> Vec<(Unknown, f64)> {
        let (patch_dofs, fixed) = (&self.space.patch_dofs, &self.forms.boundary.fixed);
        let mut load = vec![0.0; patch_dofs.addresses.len()];
        let value = |node: usize| f64::from(fixed.conditions[node].0 as usize == condition);
        self.forms.eliminate_fixed(&self.space, &mut load, value);
        let slabs = 0..self.space.lattice().slabs();
        let dofs = slabs.flat_map(|slab| patch_dofs.unknowns.members_of(slab)).enumerate();
        let own = dofs.filter(|&(at, _)| load[at] != 0.0 && patch_dofs.is_own(at));
        own.map(|(at, dof)| (dof, load[at])).collect()
    }
}

/// The DoFs of thin layers, and of any clipped sub-cell that has no larger one to lean on, as in a
/// wire along a face of the grid.
fn thin_dofs(space: &Space) -> impl Iterator<Item = Unknown> {
    let (lattice, volumes) = (space.lattice(), &space.patch_dofs.volumes);
    let is_small = move |at: usize| volumes[at] < SMALL_SUPPORT * lattice.cell_volume();
    let thin = space.domain.subcells().enumerate().filter(move |(number, subcell)| {
        subcell.is_thin || subcell.is_clipped() && space.patch_numbers(*number).all(is_small)
    });
    thin.flat_map(|(_, subcell)| (0..lattice.corners()).map(|c| subcell.unknown(c)))
}

/// Each rank counts the DoFs that it owns, less the fixed ones, and a shared DoF once.
fn count_unknowns(space: &Space, forms: &Forms, operator: &Operator) -> Result<usize> {
    let (patch_dofs, partition, shared) = (&space.patch_dofs, space.partition(), &operator.shared);
    if partition.ranks.is_alone() {
        return Ok(operator.unknowns());
    }
    let is_own = |unknown: Unknown| match patch_dofs.unknowns.number(unknown) {
        Some(at) => patch_dofs.is_own(at),
        None => partition.owns(unknown.node),
    };
    let all = partition.own_nodes(&space.stencil_nodes).len()
        + (0..patch_dofs.addresses.len()).filter(|&at| patch_dofs.is_own(at)).count();
    let fixed = forms.boundary.fixed.nodes.members().map(Unknown::standard);
    let others = fixed.chain(shared.members.iter().copied()).filter(|&at| is_own(at)).count();
    partition.ranks.reduce(all - others + shared.owned_count(), |a, b| a + b)
}
