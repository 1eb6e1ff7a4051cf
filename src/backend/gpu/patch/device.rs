//! Shaders work on the patch, so that smoothing needs no round trip.

use super::stored::Stored;
use super::{Meanwhile, Schedule, Site, sweeps};
use crate::backend::gpu::array::Array;
use crate::backend::gpu::call::Bound::{Changed, Read, Uniform, Written};
use crate::backend::gpu::call::{Call, slot};
use crate::backend::gpu::kernel::{Shader, Variant};
use crate::backend::gpu::level::{Name, Vectors};
use crate::backend::gpu::stream::{Cargo, Stream};
use crate::backend::gpu::sums::{Sums, Totals};
use crate::backend::gpu::table::Space::{Far, Near};
use crate::backend::gpu::table::Tasks;
use crate::backend::gpu::tasks;
use crate::error::Result;
use crate::operator::Operator;

pub(super) struct OnDevice {
    /// The rows in each precision.
    stored: Vec<Array>,
    /// All by compact number, with room for the last triple to reach past the end.
    compact: Vectors,
    /// A residual, or the search direction.
    scratch: Array,
    /// By name, whether the compact vector is that of the whole one.
    is_current: [bool; 4],
    /// Whether the CPU has the compact `u`.
    is_shared: bool,
    /// Between the whole vectors and the compact ones: with the halo, and without it.
    reach: Tasks,
    rows: Tasks,
    each_row: Tasks,
    /// The sweeps of a smoothing step are these tasks this many times.
    sweeps: (Tasks, usize),
    sums: Sums,
}

impl OnDevice {
    pub fn new(stream: &mut Stream, operator: &Operator, sweeps: usize) -> Result<Self> {
        let (context, patch, dim) =
            (&stream.context.clone(), &operator.patch, operator.lattice.dim);
        let (Stored { slabs, arrays }, len) =
            (Stored::new(stream, operator)?, patch.addresses.len());
        let pair = |number: u32| [patch.addresses[number as usize], number];
        let own = patch.row_of.iter().map(|&row| patch.own[row as usize]);
        let each_row = sweeps::each_row(context, &slabs)?;
        Ok(Self {
            stored: arrays,
            compact: Vectors::new(context, len + 2)?,
            scratch: Array::new(context, len + 2, 4)?,
            is_current: [false; 4],
            is_shared: false,
            reach: tasks::gather(context, (0..len as u32).map(pair))?,
            rows: tasks::gather(context, own.map(pair))?,
            sums: Sums::new(context, &each_row)?,
            each_row,
            sweeps: match sweeps::by_band(context, &slabs, dim, sweeps)? {
                Some(bands) => (bands, 1),
                None => (sweeps::by_colour(context, &slabs, dim)?, sweeps),
            },
        })
    }

    /// Brings some compact vectors up to date.
    fn gather<const N: usize>(&mut self, site: &mut Site, names: [Name; N]) -> Result<()> {
        for name in names {
            if !std::mem::replace(&mut self.is_current[name as usize], true) {
                let tasks = if let Name::X | Name::U = name { &self.reach } else { &self.rows };
                site.stream.gather(tasks, &site.vectors[name], &self.compact[name])?;
            }
        }
        Ok(())
    }

    /// The start of a call that applies each row to a compact solution and its right-hand side.
    fn call(&self, shader: Shader, [x, b]: [Name; 2]) -> Call<'_> {
        let double = x == Name::U;
        let variant = Variant { maximum: shader == Shader::PatchUpdate, ..Variant::plain(double) };
        Call::new(shader, variant, &self.each_row)
            .at(slot::COEFFICIENTS, Read(&self.stored[usize::from(double)], Far))
            .with(Read(&self.compact[x], Near))
            .with(Read(&self.compact[b], Near))
    }
}

impl Schedule for OnDevice {
    fn replaced(&mut self, name: Name) {
        self.is_current[name as usize] = false;
    }

    fn sweep(&mut self, mut site: Site, x: &Array, meanwhile: Meanwhile) -> Result<()> {
        meanwhile(site.stream)?;
        self.gather(&mut site, [Name::B])?;
        let (compact, (tasks, repeats)) = (&self.compact[Name::X], &self.sweeps);
        site.stream.gather(&self.reach, x, compact)?;
        for _ in 0..*repeats {
            let call = Call::new(Shader::PatchRelax, Variant::default(), tasks)
                .at(slot::COEFFICIENTS, Read(&self.stored[0], Far));
            site.stream
                .run(call.with(Changed(compact, Near)).with(Read(&self.compact[Name::B], Near)))?;
        }
        self.is_current[Name::X as usize] = true;
        site.stream.scatter(&self.rows, x, compact)
    }

    fn residual(&mut self, mut site: Site, rest: &Array, stencil_nodes: Meanwhile) -> Result<()> {
        stencil_nodes(site.stream)?;
        self.gather(&mut site, [Name::X, Name::B])?;
        let call = self.call(Shader::PatchResidual, [Name::X, Name::B]);
        site.stream.run(call.with(Written(&self.scratch, Near)))?;
        site.stream.scatter(&self.rows, rest, &self.scratch)
    }

    fn update(
        &mut self,
        mut site: Site,
        _: f64,
        scalars: &Array,
        stencil_nodes: &Sums,
    ) -> Result<Totals> {
        self.gather(&mut site, [Name::U, Name::F])?;
        (self.is_current[Name::B as usize], self.is_shared) = (true, false);
        let b = &self.compact[Name::B];
        let call = self.call(Shader::PatchUpdate, [Name::U, Name::F]).with(Written(b, Near));
        self.sums.run(site.stream, call.at(slot::SCALARS, Uniform(scalars)))?;
        site.stream.scatter(&self.rows, &site.vectors[Name::B], b)?;
        Sums::read(site.stream, &[stencil_nodes, &self.sums])
    }

    fn products(&mut self, mut site: Site, p: &Array, stencil_nodes: &Sums) -> Result<Totals> {
        self.gather(&mut site, [Name::X, Name::B])?;
        site.stream.gather(&self.rows, p, &self.scratch)?;
        let call = self.call(Shader::PatchProducts, [Name::X, Name::B]);
        self.sums.run(site.stream, call.with(Read(&self.scratch, Near)))?;
        Sums::read(site.stream, &[stencil_nodes, &self.sums])
    }

    fn share_values(&mut self, Site { stream, cpu, level, .. }: Site) -> Result<()> {
        if std::mem::replace(&mut self.is_shared, true) {
            return Ok(());
        }
        let values = &mut cpu.outer[level].compact.x;
        stream.read(&[(&self.compact[Name::U], Cargo::Patch)], &mut |_, first, bytes| {
            values[first..][..bytes.len() / 8].copy_from_slice(bytemuck::cast_slice(bytes));
        })
    }
}
