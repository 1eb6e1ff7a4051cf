//! Norms of the error `e` against an exact solution. On a singular component, where `u` is fixed
//! only up to a constant, the mean of the error is taken off first.

use std::array::from_fn;

use super::error_cells::{CHUNK, CellQuadrature};
use super::error_subcells::SubCellQuadrature;
use super::interpolant::corner_values;
use crate::dofs::Space;
use crate::error::Result;
use crate::fem::Discretisation;
use crate::geometry::{BoundaryBlock, GAUSS_3};
use crate::grid::{Index, Point, Run, RunSet, Unknown};
use crate::parallel;
use crate::problem::{Field, Points, Problem, Range};
use crate::report::ErrorNorms;
use crate::simd::vectorised;

const NAME: &str = "the exact solution";

/// A connected component, and the integrals of `e`, `e²` and `|grad e|²` over some of its cells, in
/// grid units. In a body of revolution the last two are over the revolved cells.
type ComponentSums = (usize, [f64; 3]);

struct Errors<'a> {
    space: &'a Space,
    u: &'a [f64],
    exact: &'a Field,
    problem: &'a Problem,
    /// The constant to take off the error in each component.
    offsets: Vec<f64>,
}

pub(super) fn measure(of: &Discretisation, u: &[f64], exact: &Field) -> Result<ErrorNorms> {
    let Discretisation { space, forms, null_space, .. } = of;
    let (domain, units) = (&space.domain, &forms.units);
    let mut offsets = vec![0.0; space.components.count];
    let mut errors = Errors { space, u, exact, problem: &forms.problem, offsets: offsets.clone() };
    if null_space.any_singular {
        for (component, sums) in errors.integrals()? {
            if null_space.is_singular(component) {
                offsets[component] += sums[0] / null_space.totals[component];
            }
        }
        space.components.joined.combine(&mut offsets, |a, b| a + b)?;
        errors.offsets = offsets;
    }
    let sums = errors.integrals()?;
    let (ranks, inside) = (&domain.partition.ranks, domain.partition.own_nodes(&domain.inside));
    let (squares, max) = errors.at_nodes(&inside)?;
    let total = |which: usize| sums.iter().map(|(_, sums)| sums[which]).sum();
    let [l2, h1, squares, nodes] = ranks.sum([total(1), total(2), squares, inside.len() as f64])?;
    let root = |sum: f64| (sum * units.measure(domain.lattice.dim)).abs().sqrt();
    let (max, rms) = (ranks.max(max)?, (squares / nodes).sqrt());
    Ok(ErrorNorms { l2: root(l2), h1: root(h1) / units.length, max, rms })
}

/// The runs of a set in one slab, cut into chunks.
fn chunks(set: &RunSet, slab: usize) -> impl Iterator<Item = (usize, Run)> {
    set.runs_on(set.lattice.lines_of(slab)).flat_map(|(line, run)| {
        let starts = run.range().step_by(CHUNK);
        starts.map(move |start| (line, Run::new(start, run.end().min(start + CHUNK))))
    })
}

