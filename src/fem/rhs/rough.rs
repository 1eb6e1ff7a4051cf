//! A source that jumps or is narrower than a cell. A formula's bounds find the cells where one
//! sample says little, and those are divided until the bounds are tight.

use std::array::from_fn;

use crate::dofs::Space;
use crate::error::Result;
use crate::fem::shape::shapes;
use crate::geometry::{Facet, Place};
use crate::grid::{Grid, Point, RunSet, has_bit};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::parallel;
use crate::problem::space::{Bounds, dot, step, sub};
use crate::problem::{Enclosure, Field, Points, Problem, Range, doubtful_cells};

/// A cell is rough if the source's slope changes across it by this share of its mean size.
const ROUGH: f64 = 0.5;
/// With more rough cells than this, the errors of single samples average out.
const MOST_CELLS: usize = 100_000;
/// Division ends when the bounds leave this share of the integral in doubt. Gauss's rule is then
/// far closer than that.
const DOUBT: f64 = 3e-3;
/// It also ends after this many parts, by dimension, besides four for each region.
const MOST_PARTS: [usize; 3] = [512, 8192, 32768];
const MOST_ROUNDS: usize = 60;
const GAUSS_2: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// The cells where a source is rough, given some cells that show its usual size.
pub(super) fn rough_cells(space: &Space, source: &Field, usual: &RunSet) -> Result<Option<RunSet>> {
    let (function, grid, partition) = (&source.function, &space.grid, space.partition());
    if function.enclose(grid, &[]).is_none() || function.constant(grid).is_some() {
        return Ok(None);
    }
    // The ranks take just the samples that one process would.
    let usual = partition.cells(usual, 0);
    let counts = partition.ranks.gather(&[usual.len()])?.concat();
    let (stride, mut at) = ((counts.iter().sum::<usize>() / 1024) | 1, Vec::new());
    let mut seen: usize = counts[..partition.ranks.number()].iter().sum();
    for (line, run) in usual.runs() {
        let picked = run.range().skip(seen.next_multiple_of(stride) - seen).step_by(stride);
        at.extend(picked.map(|i| grid.point(usual.lattice.node(i, line), [0.5; 3])));
        seen += run.len();
    }
    let mut values = vec![0.0; at.len()];
    function.at(Points { grid, at: &at, normals: &[] }, &mut values);
    let values = partition.ranks.gather(&values)?.concat();
    let size = values.iter().map(|value| value.abs()).sum::<f64>() / values.len().max(1) as f64;
    let is_rough = |bounds: Enclosure| match bounds.may_jump() {
        true => bounds.value.width() > 0.01 * size,
        false => bounds.rise_and_bend(grid)[1].min(10.0 * bounds.value.width()) > ROUGH * size,
    };
    let doubts = |boxes: &[Bounds]| {
        function.enclose(grid, boxes).into_iter().flatten().map(is_rough).collect()
    };
    // The bound is on the whole box, and so is the cost of finding them.
    let cells = doubtful_cells(grid, &Partition::whole(usual.lattice), MOST_CELLS, doubts);
    Ok(cells
        .filter(|cells| !cells.is_empty())
        .map(|cells| RunSet::from_members(usual.lattice, cells)))
}

/// A whole cell, or the cone from the centroid of a piece to one of its facets, as the image of the
/// unit cube.
struct Region {
    place: Place,
    is_cone: bool,
    facet: Facet,
}

/// A box of a region's unit cube.
#[derive(Clone, Copy)]
struct Part {
    region: usize,
    span: Bounds,
    /// Bounds on the error of its integral, and from below on the size of that.
    doubt: f64,
    size: f64,
}

impl Region {
    /// The point of the cell for a point of the unit cube, and the Jacobian there.
    fn map(&self, dim: usize, [t, u, v]: Point) -> (Point, f64) {
        if !self.is_cone {
            return ([t, u, v], 1.0);
        }
        let (apex, [a, b, c]) = (self.place.local, self.facet.vertices);
        let base = step(step(a, u, sub(b, a)), u * v, sub(c, b));
        let height = dot(sub(a, apex), self.facet.area(dim));
        (step(apex, t, sub(base, apex)), height * [1.0, t, 2.0 * t * t * u][dim - 1])
    }
}

impl Part {
    fn point(&self, shares: Point) -> Point {
        from_fn(|axis| self.span.min[axis] + shares[axis] * self.span.sides()[axis])
    }

    fn measure(&self, dim: usize) -> f64 {
        self.span.sides()[..dim].iter().product()
    }

    fn halves(&self, axis: usize) -> [Self; 2] {
        let (mut low, mut high, middle) = (*self, *self, self.point([0.5; 3])[axis]);
        (low.span.max[axis], high.span.min[axis]) = (middle, middle);
        [low, high]
    }
}

struct Division<'a> {
    grid: &'a Grid,
    source: &'a Field,
    regions: Vec<Region>,
}

