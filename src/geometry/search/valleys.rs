//! Sub-cell detection for a level set that is smooth, but varies too fast for interval bounds.
//!
//! A smooth function can hide something between the nodes only in a narrow valley that reaches
//! zero. One lattice of samples shows both that it is smooth and where those valleys are, for eight
//! values a cell where a search takes hundreds.

use std::array::from_fn;

use crate::geometry::levelset::LocalLevelSet;
use crate::grid::{Index, Point};
use crate::problem::Enclosure;
use crate::problem::space::{cross, dot, norm, step, sub};

/// The cells along a side of a block.
pub(super) const SIDE: usize = 4;
/// The samples along a side of a block. The outer two lie beyond the block.
const COUNT: usize = 8;
const STRIDES: [usize; 3] = [1, COUNT, COUNT * COUNT];
/// The limit on the largest sixth difference over the largest second one. That ratio is 1 or more
/// at a kink, and 0.37 on a wave of five cells.
const SMOOTH: f64 = 0.6;
/// Interval arithmetic overstates the slope of a sum of 24 waves about four times. A bound that is
/// this many times what the samples show points to something between them.
const OVERSTATED: f64 = 16.0;
/// A valley's Hessian may have negative eigenvalues down to this fraction of its trace.
const LEVEL: f64 = 0.15;
/// The cells across the widest layer, and the widest wire or particle, that a search looks for.
const WIDEST: [f64; 2] = [3.0, 2.2];
/// Fourth differences over this fraction of the second make a function *wavy*. It has folds of
/// those widths everywhere, so there only a valley that could slip between the nodes counts.
const WAVY: f64 = 0.1;
/// The step, in samples, to where the true slope is compared with that of the lattice.
const NUDGE: Point = [1e-4, 0.71e-4, 0.53e-4];

/// The samples of a block, in the coordinates of its first cell.
struct BlockSamples<'a> {
    set: &'a LocalLevelSet<'a>,
    first: Point,
    spacing: Point,
    values: Vec<f64>,
}

/// The cells in and around a block where a level set has a narrow valley; `None` if it is not
/// smooth there. The block runs from the cell of `set` to before `end`, and has these `bounds`.
pub(super) fn valleys(set: &LocalLevelSet, end: Index, bounds: &Enclosure) -> Option<Vec<Index>> {
    let (dim, sides) = (set.dim(), from_fn(|axis| (end[axis] - set.cell[axis]) as f64));
    let margin = |axis: usize| if axis < dim { sides[axis] / (2 * COUNT - 4) as f64 } else { 0.0 };
    let [low, high] = [(-1.0, [0.0; 3]), (1.0, sides)]
        .map(|(sign, corner)| set.in_box(step(corner, sign, from_fn(margin))));
    let spacing = sub(high, low).map(|side| side / (COUNT - 1) as f64);
    let mut samples = BlockSamples { set, first: low, spacing, values: Vec::new() };
    let count = COUNT.pow(dim as u32);
    let nudged = (samples.diagonal()).map(|n| samples.point(step(place(n), 1.0, NUDGE)));
    samples.values = set.values((0..count).map(|n| samples.point(place(n))).chain(nudged));
    let largest = samples.largest_differences();
    // On a plane, all higher differences are rounding errors.
    if largest[5] > SMOOTH * largest[1] + 1e-10 * largest[0]
        || !samples.are_faithful(largest[0], bounds)
    {
        return None;
    }
    let is_wavy = largest[3] > WAVY * largest[1];
    let is_inner = |&n: &usize| place(n)[..dim].iter().all(|&i| 0.0 < i && i < (COUNT - 1) as f64);
    let mut cells = Vec::new();
    let found = (0..count).filter(is_inner).filter_map(|n| samples.valley_at(n, is_wavy));
    for (middle, radius) in found {
        samples.cells_near(middle, radius, &mut cells);
    }
    cells.sort_unstable();
    cells.dedup();
    Some(cells)
}

/// The place of a sample along each axis.
fn place(number: usize) -> Point {
    STRIDES.map(|stride| (number / stride % COUNT) as f64)
}

