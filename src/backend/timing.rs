//! Time and memory traffic by level and operation.

use std::collections::BTreeMap;
use std::time::Instant;

use super::operations::{Change, Norms, Operations, Products, Restricted, SolutionNorms, Start};
use crate::error::Result;

/// Costs by level and operation.
pub(crate) type Profile = BTreeMap<(usize, &'static str), Cost>;

#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    /// A device works behind the CPU, so its time shows in the operation that next waits for it.
    pub seconds: f64,
    /// Counted, not measured: each of the level's vectors is read or written once a pass, with a
    /// single-precision cycle. Coefficients, patches, the next level and solution norms are free.
    pub bytes_per_unknown: f64,
}

/// Passes each operation on to `backend`, and adds its cost to `profile`.
pub(crate) struct Timed<'a> {
    pub backend: &'a mut dyn Operations,
    pub profile: &'a mut Profile,
}

impl Timed<'_> {
    fn time<R>(
        &mut self,
        level: usize,
        name: &'static str,
        bytes: usize,
        operation: impl FnOnce(&mut dyn Operations) -> R,
    ) -> R {
        let start = Instant::now();
        let result = operation(self.backend);
        let cost = self.profile.entry((level, name)).or_default();
        cost.seconds += start.elapsed().as_secs_f64();
        cost.bytes_per_unknown += bytes as f64;
        result
    }
}

impl Operations for Timed<'_> {
    fn depth(&self) -> usize {
        self.backend.depth()
    }

    fn patch_values(&mut self) -> Result<&[f64]> {
        self.backend.patch_values()
    }

    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        let name = if start == Start::Corrected { "prolong+smooth" } else { "smooth" };
        let bytes = 12 * steps.max(1) - if start == Start::Zero { 4 } else { 0 };
        self.time(level, name, bytes, |backend| backend.smooth(level, start, steps))
    }

    fn restrict_residual(&mut self, level: usize) -> Result<()> {
        self.time(level, "restrict", 8, |backend| backend.restrict_residual(level))
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        self.time(self.depth() - 1, "direct", 8, |backend| backend.solve_coarsest())
    }

    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()> {
        let bytes = if from == Restricted::Load { 8 } else { 4 };
        self.time(level, "restrict", bytes, |backend| backend.restrict_load(level, from))
    }

    fn update(&mut self, level: usize, change: Change, scale: f64) -> Result<Norms> {
        let bytes = match change {
            Change::None | Change::Interpolate => 8,
            Change::AddInterpolated => 16,
            Change::Add { .. } => 20,
            Change::Conjugate { .. } => 28,
        };
        self.time(level, "update", bytes + 12, |backend| backend.update(level, change, scale))
    }

    fn advance(&mut self, level: usize, step: f64) -> Result<()> {
        self.time(level, "update", 20, |backend| backend.advance(level, step))
    }

    fn products(&mut self, with_p: bool) -> Result<Products> {
        self.time(0, "reduce", if with_p { 12 } else { 8 }, |backend| backend.products(with_p))
    }

    fn solution_norms(&mut self, scale: f64) -> Result<SolutionNorms> {
        self.time(0, "reduce", 0, |backend| backend.solution_norms(scale))
    }
}
