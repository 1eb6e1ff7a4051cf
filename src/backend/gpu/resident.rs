//! A solve that stays on the device: its load is made there from one buffer, and its answer is left
//! in another.

use wgpu::BufferUsages;

use super::array::Array;
use super::buffers::{Arrangement, Nodal};
use super::call::Bound::{Changed, Read, Written};
use super::call::Call;
use super::hybrid::Hybrid;
use super::kernel::{Shader, Variant};
use super::level::Name;
use super::stencil::Stencil;
use super::stream::{Cargo, Stream};
use super::sums::Sums;
use super::table::Space::{Far, Near};
use super::table::Tasks;
use super::{Gpu, memory, tasks};
use crate::backend::{Cpu, Operations, total};
use crate::dofs::Space;
use crate::error::Result;
use crate::fem::{BareLoad, Data, Discretisation, Load, MassMatrix};
use crate::grid::Vector;
use crate::operator::Segments;

/// A caller's two buffers.
pub(crate) struct Buffers {
    source: Array,
    answer: Array,
}

impl Buffers {
    pub fn new(space: &Space, source: Nodal, answer: Nodal) -> Result<Self> {
        Ok(Self {
            source: source.array(
                "the source's buffer",
                space.nodal_len(),
                BufferUsages::COPY_SRC,
            )?,
            answer: answer.array(
                "the answer's buffer",
                space.nodal_len(),
                BufferUsages::COPY_DST,
            )?,
        })
    }
}

/// What such solves keep.
pub(super) struct Resident {
    dim: usize,
    arrange: Tasks,
    /// The source, as a vector of the solver.
    source: Array,
    /// The mass matrix: its stencil with its nodes, and its other rows with their scalars.
    stencil: (Stencil, Tasks),
    edge: (Tasks, Array),
    /// The rest of the load.
    rest: Array,
    sums: Sums,
    /// `None` once the data have changed.
    given: Option<Given>,
    /// Whether `u` is the answer of the last such solve.
    pub is_warm: bool,
}

/// What depends on the boundary values.
struct Given {
    load: BareLoad,
    /// Between a vector and these lists of its fixed unknowns.
    fixed: Tasks,
    values: Array,
    sources: Array,
    zeros: Array,
}

impl Resident {
    fn new(stream: &mut Stream, of: &Discretisation, addresses: &Tasks) -> Result<Self> {
        let (context, layout, dim) =
            (&stream.context, &of.operator.layout, of.operator.lattice.dim);
        let MassMatrix { stencil_nodes, scale, mut entries } = MassMatrix::new(of);
        memory::check(context, (16 * layout.len() + 12 * entries.len()) as f64)?;
        // The shader divides, in single precision's range.
        let unit = scale * of.operator.lattice.cell_volume();
        entries.retain(|entry| entry.1.abs() > 1e-30 * unit);
        entries.iter_mut().for_each(|entry| entry.1 = unit / entry.1);
        let segments = tasks::segments(context, &Segments::new(&stencil_nodes, layout), [8; 2])?;
        Ok(Self {
            dim,
            arrange: Arrangement::new(&of.space)?.tasks(context, dim)?,
            source: Array::new(context, layout.len(), 8)?,
            stencil: (Stencil::of_mass(context, &of.operator, scale)?, segments),
            edge: (
                tasks::combine(context, &entries)?,
                Array::uniform(context, &[0.0, 0.0, unit, 0.0], true)?,
            ),
            rest: Array::new(context, layout.len(), 8)?,
            sums: Sums::new(context, addresses)?,
            given: None,
            is_warm: false,
        })
    }

    fn give(&self, stream: &mut Stream, of: &Discretisation, data: &Data) -> Result<Given> {
        let (context, mut vector) = (&stream.context.clone(), Vector::zeros(self.rest.len)?);
        let load = BareLoad::new(of, data, &mut vector)?;
        let (addresses, known) = load.fixed(of);
        let [values, sources, zeros] = [(); 3].map(|()| Array::new(context, known.len(), 8));
        let fixed = tasks::gather(context, addresses.iter().zip(0..).map(|(&at, i)| [at, i]))?;
        let given = Given { load, fixed, values: values?, sources: sources?, zeros: zeros? };
        stream.upload(&self.rest, &vector)?;
        stream.upload(&given.values, &known).map(|()| given)
    }

    /// Copies a caller's buffer to a vector, or with `outward` a vector to a buffer.
    fn arrange(&self, stream: &mut Stream, from: &Array, to: &Array, outward: bool) -> Result<()> {
        let (double, double_source) = (to.is_double(), from.is_double());
        let variant =
            Variant { dim: self.dim, double, double_source, outward, ..Variant::default() };
        let [read, written] = if outward { [Near, Far] } else { [Far, Near] };
        let call = Call::new(Shader::Arrange, variant, &self.arrange);
        stream.run(call.with(Read(from, read)).with(Written(to, written)))
    }

