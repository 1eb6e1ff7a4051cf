//! Dividing boundary facets along the border of a condition's test, such as `x < 0.3`, so that the
//! test is constant on each facet.

use std::array::from_fn;
use std::ops::Range;

use super::block::BoundaryBlock;
use super::projection::move_onto_surfaces;
use super::quadrature::Facet;
use crate::error::Result;
use crate::grid::{Grid, Index, Lattice, Point};
use crate::parallel;
use crate::problem::space::{Bounds, norm, step, sub};
use crate::problem::{Function, Points, Problem, SurfaceNames};

/// A vertex is tested this fraction of the way toward the facet's centre, so that a test which
/// changes on a grid line divides nothing.
const INSET: f64 = 1e-9;
/// A straight cut replaces a curved border that stays within this fraction of its length from it.
const STRAIGHT: f64 = 4e-3;
/// Roughly the most facets that the subdivision visits for one test.
const BUDGET: f64 = 1e5;

/// A facet with its cell.
type Placed = (Index, Facet);

struct Predicate<'a> {
    problem: &'a Problem,
    function: &'a dyn Function,
    grid: &'a Grid,
    lattice: Lattice,
}

/// Divides the facets of `blocks` for each boundary condition that has a test.
pub(super) fn divide_boundary(problem: &Problem, blocks: &mut [BoundaryBlock]) -> Result<()> {
    let (grid, lattice) = (&problem.grid, Lattice::new(&problem.grid));
    let surfaces = SurfaceNames::new(problem);
    for boundary in problem.boundaries.iter().filter(|_| lattice.dim > 1) {
        let Some(test) = &boundary.test else { continue };
        let test = Predicate { problem, function: &*test.function, grid, lattice };
        let named = boundary.on.iter().map(|name| Ok(surfaces.get(name)?.numbers.clone()));
        let named: Vec<Range<usize>> = named.collect::<Result<_>>()?;
        let reach = boundary.reach(grid);
        let is_reached =
            |cell| reach.meets(&Bounds::of(&[[0.0; 3], [1.0; 3]].map(grid.placer(cell))));
        let in_doubt = |block: &BoundaryBlock| {
            let is_named = |&at: &usize| {
                let surface = block.facets[at].surface as usize;
                named.is_empty() || named.iter().any(|on| on.contains(&surface))
            };
            let (mut facets, mut places) = (Vec::new(), Vec::new());
            for subcell in block.subcells.iter().filter(|at| is_reached(at.cell)) {
                for at in subcell.facets.clone().filter(is_named) {
                    facets.push((subcell.cell, block.facets[at]));
                    places.push(at);
                }
            }
            let verdicts = places.into_iter().zip(test.verdicts(&facets));
            verdicts.filter_map(|(at, (_, is_sure))| (!is_sure).then_some(at)).collect()
        };
        let doubtful: Vec<Vec<usize>> = parallel::map(&*blocks, in_doubt);
        let each = BUDGET / doubtful.iter().map(Vec::len).sum::<usize>().max(1) as f64;
        let depth =
            (each.log2() / [1.0, 1.5][lattice.dim - 2]).clamp(1.0, [14.0, 9.0][lattice.dim - 2]);
        let work = blocks.iter_mut().zip(doubtful).filter(|(_, doubtful)| !doubtful.is_empty());
        parallel::for_each(work, |(block, doubtful)| {
            test.divide_block(block, &doubtful, depth as usize)
        });
    }
    Ok(())
}

