//! The CPU works on the patch, with the same code as in its own back end.
//!
//! Each side is sent only what it reads. The CPU reads the halo: the stencil DoFs next to the
//! patch. The stencils read the border: the patch DoFs next to a stencil DoF. The remaining patch
//! DoFs are private to the CPU, and the device needs them only for transfers between levels.

use super::schedule::{Overlapped, PatchSite, Schedule};
use crate::backend::cpu::{PatchVectors, norms, products};
use crate::backend::gpu::ops::level::VectorName::{self, B, F, U, X};
use crate::backend::gpu::ops::level::Vectors;
use crate::backend::gpu::ops::reduction::{PartialSums, Reduction};
use crate::backend::gpu::ops::tasks;
use crate::backend::gpu::runtime::{Array, Context, Recorder, Stream, Tasks, TrafficKind};
use crate::error::Result;
use crate::linalg::Real;
use crate::operator::{Operator, SparsePatch};

/// Which side has the current values of a vector on the patch.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holder {
    Device,
    /// The device has the border, and a correction that is to be added to the CPU's private DoFs.
    Split,
    /// The device has the border of `x` and `u` too, but need not have any of `b`.
    Cpu,
}

/// A set of DoFs that are transferred together.
struct DofGroup {
    /// Their compact numbers, and their rows of the patch. The halo has no rows.
    numbers: Vec<u32>,
    rows: Vec<u32>,
    /// Gathers them from a whole vector into the `packed` array of the same name.
    tasks: Tasks,
    packed: Vectors,
}

pub(crate) struct OnHost {
    halo: DofGroup,
    border: DofGroup,
    private: DofGroup,
    /// The holder of each vector.
    holders: [Holder; 4],
    /// The search direction in each row.
    p: Vec<f32>,
    /// Scratch space for uploads.
    outgoing: Vec<f64>,
}

/// What a round trip does besides downloading the vectors that the CPU lacks.
#[derive(Default)]
struct Fetch<'a> {
    /// Whether the device has changed the solution on the halo, and on the border.
    halo: bool,
    border: bool,
    /// A reduction to read back as well.
    sums: Option<&'a Reduction>,
    overlapped: Option<Overlapped<'a>>,
}

impl DofGroup {
    fn new(context: &Context, patch: &SparsePatch, numbers: Vec<u32>) -> Result<Self> {
        let tasks = tasks::pack(context, pick(&patch.addresses, &numbers))?;
        Ok(Self { packed: Vectors::new(context, numbers.len())?, numbers, rows: Vec::new(), tasks })
    }

    /// Writes `values` to these DoFs of `vector`, by way of the packed array of this `name`.
    fn send<T: Real>(
        &self,
        stream: &mut Stream,
        (vector, name): (&Array, VectorName),
        values: impl ExactSizeIterator<Item = T>,
        scratch: &mut [f64],
    ) -> Result<()> {
        let outgoing = &mut bytemuck::cast_slice_mut(scratch)[..values.len()];
        outgoing.iter_mut().zip(values).for_each(|(out, value)| *out = value);
        stream.write(&self.packed[name], 0, outgoing, TrafficKind::Patch)?;
        stream.scatter(&self.tasks, vector, &self.packed[name])
    }
}

fn pick<'a, T: Copy>(values: &'a [T], at: &'a [u32]) -> impl ExactSizeIterator<Item = T> + 'a {
    at.iter().map(|&at| values[at as usize])
}

impl OnHost {
    pub fn new(context: &Context, operator: &Operator) -> Result<Self> {
        let patch = &operator.patch;
        let read = operator.stencil_nodes.spread(1, 1, operator.lattice.nodes);
        let is_border = patch.unknowns.map(|at| at.enrichment == 0 && read.contains(at.node));
        // All ranks must round their copies of a shared DoF alike, so these count as border DoFs.
        let is_shared = |row: u32| operator.shared_class(row as usize).is_some();
        let of_rows = |border: bool| {
            let all = patch.row_of.iter().zip(&is_border);
            let chosen = all.filter(|&(&row, &is)| border == (is || is_shared(row)));
            let rows: Vec<u32> = chosen.map(|(&row, _)| row).collect();
            let group = DofGroup::new(context, patch, pick(&patch.own, &rows).collect());
            group.map(|group| DofGroup { rows, ..group })
        };
        let mut is_halo = vec![true; patch.addresses.len()];
        patch.own.iter().for_each(|&own| is_halo[own as usize] = false);
        let halo = (0..).zip(is_halo).filter_map(|(number, is)| is.then_some(number)).collect();
        Ok(Self {
            halo: DofGroup::new(context, patch, halo)?,
            border: of_rows(true)?,
            private: of_rows(false)?,
            holders: [Holder::Device; 4],
            p: vec![0.0; patch.rows()],
            outgoing: vec![0.0; patch.rows()],
        })
    }

