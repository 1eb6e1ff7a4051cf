//! A field given by samples that span the box.

use std::borrow::Cow;

use super::field::Field;
use super::function::{Function, LineSampler, Points};
use crate::error::{Error, Result, coordinates, number};
use crate::grid::Grid;
use crate::parallel;

/// Where the values of an array lie in the box.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Samples {
    /// The first and the last along each axis lie on the faces of the box.
    #[default]
    Nodes,
    /// Each lies at the centre of a pixel or voxel, and those fill the box.
    Cells,
}

/// How an array that is indexed `[x, y, z]` lies in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The last index runs fastest.
    C,
    /// The first index runs fastest.
    Fortran,
}

impl Field {
    /// The multilinear interpolant of an array that spans the box corner to corner, at any
    /// resolution. It is indexed `[x, y, z]` in C order: the last axis runs fastest.
    ///
    /// NaN marks a node outside the data, as in a written solution. The data are continued
    /// linearly for up to two cells past their edge, so that they cover the cut cells. The value
    /// stays NaN at such a node itself, and all round one that has data on every side.
    ///
    /// ```
    /// // x + 10 y on the unit square
    /// let field = ghostmg::Field::array([2, 2], vec![0.0, 10.0, 1.0, 11.0])?;
    /// # Ok::<(), ghostmg::Error>(())
    /// ```
    pub fn array(shape: impl AsRef<[usize]>, values: Vec<f64>) -> Result<Self> {
        Self::array_at(shape, values, Samples::Nodes)
    }

    /// An [array](Field::array) whose values lie where `samples` says.
    pub fn array_at(
        shape: impl AsRef<[usize]>,
        values: Vec<f64>,
        samples: Samples,
    ) -> Result<Self> {
        SampledArray::new("the array".into(), shape.as_ref(), values, false, samples).map(Self::new)
    }

    /// An [array](Field::array_at) from the caller's own memory, which is copied just once.
    pub fn from_slice(
        shape: impl AsRef<[usize]>,
        values: &[f64],
        order: Order,
        samples: Samples,
    ) -> Result<Self> {
        let is_fortran = order == Order::Fortran;
        SampledArray::new("the array".into(), shape.as_ref(), values, is_fortran, samples)
            .map(Self::new)
    }
}

/// Samples at evenly spaced nodes.
pub(crate) struct SampledArray {
    /// What messages call it.
    name: String,
    dim: usize,
    nodes: [usize; 3],
    /// The samples with x running fastest, so that a grid line reads consecutive memory.
    values: Vec<f64>,
    least: f64,
    samples: Samples,
    warning: Option<String>,
}

/// A place along one axis: a node, and the fraction of the way to the next, from 0 to under 1.
type AxisPosition = (usize, f64);

