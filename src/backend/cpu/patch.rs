//! Sweeps and residuals of the patch, on compact copies of the vectors. Both back ends use them.

use std::ops::Range;

use super::pipeline::Pipeline;
use super::sparse;
use crate::error::Result;
use crate::grid::split_mut;
use crate::linalg::Real;
use crate::operator::{ExactRows, JacobiSet, Operator, RowGroup, SparsePatch};
use crate::parallel;

/// How many values, batches and groups make a task for a thread.
const VALUES: usize = 2048;
const BATCHES: usize = 64;
const GROUPS: usize = 8;

/// A level's vectors on its patch.
pub(crate) struct PatchVectors<T> {
    /// By compact number, with room for the last triple to reach past the end.
    pub x: Vec<T>,
    /// The right-hand side and the residual `b - A x`, by row.
    pub b: Vec<T>,
    pub r: Vec<T>,
    /// How many terminals follow the patch in each of the three.
    pub(super) terminals: usize,
}

impl<T: Real> PatchVectors<T> {
    pub fn new(patch: &SparsePatch) -> Self {
        let zeros = |len| vec![T::default(); len];
        Self {
            x: zeros(patch.first_terminal()),
            b: zeros(patch.rows()),
            r: zeros(patch.rows()),
            terminals: 0,
        }
    }

    /// Copies the patch DoFs and their neighbours from a whole vector `x`.
    pub fn gather_x(&mut self, patch: &SparsePatch, x: &[T]) {
        let tasks = self.x.chunks_mut(VALUES).zip(patch.addresses.chunks(VALUES));
        parallel::for_each(tasks, |(values, addresses)| {
            values.iter_mut().zip(addresses).for_each(|(value, &at)| *value = x[at as usize]);
        });
    }

    pub fn gather_b(&mut self, patch: &SparsePatch, b: &[T]) {
        for_groups(patch, &mut self.b, &|group| group.rows.clone(), &|group, part| {
            for row in patch.rows_by_address(group) {
                part[row - group.rows.start] = b[patch.address(row)];
            }
        });
    }

    /// Copies the patch DoFs back to a whole vector `x`.
    pub fn scatter_x(&self, operator: &Operator, x: &mut [T]) {
        let values = &self.x[..];
        scatter(operator, x, move |_, compact| values[compact]);
    }

    /// The value of `x` in each row.
    pub fn own_values(&self, patch: &SparsePatch) -> Vec<T> {
        patch.own.iter().map(|&own| self.x[own as usize]).collect()
    }

    /// Sets `r`. Each copy of a shared DoF gets the part of its own side.
    pub fn residual(&mut self, operator: &Operator) {
        let patch = &operator.patch;
        for_groups(patch, &mut self.r, &|group| group.rows.clone(), &|group, out| {
            sparse::residuals(patch, &group.batches, &self.x, &self.b, out);
        });
        if let Some(thin) = operator.thin_layers.as_ref().filter(|_| size_of::<T>() == 4) {
            self.exact_residual(&thin.rows);
        }
        if self.terminals > 0 {
            self.exact_residual(&operator.terminals.coupled);
            self.exact_residual(&operator.terminals.own);
        }
    }

    fn exact_residual(&mut self, exact: &ExactRows) {
        for (row, residual) in exact.rows.iter().zip(exact.residuals(&self.x, &self.b)) {
            self.r[row.row] = T::of(residual);
        }
    }

    /// Gauss-Seidel sweeps over the rows, and then the direct solve on thin layers. Groups far from
    /// the coloured shared DoFs take all their sweeps at once; the rest alternate with them.
    pub fn sweep(&mut self, operator: &Operator, sweeps: usize) -> Result<()> {
        let (patch, shared) = (&operator.patch, operator.shared_rows.as_ref());
        let is_near = |group: usize| shared.is_some_and(|shared| shared.is_near[group]);
        let (once, coloured) = shared.map(|shared| shared.sets.split_at(1)).unwrap_or_default();
        once.iter().try_for_each(|set| self.relax_shared(operator, set))?;
        self.relax(patch, sweeps, false, &|_, group| !is_near(group));
        for sweep in 0..if coloured.is_empty() { 0 } else { sweeps.max(1) } {
            coloured.iter().try_for_each(|set| self.relax_shared(operator, set))?;
            self.relax(patch, usize::from(sweep < sweeps), false, &|_, group| is_near(group));
        }
        self.solve_thin_layers(operator)
    }

    /// A variant of [`Self::sweep`] that has an exact transpose, which `backward` applies.
    pub fn sweep_reversibly(&mut self, of: &Operator, sweeps: usize, backward: bool) -> Result<()> {
        let sets = || of.shared_rows.iter().flat_map(|shared| &shared.sets);
        sets().try_for_each(|set| self.relax_shared(of, set))?;
        if backward {
            self.solve_thin_layers(of)?;
        }
        // Groups of one parity do not touch, so their order does not depend on the threads' bands.
        let is_due = |stage: usize, group: usize| (stage + group).is_multiple_of(2) != backward;
        self.relax(&of.patch, 2 * sweeps, backward, &is_due);
        if !backward {
            self.solve_thin_layers(of)?;
        }
        sets().rev().try_for_each(|set| self.relax_shared(of, set))
    }