    /// Brings `compact` up to date from a solution and its right-hand side, in at most one round
    /// trip. Returns the partial sums that `request` asks for.
    fn fetch<T: Real>(
        &mut self,
        stream: &mut Stream,
        [(x_name, x), (b_name, b)]: [(VectorName, &Array); 2],
        compact: &mut PatchVectors<T>,
        request: Fetch,
    ) -> Result<PartialSums> {
        let [x_holder, b_holder] = [x_name, b_name]
            .map(|name| std::mem::replace(&mut self.holders[name as usize], Holder::Cpu));
        let [lacks_x, lacks_b] = [x_holder, b_holder].map(|holder| holder != Holder::Cpu);
        let wanted = [
            (lacks_x || request.halo, &self.halo, x_name),
            (lacks_x || request.border, &self.border, x_name),
            (lacks_x, &self.private, x_name),
            (lacks_b, &self.border, b_name),
            (lacks_b, &self.private, b_name),
        ];
        let wanted = Vec::from_iter(wanted.into_iter().filter(|want| want.0));
        let mut arrays = Vec::new();
        for &(_, group, name) in &wanted {
            stream.gather(&group.tasks, if name == x_name { x } else { b }, &group.packed[name])?;
            arrays.push((&group.packed[name], TrafficKind::Patch));
        }
        arrays.extend(request.sums.map(Reduction::results));
        let mut totals = PartialSums::new();
        let mut sink = |position: usize, first: usize, bytes: &[u8]| {
            let Some(&(_, group, name)) = wanted.get(position) else {
                return totals.extend(bytemuck::cast_slice::<_, [f64; 4]>(bytes));
            };
            let (target, places) = match name == x_name {
                true => (&mut compact.x, &group.numbers),
                false => (&mut compact.b, &group.rows),
            };
            let values = places[first..].iter().zip(bytemuck::cast_slice::<_, T>(bytes));
            if name == x_name && x_holder == Holder::Split && std::ptr::eq(group, &self.private) {
                values.for_each(|(&at, &value)| target[at as usize] += value);
            } else {
                values.for_each(|(&at, &value)| target[at as usize] = value);
            }
        };
        match request.overlapped {
            Some(overlapped) if arrays.is_empty() => {
                overlapped(stream)?;
                stream.submit();
            }
            Some(overlapped) => stream.read_overlapped(&arrays, &mut sink, overlapped)?,
            None if arrays.is_empty() => {}
            None => stream.read(&arrays, &mut sink)?,
        }
        Ok(totals)
    }

    /// [`OnHost::fetch`] for the cycle, whose iterate is in `x`, which may be the spare vector.
    fn fetch_inner(&mut self, site: &mut PatchSite, x: &Array, also: Fetch) -> Result<PartialSums> {
        let vectors = [(X, x), (B, &site.vectors[B])];
        self.fetch(site.stream, vectors, &mut site.cpu.inner[site.level].compact, also)
    }

    fn fetch_outer(&mut self, site: &mut PatchSite, request: Fetch) -> Result<PartialSums> {
        let vectors = [U, F].map(|name| (name, &site.vectors[name]));
        self.fetch(site.stream, vectors, &mut site.cpu.outer[site.level].compact, request)
    }

    /// Makes the CPU the holder of `x` or `u`.
    fn take_over(&mut self, site: &mut PatchSite, name: VectorName) -> Result<()> {
        match name {
            _ if self.holders[name as usize] == Holder::Cpu => Ok(()),
            X => self.fetch_inner(site, &site.vectors[name], Fetch::default()).map(drop),
            _ => self.fetch_outer(site, Fetch::default()).map(drop),
        }
    }

    /// Sets the cycle's compact residual `r = b - A x` on the CPU.
    fn inner_residual(&mut self, site: &mut PatchSite, request: Fetch) -> Result<PartialSums> {
        let totals = self.fetch_inner(site, &site.vectors[X], request)?;
        site.cpu.inner[site.level].compact.residual(&site.cpu.levels.operators[site.level]);
        Ok(totals)
    }

    /// Writes a value for each row to `vector`.
    fn send_rows(&mut self, stream: &mut Stream, vector: &Array, values: &[f32]) -> Result<()> {
        [&self.border, &self.private].into_iter().try_for_each(|group| {
            group.send(stream, (vector, B), pick(values, &group.rows), &mut self.outgoing)
        })
    }
}

impl Schedule for OnHost {
    fn replaced(&mut self, name: VectorName) {
        self.holders[name as usize] = Holder::Device;
    }

