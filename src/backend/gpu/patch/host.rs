//! The CPU works on the patch, with the same code as in its own back end.
//!
//! Each side is sent only what it reads. The CPU reads the *halo*, which is the regular nodes next to
//! the patch. The stencils read the *front*, which is the rows next to a regular node. The other
//! rows are the *back*, and only the transfers between levels need them on the device.

use super::{Meanwhile, Schedule, Site};
use crate::backend::cpu::{Compact, norms, products};
use crate::backend::gpu::array::Array;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::level::{Name, Vectors};
use crate::backend::gpu::stream::{Cargo, Stream};
use crate::backend::gpu::sums::{Sums, Totals};
use crate::backend::gpu::table::Tasks;
use crate::backend::gpu::tasks;
use crate::error::Result;
use crate::linalg::Real;
use crate::operator::Operator;

/// Who has the values of a vector on the patch.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holder {
    Device,
    /// The device has the front and a correction to the back, which is to be added to the CPU's.
    Shared,
    /// The device has the front of `x` and `u`, and need not have any of `b`.
    Cpu,
}

/// Some unknowns that cross together.
struct Route {
    /// Their compact numbers, and their rows if they have any.
    numbers: Vec<u32>,
    rows: Vec<u32>,
    /// From each vector to the port of its name, where they lie in a row.
    tasks: Tasks,
    ports: Vectors,
}

pub(super) struct OnHost {
    halo: Route,
    front: Route,
    back: Route,
    /// By name.
    holders: [Holder; 4],
    /// The search direction in each row.
    p: Vec<f32>,
    /// Room for what is sent.
    outgoing: Vec<f64>,
}

/// What one round trip brings besides the vectors that the CPU lacks.
#[derive(Default)]
struct Errand<'a> {
    /// The solution has changed at the halo, and at the front too.
    halo: bool,
    front: bool,
    sums: Option<&'a Sums>,
    meanwhile: Option<Meanwhile<'a>>,
}

impl Route {
    fn new(
        context: &Context,
        operator: &Operator,
        numbers: Vec<u32>,
        rows: Vec<u32>,
    ) -> Result<Self> {
        let pairs =
            numbers.iter().zip(0..).map(|(&at, i)| [operator.patch.addresses[at as usize], i]);
        let (tasks, ports) =
            (tasks::gather(context, pairs)?, Vectors::new(context, numbers.len())?);
        Ok(Self { numbers, rows, tasks, ports })
    }

    /// Writes `values` to these unknowns of `vector`, by way of a port.
    fn send<T: Real>(
        &self,
        stream: &mut Stream,
        (vector, port): (&Array, Name),
        values: impl ExactSizeIterator<Item = T>,
        room: &mut [f64],
    ) -> Result<()> {
        let outgoing = &mut bytemuck::cast_slice_mut(room)[..values.len()];
        outgoing.iter_mut().zip(values).for_each(|(out, value)| *out = value);
        stream.write(&self.ports[port], 0, outgoing, Cargo::Patch)?;
        stream.scatter(&self.tasks, vector, &self.ports[port])
    }
}

fn pick<'a, T: Copy>(values: &'a [T], at: &'a [u32]) -> impl ExactSizeIterator<Item = T> + 'a {
    at.iter().map(|&at| values[at as usize])
}

impl OnHost {
    pub fn new(context: &Context, operator: &Operator) -> Result<Self> {
        let (patch, read) =
            (&operator.patch, operator.stencil_nodes.spread(1, 1, operator.lattice.nodes));
        let is_front = patch.unknowns.map(|at| at.enrichment == 0 && read.contains(at.node));
        // The copies of a tied unknown must be rounded alike, so one side changes them all.
        let is_shared = |row: u32| operator.shared_class(row as usize).is_some();
        let of_rows = |front: bool| {
            let rows = patch
                .row_of
                .iter()
                .zip(&is_front)
                .filter(|&(&row, &is)| front == (is || is_shared(row)));
            let rows: Vec<u32> = rows.map(|(&row, _)| row).collect();
            Route::new(context, operator, pick(&patch.own, &rows).collect(), rows)
        };
        let mut is_halo = vec![true; patch.addresses.len()];
        patch.own.iter().for_each(|&own| is_halo[own as usize] = false);
        let halo = (0..).zip(is_halo).filter_map(|(number, is)| is.then_some(number)).collect();
        Ok(Self {
            halo: Route::new(context, operator, halo, Vec::new())?,
            front: of_rows(true)?,
            back: of_rows(false)?,
            holders: [Holder::Device; 4],
            p: vec![0.0; patch.rows()],
            outgoing: vec![0.0; patch.rows()],
        })
    }