impl Errors<'_> {
    /// The connected component of an inside node.
    fn component_of_node(&self, node: Index) -> usize {
        let Space { components, patch_dofs, .. } = self.space;
        let number = patch_dofs.unknowns.number(Unknown::standard(node));
        number.map_or_else(|| components.of_interior(node), |at| patch_dofs.components[at])
    }

    /// The sum of squares and the maximum over the inside nodes.
    fn at_nodes(&self, inside: &RunSet) -> Result<(f64, f64)> {
        let Space { grid, domain, layout, .. } = self.space;
        let xs = grid.abscissae(0.0);
        let start = || self.exact.function.rows(grid, &xs);
        let slabs = layout.map_slabs(start, |rows, slab| {
            let (mut squares, mut max) = (0.0, 0.0f64);
            let (mut exact, mut own) = ([0.0; CHUNK], [0.0; CHUNK]);
            for (line, run) in chunks(inside, slab) {
                let node = domain.lattice.node(run.start(), line);
                let [_, y, z] = grid.point(node, [0.0; 3]);
                let offset = self.offsets[self.component_of_node(node)];
                let (exact, xs) = (&mut exact[..run.len()], &xs[run.range()]);
                rows.fill(y, z, run.start(), exact);
                self.exact.validate(NAME, Range::Finite, grid, exact, |i| [xs[i], y, z])?;
                layout.read(self.u, line, run, &mut own);
                for (own, exact) in own.iter().zip(exact) {
                    let error = (own - *exact - offset).abs();
                    squares += error * error;
                    max = if error > max { error } else { max };
                }
            }
            Ok((squares, max))
        });
        slabs.into_iter().try_fold((0.0, 0.0), |all, slab: Result<(f64, f64)>| {
            slab.map(|slab| (all.0 + slab.0, slab.1.max(all.1)))
        })
    }

    fn integrals(&self) -> Result<Vec<ComponentSums>> {
        let mut sums = self.whole_cells();
        sums.extend(parallel::map(&self.space.domain.blocks, |block| self.cut_cells(block)));
        Ok(sums.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    fn whole_cells(&self) -> Vec<Result<Vec<ComponentSums>>> {
        let Space { grid, domain, layout, .. } = self.space;
        let lattice = &domain.lattice;
        let whole = domain.partition.cells(&domain.active.minus(&domain.cut), 0);
        let in_cell = |i: usize| GAUSS_3.map(|(t, _)| grid.coordinate(0, i as f64 + t));
        let xs: Vec<f64> = (0..lattice.cells()[0]).flat_map(in_cell).collect();
        let weights: Vec<f64> = xs.chunks(3).map(|xs| self.problem.weight(xs[1])).collect();
        let start = || (self.exact.function.rows(grid, &xs), CellQuadrature::new(*lattice));
        layout.map_slabs(start, |(rows, cells), slab| {
            let mut sums: Vec<ComponentSums> = Vec::new();
            for (line, run) in chunks(&whole, slab) {
                let (cell, first) = (lattice.node(run.start(), line), 3 * run.start());
                for (c, values) in cells.nodes.iter_mut().enumerate().take(lattice.corners() / 2) {
                    let line = lattice.line(crate::grid::corner(cell, 2 * c));
                    layout.read(self.u, line, Run::new(run.start(), run.end() + 1), values);
                }
                for number in 0..cells.lines.len() {
                    let [_, y, z] = grid.point(cell, cells.line(number).0);
                    let values = &mut cells.lines[number][..3 * run.len()];
                    rows.fill(y, z, first, values);
                    let at = |i: usize| [xs[first + i], y, z];
                    self.exact.validate(NAME, Range::Finite, grid, values, at)?;
                }
                let component = self.space.components.of_whole(domain, cell);
                let found = vectorised(
                    #[inline(always)]
                    || cells.integrate(&weights[run.range()], self.offsets[component]),
                );
                match sums.last_mut() {
                    Some(last) if last.0 == component => last.1 = from_fn(|i| last.1[i] + found[i]),
                    _ => sums.push((component, found)),
                }
            }
            Ok(sums)
        })
    }

    fn cut_cells(&self, block: &BoundaryBlock) -> Result<Vec<ComponentSums>> {
        let Space { grid, domain, .. } = self.space;
        let (mut scratch, mut all) = (SubCellQuadrature::default(), Vec::new());
        let exact = |at: &[Point], values: &mut Vec<f64>| {
            self.exact.evaluate(NAME, Range::Finite, Points { grid, at, normals: &[] }, values)
        };
        let is_own = |cell: Index| domain.cut.contains(cell) && domain.partition.owns(cell);
        for (number, subcell) in (block.first..).zip(&block.subcells).filter(|at| is_own(at.1.cell))
        {
            let component = self.space.components.of_subcell(number);
            let mut corners = corner_values(self.space, self.u, number);
            let offset = self.offsets[component];
            corners[..domain.lattice.corners()].iter_mut().for_each(|u| *u -= offset);
            let sums = vectorised(
                #[inline(always)]
                || scratch.integrate((self.space, self.problem), subcell, &corners, exact),
            )?;
            all.push((component, sums));
        }
        Ok(all)
    }
}
