//! The one kind of jump in the diffusion that double precision cannot solve.
//!
//! The level of a good conductor that nothing holds is set by its coupling to the poor one around
//! it. Past some contrast that coupling is lost in the rounding of the conductor's own entries, and
//! neither the residual nor the cycle shows that the level is wrong.

use super::coefficients::Coefficients;
use super::discretisation::Discretisation;
use super::floating::holds;
use crate::error::{Error, Result, coordinates};
use crate::geometry::Parts;
use crate::grid::{Index, Run, RunSet};

/// At 1e12 an inclusion is solved or the iteration fails to converge; at 1e14 it converges wrongly.
const MOST_CONTRAST: f64 = 2e12;

impl Discretisation {
    /// Refuses a conductor that floats at too high a contrast. `holding` has each rim cell's share
    /// of `a(1, 1)`.
    pub(super) fn check_contrast(&self, holding: &[(Index, f64)]) -> Result<()> {
        let (layout, lattice, active) =
            (&self.operator.layout, self.domain.lattice, &self.domain.active);
        let Coefficients::Varying { diffusion, .. } = &self.operator.coefficients else {
            return Ok(());
        };
        // Sizes are ordered as their bits are, and taking one off puts the unused zeros last.
        let extremes = layout.map_slabs(
            || (),
            |(), slab| {
                let bits = diffusion[layout.slab(slab)].iter().map(|value| value.to_bits());
                bits.fold((u32::MAX, 0), |(low, high), bits| {
                    (low.min(bits.wrapping_sub(1)), high.max(bits))
                })
            },
        );
        let (low, high) = extremes
            .into_iter()
            .fold((u32::MAX, 0), |all, slab| (all.0.min(slab.0), all.1.max(slab.1)));
        let threshold = f64::from(f32::from_bits(high)) / MOST_CONTRAST;
        if f64::from(f32::from_bits(low.wrapping_add(1))) >= threshold {
            return Ok(());
        }

        let of_cell = |cell: Index| match self.domain.place_on_rim(cell) {
            Some((block, number)) => self.materials[block][number].diffusion,
            None => self.operator.coefficients.of_cell(layout, cell)[0],
        };
        let conducting = RunSet::build(lattice, |line, runs| {
            let cells =
                active.members_on(line..line + 1).filter(|&cell| of_cell(cell) >= threshold);
            runs.extend(cells.map(|[i, ..]| Run::new(i, i + 1)));
        });
        let conductors = Parts::new(&conducting);
        let mut holds = holds(&conductors, &conducting, &self.operator, holding, 0.0);
        // In a part that floats as a whole, the level of one conductor is free anyway.
        let mut free = self.floating.flags();
        for cell in conducting.runs().map(|(line, run)| lattice.node(run.start(), line)) {
            let (conductor, part) =
                (conductors.of_node(&conducting, cell), self.floating.parts.of_node(active, cell));
            if std::mem::replace(&mut holds[conductor], 1.0) == 0.0
                && !std::mem::take(&mut free[part])
            {
                return Err(Error::TooLarge(format!(
                    "the diffusion near {} is over {MOST_CONTRAST:.0e} times that around it, and no Dirichlet or Robin boundary \
                     holds u there, which is past the limit of double precision; a contrast of 1e6 already acts as a perfect conductor",
                    coordinates(&self.problem.grid.point(cell, [0.5; 3])[..lattice.dim])
                )));
            }
        }
        Ok(())
    }
}