    /// Completes `compact` from a solution and its right-hand side, in one round trip or in none.
    fn fetch<T: Real>(
        &mut self,
        stream: &mut Stream,
        [(x_name, x), (b_name, b)]: [(Name, &Array); 2],
        compact: &mut Compact<T>,
        errand: Errand,
    ) -> Result<Totals> {
        let [x_holder, b_holder] = [x_name, b_name]
            .map(|name| std::mem::replace(&mut self.holders[name as usize], Holder::Cpu));
        let [lacks_x, lacks_b] = [x_holder, b_holder].map(|holder| holder != Holder::Cpu);
        let wanted = [
            (lacks_x || errand.halo, &self.halo, x_name),
            (lacks_x || errand.front, &self.front, x_name),
            (lacks_x, &self.back, x_name),
            (lacks_b, &self.front, b_name),
            (lacks_b, &self.back, b_name),
        ];
        let (wanted, mut parts) =
            (Vec::from_iter(wanted.into_iter().filter(|want| want.0)), Vec::new());
        for &(_, route, name) in &wanted {
            stream.gather(&route.tasks, if name == x_name { x } else { b }, &route.ports[name])?;
            parts.push((&route.ports[name], Cargo::Patch));
        }
        parts.extend(errand.sums.map(Sums::part));
        let mut totals = Totals::new();
        let mut sink = |part: usize, first: usize, bytes: &[u8]| {
            let Some(&(_, route, name)) = wanted.get(part) else {
                return totals.extend(bytemuck::cast_slice::<_, [f64; 4]>(bytes));
            };
            let (target, places) = match name == x_name {
                true => (&mut compact.x, &route.numbers),
                false => (&mut compact.b, &route.rows),
            };
            let values = places[first..].iter().zip(bytemuck::cast_slice::<_, T>(bytes));
            if name == x_name && x_holder == Holder::Shared && std::ptr::eq(route, &self.back) {
                values.for_each(|(&at, &value)| target[at as usize] += value);
            } else {
                values.for_each(|(&at, &value)| target[at as usize] = value);
            }
        };
        match (errand.meanwhile, parts.is_empty()) {
            (Some(meanwhile), false) => stream.read_meanwhile(&parts, &mut sink, meanwhile)?,
            (None, false) => stream.read(&parts, &mut sink)?,
            (Some(meanwhile), true) => {
                meanwhile(stream)?;
                stream.submit();
            }
            (None, true) => {}
        }
        Ok(totals)
    }

    /// [`OnHost::fetch`] for the cycle, whose solution is now in `x`.
    fn fetch_inner(&mut self, site: &mut Site, x: &Array, errand: Errand) -> Result<Totals> {
        let vectors = [(Name::X, x), (Name::B, &site.vectors[Name::B])];
        self.fetch(site.stream, vectors, &mut site.cpu.inner[site.level].compact, errand)
    }

    fn fetch_outer(&mut self, site: &mut Site, errand: Errand) -> Result<Totals> {
        let vectors = [Name::U, Name::F].map(|name| (name, &site.vectors[name]));
        self.fetch(site.stream, vectors, &mut site.cpu.outer[site.level].compact, errand)
    }

    /// Makes the CPU the holder of `x` or `u`.
    fn take_over(&mut self, site: &mut Site, name: Name) -> Result<()> {
        match name {
            _ if self.holders[name as usize] == Holder::Cpu => Ok(()),
            Name::X => self.fetch_inner(site, &site.vectors[name], Errand::default()).map(drop),
            _ => self.fetch_outer(site, Errand::default()).map(drop),
        }
    }

    /// Sets the cycle's compact residual.
    fn inner_residual(&mut self, site: &mut Site, errand: Errand) -> Result<Totals> {
        let totals = self.fetch_inner(site, &site.vectors[Name::X], errand)?;
        let (patch, inner) =
            (&site.cpu.levels.operators[site.level].patch, &mut site.cpu.inner[site.level]);
        inner.compact.residual(patch);
        Ok(totals)
    }

    /// Writes a value for each row to `vector`.
    fn send_rows(&mut self, stream: &mut Stream, vector: &Array, values: &[f32]) -> Result<()> {
        [&self.front, &self.back].into_iter().try_for_each(|route| {
            route.send(stream, (vector, Name::B), pick(values, &route.rows), &mut self.outgoing)
        })
    }
}

impl Schedule for OnHost {
    fn replaced(&mut self, name: Name) {
        self.holders[name as usize] = Holder::Device;
    }

