//! The rows of shared DoFs, on a partition interface or a periodic seam. Each copy has its own
//! side's part of the row, so a *class* of copies is relaxed together, outside the plain sweeps.
//!
//! Most would be stencil nodes if they were not shared, and one step of Jacobi's method smooths
//! those. The others need Gauss-Seidel sweep after sweep like the patch, and go a colour at a time.

use std::sync::Arc;

use super::packing::RowBatch;
use super::sparse::SparsePatch;
use crate::error::Result;
use crate::halo::{Selection, SharedDofs};
use crate::operator::segments::colour_of;
use crate::parallel;

/// A Jacobi step is damped so that Gershgorin's bound on the eigenvalues of `ω D⁻¹ A` is at most
/// this. Rows in whole cells need no damping, so any row that would need it goes by colour.
const LARGEST_EIGENVALUE: f64 = 1.7;
/// Rows to a task.
const TASK: usize = 1024;
/// In place of a class: for a stencil node, and for a patch DoF that is not shared.
const STENCIL: u32 = u32::MAX;
const UNSHARED: u32 = u32::MAX - 1;

pub(crate) struct SharedRows {
    pub shared: Arc<SharedDofs>,
    /// The patch row of each of the members of `shared`.
    pub rows: Vec<usize>,
    /// The classes that take a single Jacobi step, and then the others by colour.
    pub sets: Vec<JacobiSet>,
    /// Whether each group of the patch may couple to a class that goes by colour.
    pub is_near: Vec<bool>,
    /// For each class, its whole diagonal entry `a_ii`, and the factor `ω / a_ii` of its step.
    pub diagonals: Vec<f64>,
    pub steps: Vec<f64>,
    /// The class of each compact number.
    classes: Vec<u32>,
}

/// Classes that are relaxed simultaneously, with their rows as parts of the patch's batches.
pub(crate) struct JacobiSet {
    pub selection: Selection,
    pub batches: Vec<RowBatch>,
}

impl SharedRows {
    pub fn new(shared: &Arc<SharedDofs>, patch: &SparsePatch) -> Result<Option<Self>> {
        if shared.members.is_empty() {
            return Ok(None);
        }
        let row = |&member: &_| patch.row(member).expect("a shared DoF has a row");
        let rows = parallel::map_batched(&shared.members, TASK, row);
        let mut classes = vec![STENCIL; patch.addresses.len()];
        patch.own.iter().for_each(|&own| classes[own as usize] = UNSHARED);
        for (members, class) in shared.classes().zip(0..) {
            members.for_each(|member| classes[patch.own[rows[member]] as usize] = class);
        }
        let (shared, is_near) = (Arc::clone(shared), vec![false; patch.groups.len()]);
        let mut new =
            Self { shared, rows, sets: vec![], is_near, diagonals: vec![], steps: vec![], classes };
        new.diagonals = new.sum(&|row| new.diagonal_part(patch, row))?;
        let radii = new.sum(&|row| new.radius(patch, row, None))?;
        let set_of = |(class, radius): (usize, &f64)| match 1.0 + radius <= LARGEST_EIGENVALUE {
            true => 0,
            false => 1 + colour_of(new.shared.point(class)),
        };
        let sets: Vec<usize> = radii.iter().enumerate().map(set_of).collect();
        let radii = new.sum(&|row| match sets[new.class_of(patch, row)] {
            0 => 0.0,
            _ => new.radius(patch, row, Some(&sets)),
        })?;
        let step = |(diagonal, radius): (&f64, f64)| {
            let step = (LARGEST_EIGENVALUE / (1.0 + radius)).min(1.0) / diagonal;
            if step > 0.0 && (step as f32).is_finite() { step } else { 0.0 }
        };
        new.steps = new.diagonals.iter().zip(radii).map(step).collect();
        new.sort_into_sets(patch, &sets);
        Ok(Some(new))
    }

    fn class_of(&self, patch: &SparsePatch, row: usize) -> usize {
        self.classes[patch.own[row] as usize] as usize
    }

