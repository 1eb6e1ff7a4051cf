//! The rows of tied unknowns. Each copy has its own side's part of the row, so they are relaxed
//! together, by Jacobi's method, and the patch's own sweeps leave them alone.

use std::sync::Arc;

use super::patch::Patch;
use crate::error::Result;
use crate::halo::Ties;
use crate::parallel;

/// The step is damped where needed, so that the largest eigenvalue of the tied rows is at most this.
const LARGEST_EIGENVALUE: f64 = 1.6;
/// Rows to a task.
const BATCH: usize = 1024;
const UNTIED: u32 = u32::MAX;

pub(crate) struct Tied {
    pub ties: Arc<Ties>,
    /// The row of each member.
    pub rows: Vec<usize>,
    /// For each class, its diagonal entry, and what its residual is multiplied by in a step.
    diagonals: Vec<f64>,
    pub steps: Vec<f64>,
    /// The class of each compact number.
    classes: Vec<u32>,
}

impl Tied {
    pub(super) fn new(ties: &Arc<Ties>, patch: &Patch) -> Result<Option<Self>> {
        if ties.members.is_empty() {
            return Ok(None);
        }
        let rows: Vec<usize> = parallel::map_batched(&ties.members, BATCH, |&at| {
            patch.row(at).expect("a tied unknown has a row")
        });
        let mut classes = vec![UNTIED; patch.addresses.len()];
        for (members, class) in ties.classes().zip(0..) {
            members.for_each(|member| classes[patch.own[rows[member]] as usize] = class);
        }
        let class_of = |row: usize| classes[patch.own[row] as usize];
        // Where copies couple to each other, their large entries cancel, and the row sum does better.
        let diagonal = |&row: &usize| {
            let ([mut within, mut outside], mut sizes) =
                ([0.0; 2], [0.0, patch.row_sums[row].abs()]);
            for (column, entry) in patch.compact_entries(row) {
                let is_within = classes[column] == class_of(row);
                *(if is_within { &mut within } else { &mut outside }) += entry;
                sizes[usize::from(!is_within)] += entry.abs();
            }
            if sizes[0] <= 2.0 * sizes[1] { within } else { patch.row_sums[row] - outside }
        };
        let parts: Vec<f64> = parallel::map_batched(&rows, BATCH, diagonal);
        let diagonals = ties.sum(|_, member| parts[member])?;
        // Gershgorin's radius, once the diagonal is scaled to one.
        let radius = |&row: &usize| {
            let own = class_of(row);
            let scaled = patch.compact_entries(row).filter_map(|(column, entry)| {
                let other =
                    *diagonals.get(classes[column] as usize).filter(|_| classes[column] != own)?;
                Some(entry.abs() / (other.sqrt() * diagonals[own as usize].sqrt()))
            });
            scaled.filter(|term| term.is_finite()).sum()
        };
        let parts: Vec<f64> = parallel::map_batched(&rows, BATCH, radius);
        let step = |(diagonal, radius): (&f64, f64)| {
            let step = (LARGEST_EIGENVALUE / (1.0 + radius)).min(1.0) / diagonal;
            if step > 0.0 && (step as f32).is_finite() { step } else { 0.0 }
        };
        let steps = diagonals.iter().zip(ties.sum(|_, member| parts[member])?).map(step).collect();
        Ok(Some(Self { ties: Arc::clone(ties), rows, diagonals, steps, classes }))
    }

    /// The whole diagonal entry of the unknown with this compact number, if it is tied.
    #[inline]
    pub fn diagonal(&self, compact: usize) -> Option<f64> {
        self.diagonals.get(self.classes[compact] as usize).copied()
    }

    /// Gives every copy in a whole vector the value of its leader.
    pub fn equalise(&self, patch: &Patch, values: &mut [f64]) -> Result<()> {
        let led = self.ties.sum(|class, member| match self.ties.is_leader(class, member) {
            true => values[patch.address(self.rows[member])],
            false => 0.0,
        })?;
        for (members, value) in self.ties.classes().zip(led) {
            members.for_each(|member| values[patch.address(self.rows[member])] = value);
        }
        Ok(())
    }
}
