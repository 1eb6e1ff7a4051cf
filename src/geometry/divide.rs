//! Dividing the boundary's facets where the test of a condition changes, so that each part lies
//! wholly on one side of it.

use std::array::from_fn;
use std::ops::Range;

use super::block::BoundaryBlock;
use super::quadrature::Facet;
use crate::error::Result;
use crate::grid::{Grid, Index, Lattice, Point};
use crate::parallel;
use crate::problem::space::{Bounds, norm, step, sub};
use crate::problem::{Function, Points, Problem};

/// A vertex is tested this share of the way toward the centre, so that a test which changes on a
/// grid line divides nothing.
const INSET: f64 = 1e-9;
/// A straight cut stands for a curved one that is within this share of its length from it.
const STRAIGHT: f64 = 4e-3;
/// About the most small facets that the search for one test's border looks at.
const BUDGET: f64 = 1e5;

/// A facet with its cell.
type Placed = (Index, Facet);

struct Test<'a> {
    function: &'a dyn Function,
    grid: &'a Grid,
    lattice: Lattice,
}

pub(super) fn divide_boundary(problem: &Problem, blocks: &mut [BoundaryBlock]) -> Result<()> {
    let (grid, lattice) = (&problem.grid, Lattice::new(&problem.grid));
    for boundary in problem.boundaries.iter().filter(|_| lattice.dim > 1) {
        let Some(test) = &boundary.test else { continue };
        let test = Test { function: &*test.function, grid, lattice };
        let named = boundary.on.iter().map(|name| Ok(problem.surfaces(name)?.numbers));
        let named: Vec<Range<usize>> = named.collect::<Result<_>>()?;
        let in_doubt = |block: &BoundaryBlock| {
            let is_named = |&(_, at): &(Index, usize)| {
                named.is_empty()
                    || named.iter().any(|on| on.contains(&(block.facets[at].surface as usize)))
            };
            let all = block
                .subcells
                .iter()
                .flat_map(|subcell| subcell.facets.clone().map(|at| (subcell.cell, at)));
            let (facets, places): (Vec<Placed>, Vec<usize>) =
                all.filter(is_named).map(|(cell, at)| ((cell, block.facets[at]), at)).unzip();
            let verdicts = places.into_iter().zip(test.verdicts(&facets));
            verdicts.filter_map(|(at, (_, is_sure))| (!is_sure).then_some(at)).collect()
        };
        let doubtful: Vec<Vec<usize>> = parallel::map(&*blocks, in_doubt);
        let share = BUDGET / doubtful.iter().map(Vec::len).sum::<usize>().max(1) as f64;
        let depth =
            (share.log2() / [1.0, 1.5][lattice.dim - 2]).clamp(1.0, [14.0, 9.0][lattice.dim - 2]);
        let work = blocks.iter_mut().zip(doubtful).filter(|(_, doubtful)| !doubtful.is_empty());
        parallel::for_each(work, |(block, doubtful)| {
            test.divide_block(block, &doubtful, depth as usize)
        });
    }
    Ok(())
}

