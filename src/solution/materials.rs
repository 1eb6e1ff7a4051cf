//! The integral and the range of `u` in each material.

use std::array::from_fn;

use super::interpolant::Interpolant;
use crate::error::Result;
use crate::fem::shapes;
use crate::geometry::SubCell;
use crate::grid::{Run, corner};
use crate::linalg::dot;
use crate::parallel;
use crate::problem::Problem;
use crate::simd::vectorised;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Summary {
    /// In units of a cell's volume.
    pub integral: f64,
    pub min: f64,
    pub max: f64,
}

impl Summary {
    const NONE: Self = Self { integral: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY };

    /// The summary of each material from the `first` on.
    pub fn of_each(field: &Interpolant, problem: &Problem, first: usize) -> Result<Vec<Self>> {
        let (space, lattice) = (&*field.space, field.space.lattice());
        let (whole, own) = (&space.domain.whole, space.partition().slabs());
        if first == whole.len() {
            return Ok(Vec::new());
        }
        let weights: Vec<f64> =
            space.grid.abscissae(0.5).into_iter().map(|x| problem.weight(x)).collect();
        let of_slab = |values: &mut Vec<f64>, slab: usize| {
            let (lines, mut found) = (lattice.lines_of(slab), Vec::new());
            let is_present = |&material: &usize| {
                own.contains(&slab) && !whole[material].numbers(lines.clone()).is_empty()
            };
            for material in (first..whole.len()).filter(is_present) {
                let mut all = Self::NONE;
                for (line, run) in whole[material].runs_on(lines.clone()) {
                    for c in (0..lattice.corners()).step_by(2) {
                        let line = lattice.line(corner(lattice.node(0, line), c));
                        space.layout.read(
                            &field.u,
                            line,
                            Run::new(run.start(), run.end() + 1),
                            values,
                        );
                        let own = vectorised(
                            #[inline(always)]
                            || Self::along(&values[..=run.len()], &weights[run.range()]),
                        );
                        let integral = own.integral / lattice.corners() as f64;
                        all = all.join(Self { integral, ..own });
                    }
                }
                found.push((material, all));
            }
            found
        };
        let mut parts = space.layout.map_slabs(|| vec![0.0; lattice.nodes[0]], of_slab);
        parts.extend(parallel::map(&space.domain.blocks, |block| {
            Self::of_cut(field, problem, first, &block.subcells)
        }));
        let mut each = vec![Self::NONE; whole.len() - first];
        for (material, part) in parts.into_iter().flatten() {
            each[material - first] = each[material - first].join(part);
        }
        let ranks = space.partition().ranks.gather(&each)?;
        let of_all = |at: usize| ranks.iter().map(|each| each[at]).fold(Self::NONE, Self::join);
        Ok((0..each.len()).map(of_all).collect())
    }

    #[inline(always)]
    fn at(value: f64, integral: f64) -> Self {
        Self { integral, min: value, max: value }
    }

    #[inline(always)]
    fn join(self, other: Self) -> Self {
        Self {
            integral: self.integral + other.integral,
            min: if other.min < self.min { other.min } else { self.min },
            max: if other.max > self.max { other.max } else { self.max },
        }
    }

    /// The summary along a row of cell edges: the sum of each edge's two `values` times its cell's
    /// weight, and their range.
    #[inline(always)]
    fn along(values: &[f64], weights: &[f64]) -> Self {
        let term = |low: f64, high: f64, weight: f64| Self::at(high, weight * (low + high));
        let mut lanes = [Self::at(values[0], 0.0); 4];
        let [lows, highs, fours] =
            [values, &values[1..], weights].map(|all| all.as_chunks::<4>().0);
        for ((low, high), weight) in lows.iter().zip(highs).zip(fours) {
            lanes = from_fn(|i| lanes[i].join(term(low[i], high[i], weight[i])));
        }
        let rest =
            (4 * fours.len()..weights.len()).map(|i| term(values[i], values[i + 1], weights[i]));
        lanes.into_iter().chain(rest).fold(Self::NONE, Self::join)
    }

    /// The material and the summary of each sub-cell of a block's cut cells, for the materials from
    /// the `first` on. The range is taken at the vertices.
    fn of_cut(
        field: &Interpolant,
        problem: &Problem,
        first: usize,
        block: &[SubCell],
    ) -> Vec<(usize, Self)> {
        let (space, mut surface) = (&*field.space, Vec::new());
        let is_own = |cell| space.domain.cut.contains(cell) && space.partition().owns(cell);
        let summarise = |subcell: &SubCell| {
            let values = space.corners(&field.u, subcell.cell, subcell.enrichments);
            let weight =
                problem.weight(space.grid.point(subcell.cell, subcell.moments.centroid())[0]);
            let integral = weight * dot(&subcell.moments.lumped_mass(), &values);
            space.domain.surface(subcell.cell, subcell.number, &mut surface);
            let vertices = surface.iter().flat_map(|facet| &facet.vertices[..space.grid.dim()]);
            let at_vertices = vertices.map(|&vertex| Self::at(dot(&shapes(vertex), &values), 0.0));
            (subcell.material, at_vertices.fold(Self { integral, ..Self::NONE }, Self::join))
        };
        block.iter().filter(|at| at.material >= first && is_own(at.cell)).map(summarise).collect()
    }
}
