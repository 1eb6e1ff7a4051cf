//! Smoothing that makes a cycle a symmetric matrix, for other programs' conjugate gradients.
//!
//! The transpose of a Gauss-Seidel sweep visits the rows in just the opposite order. So after a
//! coarse correction the patch comes before the colours, and both run backward.

use std::sync::Arc;

use super::patch::scatter;
use super::relax::{Before, red_black};
use super::{Cpu, Inner};
use crate::backend::{Levels, Start};
use crate::error::Result;
use crate::linalg::Real;
use crate::operator::colour_order;
use crate::options::Options;

impl<T: Real> Cpu<T> {
    /// A back end whose V- and W-cycles are symmetric, if they smooth as often after as before.
    pub fn symmetric(levels: Arc<Levels>, options: &Options) -> Result<Self> {
        Ok(Self { is_symmetric: true, ..Self::new(levels, options)? })
    }

    pub(super) fn smooth_reversibly(
        &mut self,
        level: usize,
        start: Start,
        steps: usize,
    ) -> Result<()> {
        self.sweep_stencil(level, start, false);
        let (operator, backward) = (&*self.levels.operators[level], start == Start::Corrected);
        let (patch, Inner { x, b, compact, .. }) = (&operator.patch, &mut self.inner[level]);
        let mut colours = colour_order(operator.lattice.dim).to_vec();
        if backward {
            colours.reverse();
        }
        // Groups of one parity do not touch, so their order does not depend on the threads' bands.
        let visited = |stage: usize, group: usize| {
            let is_due = (stage + group).is_multiple_of(2) != backward;
            let batches = if is_due { &patch.groups[group].batches[..] } else { &[] };
            (0..batches.len())
                .map(move |i| &batches[if backward { batches.len() - 1 - i } else { i }])
        };
        compact.gather_b(patch, b);
        for half_step in 0..2 * steps {
            if half_step.is_multiple_of(2) != backward {
                red_black(operator, Before::Nothing, x, Some((b, &colours)));
            } else {
                compact.gather_x(patch, x);
                let turns = || patch.shared_rows.iter().flat_map(|shared_rows| &shared_rows.turns);
                compact.relax_shared(patch, turns())?;
                if backward {
                    compact.solve_thin(patch)?;
                }
                compact.relax(patch, 2 * self.patch_sweeps, visited);
                if !backward {
                    compact.solve_thin(patch)?;
                }
                compact.relax_shared(patch, turns().rev())?;
                scatter(operator, x, |_, own| compact.x[own]);
            }
        }
        Ok(())
    }
}
