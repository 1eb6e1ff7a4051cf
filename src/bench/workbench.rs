//! The CPU kernels of the finest level, one at a time.

use crate::backend::{Change, Cpu, Operations, Start};
use crate::error::Result;
use crate::options::{self, Options};
use crate::problem::Problem;
use crate::solver::Solver;

/// A solver in mid-solve.
#[derive(Debug)]
pub struct Workbench(Solver);

type BenchedKernel = fn(&mut Cpu<f32>) -> Result<()>;

const KERNELS: [(&str, BenchedKernel); 7] = [
    ("relax", |cpu| {
        cpu.sweep_stencil(0, Start::Keep, true);
        Ok(())
    }),
    ("patch sweeps", |cpu| cpu.sweep_patch(0)),
    ("residual and restrict", |cpu| cpu.restrict_residual(0)),
    ("prolong", |cpu| cpu.smooth(0, Start::Corrected, 0)),
    ("update", |cpu| cpu.update(0, Change::Conjugate { step: 0.0, beta: 0.5 }, 1.0).map(drop)),
    ("products", |cpu| cpu.products(true).map(drop)),
    ("solution norms", |cpu| cpu.solution_norms(1.0).map(drop)),
];

impl Workbench {
    /// Solves `problem` once, so that every vector holds what it would in use.
    pub fn new(problem: &Problem) -> Result<Self> {
        let options = Options { backend: options::Backend::Cpu, ..Options::default() };
        let mut solver = Solver::new(problem, &options)?;
        solver.solve()?;
        solver.take_back_answer()?;
        Ok(Self(solver))
    }

    /// The names of the kernels.
    pub fn kernels() -> impl Iterator<Item = &'static str> {
        KERNELS.into_iter().map(|(name, _)| name)
    }

    /// The unknowns that a kernel works on.
    pub fn unknowns(&self) -> usize {
        self.0.discretisation.operator.unknowns()
    }

    /// Runs the kernel with this place among [`Workbench::kernels`].
    pub fn run(&mut self, kernel: usize) -> Result<()> {
        KERNELS[kernel].1(&mut self.0.system.cpu)
    }
}
