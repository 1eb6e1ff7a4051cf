//! Shaders work on the patch, so that smoothing needs no round trip.

use super::rows::DeviceRows;
use super::schedule::{Overlapped, PatchSite, Schedule};
use super::sweeps;
use crate::backend::gpu::ops::kernel::{Kernel, Shader, Variant, slot};
use crate::backend::gpu::ops::level::VectorName::{self, B, F, U, X};
use crate::backend::gpu::ops::level::Vectors;
use crate::backend::gpu::ops::reduction::{PartialSums, Reduction};
use crate::backend::gpu::ops::tasks;
use crate::backend::gpu::runtime::Binding::{Read, ReadWrite, Uniform};
use crate::backend::gpu::runtime::IndexSpace::{Primary, Secondary};
use crate::backend::gpu::runtime::{Array, Call, Stream, Tasks, TrafficKind};
use crate::error::Result;
use crate::operator::Operator;

pub(crate) struct OnDevice {
    /// The rows in each precision.
    stored: Vec<Array>,
    /// The vectors in the patch's compact numbering, padded for a triple that passes the end.
    compact: Vectors,
    /// A residual, or the search direction.
    scratch: Array,
    /// For each vector, whether the compact copy is up to date.
    is_current: [bool; 4],
    /// Whether the CPU has the compact `u`.
    cpu_has_u: bool,
    /// Copy between a whole vector and a compact one: the patch with its neighbours, and without.
    with_halo: Tasks,
    rows: Tasks,
    each_row: Tasks,
    /// The tasks of the sweeps, and how often a smoothing step runs them.
    sweeps: (Tasks, usize),
    sums: Reduction,
}

impl OnDevice {
    pub fn new(stream: &mut Stream, operator: &Operator, sweeps: usize) -> Result<Self> {
        let context = &stream.context.clone();
        let (patch, dim) = (&operator.patch, operator.lattice.dim);
        let DeviceRows { slabs, arrays } = DeviceRows::new(stream, operator)?;
        let len = patch.addresses.len();
        let pair = |number: u32| [patch.addresses[number as usize], number];
        let own = patch.row_of.iter().map(|&row| patch.own[row as usize]);
        let each_row = sweeps::each_row(context, &slabs)?;
        Ok(Self {
            stored: arrays,
            compact: Vectors::new(context, len + 2)?,
            scratch: Array::new(context, len + 2, 4)?,
            is_current: [false; 4],
            cpu_has_u: false,
            with_halo: tasks::gather(context, (0..len as u32).map(pair).collect())?,
            rows: tasks::gather(context, own.map(pair).collect())?,
            sums: Reduction::new(context, &each_row)?,
            each_row,
            sweeps: match sweeps::by_band(context, &slabs, dim, sweeps)? {
                Some(bands) => (bands, 1),
                None => (sweeps::by_colour(context, &slabs, dim)?, sweeps),
            },
        })
    }

    /// Brings some compact vectors up to date.
    fn gather(&mut self, site: &mut PatchSite, names: &[VectorName]) -> Result<()> {
        for &name in names {
            if !std::mem::replace(&mut self.is_current[name as usize], true) {
                let tasks = if let X | U = name { &self.with_halo } else { &self.rows };
                site.stream.gather(tasks, &site.vectors[name], &self.compact[name])?;
            }
        }
        Ok(())
    }

    /// The start of a call that applies each row to a compact solution and its right-hand side.
    fn call(&self, shader: Shader, [x, b]: [VectorName; 2]) -> Call<'_, Kernel> {
        // Only the outer residual is in double precision, and only its norms include a maximum.
        let double = x == U;
        let variant = Variant { maximum: double, ..Variant::of_precision(double) };
        let rows = Read(&self.stored[usize::from(double)], Secondary);
        let call = shader.call(variant, &self.each_row).at(slot::COEFFICIENTS, rows);
        call.read(&self.compact[x]).read(&self.compact[b])
    }
}

impl Schedule for OnDevice {
    fn replaced(&mut self, name: VectorName) {
        self.is_current[name as usize] = false;
    }

    fn sweep(&mut self, mut site: PatchSite, x: &Array, overlapped: Overlapped) -> Result<()> {
        overlapped(site.stream)?;
        self.gather(&mut site, &[B])?;
        let (compact, (tasks, repeats)) = (&self.compact[X], &self.sweeps);
        site.stream.gather(&self.with_halo, x, compact)?;
        for _ in 0..*repeats {
            let call = Shader::PatchRelax.call(Variant::default(), tasks);
            let call = call.with(ReadWrite(compact, Primary)).read(&self.compact[B]);
            site.stream.run(call.at(slot::COEFFICIENTS, Read(&self.stored[0], Secondary)))?;
        }
        self.is_current[X as usize] = true;
        site.stream.scatter(&self.rows, x, compact)
    }

    fn residual(&mut self, mut site: PatchSite) -> Result<()> {
        site.device.residual(site.stream, site.vectors)?;
        self.gather(&mut site, &[X, B])?;
        let call = self.call(Shader::PatchResidual, [X, B]);
        site.stream.run(call.write(&self.scratch))?;
        site.stream.scatter(&self.rows, &site.device.r, &self.scratch)
    }

    fn update(&mut self, mut site: PatchSite, _: f64) -> Result<PartialSums> {
        self.gather(&mut site, &[U, F])?;
        (self.is_current[B as usize], self.cpu_has_u) = (true, false);
        let b = &self.compact[B];
        let call = self.call(Shader::PatchUpdate, [U, F]).write(b);
        self.sums.run(site.stream, call.at(slot::SCALARS, Uniform(site.scalars)))?;
        site.stream.scatter(&self.rows, &site.vectors[B], b)?;
        Reduction::read(site.stream, &[&site.device.sums, &self.sums])
    }

    fn products(&mut self, mut site: PatchSite) -> Result<PartialSums> {
        self.gather(&mut site, &[X, B])?;
        site.stream.gather(&self.rows, site.p, &self.scratch)?;
        let call = self.call(Shader::PatchProducts, [X, B]);
        self.sums.run(site.stream, call.read(&self.scratch))?;
        Reduction::read(site.stream, &[&site.device.sums, &self.sums])
    }

    fn download_values(&mut self, PatchSite { stream, cpu, level, .. }: PatchSite) -> Result<()> {
        if std::mem::replace(&mut self.cpu_has_u, true) {
            return Ok(());
        }
        let values = &mut cpu.outer[level].compact.x;
        stream.read(&[(&self.compact[U], TrafficKind::Patch)], &mut |_, first, bytes| {
            values[first..][..bytes.len() / 8].copy_from_slice(bytemuck::cast_slice(bytes));
        })
    }
}
