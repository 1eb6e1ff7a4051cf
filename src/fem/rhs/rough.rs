//! Adaptive quadrature of a source that jumps or is narrower than a cell. Interval bounds on its
//! formula find the *rough* cells, where one sample says little, and those are bisected until the
//! bounds are tight.

use std::array::from_fn;

use crate::dofs::Space;
use crate::error::Result;
use crate::fem::piecewise::{Piece, Piecewise, doubts_within};
use crate::fem::shape::shapes;
use crate::geometry::{Facet, Place, SubCell};
use crate::grid::{Grid, Point, RunSet, has_bit};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::parallel;
use crate::problem::space::{Bounds, dot, step, sub};
use crate::problem::{Enclosure, Field, Points, Problem, Range, doubtful_cells};

/// A cell is rough if the source's slope changes across it by this fraction of its mean size.
const ROUGH: f64 = 0.5;
/// With more rough cells than this, the errors of single samples average out.
const MOST_CELLS: usize = 100_000;
/// Bisection ends when the estimated error is this fraction of the integral. Gauss's rule is then
/// far closer than that.
const TOLERANCE: f64 = 3e-3;
/// Bisection also ends after this many boxes, by dimension, besides four for each region.
const MOST_BOXES: [usize; 3] = [512, 8192, 32768];
const MOST_ROUNDS: usize = 60;
const GAUSS_2: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// The cells within `hull` where a source is rough. Its own cells show its usual size.
pub(super) fn rough_cells(space: &Space, source: &Piece, hull: Bounds) -> Result<Option<RunSet>> {
    let (function, grid, partition) = (&*source.field.function, &space.grid, space.partition());
    // The ranks take just the samples that one process would.
    let usual = partition.cells(&source.cells, 0);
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
    let doubts = doubts_within(function, grid, hull, is_rough);
    // The bound is on the whole box, and so is the cost of finding them.
    let cells = doubtful_cells(grid, &Partition::whole(usual.lattice), MOST_CELLS, doubts);
    let cells = cells.filter(|cells| !cells.is_empty());
    Ok(cells.map(|cells| RunSet::from_members(usual.lattice, cells)))
}

/// A whole cell, or the cone from the centroid of a sub-cell to one of its facets, as the image of
/// the unit cube.
struct Region {
    place: Place,
    /// The base of the cone.
    facet: Option<Facet>,
}

/// A box of a region's unit cube.
#[derive(Clone, Copy)]
struct SubBox {
    region: usize,
    span: Bounds,
    /// An estimate of the error of its integral, and a lower bound on `∫ |f|`.
    error: f64,
    size: f64,
}

impl Region {
    /// The point of the cell for a point of the unit cube, and the Jacobian there.
    fn map(&self, dim: usize, [t, u, v]: Point) -> (Point, f64) {
        let Some(facet) = &self.facet else { return ([t, u, v], 1.0) };
        let (apex, [a, b, c]) = (self.place.local, facet.vertices);
        let base = step(step(a, u, sub(b, a)), u * v, sub(c, b));
        let height = dot(sub(a, apex), facet.area(dim));
        (step(apex, t, sub(base, apex)), height * [1.0, t, 2.0 * t * t * u][dim - 1])
    }
}

