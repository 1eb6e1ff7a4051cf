//! The tensor of a periodic cell.

use std::time::Instant;

use super::{AxisReport, Bound, Run};
use crate::error::Result;
use crate::options::{Method, Options, Tolerance};
use crate::problem::Problem;
use crate::solver::{Solver, UnitCell};

/// One discretisation's answer.
#[derive(Default)]
pub(super) struct Tensor {
    pub entries: [[f64; 3]; 3],
    pub iterations: [usize; 3],
}

impl Run<'_> {
    pub(super) fn round_level_sets(&mut self, problem: &Problem, axes: &[usize]) -> Result<()> {
        self.announce(0, Bound::Both)?;
        let (given, dim) = (&self.options.solver, problem.grid.dim());
        let options = Options {
            tolerance: Tolerance::Auto,
            method: Method::Cg,
            threads: None,
            ..given.clone()
        };
        let mut solver = Solver::new(&problem.as_unit_cell(), &options)?;
        // With no data this costs no cycle, and gives the volume and the warnings.
        self.take_in(solver.solve()?.report(), &problem.grid);
        solver.take_back_answer()?;
        let of = &solver.discretisation;
        let found = (0..dim)
            .map(|axis| of.spanning_share_and_mean_diffusion(axis))
            .collect::<Result<Vec<_>>>()?;
        let (unit, connected) =
            (of.forms.units.diffusion, Vec::from_iter(found.iter().map(|found| found[0])));
        // There are no bounds to hide behind, so the iteration goes well past the tolerance.
        let cell = solver.unit_cell((1e-4 * self.options.tolerance).max(1e-14));
        let Tensor { entries, iterations } = self.tensor(cell, Bound::Both, &connected, unit)?;
        for &axis in axes {
            let report = AxisReport {
                iterations: iterations[axis],
                ..AxisReport::new(axis, connected[axis])
            };
            self.finish_axis(report, entries[axis][axis], found[axis][1] * self.report.fraction);
        }
        self.report.tensor = Some(entries[..dim].iter().map(|row| row[..dim].to_vec()).collect());
        Ok(())
    }

    /// Drives `cell` along each axis that some of it is `connected` round. `unit` is its diffusion of 1.
    pub(super) fn tensor(
        &mut self,
        mut cell: UnitCell,
        bound: Bound,
        connected: &[f64],
        unit: f64,
    ) -> Result<Tensor> {
        let (lattice, start) = (cell.engine.cpu.levels.operators[0].lattice, Instant::now());
        let volume = lattice.cell_volume()
            * lattice.cells().iter().map(|&count| count as f64).product::<f64>();
        let (mut tensor, mut axes, mut answers) = (Tensor::default(), Vec::new(), Vec::new());
        for (axis, &connected) in connected.iter().enumerate() {
            if connected > 0.0 {
                let earlier: Vec<&[f64]> =
                    answers.iter().map(|u: &crate::grid::Vector<f64>| &u[..]).collect();
                let driven =
                    cell.drive(axis, &earlier, &mut |now| self.tell(axis, bound, Some(now)))?;
                axes.push(axis);
                for (&other, energy) in axes.iter().zip(driven.energies) {
                    tensor.entries[axis][other] = unit * energy / volume;
                    tensor.entries[other][axis] = tensor.entries[axis][other];
                }
                tensor.iterations[axis] = driven.iterations;
                answers.push(driven.u);
                self.warn(driven.warning);
            }
            self.done += 1;
        }
        self.report.seconds.solve += start.elapsed().as_secs_f64();
        self.note_engine(cell.engine);
        Ok(tensor)
    }
}