    fn known(&mut self, PatchSite { cpu, level, .. }: PatchSite, name: VectorName) {
        let patch = &cpu.levels.operators[level].patch;
        let (inner, outer) = (&mut cpu.inner[level], &mut cpu.outer[level]);
        match name {
            X => inner.compact.x.fill(0.0),
            B => inner.compact.gather_b(patch, &inner.b),
            F => outer.compact.gather_b(patch, &outer.f),
            U => return self.replaced(name),
        }
        self.holders[name as usize] = Holder::Cpu;
    }

    fn before_correction(&mut self, site: PatchSite, name: VectorName) -> Result<()> {
        if self.holders[name as usize] == Holder::Cpu {
            self.holders[name as usize] = Holder::Split;
            let DofGroup { tasks, packed, .. } = &self.private;
            site.stream.clear(&packed[name]);
            site.stream.scatter(tasks, &site.vectors[name], &packed[name])?;
        }
        Ok(())
    }

    fn before_advance(&mut self, mut site: PatchSite, step: f64, beta: Option<f64>) -> Result<()> {
        self.take_over(&mut site, X)?;
        self.take_over(&mut site, U)?;
        let (cpu, level) = (site.cpu, site.level);
        let x = pick(&cpu.inner[level].compact.x, &cpu.levels.operators[level].patch.own);
        match beta.filter(|&beta| beta != 0.0) {
            Some(beta) => self.p.iter_mut().zip(x).for_each(|(p, x)| *p = x + beta as f32 * *p),
            None => self.p.iter_mut().zip(x).for_each(|(p, x)| *p = x),
        }
        // Only the device updates the border, so that the two sides cannot round it differently.
        for (&at, p) in self.private.numbers.iter().zip(pick(&self.p, &self.private.rows)) {
            cpu.outer[level].compact.x[at as usize] += step * f64::from(p);
        }
        Ok(())
    }

    fn publish(&mut self, mut site: PatchSite, name: VectorName) -> Result<()> {
        if self.holders[name as usize] == Holder::Device {
            return Ok(());
        }
        self.take_over(&mut site, name)?;
        let PatchSite { stream, cpu, level, vectors, .. } = site;
        let (private, target, scratch) =
            (&self.private, (&vectors[name], name), &mut self.outgoing);
        let (inner, outer) = (&cpu.inner[level].compact, &cpu.outer[level].compact);
        match name {
            X => private.send(stream, target, pick(&inner.x, &private.numbers), scratch),
            U => private.send(stream, target, pick(&outer.x, &private.numbers), scratch),
            B => self.send_rows(stream, target.0, &inner.b),
            F => Ok(()),
        }
    }

    fn sweep(&mut self, mut site: PatchSite, x: &Array, overlapped: Overlapped) -> Result<()> {
        let request = Fetch { halo: true, overlapped: Some(overlapped), ..Fetch::default() };
        self.fetch_inner(&mut site, x, request)?;
        site.cpu.sweep_patch(site.level)?;
        let values = pick(&site.cpu.inner[site.level].compact.x, &self.border.numbers);
        self.border.send(site.stream, (x, X), values, &mut self.outgoing)
    }

    fn residual(&mut self, mut site: PatchSite) -> Result<()> {
        let PatchSite { device, vectors, .. } = site;
        let stencil = &mut |recorder: &mut Recorder| device.residual(recorder, vectors);
        self.inner_residual(&mut site, Fetch { overlapped: Some(stencil), ..Fetch::default() })?;
        self.send_rows(site.stream, &device.r, &site.cpu.inner[site.level].compact.r)
    }

    fn update(&mut self, mut site: PatchSite, scale: f64) -> Result<PartialSums> {
        let sums = Some(&site.device.sums);
        let request = Fetch { halo: true, border: true, sums, overlapped: None };
        let mut totals = self.fetch_outer(&mut site, request)?;
        let (cpu, level) = (site.cpu, site.level);
        let outer = &mut cpu.outer[level].compact;
        outer.whole_residual(&cpu.levels.operators[level])?;
        let b = cpu.inner[level].compact.b.iter_mut();
        b.zip(&outer.r).for_each(|(b, r)| *b = (scale * r) as f32);
        self.holders[B as usize] = Holder::Cpu;
        let [squares, largest, sum] = norms(&outer.r, scale);
        totals.push([squares, largest, sum, 0.0]);
        Ok(totals)
    }

    fn download_load(&mut self, mut site: PatchSite) -> Result<()> {
        self.take_over(&mut site, F)
    }

    fn products(&mut self, mut site: PatchSite) -> Result<PartialSums> {
        let request = Fetch { sums: Some(&site.device.sums), ..Fetch::default() };
        let mut totals = self.inner_residual(&mut site, request)?;
        let (patch, compact) = (&site.cpu.levels.operators[0].patch, &site.cpu.inner[0].compact);
        totals.push(products(&compact.own_values(patch), &self.p, &compact.b, &compact.r));
        Ok(totals)
    }
}
