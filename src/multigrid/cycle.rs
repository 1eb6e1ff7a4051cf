//! One multigrid cycle, and one pass of full multigrid.

use crate::backend::{Change, Norms, Operations, Restricted, Start};
use crate::error::Result;
use crate::options::{Cycle, Options};

/// Sets `x` on `level` to one cycle's approximation of `A⁻¹ b`.
pub(crate) fn cycle(backend: &mut dyn Operations, options: &Options, level: usize) -> Result<()> {
    visit(backend, options, level, options.cycle, Start::Zero)
}

/// One cycle of the given `kind` on `level`, from the `x` that `start` tells.
fn visit(
    backend: &mut dyn Operations,
    options: &Options,
    level: usize,
    kind: Cycle,
    start: Start,
) -> Result<()> {
    let coarsest = backend.depth() - 1;
    if level == coarsest {
        return backend.solve_coarsest();
    }
    backend.smooth(level, start, options.pre)?;
    backend.restrict_residual(level)?;
    visit(backend, options, level + 1, kind, Start::Zero)?;
    match kind {
        // The coarsest level is solved exactly, so a second visit would change nothing.
        _ if level + 1 == coarsest => {}
        Cycle::F => visit(backend, options, level + 1, Cycle::V, Start::Keep)?,
        Cycle::W => visit(backend, options, level + 1, Cycle::W, Start::Keep)?,
        Cycle::V | Cycle::TwoGrid => {}
    }
    backend.smooth(level, Start::Corrected, options.post)
}

/// Solves on the coarsest level, and on each finer one improves the interpolated answer by one
/// cycle. With `warm`, `b` holds the residual of the present `u`, and the pass corrects that.
///
/// Returns the norms of the last residual, which `b` holds times `scale`.
pub(crate) fn full_multigrid(
    backend: &mut dyn Operations,
    options: &Options,
    warm: bool,
    scale: f64,
) -> Result<Norms> {
    let depth = backend.depth();
    for level in 0..depth - 1 {
        let from =
            if warm && level == 0 { Restricted::Residual(scale.recip()) } else { Restricted::Load };
        backend.restrict_load(level, from)?;
    }
    // What V-cycles leave is smooth, and the F-cycle on the finest level removes it.
    let kind = if options.cycle == Cycle::F { Cycle::V } else { options.cycle };
    for level in (1..depth).rev() {
        backend.update(level, Change::Interpolate, scale)?;
        visit(backend, options, level, kind, Start::Zero)?;
        backend.advance(level, scale.recip())?;
    }
    backend.update(0, if warm { Change::AddInterpolated } else { Change::Interpolate }, scale)?;
    cycle(backend, options, 0)?;
    backend.update(0, Change::Add { step: scale.recip() }, scale)
}
