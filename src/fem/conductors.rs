//! Floating conductors. To the forms each is a Dirichlet boundary. Its potential is one more unknown,
//! a [terminal](crate::operator::Terminals), whose equation says that its flux is the given total.
//!
//! Conductors that touch the same connected component form a *group*. If nothing else fixes the
//! constant in `u` there, the group's last conductor is held at zero, and is no unknown.

use super::forms::Forms;
use super::nullspace::NullSpace;
use crate::dofs::Space;
use crate::error::Result;
use crate::linalg::UnionFind;
use crate::operator::TerminalCouplings;

/// The floating conductors of a problem, which are numbered in the order of their conditions.
#[derive(Default)]
pub(crate) struct Conductors {
    pub(super) all: Vec<Conductor>,
    /// The group that each connected component belongs to, if any.
    pub(super) groups: Vec<Option<usize>>,
    /// The energy of a constant 1 on each group, its conductors included.
    pub(super) groundings: Vec<f64>,
}

pub(super) struct Conductor {
    /// The number of its boundary condition.
    pub condition: usize,
    pub group: usize,
    /// The number of its unknown, unless it is held at zero.
    pub terminal: Option<usize>,
}

impl Conductors {
    pub fn new(space: &Space, forms: &Forms, null_space: &NullSpace) -> Result<Self> {
        let boundaries = &forms.problem.boundaries;
        let conditions =
            Vec::from_iter((0..boundaries.len()).filter(|&i| boundaries[i].is_floating()));
        if conditions.is_empty() {
            return Ok(Self::default());
        }
        let (joined, ranks) = (&space.components.joined, &space.partition().ranks);
        let conductor = |condition: usize| conditions.binary_search(&condition).ok();
        let (mut contacts, mut groundings) = (Vec::new(), vec![[0.0]; space.components.count]);
        let weak = forms.weak_boundaries.iter().flatten();
        for weak in weak.filter(|at| space.domain.owns_subcell(at.subcell)) {
            let component = space.components.of_subcell(weak.subcell);
            match conductor(weak.condition) {
                Some(conductor) => contacts.push([component, conductor]),
                None => groundings[component][0] += weak.response.iter().sum::<f64>(),
            }
        }
        for element in
            forms.fixed_elements.iter().filter(|at| space.domain.owns_subcell(at.subcell))
        {
            let component = space.components.of_subcell(element.subcell);
            let fixed = fixed_conditions(space, forms, element.subcell);
            let is_ground = |c: &usize| fixed[*c].is_some_and(|at| conductor(at).is_none());
            contacts.extend(fixed.iter().filter_map(|&at| Some([component, conductor(at?)?])));
            for c in (0..8).filter(is_ground) {
                let (row, _) = element.row(&forms.stencil, c);
                let others = (0..8).filter(|other| !is_ground(other));
                groundings[component][0] -= others.map(|other| row[other]).sum::<f64>();
            }
        }
        joined.sum_each(&mut groundings)?;

        // All conductors that touch a component are joined to the first of them.
        let mut firsts = vec![usize::MAX; space.components.count];
        contacts.iter().for_each(|&[at, conductor]| firsts[at] = firsts[at].min(conductor));
        joined.combine(&mut firsts, usize::min)?;
        let mut pairs = Vec::from_iter(contacts.iter().map(|&[at, other]| [firsts[at], other]));
        pairs.sort_unstable();
        pairs.dedup();
        let mut sets = UnionFind::new(conditions.len());
        for [first, other] in ranks.gather(&pairs)?.concat() {
            sets.join(first, other);
        }
        let (count, labels) = sets.into_labels();
        let groups = firsts.iter().map(|&first| labels.get(first).copied()).collect();
        let mut this = Self { all: Vec::new(), groups, groundings: vec![0.0; count] };
        let reactions = null_space.reactions(space)?;
        this.groundings = this.sum_by_group(space, |at| groundings[at][0] + reactions[at][0])?;

        let (mut lasts, mut terminals) = (vec![0; count], 0..);
        labels.iter().zip(&conditions).for_each(|(&group, &condition)| lasts[group] = condition);
        for (group, condition) in labels.into_iter().zip(conditions) {
            let is_held = this.groundings[group] == 0.0 && lasts[group] == condition;
            let terminal = if is_held { None } else { terminals.next() };
            this.all.push(Conductor { condition, group, terminal });
        }
        Ok(this)
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// The condition of each terminal.
    pub fn of_terminals(&self) -> impl Iterator<Item = usize> {
        self.all.iter().filter(|at| at.terminal.is_some()).map(|at| at.condition)
    }

    /// The sum of a `term` over the components of each group, on all ranks.
    pub(super) fn sum_by_group(
        &self,
        space: &Space,
        term: impl Fn(usize) -> f64,
    ) -> Result<Vec<f64>> {
        let (joined, mut sums) = (&space.components.joined, vec![0.0; self.groundings.len()]);
        for (component, group) in self.groups.iter().enumerate().filter(|at| joined.owned[at.0]) {
            group.iter().for_each(|&group| sums[group] += term(component));
        }
        space.partition().ranks.sum_each(&mut sums)?;
        Ok(sums)
    }

    /// The terminals' rows, which are the slopes of their [fluxes](super::fluxes).
    pub fn couplings(&self, space: &Space, forms: &Forms) -> TerminalCouplings {
        let conditions = Vec::from_iter(self.of_terminals());
        let mut all = TerminalCouplings { sums: vec![0.0; conditions.len()], ..Default::default() };
        if conditions.is_empty() {
            return all;
        }
        let terminal = |condition: usize| conditions.binary_search(&condition).ok();
        let (dofs, fixed) = (space.patch_dofs.unknowns.map(|dof| dof), &forms.boundary.fixed);
        let fixer = |dof: usize| fixed.ordinal(dof).map(|node| fixed.conditions[node].0 as usize);
        // Adds an entry to the row of a terminal. Between two of them, `share` of it counts.
        let couple =
            |all: &mut TerminalCouplings, own: usize, dof, entry: f64, share: f64| match fixer(dof)
                .map(terminal)
            {
                None => all.with_dofs.push((dofs[dof], own, entry)),
                Some(None) => all.sums[own] -= entry,
                Some(Some(other)) if other != own => all.between.push((own, other, share * entry)),
                Some(Some(_)) => {}
            };
        let weak = forms.weak_boundaries.iter().flatten();
        for weak in weak.filter(|at| space.domain.owns_subcell(at.subcell)) {
            let Some(own) = terminal(weak.condition) else { continue };
            for (dof, response) in space.patch_numbers(weak.subcell).zip(weak.response) {
                couple(&mut all, own, dof, -response, 1.0);
                // The sum of a fixed node's row, which is added below, has this term too.
                fixer(dof).and_then(terminal).iter().for_each(|&at| all.sums[at] -= response);
            }
        }
        for element in
            forms.fixed_elements.iter().filter(|at| space.domain.owns_subcell(at.subcell))
        {
            for (c, dof) in space.patch_numbers(element.subcell).enumerate() {
                let Some(own) = fixer(dof).and_then(terminal) else { continue };
                let (row, sum) = element.row(&forms.stencil, c);
                all.sums[own] += sum;
                for (other, entry) in space.patch_numbers(element.subcell).zip(row) {
                    couple(&mut all, own, other, entry, 0.5);
                }
            }
        }
        all
    }
}

/// The condition that fixes each corner of a sub-cell, if any.
fn fixed_conditions(space: &Space, forms: &Forms, subcell: usize) -> [Option<usize>; 8] {
    let (fixed, mut conditions) = (&forms.boundary.fixed, [None; 8]);
    for (condition, dof) in conditions.iter_mut().zip(space.patch_numbers(subcell)) {
        *condition = fixed.ordinal(dof).map(|node| fixed.conditions[node].0 as usize);
    }
    conditions
}
