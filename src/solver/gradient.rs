//! A periodic cell under a unit mean gradient: `u = x + w`, where `w` is periodic.
//!
//! Each side of a seam has its own part of the matrix, so that applies to `x` as it is, though `x`
//! jumps there. Hence `A w = -A x`, and the energies `u_i · A u_j` are the effective conductivity.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Engine, Solver};
use crate::backend::minus_product;
use crate::error::{Error, Result};
use crate::fem::Balance;
use crate::grid::{Index, Vector};
use crate::krylov::Iteration;
use crate::operator::Operator;
use crate::options::Options;
use crate::report::Progress;

/// A system whose faces are all joined.
pub(crate) struct UnitCell<'a> {
    pub engine: &'a mut Engine,
    pub options: &'a Options,
    /// The largest diffusion over the least.
    pub contrast: f64,
    /// The relative error that may be left in an energy.
    pub tolerance: f64,
}

/// The answer for a gradient along one axis, in grid units.
pub(crate) struct Driven {
    pub u: Vector<f64>,
    /// Its energy product with each earlier answer, and then with itself.
    pub energies: Vec<f64>,
    pub iterations: usize,
    pub warning: Option<String>,
}

impl UnitCell<'_> {
    /// Solves for a gradient along `axis`, round which some of the domain must lead.
    pub fn drive(
        &mut self,
        axis: usize,
        earlier: &[&[f64]],
        progress: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Driven> {
        let operator = Arc::clone(&self.engine.cpu.levels.operators[0]);
        let (Operator { lattice, patch, shared, .. }, ranks) = (&*operator, operator.ranks());
        let mut u = coordinates(&operator, axis)?;
        let load = self.engine.load_mut();
        minus_product(&operator, &u, load, &[])?;
        let [squares] = ranks.sum([load.iter().map(|term| term * term).sum()])?;

        // The energy is the length of the box times the flux through its far face.
        let length = lattice.cells()[axis] as f64 * lattice.sides[axis];
        let far = shared.members.iter().filter(|at| at.node[axis] == lattice.cells()[axis]);
        let far: Vec<usize> = far.filter_map(|&at| patch.row(at)).collect();
        let given: f64 = far.iter().map(|&row| -load[patch.address(row)]).sum();
        let balance = |w: &[f64], _| {
            let flux = |&row: &usize| {
                let own = w[patch.own[row] as usize];
                patch.compact_entries(row).map(|(at, entry)| entry * (w[at] - own)).sum::<f64>()
            };
            let [energy] = ranks.sum([length * (given + far.iter().map(flux).sum::<f64>())])?;
            Ok(Balance { fluxes: vec![energy, -energy], ..Balance::default() })
        };
        let mut iteration = Iteration {
            options: self.options,
            operator: &operator,
            rounding: [self.contrast.recip(), 1.0],
            load_norm: squares.sqrt(),
            energy_tolerance: Some(self.tolerance),
            balance: &balance,
            residuals: Vec::new(),
            progress,
        };
        let (outcome, warning) = self.engine.solve(&mut iteration, false, false)?;
        let iterations = iteration.iterations();
        if let Some(advice) = outcome.advice(self.contrast) {
            let name = ["x", "y", "z"][axis];
            return Err(Error::BoundNotConverged(format!(
                "the periodic cell along {name} has not converged after {iterations} iterations; {advice}"
            )));
        }
        u.iter_mut().zip(self.engine.solution_mut().iter()).for_each(|(u, w)| *u += w);
        let all: Vec<&[f64]> = earlier.iter().copied().chain([&u[..]]).collect();
        let products = minus_product(&operator, &u, self.engine.load_mut(), &all)?;
        Ok(Driven {
            energies: products.into_iter().map(|product| -product).collect(),
            u,
            iterations,
            warning,
        })
    }
}

/// The coordinate of every unknown along `axis`, from the middle of the box.
fn coordinates(Operator { lattice, layout, .. }: &Operator, axis: usize) -> Result<Vector<f64>> {
    let at = |node: Index| {
        (node[axis] as f64 - 0.5 * lattice.cells()[axis] as f64) * lattice.sides[axis]
    };
    let mut values = Vector::zeros(layout.len())?;
    let of_slab = |(): &mut (), slab: usize, part: &mut [f64]| {
        let base = layout.slab(slab).start;
        for line in lattice.lines_of(slab) {
            for (pairs, first) in
                layout.pairs.numbers(line..line + 1).map(|run| layout.stored_run(run, slab))
            {
                let nodes = [0, 1]
                    .into_iter()
                    .flat_map(|odd| pairs.range().map(move |pair| 2 * pair + odd));
                let [_, j, k] = lattice.node(0, line);
                part[first - base..]
                    .iter_mut()
                    .zip(nodes)
                    .for_each(|(value, i)| *value = at([i, j, k]));
            }
        }
        layout
            .enriched
            .members_of(slab)
            .for_each(|dof| part[layout.address_of(dof) as usize - base] = at(dof.node));
    };
    layout.for_slabs(&mut values, || (), of_slab);
    Ok(values)
}

impl Solver {
    /// This solver's system, which must be periodic all round and have no data.
    pub(crate) fn unit_cell(&mut self, tolerance: f64) -> UnitCell<'_> {
        let contrast = self.discretisation.null_space.contrast();
        UnitCell { engine: &mut self.engine, options: &self.options, contrast, tolerance }
    }

    /// The field whose mean gradient is 1 along `axis`, to about the accuracy of the grid.
    #[cfg(feature = "cli")]
    pub(crate) fn solve_across(&mut self, axis: usize) -> Result<crate::Solution> {
        self.on_all(|solver| {
            let of = Arc::clone(&solver.discretisation);
            let mut u = match of.spanning_share_and_mean_diffusion(axis)?[0] > 0.0 {
                true => {
                    solver.unit_cell(1e-12).drive(axis, &[], &mut |_| ControlFlow::Continue(()))?.u
                }
                // Nothing flows, so each part is level.
                false => Vector::zeros(of.operator.layout.len())?,
            };
            u.iter_mut().for_each(|value| *value *= of.forms.units.length);
            of.space.fill_halo(&mut u)?;
            crate::Solution::new(&of, Arc::new(u), &[], &[], None, crate::Report::default())
        })
    }
}
