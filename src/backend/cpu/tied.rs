//! The two places where the parts of a tied row are added up.

use super::patch::Compact;
use super::sparse::for_residuals;
use crate::backend::real::Real;
use crate::error::Result;
use crate::fem::Patch;
use crate::grid::split_mut;
use crate::parallel;
use crate::simd::narrowly_vectorised;

/// Groups of rows to a task.
const GROUPS: usize = 16;

impl<T: Real> Compact<T> {
    /// A step of Jacobi's method on the tied rows. It starts from the leader's value, so that
    /// rounding cannot part the copies.
    pub fn relax_tied(&mut self, patch: &Patch) -> Result<()> {
        let Some(tied) = &patch.tied else { return Ok(()) };
        let tasks = || patch.groups.chunks(GROUPS);
        let spans = tasks().map(|groups| groups[0].rows.start..groups[groups.len() - 1].rows.end);
        parallel::for_each(tasks().zip(split_mut(&mut self.rest, spans)), |(groups, rest)| {
            for group in groups {
                for batch in group.batches.iter().rev().take_while(|batch| batch.tied) {
                    let mut out = rest[batch.rows.start - groups[0].rows.start..].iter_mut();
                    narrowly_vectorised(
                        #[inline(always)]
                        || {
                            for_residuals(
                                (patch, group, batch),
                                (0, &self.x[..]),
                                &self.b,
                                #[inline(always)]
                                |_, _, _, rest| *out.next().expect("each row has one") = rest,
                            );
                        },
                    );
                }
            }
        });
        let own = |member: usize| patch.own[tied.rows[member]] as usize;
        let values = tied.ties.sum(|class, member| {
            let start =
                if tied.ties.is_leader(class, member) { self.x[own(member)].into() } else { 0.0 };
            start + tied.steps[class] * self.rest[tied.rows[member]].into()
        })?;
        for (members, value) in tied.ties.classes().zip(values) {
            members.for_each(|member| self.x[own(member)] = T::of(value));
        }
        Ok(())
    }
}

impl Compact<f64> {
    /// Sets `rest`, with the whole residual of a tied row at its leader. Each side's part is the
    /// flux between them, and those must cancel before anything is rounded or measured.
    pub fn whole_residual(&mut self, patch: &Patch) -> Result<()> {
        self.residual(patch);
        let Some(tied) = &patch.tied else { return Ok(()) };
        let sums = tied.ties.sum(|_, member| self.rest[tied.rows[member]])?;
        for (class, (members, sum)) in tied.ties.classes().zip(sums).enumerate() {
            members.for_each(|at| {
                self.rest[tied.rows[at]] = if tied.ties.is_leader(class, at) { sum } else { 0.0 }
            });
        }
        Ok(())
    }
}
