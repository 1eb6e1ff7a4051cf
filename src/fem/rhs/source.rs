//! The source's part of the load, `∫ f φ_i`. At the stencil nodes it is a tensor-product filter of
//! one sample of `f` a cell. At the patch DoFs it is a quadrature on each cell or sub-cell.

use std::array::from_fn;
use std::borrow::Cow;

use super::rough::{integrate_rough, rough_cells};
use crate::dofs::Space;
use crate::error::{Error, Result, coordinates};
use crate::fem::forms::Forms;
use crate::fem::piecewise::{Piecewise, Samplers};
use crate::fem::shape::shapes;
use crate::geometry::{BLOCK_CELLS, BoundaryBlock, LoadRule, Moments, Place};
use crate::grid::{Index, Numbering, Run, RunSet, Unknown, Window, corner, ones};
use crate::linalg::Column;
use crate::options::Mass;
use crate::parallel;
use crate::problem::{Field, Points, Problem, Range};
use crate::simd::vectorised;
use crate::sort;

/// Where the source is sampled, and the weights along each axis of the `N` samples around a node.
struct SampleRule<const N: usize> {
    /// From a node to the sample of the same index, in cells.
    shift: f64,
    /// The first is for the sample `N / 2` below the node's index.
    taps: [f64; N],
}

/// Exact for cubics. The centres of the cells never lie on a grid line, where sources tend to jump
/// or be singular.
const WIDE: SampleRule<4> =
    SampleRule { shift: 0.5, taps: [-1.0 / 48.0, 25.0 / 48.0, 25.0 / 48.0, -1.0 / 48.0] };
/// The midpoint rule, for the one layer of nodes where the wide rule would leave the domain.
const NARROW: SampleRule<2> = SampleRule { shift: 0.5, taps: [0.5, 0.5] };
/// The mass matrix, which is exact for a source given at the nodes. Time steps need that: any
/// other rule would add diffusion at every step.
const NODAL: SampleRule<3> = SampleRule { shift: 0.0, taps: [1.0 / 6.0, 4.0 / 6.0, 1.0 / 6.0] };

/// The lumped mass matrix, for a source given at the nodes.
const LUMPED: SampleRule<1> = SampleRule { shift: 0.0, taps: [1.0] };

/// One thread's samples of the last `N` slabs, and its scratch lines.
struct SlabSamples<'a, const N: usize> {
    samplers: Samplers<'a>,
    /// Slab `s` is at `s % N`, with a whole line for each of its lines.
    slabs: [(Option<usize>, Vec<f64>); N],
    planes: [Vec<f64>; N],
    sum: Vec<f64>,
    line: Vec<f64>,
}

/// `out[i] = Σ taps[t] sources[t][i]`.
#[inline(always)]
fn filter<const N: usize>(taps: [f64; N], sources: [&[f64]; N], out: &mut [f64]) {
    let sources = sources.map(|source| &source[..out.len()]);
    for (i, out) in out.iter_mut().enumerate() {
        *out = (1..N).fold(taps[0] * sources[0][i], |sum, t| sum + taps[t] * sources[t][i]);
    }
}

/// Sets `load` at the stencil nodes, and returns the load on the patch DoFs. `common` is the source
/// of the materials that have none of their own.
pub(super) fn integrate_sources(
    space: &Space,
    forms: &Forms,
    common: &Field,
    load: &mut [f64],
) -> Result<Vec<f64>> {
    let Forms { problem, units, mass, volumes, .. } = forms;
    let scale = space.lattice().cell_volume() * units.per_volume();
    let field = Piecewise::new(&space.domain, |material| {
        let stated = problem.stated(material);
        let spread = stated.and_then(|at| at.power).map(|power| (power / volumes[material]).into());
        spread.or_else(|| stated?.source.clone()).unwrap_or_else(|| common.clone())
    });
    let (mut rough, mut terms) = (Vec::new(), Vec::new());
    for (piece, hull) in field.searchable(space)?.into_iter().enumerate() {
        let cells = hull.map(|hull| rough_cells(space, &field.pieces[piece], hull)).transpose()?;
        if let Some(cells) = rough.push_mut(cells.flatten()) {
            let found = integrate_rough((space, problem), (&field, piece), cells)?.into_iter();
            terms.extend(found.map(|(place, column)| (place, column.map(|term| scale * term))));
        }
    }
    let is_zero = |field: &Field| field.function.constant(&space.grid) == Some(0.0);
    let has_reaction = (0..volumes.len()).any(|at| !is_zero(problem.coefficients_of(at)[1]));
    let is_zero = field.pieces.iter().map(|piece| is_zero(&piece.field)).collect();
    let source = Source { space, problem, field, is_zero, rough, has_reaction, mass: *mass, scale };
    source.on_stencil_nodes(load)?;
    let mut patch = source.on_patch()?;
    for (at, power) in &problem.points {
        let place = space.locator().locate_inside(problem, at);
        let is_own = place.is_some_and(|place| space.partition().owns(place.cell));
        if !space.partition().ranks.any(is_own)? {
            let at = coordinates(at);
            return Err(Error::Invalid(format!("the point source at {at} is outside the domain")));
        }
        let column = |at: Place| shapes(at.local).map(|shape| shape * power / units.flux());
        terms.extend(place.map(|at| (at, column(at))));
    }
    for (Place { cell, enrichments, .. }, column) in terms {
        for c in 0..space.lattice().corners() {
            let unknown = Unknown { node: corner(cell, c), enrichment: enrichments[c].into() };
            match space.patch_dofs.unknowns.number(unknown) {
                Some(at) => patch[at] += column[c],
                None => load[space.layout.address_of(unknown) as usize] += column[c],
            }
        }
    }
    Ok(patch)
}