    /// In each of some `stages`, relaxes the groups for which `is_due(stage, group)`.
    fn relax(
        &mut self,
        patch: &SparsePatch,
        stages: usize,
        backward: bool,
        is_due: &(dyn Fn(usize, usize) -> bool + Sync),
    ) {
        let firsts = patch.groups.iter().map(|group| group.compact.start);
        let starts = &Vec::from_iter(firsts.chain([self.x.len()]));
        // A triple may reach just past the next group.
        let (groups, margin) = (patch.groups.len(), 2);
        // The bands set the order of the rows, so they must not depend on the threads.
        let count = 1 << (groups / Pipeline::least_band(stages, margin)).max(1).ilog2();
        let bands = (0..=count).map(|band| groups * band / count).collect();
        Pipeline { starts, stages, margin, bands }.run(&mut self.x, &|(), stage, group, x| {
            if is_due(stage, group) {
                sparse::relax(patch, &patch.groups[group].batches, backward, x, &self.b);
            }
        });
    }

    /// One Jacobi step on a `set` of shared DoFs, with their residuals summed over all copies. It
    /// starts from the primary copy's value, so that rounding cannot make the copies differ.
    fn relax_shared(&mut self, operator: &Operator, set: &JacobiSet) -> Result<()> {
        let Operator { patch, shared, shared_rows: Some(copies), .. } = operator else {
            return Ok(());
        };
        let tasks = set.batches.chunks(BATCHES);
        let spans = tasks.clone().map(|task| task[0].rows.start..task[task.len() - 1].rows.end);
        parallel::for_each(tasks.zip(split_mut(&mut self.r, spans)), |(task, out)| {
            sparse::residuals(patch, task, &self.x, &self.b, out);
        });
        let own = |member: usize| patch.own[copies.rows[member]] as usize;
        let values = shared.sum(&set.selection, |class, at| {
            let start = if shared.is_primary(class, at) { self.x[own(at)].into() } else { 0.0 };
            start + copies.steps[class] * self.r[copies.rows[at]].into()
        })?;
        for (&class, value) in set.selection.classes.iter().zip(values) {
            shared.members_of(class).for_each(|member| self.x[own(member)] = T::of(value));
        }
        Ok(())
    }

    /// Makes the residual vanish on the rows of thin layers.
    fn solve_thin_layers(&mut self, operator: &Operator) -> Result<()> {
        let Some(thin) = &operator.thin_layers else { return Ok(()) };
        let residuals = thin.rows.residuals(&self.x, &self.b);
        for (row, step) in thin.rows.rows.iter().zip(thin.system.solve(&residuals)?) {
            self.x[row.column] = T::of(self.x[row.column].into() + step);
        }
        Ok(())
    }
}

impl PatchVectors<f64> {
    /// Sets `r`, with the whole residual of a shared DoF at its primary copy. Each side's part is
    /// the flux between the sides, and those must cancel before anything is rounded or measured.
    pub fn whole_residual(&mut self, operator: &Operator) -> Result<()> {
        self.residual(operator);
        self.sum_terminal_residuals(operator)?;
        let Operator { shared, shared_rows: Some(copies), .. } = operator else { return Ok(()) };
        let sums = shared.sum(&shared.all, |_, member| self.r[copies.rows[member]])?;
        for (class, sum) in sums.into_iter().enumerate() {
            for at in shared.members_of(class) {
                self.r[copies.rows[at]] = if shared.is_primary(class, at) { sum } else { 0.0 };
            }
        }
        Ok(())
    }
}

/// Sets the entry of each patch DoF in a whole `vector` to `value(its row, its compact number)`.
pub(super) fn scatter<V: Send>(
    Operator { patch, layout, .. }: &Operator,
    vector: &mut [V],
    value: impl Fn(usize, usize) -> V + Copy + Sync,
) {
    for_groups(patch, vector, &|group| layout.span(group.slabs.clone()), &|group, part| {
        let base = layout.slab_starts[group.slabs.start];
        let (own, addresses, value) = (&patch.own[..], &patch.addresses[..], value);
        for (row, compact) in patch.rows_by_address(group).map(|row| (row, own[row] as usize)) {
            part[addresses[compact] as usize - base] = value(row, compact);
        }
    });
}

/// Calls `work` in parallel with each group and its `span` of `values`.
fn for_groups<V: Send>(
    patch: &SparsePatch,
    values: &mut [V],
    span: &dyn Fn(&RowGroup) -> Range<usize>,
    work: &(dyn Fn(&RowGroup, &mut [V]) + Sync),
) {
    let mut parts = split_mut(values, patch.groups.iter().map(span));
    let tasks = patch.groups.chunks(GROUPS).zip(parts.chunks_mut(GROUPS));
    parallel::for_each(tasks, |(groups, parts)| {
        groups.iter().zip(parts).for_each(|(group, part)| work(group, part));
    });
}
