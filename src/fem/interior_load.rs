//! The load `∫ f φ_i` of the regular nodes, from one sample of `f` a cell.

use super::discretisation::Discretisation;
use super::operator::Operator;
use crate::error::Result;
use crate::grid::{Run, RunSet};
use crate::problem::{Field, Range, Rows};
use crate::simd::vectorised;

/// Where the source is sampled, and the weights along each axis of the `N` samples around a node.
struct Rule<const N: usize> {
    /// From a node to the sample of the same index, in cells.
    shift: f64,
    /// The first is for the sample `N / 2` below the node's index.
    taps: [f64; N],
}

/// Exact for cubics. The centres of the cells never lie on a grid line, where sources tend to jump
/// or be singular.
const WIDE: Rule<4> =
    Rule { shift: 0.5, taps: [-1.0 / 48.0, 25.0 / 48.0, 25.0 / 48.0, -1.0 / 48.0] };
/// The midpoint rule, for the one layer of nodes where the wide rule would leave the domain.
const NARROW: Rule<2> = Rule { shift: 0.5, taps: [0.5, 0.5] };
/// The mass matrix, which is exact for a source given at the nodes. Time steps need that: any
/// other rule would add diffusion at every step.
const NODAL: Rule<3> = Rule { shift: 0.0, taps: [1.0 / 6.0, 4.0 / 6.0, 1.0 / 6.0] };

/// One thread's samples of the last `N` slabs, and its scratch lines.
struct Window<'a, const N: usize> {
    rows: Box<dyn Rows + 'a>,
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

impl Discretisation {
    /// Sets the entries of `load` at the regular nodes.
    pub(super) fn interior_load(&self, source: &Field, load: &mut [f64]) -> Result<()> {
        let regular = &self.operator.regular;
        if source.function.is_nodal(&self.problem.grid) {
            return self.apply_rule(NODAL, regular, source, load);
        }
        self.apply_rule(WIDE, &self.interior, source, load)?;
        self.apply_rule(NARROW, &regular.minus(&self.interior), source, load)
    }

    fn apply_rule<const N: usize>(
        &self,
        rule: Rule<N>,
        nodes: &RunSet,
        source: &Field,
        load: &mut [f64],
    ) -> Result<()> {
        let (grid, Operator { layout, lattice, .. }) = (&self.problem.grid, &*self.operator);
        let (xs, below) = (grid.abscissae(rule.shift), N / 2);
        let sampled = nodes.spread(below, N - 1 - below, lattice.nodes);
        let scale = lattice.cell_volume() * self.units.per_volume();
        let (width, per_slab) = (xs.len(), lattice.lines_of(0).len());
        let start = || Window::<N> {
            rows: source.function.rows(grid, &xs),
            slabs: [(); N].map(|()| (None, vec![0.0; width * per_slab])),
            planes: [(); N].map(|()| vec![0.0; width]),
            sum: vec![0.0; width],
            line: vec![0.0; width],
        };
        let slabs = layout.for_slabs(load, start, |window, slab, part| {
            for needed in slab.saturating_sub(below)..lattice.slabs().min(slab + N - below) {
                let (held, samples) = &mut window.slabs[needed % N];
                if held.replace(needed) == Some(needed) {
                    continue;
                }
                for (line, run) in sampled.runs_on(lattice.lines_of(needed)) {
                    let [_, y, z] = grid.point(lattice.node(0, line), [rule.shift; 3]);
                    let values = &mut samples[line % per_slab * width..][run.range()];
                    window.rows.fill(y, z, run.start(), values);
                    source.validate("the source", Range::Finite, grid, values, |i| {
                        [xs[run.start() + i], y, z]
                    })?;
                }
            }
            vectorised(
                #[inline(always)]
                || {
                    for (line, run) in nodes.runs_on(lattice.lines_of(slab)) {
                        let values =
                            window.filter(rule.taps, lattice.dim, slab, line % per_slab, run);
                        layout.write((layout.slab(slab).start, part), line, run, values, |value| {
                            scale * value
                        });
                    }
                },
            );
            Ok(())
        });
        slabs.into_iter().collect()
    }
}

impl<const N: usize> Window<'_, N> {
    /// The rule at a run of nodes on line `line` of `slab`: within each slab, across the slabs, and
    /// then along x.
    #[inline(always)]
    fn filter(&mut self, taps: [f64; N], dim: usize, slab: usize, line: usize, run: Run) -> &[f64] {
        use std::array::from_fn;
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
                    filter(
                        taps,
                        from_fn(|t| samples(slab + s - below, line + t - below)),
                        &mut plane[..len],
                    );
                }
                filter(taps, from_fn(|s| &self.planes[s][..]), &mut self.sum[..len]);
                &self.sum
            }
        };
        filter(taps, from_fn(|t| &sum[t..]), &mut self.line[..run.len()]);
        &self.line
    }
}