/// The source of all materials.
struct Source<'a> {
    space: &'a Space,
    problem: &'a Problem,
    field: Piecewise<'a>,
    /// For each piece: whether it is zero, and the cells that are left out here and integrated
    /// [adaptively](super::rough) instead.
    is_zero: Vec<bool>,
    rough: Vec<Option<RunSet>>,
    has_reaction: bool,
    mass: Mass,
    /// Takes an integral in units of a cell's volume to grid units.
    scale: f64,
}

/// A cell, and unless all of it is meant, the moments of a part.
type CellPart<'a> = (Index, Option<&'a Moments>);

impl Source<'_> {
    fn is_nodal(&self, piece: usize) -> bool {
        self.field.pieces[piece].field.function.is_nodal(&self.space.grid)
    }

    /// Sets `load` at the stencil nodes.
    fn on_stencil_nodes(&self, load: &mut [f64]) -> Result<()> {
        let (space, all) = (self.space, &self.field.pieces);
        if self.is_zero.contains(&true) {
            space.change_stencil_dofs(load, &|_, _, values| values.fill(0.0));
        }
        // All cells around a stencil node have one material, so any of them tells its piece.
        let nodes_of = |pieces: &[usize]| {
            if pieces.len() == all.len() {
                return Cow::Borrowed(&space.stencil_nodes);
            }
            let cells = Vec::from_iter(pieces.iter().map(|&piece| &*all[piece].cells));
            Cow::Owned(
                space.stencil_nodes.intersection(&RunSet::union_of(*space.lattice(), &cells)),
            )
        };
        let (nodal, others): (Vec<usize>, Vec<usize>) =
            (0..all.len()).filter(|&at| !self.is_zero[at]).partition(|&at| self.is_nodal(at));
        // Two materials can share a node, and differ there.
        for piece in nodal.chunks(1) {
            match self.mass {
                Mass::Lumped => self.apply_rule(LUMPED, piece, &nodes_of(piece), load)?,
                Mass::Consistent => self.apply_rule(NODAL, piece, &nodes_of(piece), load)?,
            }
        }
        if others.is_empty() {
            return Ok(());
        }
        let nodes = nodes_of(&others);
        // The wide rule has negative weights, which undershoot at a jump.
        if self.mass == Mass::Lumped {
            return self.apply_rule(NARROW, &others, &nodes, load);
        }
        let interior = space.deep_nodes().intersection(&nodes);
        self.apply_rule(WIDE, &others, &interior, load)?;
        self.apply_rule(NARROW, &others, &nodes.minus(&interior), load)
    }

    /// The load on the patch DoFs, from the boundary cells and the interior cells next to them.
    fn on_patch(&self) -> Result<Vec<f64>> {
        let (space, lattice) = (self.space, self.space.lattice());
        let mut patch = vec![0.0; space.patch_dofs.addresses.len()];
        if !self.is_zero.contains(&false) {
            return Ok(patch);
        }
        let of_block = |BoundaryBlock { subcells, .. }: &BoundaryBlock| {
            let parts = subcells.iter().map(|at| (at.cell, (!at.is_whole).then_some(&*at.moments)));
            self.integrate(&Vec::from_iter(parts), |at| subcells[at].material)
        };
        let blocks = parallel::map(&space.domain.blocks, of_block);
        for (block, columns) in space.domain.blocks.iter().zip(blocks) {
            for (subcell, column) in (block.first..).zip(columns?) {
                space.patch_numbers(subcell).zip(column).for_each(|(at, term)| patch[at] += term);
            }
        }
        let Numbering { nodes, enriched } = &space.patch_dofs.unknowns;
        let beside = nodes.touching_cells().intersection(&space.components.interior);
        let terms: Vec<Result<_>> = beside.map_chunks(BLOCK_CELLS, |_, cells| {
            let parts = Vec::from_iter(cells.iter().map(|&cell| (cell, None)));
            let columns = self.integrate(&parts, |at| space.domain.material_of(cells[at]))?;
            let (mut corners, axis) = (Window::<2>::new(nodes, 0), lattice.slab_axis());
            let mut terms = Vec::with_capacity(4 * cells.len());
            for (&cell, column) in cells.iter().zip(columns) {
                corners.move_to(cell);
                for c in ones(corners.members()) {
                    let place = corner([0; 3], c);
                    let number = corners.ordinal(place) + enriched.before(cell[axis] + place[axis]);
                    terms.push((number, column[c]));
                }
            }
            Ok(terms)
        });
        for terms in terms {
            terms?.into_iter().for_each(|(at, term)| patch[at] += term);
        }
        let is_plain = space.domain.whole.len() == 1 && !self.problem.axisymmetric;
        if self.mass == Mass::Lumped && is_plain && self.is_nodal(0) {
            self.lump(&mut patch);
        }
        Ok(patch)
    }

    /// Makes the `terms` of one material on the patch DoFs `f_i ∫ φ_i`. A node where `f` is not
    /// finite, or that has several DoFs, keeps `∫ f φ_i`.
    fn lump(&self, terms: &mut [f64]) {
        let Space { grid, patch_dofs, domain, .. } = self.space;
        let at = patch_dofs.unknowns.map(|at| grid.point(at.node, [0.0; 3]));
        let mut values = terms.to_vec();
        self.field.pieces[0].field.function.at(Points { grid, at: &at, normals: &[] }, &mut values);
        let is_single = patch_dofs.unknowns.map(|at| domain.enriched.at(at.node).is_empty());
        let scale = self.scale / self.space.lattice().cell_volume();
        for i in (0..terms.len()).filter(|&i| is_single[i] && values[i].is_finite()) {
            terms[i] = scale * values[i] * patch_dofs.volumes[i];
        }
    }

    /// `∫ f φ_i` over some `parts`, given the `material` of each; zero where the source is rough.
    fn integrate(
        &self,
        parts: &[CellPart],
        material: impl Fn(usize) -> usize,
    ) -> Result<Vec<Column>> {
        let is_smooth = |&(piece, at): &(usize, usize)| {
            !self.is_zero[piece]
                && self.rough[piece].as_ref().is_none_or(|rough| !rough.contains(parts[at].0))
        };
        let keyed = (0..parts.len()).map(|at| (self.field.of_material[material(at)], at));
        let mut columns = vec![[0.0; 8]; parts.len()];
        for (piece, own) in sort::groups(keyed.filter(is_smooth)) {
            let regions = Vec::from_iter(own.iter().map(|&at| parts[at]));
            let found = vectorised(
                #[inline(always)]
                || self.apply_load_rules(&self.field.pieces[piece].field, &regions),
            )?;
            own.into_iter().zip(found).for_each(|(at, column)| columns[at] = column);
        }
        Ok(columns)
    }

    #[inline(always)]
    fn apply_load_rules(&self, source: &Field, regions: &[CellPart]) -> Result<Vec<Column>> {
        let (grid, dim) = (&self.space.grid, self.space.grid.dim());
        let (whole, mut cut) = (Moments::whole(dim), Vec::with_capacity(regions.len()));
        let (whole_rule, mut values) = (whole.load_rule(dim), Vec::new());
        let mut at = Vec::with_capacity(2 * dim * regions.len());
        for &(cell, moments) in regions {
            let rule: &LoadRule = match moments {
                Some(moments) => &cut.push_mut((moments, moments.load_rule(dim))).1,
                None => &whole_rule,
            };
            let place = grid.placer(cell);
            at.extend(rule.points[..2 * dim].iter().map(|&local| place(local)));
        }
        let points = Points { grid, at: &at, normals: &[] };
        source.evaluate("the source", Range::Finite, points, &mut values)?;
        if self.problem.axisymmetric {
            for (values, at) in values.chunks_mut(2 * dim).zip(at.chunks(2 * dim)) {
                // A reaction has the weight of the centroid, and the two must be able to balance.
                let centroid = self.has_reaction.then(|| at[0][0].midpoint(at[1][0]));
                for (value, at) in values.iter_mut().zip(at) {
                    *value *= self.problem.weight(centroid.unwrap_or(at[0]));
                }
            }
        }
        if self.mass == Mass::Lumped {
            // Some of the rule's weights are negative, but their sums are not.
            for values in values.chunks_mut(2 * dim) {
                let mean = values.iter().sum::<f64>() / values.len() as f64;
                values.fill(mean);
            }
        }
        let (mut cut, mut columns) = (cut.iter(), Vec::with_capacity(regions.len()));
        for ((_, moments), values) in regions.iter().zip(values.chunks(2 * dim)) {
            let own = moments.and_then(|_| cut.next());
            let (moments, rule) = own.map_or((&whole, &whole_rule), |own| (own.0, &own.1));
            let integrals = rule.apply(values);
            columns.push(moments.nodal(from_fn(|m| self.scale * integrals[m])));
        }
        Ok(columns)
    }

    /// Sets `load` at the stencil `nodes` of some `pieces`, by sampling a slab at a time and filtering.
    fn apply_rule<const N: usize>(
        &self,
        rule: SampleRule<N>,
        pieces: &[usize],
        nodes: &RunSet,
        load: &mut [f64],
    ) -> Result<()> {
        let Self { space: Space { grid, layout, .. }, ref field, scale, .. } = *self;
        let lattice = layout.lattice();
        let (xs, below) = (grid.abscissae(rule.shift), N / 2);
        let sampled = nodes.spread(below, N - 1 - below, lattice.nodes);
        let runs_in = |slab: usize| {
            let sampled = &sampled;
            pieces.iter().flat_map(move |&piece| {
                let own = if pieces.len() == 1 { sampled } else { &*field.pieces[piece].cells };
                own.runs_on(lattice.lines_of(slab)).flat_map(move |(line, run)| {
                    sampled.within(line, run).map(move |run| (piece, line, run))
                })
            })
        };
        let (width, per_slab) = (xs.len(), lattice.lines_of(0).len());
        let start = || SlabSamples::<N> {
            samplers: Samplers::new(&field.pieces, grid, &xs),
            slabs: [(); N].map(|()| (None, vec![0.0; width * per_slab])),
            planes: [(); N].map(|()| vec![0.0; width]),
            sum: vec![0.0; width],
            line: vec![0.0; width],
        };
        let slabs = layout.for_slabs(load, start, |cache, slab, part| {
            for needed in slab.saturating_sub(below)..lattice.slabs().min(slab + N - below) {
                let (cached, samples) = &mut cache.slabs[needed % N];
                if cached.replace(needed) == Some(needed) {
                    continue;
                }
                for (piece, line, run) in runs_in(needed) {
                    let [_, y, z] = grid.point(lattice.node(0, line), [rule.shift; 3]);
                    let values = &mut samples[line % per_slab * width..][run.range()];
                    cache.samplers.of(piece).fill(y, z, run.start(), values);
                    for rough in self.rough[piece].iter().flat_map(|rough| rough.within(line, run))
                    {
                        values[rough.start() - run.start()..][..rough.len()].fill(0.0);
                    }
                    let (xs, source) = (&xs[run.range()], &field.pieces[piece].field);
                    source
                        .validate("the source", Range::Finite, grid, values, |i| [xs[i], y, z])?;
                    if self.problem.axisymmetric {
                        values.iter_mut().zip(xs).for_each(|(f, &x)| *f *= self.problem.weight(x));
                    }
                }
            }
            vectorised(
                #[inline(always)]
                || {
                    let (taps, base) = (rule.taps, layout.slab(slab).start);
                    for (line, run) in nodes.runs_on(lattice.lines_of(slab)) {
                        let values = cache.filter(taps, lattice.dim, slab, line % per_slab, run);
                        layout.write((base, part), line, run, values, |value| scale * value);
                    }
                },
            );
            Ok(())
        });
        slabs.into_iter().collect()
    }
}

impl<const N: usize> SlabSamples<'_, N> {
    /// The rule at a run of nodes on line `line` of `slab`: within each slab, across the slabs, and
    /// then along x.
    #[inline(always)]
    fn filter(&mut self, taps: [f64; N], dim: usize, slab: usize, line: usize, run: Run) -> &[f64] {
        let (width, below, len) = (self.line.len(), N / 2, run.len() + N - 1);
        let samples = |slab: usize, line: usize| {
            &self.slabs[slab % N].1[line * width + run.start() - below..]
        };
        let sum = match dim {
            1 => samples(0, 0),
            2 => {
                filter(taps, from_fn(|t| samples(slab + t - below, 0)), &mut self.sum[..len]);
                &self.sum
            }
            _ => {
                for (s, plane) in self.planes.iter_mut().enumerate() {
                    let lines = from_fn(|t| samples(slab + s - below, line + t - below));
                    filter(taps, lines, &mut plane[..len]);
                }
                filter(taps, from_fn(|s| &self.planes[s][..]), &mut self.sum[..len]);
                &self.sum
            }
        };
        filter(taps, from_fn(|t| &sum[t..]), &mut self.line[..run.len()]);
        &self.line
    }
}
