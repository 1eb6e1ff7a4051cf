//! The patch's part in each operation, whichever processor works on its rows.

use crate::backend::Cpu;
use crate::backend::gpu::ops::level::{DeviceLevel, VectorName, Vectors};
use crate::backend::gpu::ops::reduction::PartialSums;
use crate::backend::gpu::runtime::{Array, Recorder, Stream};
use crate::error::Result;

/// Everything that a schedule needs of the level that it works on.
pub(crate) struct PatchSite<'a> {
    pub stream: &'a mut Stream,
    pub cpu: &'a mut Cpu<f32>,
    pub level: usize,
    pub device: &'a DeviceLevel,
    pub vectors: &'a Vectors,
    /// The search direction, and the uniform of `scalars.wgsl`.
    pub p: &'a Array,
    pub scalars: &'a Array,
}

/// Work for the device that does not depend on the patch.
pub(crate) type Overlapped<'a> = &'a mut dyn FnMut(&mut Recorder) -> Result<()>;

/// A schedule keeps compact copies of the vectors on the patch. In a whole vector on the device, it
/// may leave the rows that no stencil reads out of date, until [`Schedule::publish`] is called.
pub(crate) trait Schedule: Send + Sync {
    /// Notes that a whole vector on the device has new values, so that its compact copy is stale.
    fn replaced(&mut self, name: VectorName);

    /// Like [`Self::replaced`], where the CPU knows the new values too: `b` or `f` has been
    /// uploaded, or `x` set to zero.
    fn known(&mut self, _site: PatchSite, name: VectorName) {
        self.replaced(name);
    }

    /// Prepares `x` or `u` for the addition of an interpolated correction.
    fn before_correction(&mut self, _site: PatchSite, name: VectorName) -> Result<()> {
        self.replaced(name);
        Ok(())
    }

    /// Prepares for `p = x + beta p` and `u += step p`. With no `beta`, `p` is `x` and is not kept.
    fn before_advance(&mut self, _site: PatchSite, _step: f64, _beta: Option<f64>) -> Result<()> {
        self.replaced(VectorName::U);
        Ok(())
    }

    /// Brings every row of a whole vector on the device up to date.
    fn publish(&mut self, _site: PatchSite, _name: VectorName) -> Result<()> {
        Ok(())
    }

    /// The patch sweeps of one smoothing step on `x`, which may be the level's spare vector.
    fn sweep(&mut self, site: PatchSite, x: &Array, overlapped: Overlapped) -> Result<()>;

    /// Sets the level's `r = b - A x`, at the stencil DoFs and in the patch.
    fn residual(&mut self, site: PatchSite) -> Result<()>;

    /// Sets `b = scale (f - A u)` in the patch; the level's scalars hold `scale` too. Returns the
    /// partial sums of the norms of `b`, with those that the level has for its stencil DoFs.
    fn update(&mut self, site: PatchSite, scale: f64) -> Result<PartialSums>;

    /// The partial sums of CG's inner products, with those that the level has for its stencil DoFs.
    fn products(&mut self, site: PatchSite) -> Result<PartialSums>;

    /// Gives the CPU the compact `f`, if it is the CPU that works on the patch.
    fn download_load(&mut self, _site: PatchSite) -> Result<()> {
        Ok(())
    }

    /// Gives the CPU the compact `u` of the last update.
    fn download_values(&mut self, _site: PatchSite) -> Result<()> {
        Ok(())
    }
}
