//! The paper's measure of a cycle: how fast it takes an error to zero.

use super::cycle::cycle;
use crate::backend::{Change, Operations};
use crate::error::Result;
use crate::options::Options;

/// Runs `count` cycles on the present `u` with `f = 0`, and returns the ratio of each residual's
/// maximum norm to the one before. Each cycle gets its residual scaled to about one, so that
/// single precision does not underflow. The list ends early if the residual vanishes.
pub(crate) fn cycle_ratios(
    backend: &mut dyn Operations,
    options: &Options,
    count: usize,
) -> Result<Vec<f64>> {
    let (mut ratios, mut scale) = (Vec::new(), 1.0);
    let mut residual = backend.update(0, Change::None, scale)?.max;
    while ratios.len() < count && (1e-280..1e280).contains(&residual) {
        cycle(backend, options, 0)?;
        let norms = backend.update(0, Change::Add { step: scale.recip() }, residual.recip())?;
        // A maximum passes over NaN, but a sum does not.
        let ratio = if norms.l2.is_nan() { f64::NAN } else { norms.max };
        ratios.push(ratio);
        (scale, residual) = (residual.recip(), residual * ratio);
    }
    Ok(ratios)
}