/// `∫ f φ_i` over what one material has of some cells, in units of a cell's volume.
pub(super) fn integrate_rough(
    (space, problem): (&Space, &Problem),
    source: &Field,
    material: usize,
    cells: &RunSet,
) -> Result<Vec<(Place, Column)>> {
    let (Space { grid, domain, .. }, mut regions, mut surface) = (space, Vec::new(), Vec::new());
    for cell in cells.members() {
        if domain.whole[material].contains(cell) {
            let facet =
                Facet { vertices: [[0.0; 3]; 3], surface: 0, whole_face: false, subcell: 0 };
            regions.push(Region { place: Place::whole(cell, [0.0; 3]), is_cone: false, facet });
            continue;
        }
        for (_, subcell) in
            domain.subcells_of(cell).filter(|(_, subcell)| subcell.material == material)
        {
            domain.surface(cell, subcell.number, &mut surface);
            let place = Place::within(subcell, subcell.moments.centroid());
            regions.extend(surface.iter().map(|&facet| Region { place, is_cone: true, facet }));
        }
    }
    let (dim, division) = (grid.dim(), Division { grid, source, regions });
    let mut columns = vec![[0.0; 8]; division.regions.len()];
    for parts in division.divide(space.partition())?.chunks(256) {
        let gauss = |part: &Part, c: usize| {
            let shares = from_fn(|axis| GAUSS_2[usize::from(has_bit(c, axis))]);
            let (local, jacobian) = division.regions[part.region].map(dim, part.point(shares));
            (part.region, local, jacobian * part.measure(dim) / f64::from(1 << dim))
        };
        let rule: Vec<_> =
            parts.iter().flat_map(|part| (0..1 << dim).map(move |c| gauss(part, c))).collect();
        let place = |&(region, local, _): &(usize, Point, f64)| {
            grid.point(division.regions[region].place.cell, local)
        };
        let (at, mut values): (Vec<Point>, _) = (rule.iter().map(place).collect(), Vec::new());
        source.evaluate(
            "the source",
            Range::Finite,
            Points { grid, at: &at, normals: &[] },
            &mut values,
        )?;
        for (((region, local, weight), at), value) in rule.into_iter().zip(at).zip(values) {
            let (amount, shapes) = (weight * value * problem.weight(at[0]), shapes(local));
            columns[region] = from_fn(|c| columns[region][c] + amount * shapes[c]);
        }
    }
    Ok(division.regions.iter().map(|region| region.place).zip(columns).collect())
}

impl Division<'_> {
    /// Halves the parts that are more in doubt than the mean, round after round.
    fn divide(&self, partition: &Partition) -> Result<Vec<Part>> {
        let dim = self.grid.dim();
        let span = Bounds { min: [0.0; 3], max: from_fn(|axis| f64::from(axis < dim)) };
        let whole = |region| Part { region, span, doubt: 0.0, size: 0.0 };
        let mut parts: Vec<Part> = (0..self.regions.len()).map(whole).collect();
        parallel::for_each(parts.chunks_mut(256), |parts| self.judge(parts));
        let is_own = |region: &Region| partition.owns(region.place.cell);
        let [regions] =
            partition.ranks.sum([self.regions.iter().filter(|at| is_own(at)).count() as f64])?;
        for _ in 0..MOST_ROUNDS {
            let own = parts.iter().filter(|part| is_own(&self.regions[part.region]));
            let add = |[doubt, size, count]: [f64; 3], part: &Part| {
                [doubt + part.doubt, size + part.size, count + 1.0]
            };
            let [doubt, size, count] = partition.ranks.sum(own.fold([0.0; 3], add))?;
            if doubt <= DOUBT * size || count > MOST_PARTS[dim - 1] as f64 + 4.0 * regions {
                break;
            }
            let least = 0.99 * doubt / count;
            let (open, settled): (Vec<Part>, _) =
                parts.iter().partition(|part| part.doubt >= least);
            parts = settled;
            parts.extend(parallel::flat_map(open.chunks(64), |open| self.halve(open)));
        }
        Ok(parts)
    }

    /// Halves each part along its longest side, or another if that settles more: a flat jump needs
    /// no halving along itself.
    fn halve(&self, parts: &[Part]) -> Vec<Part> {
        let dim = self.grid.dim();
        let mut tries: Vec<Part> =
            parts.iter().flat_map(|part| (0..dim).flat_map(|axis| part.halves(axis))).collect();
        self.judge(&mut tries);
        let best = |(part, tries): (&Part, &[Part])| {
            let sides = part.span.sides();
            let cost = |&axis: &usize| {
                (tries[2 * axis].doubt + tries[2 * axis + 1].doubt)
                    * (1.0 - 0.04 * sides[axis].log2())
            };
            let axis = (0..dim).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
            [tries[2 * axis], tries[2 * axis + 1]]
        };
        parts.iter().zip(tries.chunks(2 * dim)).flat_map(best).collect()
    }

    fn judge(&self, parts: &mut [Part]) {
        let dim = self.grid.dim();
        let hull = |part: &Part| {
            let (region, corner) =
                (&self.regions[part.region], |c| from_fn(|axis| f64::from(has_bit(c, axis))));
            let Bounds { min, max } = match region.is_cone {
                true => {
                    Bounds::of(&from_fn::<_, 8, _>(|c| region.map(dim, part.point(corner(c))).0))
                }
                false => part.span,
            };
            Bounds::of(&[min, max].map(self.grid.placer(region.place.cell)))
        };
        let boxes: Vec<Bounds> = parts.iter().map(hull).collect();
        let found = self.source.function.enclose(self.grid, &boxes).unwrap_or_default();
        for ((part, hull), Enclosure { value, slopes }) in parts.iter_mut().zip(boxes).zip(found) {
            // The exact mean, so that halving changes no measure.
            let at = |t: f64| self.regions[part.region].map(dim, part.point([t, 0.5, 0.5])).1;
            let jacobian = at(GAUSS_2[0]).midpoint(at(GAUSS_2[1]));
            let bend: f64 = (0..dim).map(|axis| slopes[axis].width() * hull.sides()[axis]).sum();
            let (measure, least) = (jacobian.abs() * part.measure(dim), value.abs().0);
            let spread = value.width().min(0.02 * bend);
            // Beside a singularity, the least value is the only guide to the size.
            part.doubt = measure * if spread.is_finite() { spread } else { 10.0 * least };
            part.size = measure * least;
        }
    }
}
