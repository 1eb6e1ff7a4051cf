//! The patch of a level that is on the device. The CPU or the device works on its rows.

mod device;
mod host;
mod stored;
mod sweeps;

use self::device::OnDevice;
use self::host::OnHost;
use super::array::Array;
use super::level::{Name, Vectors};
use super::recorder::Recorder;
use super::stream::Stream;
use super::sums::{Sums, Totals};
use crate::backend::Cpu;
use crate::error::Result;
use crate::operator::Operator;
use crate::options::{Options, Patch};

/// Who works on the patch of a level. What only the CPU can do to a patch keeps it there.
pub(super) fn place(operator: &Operator, options: &Options) -> Patch {
    let needs_cpu = operator.thin_layers.is_some() || operator.shared_rows.is_some();
    if needs_cpu { Patch::Cpu } else { options.patch }
}

pub(super) fn schedule(
    stream: &mut Stream,
    operator: &Operator,
    options: &Options,
) -> Result<Box<dyn Schedule>> {
    Ok(match place(operator, options) {
        Patch::Cpu => Box::new(OnHost::new(&stream.context, operator)?),
        Patch::Device => Box::new(OnDevice::new(stream, operator, options.eta + 1)?),
    })
}

/// The level that a schedule works on.
pub(super) struct Site<'a> {
    pub stream: &'a mut Stream,
    pub cpu: &'a mut Cpu<f32>,
    pub level: usize,
    pub vectors: &'a Vectors,
}

/// Work for the device that does not depend on the patch.
pub(super) type Meanwhile<'a> = &'a mut dyn FnMut(&mut Recorder) -> Result<()>;

/// The patch's share of each operation. A schedule keeps compact copies of the vectors, and may
/// leave a whole vector without the rows that no regular node reads, until it is told to publish.
pub(super) trait Schedule: Send + Sync {
    /// Notes that a whole vector on the device has new values.
    fn replaced(&mut self, name: Name);

    /// The same for a `b` or an `f` that was copied from the CPU's, or an `x` that is now zero.
    fn known(&mut self, _site: Site, name: Name) {
        self.replaced(name);
    }

    /// Prepares `x` or `u` for the addition of an interpolated correction.
    fn before_correction(&mut self, _site: Site, name: Name) -> Result<()> {
        self.replaced(name);
        Ok(())
    }

    /// Prepares for `p = x + beta p` and `u += step p`. With no `beta`, `p` is `x` and is not kept.
    fn before_advance(&mut self, _site: Site, _step: f64, _beta: Option<f64>) -> Result<()> {
        self.replaced(Name::U);
        Ok(())
    }

    /// Makes a whole vector on the device right in every row.
    fn publish(&mut self, _site: Site, _name: Name) -> Result<()> {
        Ok(())
    }

    /// The sweeps of one smoothing step on `x`, which is the level's own or its spare.
    fn sweep(&mut self, site: Site, x: &Array, meanwhile: Meanwhile) -> Result<()>;

    /// Sets `rest = b - A x` in the patch's rows, after `regular` has done so in the others.
    fn residual(&mut self, site: Site, rest: &Array, stencil_nodes: Meanwhile) -> Result<()>;

    /// `b = scale (f - A u)`, with `scale` also among the `scalars`. Returns the parts of its norms,
    /// the `regular` ones included.
    fn update(
        &mut self,
        site: Site,
        scale: f64,
        scalars: &Array,
        stencil_nodes: &Sums,
    ) -> Result<Totals>;

    /// The parts of the products of conjugate gradients, the `regular` ones included.
    fn products(&mut self, site: Site, p: &Array, stencil_nodes: &Sums) -> Result<Totals>;

    /// Gives the CPU the compact `u` of the last update.
    fn share_values(&mut self, _site: Site) -> Result<()> {
        Ok(())
    }
}
