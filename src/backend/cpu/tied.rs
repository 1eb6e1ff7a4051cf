//! The two places where the parts of a tied row are added up.

use super::patch::Compact;
use super::sparse::for_residuals;
use crate::error::Result;
use crate::fem::{Batch, Patch, Turn};
use crate::grid::split_mut;
use crate::linalg::Real;
use crate::parallel;
use crate::simd::narrowly_vectorised;

/// Batches to a task.
const TASK: usize = 64;

impl<T: Real> Compact<T> {
    /// Relaxes the tied rows, one of the `turns` after another. A step starts from the leader's
    /// value, so that rounding cannot part the copies.
    pub fn relax_tied<'a>(
        &mut self,
        patch: &Patch,
        turns: impl IntoIterator<Item = &'a Turn>,
    ) -> Result<()> {
        let Some(tied) = &patch.tied else { return Ok(()) };
        let (ties, own) = (&tied.ties, |member: usize| patch.own[tied.rows[member]] as usize);
        for Turn { selection, batches } in turns {
            self.partial_residuals(patch, batches);
            let values = ties.sum(selection, |class, member| {
                let start =
                    if ties.is_leader(class, member) { self.x[own(member)].into() } else { 0.0 };
                start + tied.steps[class] * self.rest[tied.rows[member]].into()
            })?;
            for (&class, value) in selection.classes.iter().zip(values) {
                ties.members_of(class).for_each(|member| self.x[own(member)] = T::of(value));
            }
        }
        Ok(())
    }

    /// Sets `rest` in the rows of some batches, each of which comes with its group.
    fn partial_residuals(&mut self, patch: &Patch, batches: &[(usize, Batch)]) {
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
    pub fn whole_residual(&mut self, patch: &Patch) -> Result<()> {
        self.residual(patch);
        let Some(tied) = &patch.tied else { return Ok(()) };
        let sums = tied.ties.sum(&tied.ties.all, |_, member| self.rest[tied.rows[member]])?;
        for (class, (members, sum)) in tied.ties.classes().zip(sums).enumerate() {
            members.for_each(|at| {
                self.rest[tied.rows[at]] = if tied.ties.is_leader(class, at) { sum } else { 0.0 }
            });
        }
        Ok(())
    }
}
