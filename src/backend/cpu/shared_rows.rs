//! The two places where the parts of a tied row are added up.

use super::patch::Compact;
use super::sparse::for_residuals;
use crate::error::Result;
use crate::grid::split_mut;
use crate::linalg::Real;
use crate::operator::{Batch, SparsePatch, Turn};
use crate::parallel;
use crate::simd::narrowly_vectorised;

/// Batches to a task.
const TASK: usize = 64;

impl<T: Real> Compact<T> {
    /// Relaxes the tied rows, one of the `turns` after another. A step starts from the leader's
    /// value, so that rounding cannot part the copies.
    pub fn relax_shared<'a>(
        &mut self,
        patch: &SparsePatch,
        turns: impl IntoIterator<Item = &'a Turn>,
    ) -> Result<()> {
        let Some(shared_rows) = &patch.shared_rows else { return Ok(()) };
        let (shared, own) =
            (&shared_rows.shared, |member: usize| patch.own[shared_rows.rows[member]] as usize);
        for Turn { selection, batches } in turns {
            self.partial_residuals(patch, batches);
            let values = shared.sum(selection, |class, member| {
                let start =
                    if shared.is_primary(class, member) { self.x[own(member)].into() } else { 0.0 };
                start + shared_rows.steps[class] * self.rest[shared_rows.rows[member]].into()
            })?;
            for (&class, value) in selection.classes.iter().zip(values) {
                shared.members_of(class).for_each(|member| self.x[own(member)] = T::of(value));
            }
        }
        Ok(())
    }

    /// Sets `rest` in the rows of some batches, each of which comes with its group.
    fn partial_residuals(&mut self, patch: &SparsePatch, batches: &[(usize, Batch)]) {
        let spans =
            batches.chunks(TASK).map(|task| task[0].1.rows.start..task[task.len() - 1].1.rows.end);
        parallel::for_each(
            batches.chunks(TASK).zip(split_mut(&mut self.rest, spans)),
            |(task, rest)| {
                narrowly_vectorised(
                    #[inline(always)]
                    || {
                        for (group, batch) in task {
                            let mut out =
                                rest[batch.rows.start - task[0].1.rows.start..].iter_mut();
                            for_residuals(
                                (patch, &patch.groups[*group], batch),
                                (0, &self.x[..]),
                                &self.b,
                                #[inline(always)]
                                |_, _, _, rest| *out.next().expect("each row has one") = rest,
                            );
                        }
                    },
                );
            },
        );
    }
}

impl Compact<f64> {
    /// Sets `rest`, with the whole residual of a tied row at its leader. Each side's part is the
    /// flux between them, and those must cancel before anything is rounded or measured.
    pub fn whole_residual(&mut self, patch: &SparsePatch) -> Result<()> {
        self.residual(patch);
        let Some(shared_rows) = &patch.shared_rows else { return Ok(()) };
        let sums = shared_rows
            .shared
            .sum(&shared_rows.shared.all, |_, member| self.rest[shared_rows.rows[member]])?;
        for (class, (members, sum)) in shared_rows.shared.classes().zip(sums).enumerate() {
            members.for_each(|at| {
                self.rest[shared_rows.rows[at]] =
                    if shared_rows.shared.is_primary(class, at) { sum } else { 0.0 }
            });
        }
        Ok(())
    }
}
