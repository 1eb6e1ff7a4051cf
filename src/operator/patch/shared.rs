//! The rows of tied unknowns. Each copy has its own side's part of the row, so the copies are
//! relaxed together, and the patch's own sweeps leave them alone.
//!
//! Most would be regular if there were no cut or seam. Those are *easy*, and one step of Jacobi's
//! method smooths them. The others need what the patch gets, which is Gauss-Seidel sweep after
//! sweep, so they go a colour at a time.

use std::sync::Arc;

use super::sparse::{Batch, SparsePatch};
use crate::error::Result;
use crate::halo::{Selection, SharedDofs};
use crate::operator::segments::colour_of;
use crate::parallel;

/// A step is damped where needed, so that the largest eigenvalue of the rows in it is at most this.
/// Whole cells never need that, so a row that would is not easy.
const LARGEST_EIGENVALUE: f64 = 1.7;
/// Rows to a task.
const TASK: usize = 1024;
/// In place of a class, for the other compact numbers.
const STENCIL: u32 = u32::MAX;
const UNSHARED: u32 = u32::MAX - 1;

pub(crate) struct SharedRows {
    pub shared: Arc<SharedDofs>,
    /// The row of each member.
    pub rows: Vec<usize>,
    /// The easy classes, and then the others by colour.
    pub turns: Vec<Turn>,
    /// Whether each group of the patch has a row that couples to those others.
    pub is_near: Vec<bool>,
    /// For each class, its diagonal entry, and what its residual is multiplied by in a step.
    diagonals: Vec<f64>,
    pub steps: Vec<f64>,
    /// The class of each compact number.
    classes: Vec<u32>,
}

/// Classes that are relaxed at once.
pub(crate) struct Turn {
    pub selection: Selection,
    /// Their rows, as parts of the patch's batches, each with its group.
    pub batches: Vec<(usize, Batch)>,
}

impl SharedRows {
    pub fn new(shared: &Arc<SharedDofs>, patch: &SparsePatch) -> Result<Option<Self>> {
        if shared.members.is_empty() {
            return Ok(None);
        }
        let row = |&member: &_| patch.row(member).expect("a tied unknown has a row");
        let (rows, mut classes) = (
            parallel::map_batched(&shared.members, TASK, row),
            vec![STENCIL; patch.addresses.len()],
        );
        patch.own.iter().for_each(|&own| classes[own as usize] = UNSHARED);
        for (members, class) in shared.classes().zip(0..) {
            members.for_each(|member| classes[patch.own[rows[member]] as usize] = class);
        }
        let (turns, is_near) = (Vec::new(), vec![false; patch.groups.len()]);
        let mut shared_rows = Self {
            shared: Arc::clone(shared),
            rows,
            turns,
            is_near,
            diagonals: vec![],
            steps: vec![],
            classes,
        };
        shared_rows.diagonals = shared_rows.sum(&|row| shared_rows.diagonal_part(patch, row))?;
        let radii =
            shared_rows.sum(&|row| shared_rows.radius(patch, row, f64::INFINITY, |_| true))?;
        let turn_of = |(class, radius): (usize, &f64)| match 1.0 + radius <= LARGEST_EIGENVALUE {
            true => 0,
            false => 1 + colour_of(shared.point(class)),
        };
        let turns: Vec<usize> = radii.iter().enumerate().map(turn_of).collect();
        let radii = shared_rows.sum(&|row| match turns[shared_rows.class_of(patch, row)] {
            0 => 0.0,
            own => shared_rows.radius(patch, row, 0.0, |other| turns[other] == own),
        })?;
        let step = |(diagonal, radius): (&f64, f64)| {
            let step = (LARGEST_EIGENVALUE / (1.0 + radius)).min(1.0) / diagonal;
            if step > 0.0 && (step as f32).is_finite() { step } else { 0.0 }
        };
        shared_rows.steps = shared_rows.diagonals.iter().zip(radii).map(step).collect();
        shared_rows.take_turns(patch, &turns);
        Ok(Some(shared_rows))
    }

    fn class_of(&self, patch: &SparsePatch, row: usize) -> usize {
        self.classes[patch.own[row] as usize] as usize
    }

    /// The class of a row, if it is tied.
    pub fn class(&self, patch: &SparsePatch, row: usize) -> Option<usize> {
        Some(self.class_of(patch, row)).filter(|&class| class != UNSHARED as usize)
    }

