//! The [terminals'](crate::operator::Terminals) part in each operation. Their numbers stay on the CPU,
//! at the end of the compact vectors, so both back ends use this. All of it does nothing while the
//! terminals are held at zero.

use super::patch::PatchVectors;
use super::vectors::Cpu;
use crate::backend::{Change, Restricted, Start, Transfer};
use crate::error::Result;
use crate::linalg::Real;
use crate::operator::Operator;

/// The last `count` entries of a compact vector.
fn tail<V>(vector: &[V], count: usize) -> &[V] {
    &vector[vector.len() - count..]
}

fn tail_mut<V>(vector: &mut [V], count: usize) -> &mut [V] {
    let first = vector.len() - count;
    &mut vector[first..]
}

impl<T: Real> PatchVectors<T> {
    /// Makes room for `count` terminals, whose values and loads start at zero.
    fn set_terminals(&mut self, count: usize) {
        for vector in [&mut self.x, &mut self.b, &mut self.r] {
            vector.truncate(vector.len() - self.terminals);
            vector.resize(vector.len() + count, T::default());
        }
        self.terminals = count;
    }

    pub fn terminal_values(&self) -> &[T] {
        tail(&self.x, self.terminals)
    }

    /// Adds each terminal's value to the DoFs that it absorbs, in a whole vector of the level above.
    pub(super) fn prolong_terminals(&self, transfer: &Transfer, fine: &mut [T]) {
        let values = self.terminal_values();
        for absorbed in transfer.absorbed.iter().take_while(|_| self.terminals > 0) {
            fine[absorbed.address as usize] += values[absorbed.terminal as usize];
        }
    }

    /// Sets the terminals' loads to `factor` times the restriction of a vector on the `fine` patch.
    fn restrict_terminals<S: Real>(&mut self, transfer: &Transfer, factor: f64, fine: &[S]) {
        let mut sums = Vec::from_iter(tail(fine, self.terminals).iter().map(|&at| at.into()));
        for absorbed in transfer.absorbed.iter().take_while(|_| self.terminals > 0) {
            sums[absorbed.terminal as usize] += fine[absorbed.row as usize].into();
        }
        let loads = tail_mut(&mut self.b, self.terminals);
        loads.iter_mut().zip(sums).for_each(|(load, sum): (_, f64)| *load = T::of(factor * sum));
    }

    /// Block Gauss-Seidel: `sweep` smooths the patch with the terminals' values moved to its load,
    /// and then they take a step of Jacobi's method.
    pub(super) fn sweep_bordered(
        &mut self,
        operator: &Operator,
        sweep: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if self.terminals == 0 {
            return sweep(self);
        }
        let terminals = &operator.terminals;
        let loads = Vec::from_iter(terminals.coupled.rows.iter().map(|row| self.b[row.row]));
        for row in &terminals.coupled.rows {
            let terms = terminals.border(row).map(|(at, entry)| entry * self.x[at].into());
            self.b[row.row] = T::of(self.b[row.row].into() - terms.sum::<f64>());
        }
        let swept = sweep(self);
        terminals.coupled.rows.iter().zip(loads).for_each(|(row, load)| self.b[row.row] = load);
        swept?;
        let mut residuals = terminals.own.residuals(&self.x, &self.b);
        operator.ranks().sum_each(&mut residuals)?;
        for ((row, step), residual) in
            terminals.own.rows.iter().zip(&terminals.steps).zip(residuals)
        {
            self.x[row.column] += T::of(step * residual);
        }
        Ok(())
    }
}

impl PatchVectors<f64> {
    /// Moves the whole residual of each terminal to the first rank.
    pub(super) fn sum_terminal_residuals(&mut self, operator: &Operator) -> Result<()> {
        let residuals = tail_mut(&mut self.r, self.terminals);
        if !residuals.is_empty() {
            operator.ranks().sum_each(residuals)?;
        }
        if operator.ranks().number() > 0 {
            residuals.fill(0.0);
        }
        Ok(())
    }
}