    fn known(&mut self, Site { cpu, level, .. }: Site, name: Name) {
        let (patch, inner, outer) =
            (&cpu.levels.operators[level].patch, &mut cpu.inner[level], &mut cpu.outer[level]);
        match name {
            Name::X => inner.compact.x.fill(0.0),
            Name::B => inner.compact.gather_b(patch, &inner.b),
            Name::F => outer.compact.gather_b(patch, &outer.f),
            Name::U => return self.replaced(name),
        }
        self.holders[name as usize] = Holder::Cpu;
    }

    fn before_correction(&mut self, site: Site, name: Name) -> Result<()> {
        if self.holders[name as usize] == Holder::Cpu {
            self.holders[name as usize] = Holder::Shared;
            site.stream.clear(&self.back.ports[name]);
            site.stream.scatter(&self.back.tasks, &site.vectors[name], &self.back.ports[name])?;
        }
        Ok(())
    }

    fn before_advance(&mut self, mut site: Site, step: f64, beta: Option<f64>) -> Result<()> {
        self.take_over(&mut site, Name::X)?;
        self.take_over(&mut site, Name::U)?;
        let (cpu, level) = (site.cpu, site.level);
        let x = pick(&cpu.inner[level].compact.x, &cpu.levels.operators[level].patch.own);
        match beta.filter(|&beta| beta != 0.0) {
            Some(beta) => self.p.iter_mut().zip(x).for_each(|(p, x)| *p = x + beta as f32 * *p),
            None => self.p.iter_mut().zip(x).for_each(|(p, x)| *p = x),
        }
        // The front is changed on the device alone, so that the two sides cannot round it apart.
        for (&at, p) in self.back.numbers.iter().zip(pick(&self.p, &self.back.rows)) {
            cpu.outer[level].compact.x[at as usize] += step * f64::from(p);
        }
        Ok(())
    }

    fn publish(&mut self, mut site: Site, name: Name) -> Result<()> {
        if self.holders[name as usize] == Holder::Device {
            return Ok(());
        }
        self.take_over(&mut site, name)?;
        let Site { stream, cpu, level, vectors } = site;
        let (back, target, room) = (&self.back, (&vectors[name], name), &mut self.outgoing);
        let (inner, outer) = (&cpu.inner[level].compact, &cpu.outer[level].compact);
        match name {
            Name::X => back.send(stream, target, pick(&inner.x, &back.numbers), room),
            Name::U => back.send(stream, target, pick(&outer.x, &back.numbers), room),
            Name::B => self.send_rows(stream, target.0, &inner.b),
            Name::F => Ok(()),
        }
    }

    fn sweep(&mut self, mut site: Site, x: &Array, meanwhile: Meanwhile) -> Result<()> {
        let errand = Errand { halo: true, meanwhile: Some(meanwhile), ..Errand::default() };
        self.fetch_inner(&mut site, x, errand)?;
        site.cpu.sweep_patch(site.level)?;
        let values = pick(&site.cpu.inner[site.level].compact.x, &self.front.numbers);
        self.front.send(site.stream, (x, Name::X), values, &mut self.outgoing)
    }

    fn residual(&mut self, mut site: Site, rest: &Array, stencil_nodes: Meanwhile) -> Result<()> {
        self.inner_residual(
            &mut site,
            Errand { meanwhile: Some(stencil_nodes), ..Errand::default() },
        )?;
        self.send_rows(site.stream, rest, &site.cpu.inner[site.level].compact.r)
    }

    fn update(
        &mut self,
        mut site: Site,
        scale: f64,
        _: &Array,
        stencil_nodes: &Sums,
    ) -> Result<Totals> {
        let errand = Errand { halo: true, front: true, sums: Some(stencil_nodes), meanwhile: None };
        let mut totals = self.fetch_outer(&mut site, errand)?;
        let (cpu, level) = (site.cpu, site.level);
        let outer = &mut cpu.outer[level].compact;
        outer.whole_residual(&cpu.levels.operators[level])?;
        let b = cpu.inner[level].compact.b.iter_mut();
        b.zip(&outer.r).for_each(|(b, rest)| *b = (scale * rest) as f32);
        self.holders[Name::B as usize] = Holder::Cpu;
        let [squares, largest, sum] = norms(&outer.r, scale);
        totals.push([squares, largest, sum, 0.0]);
        Ok(totals)
    }

    fn products(&mut self, mut site: Site, _: &Array, stencil_nodes: &Sums) -> Result<Totals> {
        let errand = Errand { sums: Some(stencil_nodes), ..Errand::default() };
        let mut totals = self.inner_residual(&mut site, errand)?;
        let (patch, compact) = (&site.cpu.levels.operators[0].patch, &site.cpu.inner[0].compact);
        totals.push(products(&compact.own_values(patch), &self.p, &compact.b, &compact.r));
        Ok(totals)
    }
}