impl Test<'_> {
    fn divide_block(&self, block: &mut BoundaryBlock, doubtful: &[usize], depth: usize) {
        let old = std::mem::take(&mut block.facets);
        for subcell in &mut block.subcells {
            let (first, mut divided) = (block.facets.len(), Vec::new());
            for at in subcell.facets.clone() {
                if doubtful.binary_search(&at).is_err() {
                    block.facets.push(old[at]);
                } else if self.divide((subcell.cell, old[at]), depth, &mut block.facets).is_none() {
                    divided.push(old[at].surface);
                }
            }
            subcell.facets = first..block.facets.len();
            block.facets[first..]
                .iter_mut()
                .for_each(|at| at.whole_face &= !divided.contains(&at.surface));
        }
    }

    /// Whether the test holds at some points, each in the plane of a facet.
    fn holds<'p>(&self, points: impl Iterator<Item = (&'p Placed, Point)>) -> Vec<bool> {
        let (at, normals): (Vec<Point>, Vec<Point>) = points
            .map(|(&(cell, facet), local)| {
                (self.grid.point(cell, local), facet.normal_and_measure(&self.lattice).0)
            })
            .unzip();
        let mut values = vec![0.0; at.len()];
        self.function.at(Points { grid: self.grid, at: &at, normals: &normals }, &mut values);
        values.into_iter().map(|value| value != 0.0).collect()
    }

    /// The points at which a facet is tested: one for each vertex, and its centre.
    fn stops(&self, facet: &Facet) -> [Point; 4] {
        let centre = Facet { whole_face: false, ..*facet }.centre(self.lattice.dim);
        from_fn(|i| facet.vertices.get(i).map_or(centre, |&at| step(at, INSET, sub(centre, at))))
    }

    /// For each set of points in a cell, whether a formula's bounds allow both answers among them.
    fn may_change<const N: usize>(&self, hulls: &[(Index, [Point; N])]) -> Vec<bool> {
        let bounds = |(cell, points): &(Index, [Point; N])| {
            Bounds::of(&points.map(|at| self.grid.point(*cell, at)))
        };
        let boxes: Vec<Bounds> = hulls.iter().map(bounds).collect();
        match self.function.enclose(self.grid, &boxes) {
            Some(found) => {
                found.iter().map(|at| at.value.holds(0.0) && at.value.width() > 0.0).collect()
            }
            None => vec![false; hulls.len()],
        }
    }

    /// For each facet, whether the test holds at its stops, and whether it is the same all over.
    fn verdicts(&self, facets: &[Placed]) -> Vec<([bool; 4], bool)> {
        let hulls: Vec<_> = facets.iter().map(|(cell, facet)| (*cell, self.stops(facet))).collect();
        let holds = self.holds(
            facets.iter().zip(&hulls).flat_map(|(facet, hull)| hull.1.map(|at| (facet, at))),
        );
        let verdict = |(&holds, may_change): (&[bool; 4], bool)| {
            (holds, !may_change && holds == [holds[0]; 4])
        };
        holds.as_chunks().0.iter().zip(self.may_change(&hulls)).map(verdict).collect()
    }

    /// Appends the parts of a facet. If it stays whole, returns whether the test holds on it.
    fn divide(&self, placed: Placed, depth: usize, out: &mut Vec<Facet>) -> Option<bool> {
        let ((cell, facet), (holds, is_sure)) = (placed, self.verdicts(&[placed])[0]);
        let (dim, first, [a, b, c]) = (self.lattice.dim, out.len(), facet.vertices);
        let lone = (0..dim).find(|&i| (1..dim).all(|other| holds[(i + other) % dim] != holds[i]));
        if lone.is_some_and(|lone| self.cut(placed, lone, holds[lone], depth == 0, out)) {
            return None;
        } else if !is_sure && depth > 0 {
            let [ab, bc, ca] = [[a, b], [b, c], [c, a]].map(|[p, q]| step(p, 0.5, sub(q, p)));
            let halves = [[a, ab, a], [ab, b, ab]];
            let quarters = [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]];
            let parts = if dim == 2 { &halves[..] } else { &quarters[..] }.iter();
            let found: Vec<Option<bool>> = parts
                .map(|&vertices| self.divide((cell, Facet { vertices, ..facet }), depth - 1, out))
                .collect();
            if found.iter().any(|&part| part != Some(holds[3])) {
                return None;
            }
            out.truncate(first);
        }
        out.push(facet);
        Some(holds[3])
    }

    /// Cuts off the `lone` vertex, where alone the test gives `answer`, if a straight cut is right
    /// or is the `last` resort.
    fn cut(
        &self,
        placed: Placed,
        lone: usize,
        answer: bool,
        last: bool,
        out: &mut Vec<Facet>,
    ) -> bool {
        let ((cell, facet), dim) = (placed, self.lattice.dim);
        let ([a, b, c], stops) =
            (from_fn(|i| facet.vertices[(lone + i) % dim]), self.stops(&facet));
        let [p, q] = [(b, 1), (c, 2)].map(|(end, i)| {
            step(
                a,
                self.border(&placed, [stops[lone], stops[(lone + i) % dim]], answer),
                sub(end, a),
            )
        });
        if dim == 3 && !last {
            let middle = step(p, 0.5, sub(q, p));
            let share = (STRAIGHT * norm(sub(p, q)) / norm(sub(a, middle))).min(0.1);
            let sides = [share, -share].map(|share| (&placed, step(middle, share, sub(a, middle))));
            let opposite = (cell, [stops[(lone + 1) % 3], stops[(lone + 2) % 3]]);
            if self.holds(sides.into_iter()) != [answer, !answer] || self.may_change(&[opposite])[0]
            {
                return false;
            }
        }
        let (segments, triangles) = ([[a, p, a], [p, b, p]], [[a, p, q], [p, b, c], [p, c, q]]);
        let parts = if dim == 2 { &segments[..] } else { &triangles[..] }.iter();
        out.extend(
            parts
                .map(|&vertices| Facet { vertices, ..facet })
                .filter(|part| norm(part.area(dim)) > 1e-16),
        );
        true
    }

    /// The share of the way along a segment at which the test first stops giving `answer`.
    fn border(&self, placed: &Placed, [from, to]: [Point; 2], answer: bool) -> f64 {
        (1..=8).fold(0.0, |share, digit| {
            let stride = 16f64.powi(-digit);
            let stop = |i: u8| (placed, step(from, share + f64::from(i) * stride, sub(to, from)));
            let same =
                self.holds((1..16).map(stop)).into_iter().take_while(|&holds| holds == answer);
            share + stride * same.count() as f64
        })
    }
}