impl SubBox {
    fn point(&self, fractions: Point) -> Point {
        from_fn(|axis| self.span.min[axis] + fractions[axis] * self.span.sides()[axis])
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

struct AdaptiveQuadrature<'a> {
    grid: &'a Grid,
    source: &'a Field,
    regions: Vec<Region>,
}

/// `∫ f φ_i` over the part of some cells that has one `piece` of the sources, in units of a cell's volume.
pub(super) fn integrate_rough(
    (space, problem): (&Space, &Problem),
    (sources, piece): (&Piecewise, usize),
    cells: &RunSet,
) -> Result<Vec<(Place, Column)>> {
    let (Space { grid, domain, .. }, mut regions, mut surface) = (space, Vec::new(), Vec::new());
    let Piece { field: source, cells: whole } = &sources.pieces[piece];
    let is_own = |(_, subcell): &(usize, &SubCell)| sources.of_material[subcell.material] == piece;
    for cell in cells.members() {
        if whole.contains(cell) {
            regions.push(Region { place: Place::whole(cell, [0.0; 3]), facet: None });
            continue;
        }
        for (_, subcell) in domain.subcells_of(cell).filter(is_own) {
            domain.surface(cell, subcell.number, &mut surface);
            let place = Place::within(subcell, subcell.moments.centroid());
            regions.extend(surface.iter().map(|&facet| Region { place, facet: Some(facet) }));
        }
    }
    let (dim, adaptive) = (grid.dim(), AdaptiveQuadrature { grid, source, regions });
    let mut columns = vec![[0.0; 8]; adaptive.regions.len()];
    for boxes in adaptive.divide(space.partition())?.chunks(256) {
        let gauss = |part: &SubBox, c: usize| {
            let fractions = from_fn(|axis| GAUSS_2[usize::from(has_bit(c, axis))]);
            let (local, jacobian) = adaptive.regions[part.region].map(dim, part.point(fractions));
            (part.region, local, jacobian * part.measure(dim) / f64::from(1 << dim))
        };
        let rule: Vec<_> =
            boxes.iter().flat_map(|part| (0..1 << dim).map(move |c| gauss(part, c))).collect();
        let place = |&(region, local, _): &(usize, Point, f64)| {
            grid.point(adaptive.regions[region].place.cell, local)
        };
        let (at, mut values): (Vec<Point>, _) = (rule.iter().map(place).collect(), Vec::new());
        let points = Points { grid, at: &at, normals: &[] };
        source.evaluate("the source", Range::Finite, points, &mut values)?;
        for (((region, local, weight), at), value) in rule.into_iter().zip(at).zip(values) {
            let (amount, shapes) = (weight * value * problem.weight(at[0]), shapes(local));
            columns[region] = from_fn(|c| columns[region][c] + amount * shapes[c]);
        }
    }
    Ok(adaptive.regions.iter().map(|region| region.place).zip(columns).collect())
}

impl AdaptiveQuadrature<'_> {
    /// Bisects the boxes whose error is above the mean, round after round.
    fn divide(&self, partition: &Partition) -> Result<Vec<SubBox>> {
        let dim = self.grid.dim();
        let span = Bounds { min: [0.0; 3], max: from_fn(|axis| f64::from(axis < dim)) };
        let whole = |region| SubBox { region, span, error: 0.0, size: 0.0 };
        let mut boxes: Vec<SubBox> = (0..self.regions.len()).map(whole).collect();
        parallel::for_each(boxes.chunks_mut(256), |boxes| self.estimate(boxes));
        let is_own = |region: &Region| partition.owns(region.place.cell);
        let [regions] =
            partition.ranks.sum([self.regions.iter().filter(|at| is_own(at)).count() as f64])?;
        for _ in 0..MOST_ROUNDS {
            let own = boxes.iter().filter(|part| is_own(&self.regions[part.region]));
            let add = |[error, size, count]: [f64; 3], part: &SubBox| {
                [error + part.error, size + part.size, count + 1.0]
            };
            let [error, size, count] = partition.ranks.sum(own.fold([0.0; 3], add))?;
            if error <= TOLERANCE * size || count > MOST_BOXES[dim - 1] as f64 + 4.0 * regions {
                break;
            }
            let least = 0.99 * error / count;
            let (open, settled): (Vec<SubBox>, _) =
                boxes.iter().partition(|part| part.error >= least);
            boxes = settled;
            boxes.extend(parallel::flat_map(open.chunks(64), |open| self.halve(open)));
        }
        Ok(boxes)
    }

    /// Bisects each box along its longest side, or along another if that lowers the error more: a
    /// flat jump needs no bisection along itself.
    fn halve(&self, boxes: &[SubBox]) -> Vec<SubBox> {
        let dim = self.grid.dim();
        let mut tries: Vec<SubBox> =
            boxes.iter().flat_map(|part| (0..dim).flat_map(|axis| part.halves(axis))).collect();
        self.estimate(&mut tries);
        let best = |(part, tries): (&SubBox, &[SubBox])| {
            let sides = part.span.sides();
            let cost = |&axis: &usize| {
                (tries[2 * axis].error + tries[2 * axis + 1].error)
                    * (1.0 - 0.04 * sides[axis].log2())
            };
            let axis = (0..dim).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
            [tries[2 * axis], tries[2 * axis + 1]]
        };
        boxes.iter().zip(tries.chunks(2 * dim)).flat_map(best).collect()
    }

    /// Sets the `error` and the `size` of each box from interval bounds on the source.
    fn estimate(&self, boxes: &mut [SubBox]) {
        let dim = self.grid.dim();
        let hull = |part: &SubBox| {
            let region = &self.regions[part.region];
            let corner = |c: usize| part.point(from_fn(|axis| f64::from(has_bit(c, axis))));
            let Bounds { min, max } = match region.facet.is_some() {
                true => Bounds::of(&from_fn::<_, 8, _>(|c| region.map(dim, corner(c)).0)),
                false => part.span,
            };
            Bounds::of(&[min, max].map(self.grid.placer(region.place.cell)))
        };
        let hulls: Vec<Bounds> = boxes.iter().map(hull).collect();
        let found = self.source.function.enclose(self.grid, &hulls).unwrap_or_default();
        for ((part, hull), Enclosure { value, slopes }) in boxes.iter_mut().zip(hulls).zip(found) {
            // The exact mean, so that halving changes no measure.
            let at = |t: f64| self.regions[part.region].map(dim, part.point([t, 0.5, 0.5])).1;
            let jacobian = at(GAUSS_2[0]).midpoint(at(GAUSS_2[1]));
            let bend: f64 = (0..dim).map(|axis| slopes[axis].width() * hull.sides()[axis]).sum();
            let (measure, least) = (jacobian.abs() * part.measure(dim), value.abs().0);
            let spread = value.width().min(0.02 * bend);
            // Beside a singularity, the least value is the only guide to the size.
            part.error = measure * if spread.is_finite() { spread } else { 10.0 * least };
            part.size = measure * least;
        }
    }
}