impl SampledArray {
    /// `fortran_order` says that the first axis of `values` runs fastest.
    pub fn new<'a>(
        name: String,
        shape: &[usize],
        values: impl Into<Cow<'a, [f64]>>,
        fortran_order: bool,
        samples: Samples,
    ) -> Result<Self> {
        let values = values.into();
        let wrong = |why: &str| Err(Error::Invalid(format!("{name} has shape {shape:?}, {why}")));
        if !(1..=3).contains(&shape.len()) {
            return wrong("but it must have 1, 2 or 3 axes");
        }
        if shape.contains(&0) {
            return wrong("so it is empty");
        }
        if shape.contains(&1) && samples == Samples::Nodes {
            return wrong("but each axis needs at least 2 values to span the box");
        }
        if shape.iter().try_fold(1_usize, |all, &n| all.checked_mul(n)) != Some(values.len()) {
            return wrong(&format!("which does not fit its {} values", values.len()));
        }
        let nodes = std::array::from_fn(|axis| shape.get(axis).copied().unwrap_or(1));
        let values = if fortran_order { values.into_owned() } else { transposed(nodes, &values) };
        let least = values.iter().copied().fold(f64::INFINITY, f64::min);
        Ok(Self { name, dim: shape.len(), nodes, values, least, samples, warning: None })
    }

    /// The level set of the region where the values are under `level`. The default is 0, unless
    /// the array is a mask: it has two values, which are `integers` or else not negative.
    pub fn under(mut self, level: Option<f64>, integers: bool) -> Result<Self> {
        if let Some(level) = level.filter(|level| !level.is_finite()) {
            return Err(Error::Invalid(format!("level must be finite, but is {level}")));
        }
        let (low, high) = (self.least, self.values.iter().copied().fold(f64::MIN, f64::max));
        let is_mask = || {
            low < high
                && (integers || low >= 0.0)
                && self.values.iter().all(|&value| value == low || value == high)
        };
        let level = level.unwrap_or_else(|| if is_mask() { 0.5 * (low + high) } else { 0.0 });
        self.warning = (low >= level).then(|| {
            let (name, [low, high, level]) = (&self.name, [low, high, level].map(number));
            format!(
                "{name} runs from {low} to {high}, so none of it is under the level {level}; give a level between them"
            )
        });
        parallel::for_each(self.values.chunks_mut(1 << 14), |part| {
            part.iter_mut().for_each(|value| *value -= level)
        });
        self.least -= level;
        Ok(self)
    }

    /// How far the first sample is from the box's face, in steps between samples.
    fn inset(&self) -> f64 {
        if self.samples == Samples::Cells { 0.5 } else { 0.0 }
    }

    /// A warning if the array fits the grid or the box only with its axes in another order.
    fn transposition_warning(&self, grid: &Grid) -> Option<String> {
        let (shape, nodes) = (&self.nodes[..self.dim], &grid.nodes()[..self.dim]);
        let sides: Vec<f64> =
            grid.max().iter().zip(grid.min()).map(|(high, low)| high - low).collect();
        let fits = |shape: &[usize]| {
            let even = |less: f64| {
                let steps = || sides.iter().zip(shape).map(|(side, &n)| side / (n as f64 - less));
                steps().fold(0.0, f64::max) < 1.05 * steps().fold(f64::MAX, f64::min)
            };
            even(0.0) || even(1.0)
        };
        let matches = |shape: &[usize]| shape == nodes || shape == grid.cells();
        // Pictures are indexed [z, y, x], and NumPy's meshgrid gives [y, x, z].
        let mut orders = [shape.to_vec(), shape.to_vec()];
        orders[0].reverse();
        orders[1][..self.dim.min(2)].reverse();
        let better = |other: &Vec<usize>| matches(other) || (fits(other) && !fits(shape));
        (!matches(shape) && orders.iter().any(better)).then(|| {
            format!(
                "{} has shape {shape:?}, and the grid has {nodes:?} nodes in a box with sides {}; \
                 arrays are indexed [x, y, z], so it may need transposing",
                self.name,
                coordinates(&sides)
            )
        })
    }

    /// Where `x` lies along `axis`. Within rounding of a node, it is exactly that node.
    fn place(&self, grid: &Grid, axis: usize, x: f64) -> AxisPosition {
        if axis >= grid.dim() {
            return (0, 0.0);
        }
        let (low, high) = (grid.min()[axis], grid.max()[axis]);
        let last = (self.nodes[axis] - 1) as f64;
        let per_length = (last + 2.0 * self.inset()) / (high - low);
        let rounding = 8.0 * f64::EPSILON * low.abs().max(high.abs()) * per_length;
        let t = ((x - low) * per_length - self.inset()).clamp(0.0, last);
        let node = (t + rounding).min(last) as usize;
        let fraction = t - node as f64;
        (node, if fraction > rounding { fraction } else { 0.0 })
    }

    fn value(&self, places: [AxisPosition; 3]) -> f64 {
        let [nx, ny, _] = self.nodes;
        let value = multilinear(places, |[i, j, k]| self.values[i + nx * (j + ny * k)]);
        if value.is_nan() { self.continued(places) } else { value }
    }

    /// The value in a cell that has NaN corners.
    #[cold]
    fn continued(&self, places: [AxisPosition; 3]) -> f64 {
        if places.iter().all(|&(_, fraction)| fraction == 0.0) {
            return f64::NAN;
        }
        let cell = places.map(|(node, _)| node);
        let nearby = || self.offsets(-1..=2).filter_map(|step| self.sample(cell, step, 1));
        let count = nearby().count();
        if count == 0 {
            return f64::NAN;
        }
        let value = multilinear(places, |node| match self.sample(node, [0; 3], 0) {
            Some(value) => value,
            None if self.is_hole(node) => f64::NAN,
            None => (self.extrapolated(node, 1).or_else(|| self.extrapolated(node, 2)))
                .unwrap_or_else(|| nearby().sum::<f64>() / count as f64),
        });
        // A coefficient must not change sign just because it is steep where the data end.
        if value <= 0.0 && self.least >= 0.0 { self.least } else { value }
    }

    /// Whether `node` has data on both sides along every axis. One axis would not do: that
    /// happens wherever a grid line grazes a concave boundary.
    fn is_hole(&self, node: [usize; 3]) -> bool {
        (0..self.dim).all(|axis| {
            let step = std::array::from_fn(|other| isize::from(other == axis));
            self.sample(node, step, 1).is_some() && self.sample(node, step, -1).is_some()
        })
    }

    /// The mean of the linear continuations to `node` of data that start `gap` steps away.
    fn extrapolated(&self, node: [usize; 3], gap: isize) -> Option<f64> {
        let (mut sum, mut count) = (0.0, 0.0);
        for step in self.offsets(-1..=1) {
            let sample = |times| self.sample(node, step, times);
            if let (Some(near), Some(far)) = (sample(gap), sample(gap + 1)) {
                sum += near + gap as f64 * (near - far);
                count += 1.0;
            }
        }
        (count > 0.0).then(|| sum / count)
    }

    /// All steps whose components along the array's axes lie in `range`.
    fn offsets(&self, range: std::ops::RangeInclusive<isize>) -> impl Iterator<Item = [isize; 3]> {
        let along = |axis| if axis < self.dim { range.clone() } else { 0..=0 };
        let (xs, ys, zs) = (along(0), along(1), along(2));
        zs.flat_map(move |k| ys.clone().map(move |j| (j, k)))
            .flat_map(move |(j, k)| xs.clone().map(move |i| [i, j, k]))
    }

    /// The value at `node + times * step`, unless that is NaN or off the array.
    fn sample(&self, node: [usize; 3], step: [isize; 3], times: isize) -> Option<f64> {
        let mut index = 0;
        for axis in (0..3).rev() {
            let along = node[axis].checked_add_signed(times * step[axis]);
            index = index * self.nodes[axis] + along.filter(|&i| i < self.nodes[axis])?;
        }
        Some(self.values[index]).filter(|value| !value.is_nan())
    }
}

