//! The matrix and the preconditioner as linear maps on a caller's own vectors, which have one entry
//! for each of [`Operator::all_unknowns`](crate::operator::Operator::all_unknowns).

use std::sync::Arc;

use super::linear_system::LinearSystem;
use crate::backend::{Change, Cpu, Operations};
use crate::error::Result;
use crate::multigrid::cycle;
use crate::options::{Cycle, Options, Smoother};

impl LinearSystem {
    /// Sets `product = scale A x`.
    pub fn apply(&mut self, x: &[f64], scale: f64, product: &mut [f64]) -> Result<()> {
        let mut cpu = self.take_symmetric()?;
        self.scatter(x, 1.0, &mut cpu.outer[0].u);
        self.operator().equalise(&mut cpu.outer[0].u)?;
        // Its load is zero, so minus the residual is the product.
        cpu.update(0, Change::None, -1.0)?;
        self.gather(&cpu.inner[0].b, scale, product);
        self.symmetric = Some(cpu);
        Ok(())
    }

    /// Sets `correction` to one symmetric cycle's approximation of `(scale A)⁻¹ residual`.
    pub fn precondition(
        &mut self,
        residual: &[f64],
        scale: f64,
        correction: &mut [f64],
    ) -> Result<()> {
        let mut cpu = self.take_symmetric()?;
        // The copies of a shared DoF add up to its residual, and the first gets it all.
        cpu.inner[0].b.fill(0.0);
        self.scatter(residual, scale.recip(), &mut cpu.inner[0].b);
        cycle(&mut cpu, &self.symmetric_options(), 0)?;
        self.gather(&cpu.inner[0].x, 1.0, correction);
        self.symmetric = Some(cpu);
        Ok(())
    }

    /// Writes `scale` times a caller's `values` to their addresses in a `vector` of the system.
    pub fn scatter(&self, values: &[f64], scale: f64, vector: &mut [f64]) {
        for (&address, value) in self.addresses().iter().zip(values) {
            vector[address as usize] = scale * value;
        }
    }

    /// The reverse of [`LinearSystem::scatter`].
    pub fn gather(&self, vector: &[f64], scale: f64, values: &mut [f64]) {
        for (&address, value) in self.addresses().iter().zip(values) {
            *value = scale * vector[address as usize];
        }
    }

    fn addresses(&self) -> &[u32] {
        self.addresses.get_or_init(|| self.operator().addresses())
    }

    fn take_symmetric(&mut self) -> Result<Cpu<f64>> {
        match self.symmetric.take() {
            Some(cpu) => Ok(cpu),
            None => Cpu::symmetric(Arc::clone(&self.cpu.levels), &self.symmetric_options()),
        }
    }

    /// The nearest options whose cycle can be its own transpose.
    fn symmetric_options(&self) -> Options {
        let options = self.options.clone();
        let steps = options.pre.max(options.post);
        let cycle = if options.cycle == Cycle::F { Cycle::W } else { options.cycle };
        Options { pre: steps, post: steps, cycle, smoother: Smoother::RedBlack, ..options }
    }
}
