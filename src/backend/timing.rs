//! Time by level and operation.

use std::collections::BTreeMap;
use std::time::Instant;

use super::{Backend, Change, Norms, Products, Restricted, Start, Survey};
use crate::error::Result;

/// Seconds by level and operation. A device works behind the CPU, so its time shows in the
/// operation that next waits for it.
pub(crate) type Profile = BTreeMap<(usize, &'static str), f64>;

/// A back end that keeps a profile.
pub(crate) struct Timed<'a> {
    pub backend: &'a mut dyn Backend,
    pub profile: &'a mut Profile,
}

impl Timed<'_> {
    fn time<R>(
        &mut self,
        level: usize,
        name: &'static str,
        operation: impl FnOnce(&mut dyn Backend) -> R,
    ) -> R {
        let start = Instant::now();
        let result = operation(self.backend);
        *self.profile.entry((level, name)).or_default() += start.elapsed().as_secs_f64();
        result
    }
}

impl Backend for Timed<'_> {
    fn depth(&self) -> usize {
        self.backend.depth()
    }

    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        let name = if start == Start::Corrected { "prolong+smooth" } else { "smooth" };
        self.time(level, name, |backend| backend.smooth(level, start, steps))
    }

    fn restrict_residual(&mut self, level: usize) -> Result<()> {
        self.time(level, "restrict", |backend| backend.restrict_residual(level))
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        self.time(self.depth() - 1, "direct", |backend| backend.solve_coarsest())
    }

    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()> {
        self.time(level, "restrict", |backend| backend.restrict_load(level, from))
    }

    fn update(&mut self, level: usize, change: Change, scale: f64) -> Result<Norms> {
        self.time(level, "update", |backend| backend.update(level, change, scale))
    }

    fn products(&mut self, with_p: bool) -> Result<Products> {
        self.time(0, "reduce", |backend| backend.products(with_p))
    }

    fn survey(&mut self, scale: f64) -> Result<Survey> {
        self.time(0, "reduce", |backend| backend.survey(scale))
    }
}