    /// Sets `f`, and returns what the host needs of it; `None` if its norm is not a plain number.
    fn load<'a>(
        &self,
        stream: &mut Stream,
        Given { load, fixed, sources, zeros, .. }: &'a mut Given,
        [source, f]: [&Array; 2],
        addresses: &Tasks,
    ) -> Result<Option<&'a Load>> {
        let ((stencil, segments), (rows, scalars)) = (&self.stencil, &self.edge);
        stream.clear(f);
        self.arrange(stream, source, &self.source, false)?;
        stream
            .run(stencil.call(Shader::Apply, 0, segments, &self.source).with(Written(f, Near)))?;
        stream.combine(rows, f, &self.source, scalars)?;
        stream.gather(fixed, f, sources)?;
        stream.scatter(fixed, f, zeros)?;
        let call = Call::new(Shader::Load, Variant::plain(true), addresses);
        self.sums.run(stream, call.with(Changed(f, Near)).with(Read(&self.rest, Near)))?;
        let mut found = [Vec::new(), Vec::new()];
        stream.read(&[self.sums.part(), (sources, Cargo::Patch)], &mut |part, _, bytes| {
            found[part].extend_from_slice(bytemuck::cast_slice::<_, f64>(bytes))
        })?;
        let [net, gross, sizes, squares] = total(found[0].as_chunks().0.iter().copied());
        let is_plain =
            (1e-100..1e100).contains(&sizes) && found[1].iter().all(|term| term.is_finite());
        Ok(is_plain.then(|| load.with_source(&found[1], [net, gross], squares.sqrt())))
    }
}

impl Gpu {
    /// Readies solves that stay on the device, for these `data`. The device must have double precision.
    pub fn prepare_resident(&mut self, of: &Discretisation, data: &Data) -> Result<()> {
        let Self { context, stream, levels, resident, .. } = self;
        if resident.as_ref().is_some_and(|resident| resident.given.is_some()) {
            return Ok(());
        }
        let known = resident.take();
        *resident = Some(context.guard(|| {
            stream.restart();
            let mut new =
                known.map_or_else(|| Resident::new(stream, of, &levels[0].addresses), Ok)?;
            new.given = Some(new.give(stream, of, data)?);
            stream.read(&[], &mut |_, _, _| {}).map(|()| new)
        })?);
        Ok(())
    }

    /// Makes the next such solve take up new data.
    pub fn forget_data(&mut self) {
        self.resident.iter_mut().for_each(|resident| resident.given = None);
    }

    /// Makes it start from zero.
    pub fn forget_answer(&mut self) {
        self.resident.iter_mut().for_each(|resident| resident.is_warm = false);
    }

    /// Makes the load from the source's buffer, and runs `work` with it and with whether `u` is a
    /// start. If that finds an answer, it goes to the other buffer. `None` leaves both untouched.
    pub fn run_resident<R>(
        &mut self,
        cpu: &mut Cpu<f32>,
        Buffers { source, answer }: &Buffers,
        work: impl FnOnce(&mut dyn Operations, &Load, bool) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        let Some(mut resident) = self.resident.take() else { return Ok(None) };
        let (mut given, warm) = (resident.given.take(), std::mem::take(&mut resident.is_warm));
        let result = self.context.clone().guard(|| {
            let Some(given) = &mut given else { return Ok(None) };
            self.restart();
            let (vectors, addresses) =
                ([source, &self.vectors[0][Name::F]], &self.levels[0].addresses);
            let Some(load) = resident.load(&mut self.stream, given, vectors, addresses)? else {
                return Ok(None);
            };
            let mut hybrid = Hybrid::new(self, cpu);
            let Some(result) = work(&mut hybrid, load, warm)? else { return Ok(None) };
            hybrid.publish(0, Name::U)?;
            let (stream, u) = (&mut self.stream, &self.vectors[0][Name::U]);
            stream.scatter(&given.fixed, u, &given.values)?;
            stream.clear(answer);
            resident.arrange(stream, u, answer, true)?;
            stream.read(&[], &mut |_, _, _| {}).map(|()| Some(result))
        });
        (resident.given, resident.is_warm) = (given, matches!(result, Ok(Some(_))));
        self.resident = Some(resident);
        result
    }

    /// The source's buffer as a vector on the CPU.
    pub fn download_source(&mut self, space: &Space, buffers: &Buffers) -> Result<Vector<f64>> {
        let (arrangement, mut vector) =
            (Arrangement::new(space)?, Vector::zeros(space.layout.len())?);
        self.stream.restart();
        self.context
            .guard(|| arrangement.download(&mut self.stream, &buffers.source, &mut vector))?;
        Ok(vector)
    }

    /// Writes an answer that the CPU has to its buffer.
    pub fn upload_answer(&mut self, space: &Space, buffers: &Buffers, u: &[f64]) -> Result<()> {
        self.context.guard(|| {
            Arrangement::new(space)?.upload(&mut self.stream, &buffers.answer, u)?;
            self.stream.read(&[], &mut |_, _, _| {})
        })
    }
}
