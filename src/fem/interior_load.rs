//! The load `∫ f φ_i` of the regular nodes, from one sample of `f` a cell.

use super::discretisation::Discretisation;
use super::operator::Operator;
use crate::error::Result;
use crate::grid::RunSet;
use crate::problem::{Field, Range, Rows};
use crate::simd::vectorised;

/// Where the source is sampled, and the weights along each axis of the samples around a node.
struct Rule {
    /// From a node to the sample of the same index, in cells.
    shift: f64,
    /// For the samples at the node's index less one, at its index, and so on.
    taps: &'static [f64],
}

/// The midpoint rule. It never samples on a grid line, where sources tend to jump or be singular.
const CENTRES: Rule = Rule { shift: 0.5, taps: &[0.5, 0.5] };
/// The mass matrix, which is exact for a source given at the nodes. Time steps need that: any
/// other rule would add diffusion at every step.
const NODES: Rule = Rule { shift: 0.0, taps: &[1.0 / 6.0, 4.0 / 6.0, 1.0 / 6.0] };

/// One thread's samples of the last few slabs.
struct Window<'a> {
    rows: Box<dyn Rows + 'a>,
    /// Slab `s` is at `s % taps`, with a whole line for each of its lines.
    slabs: Vec<(Option<usize>, Vec<f64>)>,
    sum: Vec<f64>,
    line: Vec<f64>,
}

impl Discretisation {
    /// Sets the entries of `load` at the regular nodes.
    pub(super) fn interior_load(&self, source: &Field, load: &mut [f64]) -> Result<()> {
        let (grid, Operator { layout, regular, lattice, .. }) =
            (&self.problem.grid, &*self.operator);
        let rule = if source.function.is_nodal(grid) { NODES } else { CENTRES };
        let (xs, taps) = (grid.abscissae(rule.shift), rule.taps);
        let sampled: RunSet = regular.spread(1, taps.len() - 2, lattice.nodes);
        let scale = lattice.cell_volume() * self.units.per_volume();
        let (width, per_slab) = (xs.len(), lattice.lines_of(0).len());
        // The lines around a node, as steps from the lowest one along y and z, with their weights.
        let along = |axis: usize| {
            if axis < lattice.dim {
                taps.iter().copied().enumerate().collect()
            } else {
                vec![(1, 1.0)]
            }
        };
        let (ys, zs): (Vec<_>, Vec<_>) = (along(1), along(2));

        let start = || Window {
            rows: source.function.rows(grid, &xs),
            slabs: vec![(None, vec![0.0; width * per_slab]); taps.len()],
            sum: vec![0.0; width],
            line: vec![0.0; width],
        };
        let slabs = layout.for_slabs(load, start, |window, slab, part| {
            for needed in (slab.saturating_sub(1)..slab + taps.len() - 1)
                .take_while(|&needed| needed < lattice.slabs())
            {
                let (held, samples) = &mut window.slabs[needed % taps.len()];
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
                    for (line, run) in regular.runs_on(lattice.lines_of(slab)) {
                        let ([_, j, k], sum) =
                            (lattice.node(0, line), &mut window.sum[..run.len() + taps.len() - 1]);
                        sum.fill(0.0);
                        for &(dk, wz) in &zs {
                            for &(dj, wy) in &ys {
                                let from = lattice.line([0, j + dj - 1, k + dk - 1]);
                                let samples = &window.slabs[from / per_slab % taps.len()].1
                                    [from % per_slab * width + run.start() - 1..];
                                sum.iter_mut()
                                    .zip(samples)
                                    .for_each(|(sum, sample)| *sum += wy * wz * sample);
                            }
                        }
                        let values = &mut window.line[..run.len()];
                        values.fill(0.0);
                        for (di, wx) in taps.iter().enumerate() {
                            values
                                .iter_mut()
                                .zip(&sum[di..])
                                .for_each(|(value, sum)| *value += wx * sum);
                        }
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