    /// The class of a row, if its DoF is shared.
    pub fn class(&self, patch: &SparsePatch, row: usize) -> Option<usize> {
        Some(self.class_of(patch, row)).filter(|&class| class != UNSHARED as usize)
    }

    /// For each class, its whole diagonal entry, or zero if it couples to nothing on any side.
    pub fn coupled_diagonals(&self, patch: &SparsePatch) -> Result<Vec<f64>> {
        let couplings = self.sum(&|row| {
            let own = self.classes[patch.own[row] as usize];
            f64::from(patch.compact_entries(row).any(|(column, _)| self.classes[column] != own))
        })?;
        let kept = |(&entry, count): (&f64, f64)| if count > 0.0 { entry.max(0.0) } else { 0.0 };
        Ok(self.diagonals.iter().zip(couplings).map(kept).collect())
    }

    /// For each class, the sum of `term` over its rows on all ranks.
    fn sum(&self, term: &(dyn Fn(usize) -> f64 + Sync)) -> Result<Vec<f64>> {
        let terms = parallel::map_batched(&self.rows, TASK, |&row| term(row));
        self.shared.sum(&self.shared.all, |_, member| terms[member])
    }

    /// A row's part of the diagonal entry of its class: the sum of its couplings within the class.
    /// Where those are large and cancel, the row sum less the other couplings is more exact.
    fn diagonal_part(&self, patch: &SparsePatch, row: usize) -> f64 {
        let (mut sums, mut sizes) = ([0.0; 2], [0.0, patch.row_sums[row].abs()]);
        for (column, entry) in patch.compact_entries(row) {
            let outside = usize::from(self.classes[column] as usize != self.class_of(patch, row));
            sums[outside] += entry;
            sizes[outside] += entry.abs();
        }
        if sizes[0] <= 2.0 * sizes[1] { sums[0] } else { patch.row_sums[row] - sums[1] }
    }

    /// A row's part of the Gershgorin radius `Σ |a_ij| / sqrt(a_ii a_jj)`, over the other classes:
    /// given `sets`, those in its own set. Otherwise it is infinite beside an unshared patch DoF.
    fn radius(&self, patch: &SparsePatch, row: usize, sets: Option<&[usize]>) -> f64 {
        let own = self.class_of(patch, row);
        let counts = |other: usize| other != own && sets.is_none_or(|of| of[other] == of[own]);
        let term = |(column, entry): (usize, f64)| match self.classes[column] {
            UNSHARED if sets.is_none() => f64::INFINITY,
            other if other == UNSHARED || other == STENCIL || !counts(other as usize) => 0.0,
            other => {
                let scale = self.diagonals[other as usize].sqrt() * self.diagonals[own].sqrt();
                if scale > 0.0 { entry.abs() / scale } else { 0.0 }
            }
        };
        patch.compact_entries(row).map(term).sum()
    }

    /// Sets `self.sets` and `is_near`, given the number of each class's set.
    fn sort_into_sets(&mut self, patch: &SparsePatch, sets: &[usize]) {
        let mut batches: [Vec<RowBatch>; 9] = Default::default();
        for batch in patch.groups.iter().flat_map(|group| &group.batches).filter(|at| at.is_shared)
        {
            for (place, row) in batch.rows.clone().enumerate() {
                let set = sets[self.class_of(patch, row)];
                let first = batch.first + place * batch.length;
                match batches[set].last_mut() {
                    Some(last) if place > 0 && last.rows.end == row => last.rows.end += 1,
                    _ => batches[set].push(RowBatch { rows: row..row + 1, first, ..*batch }),
                }
                if set > 0 {
                    let end = patch.groups.len().min(batch.group + 2);
                    self.is_near[batch.group.saturating_sub(1)..end].fill(true);
                }
            }
        }
        for (set, batches) in batches.into_iter().enumerate() {
            if set == 0 || !batches.is_empty() {
                let selection = self.shared.select(&|class| sets[class] == set);
                self.sets.push(JacobiSet { selection, batches });
            }
        }
    }
}
