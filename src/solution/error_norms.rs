//! The distance from an exact solution. On a floating part, it is taken up to a constant.

use std::array::from_fn;

use rayon::prelude::*;

use crate::error::Result;
use crate::fem::{Discretisation, Space, derivatives, shapes};
use crate::geometry::{Facet, GAUSS_3, RimBlock};
use crate::grid::{Index, Point, Run, RunSet, Unknown};
use crate::linalg::dot;
use crate::problem::{Field, Points, Problem, Range};
use crate::report::ErrorNorms;
use crate::simd::vectorised;

const NAME: &str = "the exact solution";
/// Cells handled at a time, so that their 27 samples each stay in cache.
const CHUNK: usize = 128;
/// The step, in cells, of the differences that give the exact gradient in cut cells.
const STEP: f64 = 1e-4;

/// The integrals of `e`, `e²` and `|grad e|²` over some cells of one part, in grid units. The last
/// two are those of the whole body if it is revolved.
type Sums = (usize, [f64; 3]);

struct Errors<'a> {
    space: &'a Space,
    u: &'a [f64],
    exact: &'a Field,
    problem: &'a Problem,
    /// The constant to take off the error in each part.
    offsets: Vec<f64>,
}

pub(super) fn measure(
    discretisation: &Discretisation,
    u: &[f64],
    exact: &Field,
) -> Result<ErrorNorms> {
    let Discretisation { space, forms, holds, .. } = discretisation;
    let (domain, units) = (&space.domain, &forms.units);
    let mut errors =
        Errors { space, u, exact, problem: &forms.problem, offsets: vec![0.0; space.parts.count] };
    if holds.any_floats() {
        let mut offsets = vec![0.0; space.parts.count];
        for (part, sums) in errors.integrals()?.into_iter().filter(|&(part, _)| holds.floats(part))
        {
            offsets[part] += sums[0] / holds.totals[part];
        }
        space.parts.joined.combine(&mut offsets, |a, b| a + b)?;
        errors.offsets = offsets;
    }
    let sums = errors.integrals()?;
    let (ranks, inside) = (&domain.share.ranks, domain.share.own_nodes(&domain.inside));
    let (squares, max) = errors.at_nodes(&inside)?;
    let total = |which: usize| sums.iter().map(|(_, sums)| sums[which]).sum();
    let [l2, h1, squares, nodes] = ranks.sum([total(1), total(2), squares, inside.len() as f64])?;
    let root = |sum: f64| (sum * units.measure(domain.lattice.dim)).abs().sqrt();
    Ok(ErrorNorms {
        l2: root(l2),
        h1: root(h1) / units.length,
        max: ranks.max(max)?,
        rms: (squares / nodes).sqrt(),
    })
}

/// The runs of a set in one slab, cut into chunks.
fn chunks(set: &RunSet, slab: usize) -> impl Iterator<Item = (usize, Run)> {
    let cut = |(line, run): (usize, Run)| {
        run.range()
            .step_by(CHUNK)
            .map(move |start| (line, Run::new(start, run.end().min(start + CHUNK))))
    };
    set.runs_on(set.lattice.lines_of(slab)).flat_map(cut)
}

