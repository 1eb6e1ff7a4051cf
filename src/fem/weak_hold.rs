//! Parts of the domain whose level is held only by a very weak reaction or Robin condition.
//!
//! The matrix then all but annihilates the constants, and its rounding would decide the level. So
//! the level is found first, from the part's balance: with `e = A 1` it is `Σ b / Σ e`. The solver
//! is left with the rest, `A w = b - level e`, whose solution has `e · w = 0`.

use super::discretisation::Discretisation;
use super::load::Data;
use crate::error::Result;
use crate::grid::Vector;
use crate::problem::{Condition, Field};

/// A load this small beside the one that the level took is rounding.
const ROUNDING: f64 = 1e-13;
/// A hold under this may give a pivot that the coarsest solve takes for zero.
const UNSEEN: f64 = 1e-9;

pub(crate) struct WeakHold {
    /// Whether each part is weakly held.
    parts: Vec<bool>,
    /// `A 1`, made as the load for which `u = 1`, where nothing cancels.
    response: Vector<f64>,
    /// Its sum over each part.
    totals: Vec<f64>,
}

impl Discretisation {
    /// `weak` tells which parts are weakly held.
    pub(super) fn weak_hold(&self, weak: &[bool]) -> Result<Option<WeakHold>> {
        if !weak.contains(&true) {
            return Ok(None);
        }
        let value = |condition: &Condition| match condition {
            Condition::Dirichlet => Field::from(1.0),
            Condition::Neumann => Field::from(0.0),
            Condition::Robin { coefficient } => coefficient.clone(),
        };
        let values =
            self.problem.boundaries.iter().map(|boundary| value(&boundary.condition)).collect();
        let mut response = Vector::zeros(self.operator.layout.len())?;
        self.raw_load(&Data { source: self.problem.reaction.clone(), values }, &mut response)?;
        let mut hold = WeakHold { parts: weak.to_vec(), response, totals: Vec::new() };
        hold.totals = self.weak_sums(&hold, |address| hold.response[address]);
        Ok(Some(hold))
    }

    /// The relative precision to which the equations can be met. A weak hold magnifies rounding.
    /// The coarsest solve takes the weakest for none at all, which leaves a residual of their size.
    pub fn precision(&self) -> f64 {
        let of_hold = |&total: &f64| {
            let magnified = 10.0 * f64::EPSILON / total.max(1e-4 * UNSEEN).sqrt();
            if total < UNSEEN { magnified.max(total) } else { magnified }
        };
        let totals = self.weak.iter().flat_map(|hold| &hold.totals).filter(|&&total| total > 0.0);
        totals.map(of_hold).fold(f64::EPSILON, f64::max).min(UNSEEN)
    }

    /// Calls `visit` with the part and the address of each node of the weakly held parts.
    fn for_weak_nodes(&self, hold: &WeakHold, mut visit: impl FnMut(usize, usize)) {
        let (operator, part) =
            (&self.operator, |node| self.floating.parts.of_node(&self.domain.active, node));
        for (line, run) in operator.regular.runs() {
            let part = part(operator.lattice.node(run.start(), line));
            if hold.parts[part] {
                operator
                    .layout
                    .halves(line, run)
                    .into_iter()
                    .flatten()
                    .for_each(|address| visit(part, address));
            }
        }
        for node in self.edge.members().filter(|&node| hold.parts[part(node)]) {
            visit(part(node), operator.layout.address(node));
        }
    }

    fn weak_sums(&self, hold: &WeakHold, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.floating.parts.count];
        self.for_weak_nodes(hold, |part, address| sums[part] += term(address));
        sums
    }

    /// Takes each weakly held part's level out of `load`, and returns the levels by part.
    pub(super) fn extract_levels(&self, load: &mut [f64]) -> Vec<f64> {
        let mut levels = vec![0.0; self.floating.parts.count];
        let Some(hold) = &self.weak else { return levels };
        let before = self.weak_sums(hold, |address| load[address].abs());
        // The second round takes what rounding left of the first.
        for _round in 0..2 {
            let sums = self.weak_sums(hold, |address| load[address]);
            let more: Vec<f64> = sums
                .iter()
                .zip(&hold.totals)
                .map(|(sum, &total)| if total > 0.0 { sum / total } else { 0.0 })
                .collect();
            self.for_weak_nodes(hold, |part, address| {
                load[address] -= more[part] * hold.response[address]
            });
            levels.iter_mut().zip(more).for_each(|(level, more)| *level += more);
        }
        let after = self.weak_sums(hold, |address| load[address].abs());
        self.for_weak_nodes(hold, |part, address| {
            load[address] *= f64::from(after[part] > ROUNDING * before[part])
        });
        levels
    }

    /// Shifts `u` on each weakly held part until its mean, weighted by `A 1`, is `level(part)`.
    pub fn settle(&self, u: &mut [f64], level: impl Fn(usize) -> f64) {
        let Some(hold) = &self.weak else { return };
        let sums = self.weak_sums(hold, |address| hold.response[address] * u[address]);
        self.for_weak_nodes(hold, |part, address| {
            if hold.totals[part] > 0.0 {
                u[address] += level(part) - sums[part] / hold.totals[part];
            }
        });
    }
}