impl BlockSamples<'_> {
    fn point(&self, place: Point) -> Point {
        from_fn(|axis| self.first[axis] + self.spacing[axis] * place[axis])
    }

    fn strides(&self) -> &'static [usize] {
        &STRIDES[..self.set.dim()]
    }

    /// The inner samples on the block's diagonal. `values` ends with their nudged values.
    fn diagonal(&self) -> impl Iterator<Item = usize> + use<> {
        let stride: usize = self.strides().iter().sum();
        (1..COUNT - 1).map(move |i| i * stride)
    }

    /// The central differences at a sample.
    fn rises(&self, n: usize) -> Point {
        let rise = |&stride: &usize| 0.5 * (self.values[n + stride] - self.values[n - stride]);
        from_fn(|axis| self.strides().get(axis).map_or(0.0, rise))
    }

    /// The largest differences along any axis, from the first order to the sixth.
    fn largest_differences(&self) -> [f64; 6] {
        let (count, mut largest) = (COUNT.pow(self.set.dim() as u32), [0.0; 6]);
        for &stride in self.strides() {
            for start in (0..count).step_by(COUNT * stride).flat_map(|n| n..n + stride) {
                let mut line: [f64; COUNT] = from_fn(|i| self.values[start + i * stride]);
                for (order, most) in largest.iter_mut().enumerate() {
                    for i in 0..COUNT - 1 - order {
                        line[i] = line[i + 1] - line[i];
                        *most = if line[i].abs() > *most { line[i].abs() } else { *most };
                    }
                }
            }
        }
        largest
    }

    /// Whether the samples resolve the level set: they are finite, and their slopes agree with the
    /// interval `bounds` and with the nudged values. `largest` is their largest first difference.
    fn are_faithful(&self, largest: f64, bounds: &Enclosure) -> bool {
        let (dim, sides) = (self.set.dim(), self.set.grid.spacing());
        let allowed = |axis: usize| bounds.slopes[axis].abs().1 * sides[axis] * self.spacing[axis];
        // A pattern nearly in step with the lattice looks smooth on it, but has other slopes.
        let is_true = |(n, nudged): (usize, &f64)| {
            (nudged - self.values[n] - dot(self.rises(n), NUDGE)).abs()
                <= 0.3 * norm(NUDGE) * largest
        };
        self.values.iter().all(|value| value.is_finite())
            && (0..dim).all(|axis| allowed(axis) <= OVERSTATED * largest)
            && self.diagonal().zip(&self.values[COUNT.pow(dim as u32)..]).all(is_true)
    }

    /// The lowest point and the half-width of a narrow valley or ridge beside sample `n`, from one
    /// Newton step on the local quadratic.
    fn valley_at(&self, n: usize, is_wavy: bool) -> Option<(Point, f64)> {
        let (strides, at) = (self.strides(), |n: usize| self.values[n]);
        let bend = |i: usize, j: usize| match (strides.get(i), strides.get(j)) {
            (Some(&a), _) if i == j => {
                (at(n + a) - 2.0 * at(n) + at(n - a)) / self.spacing[i].powi(2)
            }
            (Some(&a), Some(&b)) => {
                (at(n + a + b) - at(n + a - b) - at(n + b - a) + at(n - a - b))
                    / (4.0 * self.spacing[i] * self.spacing[j])
            }
            _ => 0.0,
        };
        // In units of the Laplacian, so that a ridge is a valley too.
        let (unit, rises) = ((0..3).map(|i| bend(i, i)).sum::<f64>().recip(), self.rises(n));
        let slope: Point =
            from_fn(|i| if i < strides.len() { unit * rises[i] / self.spacing[i] } else { 0.0 });
        (norm(slope) < 1.0).then_some(())?;
        let hessian: [Point; 3] = from_fn(|i| from_fn(|j| unit * bend(i, j)));
        let [a, b, c]: [Point; 3] =
            from_fn(|i| from_fn(|j| hessian[i][j] + LEVEL * f64::from(i == j)));
        let inverse = [cross(b, c), cross(c, a), cross(a, b)];
        let determinant = dot(a, inverse[0]);
        (a[0] > 0.0 && inverse[2][2] > 0.0 && determinant > 0.0).then_some(())?;
        let newton = inverse.map(|row| -dot(row, slope) / determinant);
        let curved = hessian.map(|row| dot(row, newton));
        let floor = unit * at(n) + dot(step(slope, 0.5, curved), newton);
        // The squared norm of the Hessian is 1 for a layer, 1/2 for a wire and 1/3 for a particle.
        let curvature: f64 = hessian.iter().map(|&row| dot(row, row)).sum();
        let radius = (-2.0 * floor / curvature).max(0.0).sqrt();
        let is_near = (0..strides.len()).all(|axis| newton[axis].abs() <= self.spacing[axis]);
        // Between the nodes there is room for widths of 1, √2 and √3.
        let widest =
            if is_wavy { 1.1 / curvature.sqrt() } else { WIDEST[usize::from(curvature < 0.8)] };
        (is_near && floor < 0.03 * curvature && 2.0 * radius < widest)
            .then(|| (step(self.point(place(n)), 1.0, newton), radius))
    }

    /// Appends the cells that meet a ball, which is widened to reach the next sample's.
    fn cells_near(&self, middle: Point, radius: f64, cells: &mut Vec<Index>) {
        let (reach, set) = (radius + 0.55, self.set);
        let [xs, ys, zs] = from_fn(|axis| {
            let count = set.grid.cells().get(axis).copied().unwrap_or(1);
            let at = set.cell[axis] as f64 + middle[axis];
            let gap = move |i: usize| (i, (at - at.clamp(i as f64, i as f64 + 1.0)).powi(2));
            ((at - reach) as usize..count.min((at + reach) as usize + 1)).map(gap)
        });
        for (k, z) in zs {
            for (j, y) in ys.clone() {
                let near = xs.clone().filter(|(_, x)| x + y + z < reach * reach);
                cells.extend(near.map(|(i, _)| [i, j, k]));
            }
        }
    }
}