    /// For each class, its whole diagonal entry, or zero if it couples to nothing on any side.
    pub fn coupled_diagonals(&self, patch: &SparsePatch) -> Result<Vec<f64>> {
        let couplings = self.sum(&|row| {
            let own = self.classes[patch.own[row] as usize];
            f64::from(patch.compact_entries(row).any(|(column, _)| self.classes[column] != own))
        })?;
        let kept =
            |(&diagonal, count): (&f64, f64)| if count > 0.0 { diagonal.max(0.0) } else { 0.0 };
        Ok(self.diagonals.iter().zip(couplings).map(kept).collect())
    }

    /// For each class, the sum of `term` over its rows.
    fn sum(&self, term: &(dyn Fn(usize) -> f64 + Sync)) -> Result<Vec<f64>> {
        let terms = parallel::map_batched(&self.rows, TASK, |&row| term(row));
        self.shared.sum(&self.shared.all, |_, member| terms[member])
    }

    /// Where copies couple to each other, their large entries cancel, and the row sum does better.
    fn diagonal_part(&self, patch: &SparsePatch, row: usize) -> f64 {
        let (mut sums, mut sizes) = ([0.0; 2], [0.0, patch.row_sums[row].abs()]);
        for (column, entry) in patch.compact_entries(row) {
            let is_outside =
                usize::from(self.classes[column] as usize != self.class_of(patch, row));
            sums[is_outside] += entry;
            sizes[is_outside] += entry.abs();
        }
        if sizes[0] <= 2.0 * sizes[1] { sums[0] } else { patch.row_sums[row] - sums[1] }
    }

    /// A row's part of Gershgorin's radius among the classes that `count`, once the diagonal is scaled
    /// to one. A coupling to another row of the patch counts as `untied`.
    fn radius(
        &self,
        patch: &SparsePatch,
        row: usize,
        unshared: f64,
        count: impl Fn(usize) -> bool,
    ) -> f64 {
        let own = self.class_of(patch, row);
        let term = |(column, entry): (usize, f64)| match self.classes[column] {
            UNSHARED => unshared,
            other if other == STENCIL || other as usize == own || !count(other as usize) => 0.0,
            other => {
                let scale = self.diagonals[other as usize].sqrt() * self.diagonals[own].sqrt();
                if scale > 0.0 { entry.abs() / scale } else { 0.0 }
            }
        };
        patch.compact_entries(row).map(term).sum()
    }

    fn take_turns(&mut self, patch: &SparsePatch, turns: &[usize]) {
        let mut batches: [Vec<(usize, Batch)>; 9] = Default::default();
        for (number, group) in patch.groups.iter().enumerate() {
            for batch in group.batches.iter().filter(|batch| batch.shared_rows) {
                for row in batch.rows.clone() {
                    let turn = turns[self.class_of(patch, row)];
                    match batches[turn]
                        .last_mut()
                        .filter(|last| last.1.rows.end == row && row > batch.rows.start)
                    {
                        Some((_, last)) => last.rows.end += 1,
                        None => {
                            let first = batch.first + (row - batch.rows.start) * batch.length;
                            batches[turn]
                                .push((number, Batch { rows: row..row + 1, first, ..*batch }))
                        }
                    }
                    if turn > 0 {
                        self.is_near[number.saturating_sub(1)..patch.groups.len().min(number + 2)]
                            .fill(true);
                    }
                }
            }
        }
        let taken = batches
            .into_iter()
            .enumerate()
            .filter(|(turn, batches)| *turn == 0 || !batches.is_empty());
        let turn = |(turn, batches)| Turn {
            selection: self.shared.select(|class| turns[class] == turn),
            batches,
        };
        self.turns = taken.map(turn).collect();
    }

    /// The whole diagonal entry of the unknown with this compact number, if it is tied.
    #[inline]
    pub fn diagonal(&self, compact: usize) -> Option<f64> {
        self.diagonals.get(self.classes[compact] as usize).copied()
    }

    /// Gives every copy in a whole vector the value of its leader.
    pub fn equalise(&self, patch: &SparsePatch, values: &mut [f64]) -> Result<()> {
        let led = self.shared.sum(&self.shared.all, |class, member| {
            match self.shared.is_primary(class, member) {
                true => values[patch.address(self.rows[member])],
                false => 0.0,
            }
        })?;
        for (members, value) in self.shared.classes().zip(led) {
            members.for_each(|member| values[patch.address(self.rows[member])] = value);
        }
        Ok(())
    }
}