impl Errors<'_> {
    /// The part of an inside node.
    fn part_of_node(&self, node: Index) -> usize {
        let Space { parts, edge, .. } = self.space;
        edge.unknowns
            .number(Unknown::first(node))
            .map_or_else(|| parts.of_plain(node), |at| edge.parts[at])
    }

    /// The sum of squares and the maximum over the inside nodes.
    fn at_nodes(&self, inside: &RunSet) -> Result<(f64, f64)> {
        let Space { grid, domain, layout, .. } = self.space;
        let xs = grid.abscissae(0.0);
        let slabs = layout.map_slabs(
            || self.exact.function.rows(grid, &xs),
            |rows, slab| {
                let (mut squares, mut max, mut exact, mut own) =
                    (0.0, 0.0f64, [0.0; CHUNK], [0.0; CHUNK]);
                for (line, run) in chunks(inside, slab) {
                    let node = domain.lattice.node(run.start(), line);
                    let ([_, y, z], exact, offset) = (
                        grid.point(node, [0.0; 3]),
                        &mut exact[..run.len()],
                        self.offsets[self.part_of_node(node)],
                    );
                    rows.fill(y, z, run.start(), exact);
                    self.exact.validate(NAME, Range::Finite, grid, exact, |i| {
                        [xs[run.start() + i], y, z]
                    })?;
                    layout.read(self.u, line, run, &mut own);
                    for error in
                        own.iter().zip(exact).map(|(own, exact)| (own - *exact - offset).abs())
                    {
                        (squares, max) =
                            (squares + error * error, if error > max { error } else { max });
                    }
                }
                Ok((squares, max))
            },
        );
        slabs.into_iter().try_fold((0.0, 0.0), |all, slab: Result<(f64, f64)>| {
            slab.map(|slab| (all.0 + slab.0, slab.1.max(all.1)))
        })
    }

    fn integrals(&self) -> Result<Vec<Sums>> {
        let mut parts = self.whole_cells();
        parts.par_extend(self.space.domain.blocks.par_iter().map(|block| self.cut_cells(block)));
        Ok(parts.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// Three Gauss points along each axis. The error's gradient is that of the parabolas through
    /// them, which is an order more exact than the error itself.
    fn whole_cells(&self) -> Vec<Result<Vec<Sums>>> {
        let Space { grid, domain, layout, .. } = self.space;
        let (lattice, whole) =
            (&domain.lattice, domain.share.cells(&domain.active.minus(&domain.cut), 0));
        let xs = GAUSS_3.map(|(t, _)| grid.abscissae(t));
        let weights: Vec<f64> = xs[1].iter().map(|&x| self.problem.weight(x)).collect();
        let start = || {
            (
                xs.each_ref().map(|xs| self.exact.function.rows(grid, xs)),
                vec![[0.0; CHUNK]; 3usize.pow(lattice.dim as u32)],
            )
        };
        layout.map_slabs(start, |(rows, errors), slab| {
            let (mut sums, mut lines): (Vec<Sums>, _) = (Vec::new(), [[0.0; CHUNK + 1]; 4]);
            for (line, run) in chunks(&whole, slab) {
                let cell = lattice.node(run.start(), line);
                for (c, values) in lines.iter_mut().enumerate().take(lattice.corners() / 2) {
                    let line = lattice.line(crate::grid::corner(cell, 2 * c));
                    layout.read(self.u, line, Run::new(run.start(), run.end() + 1), values);
                }
                for (q, values) in errors.iter_mut().enumerate() {
                    let ([_, y, z], values) =
                        (grid.point(cell, gauss_point(lattice.dim, q).0), &mut values[..run.len()]);
                    rows[q % 3].fill(y, z, run.start(), values);
                    self.exact.validate(NAME, Range::Finite, grid, values, |i| {
                        [xs[q % 3][run.start() + i], y, z]
                    })?;
                }
                let part = self.space.parts.of_whole(domain, cell);
                let found = vectorised(
                    #[inline(always)]
                    || {
                        integrate_chunk(
                            lattice,
                            &lines,
                            errors,
                            &weights[run.range()],
                            self.offsets[part],
                        )
                    },
                );
                match sums.last_mut() {
                    Some((last, sums)) if *last == part => *sums = from_fn(|i| sums[i] + found[i]),
                    _ => sums.push((part, found)),
                }
            }
            Ok(sums)
        })
    }

    /// Cones from each cut piece's centroid to the facets around it.
    fn cut_cells(&self, block: &RimBlock) -> Result<Vec<Sums>> {
        let Space { grid, domain, .. } = self.space;
        let (dim, inverse) = (domain.lattice.dim, domain.lattice.inverse_sides());
        let (mut surface, mut exact, mut all) = (Vec::new(), Vec::new(), Vec::new());
        let (mut rule, mut at) = (Vec::new(), Vec::new());
        let pieces = (block.first..).zip(&block.pieces);
        for (number, piece) in pieces
            .filter(|(_, piece)| domain.cut.contains(piece.cell) && domain.share.owns(piece.cell))
        {
            domain.surface(piece.cell, piece.number, &mut surface);
            rule.clear();
            surface
                .iter()
                .for_each(|facet| add_cone(dim, piece.moments.centroid(), facet, &mut rule));
            let place = grid.placer(piece.cell);
            // Each step goes toward the middle of the cell, so that it stays in the box.
            let step = |local: Point, axis: usize| STEP.copysign(0.5 - local[axis]);
            let moved = |local: Point, axis: usize| {
                from_fn(|a| local[a] + if a == axis && a < dim { step(local, a) } else { 0.0 })
            };
            at.clear();
            for &(local, _) in &rule {
                at.extend((0..dim + 1).map(|axis| place(moved(local, axis))));
            }
            self.exact.evaluate(
                NAME,
                Range::Finite,
                Points { grid, at: &at, normals: &[] },
                &mut exact,
            )?;

            let (part, own, mut sums) = (
                self.space.parts.of_piece(number),
                self.space.corners(self.u, piece.cell, piece.slots),
                [0.0; 3],
            );
            for (&(local, weight), exact) in rule.iter().zip(exact.chunks(dim + 1)) {
                let error = dot(&shapes(local), &own) - exact[dim] - self.offsets[part];
                let slope = |axis: usize| {
                    let own = dot(&derivatives(local, from_fn(|a| f64::from(a == axis))), &own);
                    (own - (exact[axis] - exact[dim]) / step(local, axis)) * inverse[axis]
                };
                let (steep, ring) = (
                    (0..dim).map(|axis| slope(axis).powi(2)).sum::<f64>(),
                    self.problem.weight(place(local)[0]),
                );
                let terms = [error, ring * error * error, ring * steep];
                sums = from_fn(|i| sums[i] + weight * domain.lattice.cell_volume() * terms[i]);
            }
            all.push((part, sums));
        }
        Ok(all)
    }
}

/// Gauss point number `q` of the unit cell, x fastest, and its weight.
#[inline(always)]
fn gauss_point(dim: usize, q: usize) -> (Point, f64) {
    let along = |axis: usize, number: usize| if axis < dim { GAUSS_3[number] } else { (0.0, 1.0) };
    let [x, y, z] = [along(0, q % 3), along(1, q / 3 % 3), along(2, q / 9)];
    ([x.0, y.0, z.0], x.1 * y.1 * z.1)
}

/// The three integrals over cells with these `rings` as weights, from `u` on the lines along them and the exact values.
#[inline(always)]
fn integrate_chunk(
    lattice: &crate::grid::Lattice,
    lines: &[[f64; CHUNK + 1]; 4],
    errors: &mut [[f64; CHUNK]],
    rings: &[f64],
    offset: f64,
) -> [f64; 3] {
    let (len, inverse, mut sums) =
        (rings.len().min(CHUNK), lattice.inverse_sides(), [[0.0; CHUNK]; 3]);
    for (q, errors) in errors.iter_mut().enumerate() {
        let (local, weight) = gauss_point(lattice.dim, q);
        let weights = shapes(local);
        for i in 0..len {
            let on_line =
                |c: usize| weights[2 * c] * lines[c][i] + weights[2 * c + 1] * lines[c][i + 1];
            errors[i] = on_line(0) + on_line(1) + on_line(2) + on_line(3) - errors[i] - offset;
            sums[0][i] += weight * errors[i];
            sums[1][i] += weight * errors[i] * errors[i];
        }
    }
    // The slopes of the parabola through three equally spaced values, at each of them.
    const SLOPES: [[f64; 3]; 3] = [[-1.5, 2.0, -0.5], [-0.5, 0.0, 0.5], [0.5, -2.0, 1.5]];
    for q in 0..errors.len() {
        for (axis, stride) in [1, 3, 9].into_iter().enumerate().take(lattice.dim) {
            let (number, weight) = (q / stride % 3, gauss_point(lattice.dim, q).1);
            let [a, b, c] =
                SLOPES[number].map(|slope| slope * inverse[axis] / (0.5 - GAUSS_3[0].0));
            let [low, middle, high] =
                [0, 1, 2].map(|other| &errors[q - number * stride + other * stride]);
            for i in 0..len {
                sums[2][i] += weight * (a * low[i] + b * middle[i] + c * high[i]).powi(2);
            }
        }
    }
    sums[1..]
        .iter_mut()
        .for_each(|sums| sums.iter_mut().zip(rings).for_each(|(sum, ring)| *sum *= ring));
    sums.map(|sums| lattice.cell_volume() * sums[..len].iter().sum::<f64>())
}

/// Two points and weights for `∫ t² g(t)` over `[0, 1]`, exact for cubics.
const RADIAL_3D: [(f64, f64); 2] = [
    (0.455_848_155_988_775, 0.100_785_882_079_825),
    (0.877_485_177_344_559, 0.232_547_451_253_508),
];

/// Adds points and signed weights for the cone from `apex` to a facet. In 3D the rule is only of
/// degree two: cut cells hold too small a share of the error to be worth more.
fn add_cone(dim: usize, apex: Point, facet: &Facet, rule: &mut Vec<(Point, f64)>) {
    let (area, centre) = (facet.area(dim), Facet { whole_face: false, ..*facet }.centre(dim));
    let height: f64 = (0..3).map(|axis| (centre[axis] - apex[axis]) * area[axis]).sum();
    let toward = |base: Point, t: f64| from_fn(|axis| apex[axis] + t * (base[axis] - apex[axis]));
    if dim == 3 {
        for vertex in facet.vertices {
            let base = from_fn(|axis| 0.5 * (centre[axis] + vertex[axis]));
            rule.extend(RADIAL_3D.map(|(t, radial)| (toward(base, t), height * radial / 3.0)));
        }
        return;
    }
    for (base, weight) in facet.quadrature(dim) {
        rule.extend(GAUSS_3.map(|(t, radial)| {
            (toward(base, t), height * weight * radial * t.powi(dim as i32 - 1))
        }));
    }
}