/// Interpolates between corners, and never reads one that has no weight.
#[inline(always)]
fn multilinear([x, y, z]: [AxisPosition; 3], corner: impl Fn([usize; 3]) -> f64) -> f64 {
    linear(z, |k| linear(y, |j| linear(x, |i| corner([i, j, k]))))
}

#[inline(always)]
fn linear((node, fraction): AxisPosition, value: impl Fn(usize) -> f64) -> f64 {
    let low = value(node);
    if fraction == 0.0 { low } else { low + fraction * (value(node + 1) - low) }
}

/// Reorders values from z running fastest to x running fastest.
fn transposed([nx, ny, nz]: [usize; 3], values: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; values.len()];
    parallel::for_each(out.chunks_mut(nx).enumerate(), |(line, out)| {
        let column = values[line % ny * nz + line / ny..].iter().step_by(ny * nz);
        out.iter_mut().zip(column).for_each(|(out, &value)| *out = value);
    });
    out
}

impl Function for SampledArray {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        for (value, point) in out.iter_mut().zip(points.at) {
            *value = self.value([0, 1, 2].map(|axis| self.place(points.grid, axis, point[axis])));
        }
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        let xs: Vec<AxisPosition> = xs.iter().map(|&x| self.place(grid, 0, x)).collect();
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let (y, z) = (self.place(grid, 1, y), self.place(grid, 2, z));
            for (value, &x) in out.iter_mut().zip(&xs[first..]) {
                *value = self.value([x, y, z]);
            }
        })
    }

    fn is_nodal(&self, grid: &Grid) -> bool {
        self.samples == Samples::Nodes && self.nodes == grid.nodes()
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let (name, shape, wanted) = (&self.name, &self.nodes[..self.dim], grid.nodes());
        let wanted = &wanted[..grid.dim()];
        if self.dim != grid.dim() {
            return Err(Error::Invalid(format!(
                "{name} has shape {shape:?}, which is {}D, but the grid is {}D; \
                 one value a node would be shape {wanted:?}",
                self.dim,
                grid.dim()
            )));
        }
        Ok(self.warning.iter().cloned().chain(self.transposition_warning(grid)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Point;
    use crate::problem::testing::{nodes, value};

    fn sampled(grid: &Grid, f: impl Fn(Point) -> f64) -> Field {
        let [nx, ny, nz] = grid.nodes();
        let point = |n| grid.point([n / (ny * nz), n / nz % ny, n % nz], [0.0; 3]);
        let values = (0..nx * ny * nz).map(|n| f(point(n))).collect();
        Field::array(&grid.nodes()[..grid.dim()], values).unwrap()
    }

    #[test]
    fn is_exact_at_its_nodes_and_for_trilinear_data_between_them() {
        let grid = |cells| Grid::with_cells([0.1, -0.7, 3.0], [0.4, 0.2, 3.3], cells).unwrap();
        let (own, other) = (grid([3, 7, 5]), grid([8, 4, 9]));
        let f = |[x, y, z]: Point| 1.0 + x - 2.0 * y + x * y * z;
        let field = sampled(&own, f);
        assert!(field.function.is_nodal(&own) && !field.function.is_nodal(&other));
        assert!(nodes(&field, &own).iter().all(|node| node.value == f(node.at)));
        assert!(nodes(&field, &other).iter().all(|node| (node.value - f(node.at)).abs() < 1e-13));
    }

    #[test]
    fn continues_linear_data_to_the_boundary_of_an_annulus() {
        let grid = Grid::new([-1.0, -1.0], [1.0, 1.0], 40).unwrap();
        let f = |[x, y, _]: Point| 2.0 * x - y;
        let inside = |p: Point| (0.401..0.83).contains(&p[0].hypot(p[1]));
        let field = sampled(&grid, |p| if inside(p) { f(p) } else { f64::NAN });
        for (turn, radius) in (0..500).flat_map(|turn| [(turn, 0.401), (turn, 0.83)]) {
            let (sin, cos) = f64::from(turn).sin_cos();
            let p = [radius * cos, radius * sin, 0.0];
            assert!((value(&field, &grid, p) - f(p)).abs() < 1e-12, "{p:?}");
        }
        for outside in [[0.85, 0.0, 0.0], [0.01, 0.01, 0.0]] {
            assert!(value(&field, &grid, outside).is_nan());
        }
    }

    #[test]
    fn a_hole_in_the_data_stays_nan() {
        let grid = Grid::new([0.0, 0.0], [8.0, 8.0], 8).unwrap();
        let field = sampled(&grid, |p| if p == [4.0, 4.0, 0.0] { f64::NAN } else { 1.0 });
        assert!(value(&field, &grid, [4.7, 3.2, 0.0]).is_nan());
        assert_eq!(value(&field, &grid, [5.0, 4.0, 0.0]), 1.0);
    }

    #[test]
    fn positive_data_stay_positive_where_they_are_continued() {
        let grid = Grid::new([0.0], [3.0], 3).unwrap();
        let field = Field::array([4], vec![100.0, 1.0, f64::NAN, f64::NAN]).unwrap();
        assert_eq!(value(&field, &grid, [1.5, 0.0, 0.0]), 1.0);
    }

    #[test]
    fn wrong_shapes_are_named() {
        let refusal =
            |shape: &[usize], n| Field::array(shape, vec![0.0; n]).unwrap_err().to_string();
        assert!(refusal(&[], 1).contains("1, 2 or 3 axes"));
        assert!(refusal(&[0, 3], 0).contains("empty"));
        assert!(refusal(&[1, 3], 3).contains("at least 2"));
        assert!(refusal(&[usize::MAX, 3], 5).contains("5 values"));
        let array = Field::array([3, 5], vec![0.0; 15]).unwrap().function;
        let line = Grid::new([0.0], [1.0], 4).unwrap();
        assert!(array.check(&line).unwrap_err().to_string().contains("the grid is 1D"));
        let wide = Grid::new([0.0, 0.0], [2.0, 1.0], 4).unwrap();
        assert!(array.check(&wide).unwrap()[0].contains("transposing"));
    }

    #[test]
    fn proportions_that_fit_only_transposed_are_warned_of() {
        let grid = Grid::new([0.0; 3], [4.0, 2.0, 1.0], 16).unwrap();
        let warns = |shape: [usize; 3]| {
            let array = Field::array(shape, vec![0.0; shape.iter().product()]).unwrap();
            !array.function.check(&grid).unwrap().is_empty()
        };
        assert_eq!([[10, 20, 40], [21, 41, 11]].map(warns), [true; 2]);
        assert_eq!([[40, 20, 10], [41, 21, 11], [7, 7, 7], [3, 9, 4]].map(warns), [false; 4]);
    }

    #[test]
    fn samples_of_cells_lie_at_their_centres() {
        let grid = Grid::new([1.0], [4.0], 2).unwrap();
        let field = Field::array_at([3], vec![2.0, 4.0, 8.0], Samples::Cells).unwrap();
        let at = |x| value(&field, &grid, [x, 0.0, 0.0]);
        assert_eq!([1.0, 1.5, 2.0, 3.5, 4.0].map(at), [2.0, 2.0, 3.0, 8.0, 8.0]);
        assert!(!field.function.is_nodal(&grid));
    }
}