impl Predicate<'_> {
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
            for facet in &mut block.facets[first..] {
                facet.whole_face &= !divided.contains(&facet.surface);
            }
        }
    }

    /// Whether the test holds at some points, each in the plane of a facet.
    fn holds<'p>(&self, points: impl Iterator<Item = (&'p Placed, Point)>) -> Vec<bool> {
        let place = |(&(cell, facet), local): (&Placed, Point)| {
            (self.grid.point(cell, local), facet.normal_and_measure(&self.lattice).0, facet.surface)
        };
        let (mut at, normals, surfaces): (Vec<_>, Vec<_>, Vec<_>) = points.map(place).collect();
        move_onto_surfaces(self.problem, self.function, &mut at, &normals, &surfaces);
        let mut values = vec![0.0; at.len()];
        self.function.at(Points { grid: self.grid, at: &at, normals: &normals }, &mut values);
        values.into_iter().map(|value| value != 0.0).collect()
    }

    /// The points at which a facet is tested: one for each vertex, and its centre.
    fn probes(&self, facet: &Facet) -> [Point; 4] {
        let centre = Facet { whole_face: false, ..*facet }.centre(self.lattice.dim);
        from_fn(|i| facet.vertices.get(i).map_or(centre, |&at| step(at, INSET, sub(centre, at))))
    }

    /// For each set of points, whether interval bounds allow the test to change within their box.
    fn may_change<const N: usize>(&self, hulls: &[(Index, [Point; N])]) -> Vec<bool> {
        let placed = hulls.iter().map(|(cell, points)| points.map(|at| self.grid.point(*cell, at)));
        let boxes: Vec<Bounds> = placed.map(|points| Bounds::of(&points)).collect();
        let Some(found) = self.function.enclose(self.grid, &boxes) else {
            return vec![false; hulls.len()];
        };
        found.iter().map(|at| at.value.holds(0.0) && at.value.width() > 0.0).collect()
    }

    /// For each facet, the test's values at its probes, and whether it is surely constant there.
    fn verdicts(&self, facets: &[Placed]) -> Vec<([bool; 4], bool)> {
        let hulls: Vec<_> =
            facets.iter().map(|(cell, facet)| (*cell, self.probes(facet))).collect();
        let points =
            facets.iter().zip(&hulls).flat_map(|(facet, hull)| hull.1.map(|at| (facet, at)));
        let holds = self.holds(points);
        let both = holds.as_chunks::<4>().0.iter().zip(self.may_change(&hulls));
        both.map(|(&holds, may_change)| (holds, !may_change && holds == [holds[0]; 4])).collect()
    }

    /// Appends the parts of a facet. If it stays whole, returns whether the test holds on it.
    fn divide(&self, placed: Placed, depth: usize, out: &mut Vec<Facet>) -> Option<bool> {
        let ((cell, facet), (holds, is_sure)) = (placed, self.verdicts(&[placed])[0]);
        let (dim, first, [a, b, c]) = (self.lattice.dim, out.len(), facet.vertices);
        let lone = (0..dim).find(|&i| (1..dim).all(|other| holds[(i + other) % dim] != holds[i]));
        if let Some(parts) = lone.and_then(|lone| self.cut(placed, lone, holds[lone], depth == 0)) {
            out.extend(parts);
            return None;
        } else if !is_sure && depth > 0 {
            let [ab, bc, ca] = [[a, b], [b, c], [c, a]].map(|[p, q]| step(p, 0.5, sub(q, p)));
            let halves = [[a, ab, a], [ab, b, ab]];
            let quarters = [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]];
            let parts = if dim == 2 { &halves[..] } else { &quarters[..] }.iter();
            let parts = parts.map(|&vertices| (cell, Facet { vertices, ..facet }));
            let found = Vec::from_iter(parts.map(|part| self.divide(part, depth - 1, out)));
            if found.iter().any(|&part| part != Some(holds[3])) {
                return None;
            }
            out.truncate(first);
        }
        out.push(facet);
        Some(holds[3])
    }

    /// Cuts off vertex `lone`, the only one where the test gives `answer`. Returns the parts, or
    /// `None` if the border is not straight, unless this is the `last` level of subdivision.
    fn cut(&self, placed: Placed, lone: usize, answer: bool, last: bool) -> Option<Vec<Facet>> {
        let ((cell, facet), dim) = (placed, self.lattice.dim);
        let [a, b, c] = from_fn(|i| facet.vertices[(lone + i) % dim]);
        let probes = self.probes(&facet);
        let border =
            |i: usize| self.border(&placed, [probes[lone], probes[(lone + i) % dim]], answer);
        let [p, q] = [step(a, border(1), sub(b, a)), step(a, border(2), sub(c, a))];
        if dim == 3 && !last {
            let middle = step(p, 0.5, sub(q, p));
            let t = (STRAIGHT * norm(sub(p, q)) / norm(sub(a, middle))).min(0.1);
            let sides = [t, -t].map(|t| (&placed, step(middle, t, sub(a, middle))));
            let opposite = (cell, [probes[(lone + 1) % 3], probes[(lone + 2) % 3]]);
            let is_straight = self.holds(sides.into_iter()) == [answer, !answer];
            if !is_straight || self.may_change(&[opposite])[0] {
                return None;
            }
        }
        let (segments, triangles) = ([[a, p, a], [p, b, p]], [[a, p, q], [p, b, c], [p, c, q]]);
        let parts = if dim == 2 { &segments[..] } else { &triangles[..] }.iter();
        let parts = parts.map(|&vertices| Facet { vertices, ..facet });
        Some(parts.filter(|part| norm(part.area(dim)) > 1e-16).collect())
    }

    /// The fraction of a segment after which the test first differs from `answer`, to 16⁻⁸.
    fn border(&self, placed: &Placed, [from, to]: [Point; 2], answer: bool) -> f64 {
        (1..=8).fold(0.0, |t, digit| {
            let stride = 16f64.powi(-digit);
            let probe = |i: u8| (placed, step(from, t + f64::from(i) * stride, sub(to, from)));
            let same =
                self.holds((1..16).map(probe)).into_iter().take_while(|&holds| holds == answer);
            t + stride * same.count() as f64
        })
    }
}