impl<T: Real> Cpu<T> {
    /// Makes the terminals unknowns, with these first `values` and `loads`. With none, they are held
    /// at zero.
    pub fn set_terminals(&mut self, values: &[f64], loads: &[f64]) {
        let count = loads.len();
        self.inner.iter_mut().for_each(|level| level.compact.set_terminals(count));
        self.outer.iter_mut().for_each(|level| level.compact.set_terminals(count));
        self.terminal_p = vec![T::default(); count];
        tail_mut(&mut self.outer[0].compact.x, count).copy_from_slice(values);
        if self.levels.ranks().number() == 0 {
            tail_mut(&mut self.outer[0].compact.b, count).copy_from_slice(loads);
        }
    }

    pub fn has_terminals(&self) -> bool {
        !self.terminal_p.is_empty()
    }

    /// Prepares their `x` as `start` says.
    pub fn start_terminals(&mut self, level: usize, start: Start) {
        let (fine, coarse) = self.inner.split_at_mut(level + 1);
        let x = tail_mut(&mut fine[level].compact.x, self.terminal_p.len());
        match start {
            Start::Zero => x.fill(T::default()),
            Start::Keep => {}
            Start::Corrected => {
                x.iter_mut().zip(coarse[0].compact.terminal_values()).for_each(|(x, &by)| *x += by);
            }
        }
    }

    /// Their part of `b_coarse = Pᵀ r`, from the compact residual.
    pub fn restrict_terminal_residual(&mut self, level: usize) {
        let (fine, coarse) = self.inner.split_at_mut(level + 1);
        let transfer = &self.levels.transfers[level];
        coarse[0].compact.restrict_terminals(transfer, 1.0, &fine[level].compact.r);
    }

    /// Their part of `f_coarse = Pᵀ from`, from the compact copy of that vector.
    pub fn restrict_terminal_load(&mut self, level: usize, from: Restricted) {
        let (fine, coarse) = self.outer.split_at_mut(level + 1);
        let (transfer, coarse) = (&self.levels.transfers[level], &mut coarse[0].compact);
        match from {
            Restricted::Load => coarse.restrict_terminals(transfer, 1.0, &fine[level].compact.b),
            Restricted::Residual(factor) => {
                coarse.restrict_terminals(transfer, factor, &self.inner[level].compact.b);
            }
        }
    }

    /// Their part of a change to `u`.
    pub fn change_terminals(&mut self, level: usize, change: Change) {
        let (fine, coarse) = self.outer.split_at_mut(level + 1);
        let (x, p) = (self.inner[level].compact.terminal_values(), &mut self.terminal_p);
        let below = coarse.first().map(|level| level.compact.terminal_values());
        for (i, u) in tail_mut(&mut fine[level].compact.x, p.len()).iter_mut().enumerate() {
            match change {
                Change::None => {}
                Change::Interpolate => *u = below.map_or(0.0, |values| values[i]),
                Change::AddInterpolated => *u += below.map_or(0.0, |values| values[i]),
                Change::Add { step } => *u += step * x[i].into(),
                Change::Conjugate { step, beta } => {
                    p[i] = if beta == 0.0 { x[i] } else { x[i] + T::of(beta) * p[i] };
                    *u += step * p[i].into();
                }
            }
        }
    }

    /// Sets their `b` to `scale` times their residual in the outer iteration.
    pub(super) fn scale_terminal_residual(&mut self, level: usize, scale: f64) {
        let count = self.terminal_p.len();
        let (b, r) = (&mut self.inner[level].compact.b, &self.outer[level].compact.r);
        tail_mut(b, count).iter_mut().zip(tail(r, count)).for_each(|(b, r)| *b = T::of(scale * r));
    }

    /// This rank's terms of their `[x·b, x·Ax, p·Ax, x·x]`, from the compact residual.
    pub(super) fn terminal_products(&self) -> [f64; 4] {
        let (PatchVectors { x, b, r, .. }, p) = (&self.inner[0].compact, &self.terminal_p);
        let [x, b, r] = [x, b, r].map(|vector| tail(vector, p.len()));
        let [x_b, x_a_x, p_a_x, x_x] = super::reduce::products(x, p, b, r);
        [x_b, x_a_x, p_a_x, if self.levels.ranks().number() == 0 { x_x } else { 0.0 }]
    }
}
