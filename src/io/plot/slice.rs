//! The solution on a plane, sampled once a dot, so that a picture costs the same on any grid.

use std::io;

use image::{Rgb, RgbImage};

use super::axis::Axis;
use super::canvas::INK;
use crate::grid::Point;
use crate::io::lines::lines;
use crate::parallel;
use crate::solution::Solution;

/// Half the width of the boundary line, in dots.
const PEN: f64 = 1.6;

/// A rectangle of the box, seen along the axis that it lacks.
pub(super) struct Slice {
    /// The grid's axes that run rightward and upward.
    pub axes: [usize; 2],
    pub size: (u32, u32),
    /// The values, row by row from the top; NaN outside the domain.
    pub values: Vec<f64>,
    /// The dots that the boundary passes through.
    boundary: Vec<[f64; 2]>,
}

impl Slice {
    /// Samples the plane through `through` that `axes` span.
    pub fn new(
        solution: &Solution,
        axes: [usize; 2],
        through: Point,
        size: (u32, u32),
    ) -> io::Result<Self> {
        let grid = solution.grid();
        let (width, height) = (size.0 as usize, size.1 as usize);
        let along = |axis: usize, dot: usize, dots: usize| {
            grid.coordinate(axis, (dot as f64 + 0.5) / dots as f64 * grid.cells()[axis] as f64)
        };
        let sample = |dot: usize| {
            let mut point = through;
            point[axes[0]] = along(axes[0], dot % width, width);
            point[axes[1]] = along(axes[1], height - 1 - dot / width, height);
            solution.value(&point[..grid.dim()]).unwrap_or(f64::NAN)
        };
        let own = parallel::flat_map(0..height, |row| {
            (row * width..(row + 1) * width).map(sample).collect()
        });
        // Each dot has a value on one rank at most, and the maximum passes over NaN.
        let mut values = vec![f64::NAN; own.len()];
        solution.partition().ranks.stream_to_root([own].into_iter(), |dots| {
            values.iter_mut().zip(dots).for_each(|(value, dot)| *value = value.max(dot));
            Ok(())
        })?;
        let mut slice = Self { axes, size, values, boundary: Vec::new() };
        slice.boundary = if grid.dim() == 2 { slice.outline(solution)? } else { slice.edges() };
        Ok(slice)
    }

    /// The boundary from the cut cells, which shows even a slit that is thinner than a dot.
    fn outline(&self, solution: &Solution) -> io::Result<Vec<[f64; 2]>> {
        let (min, max) = (solution.grid().min(), solution.grid().max());
        let dot = |[x, y, _]: Point| {
            let right = (x - min[0]) / (max[0] - min[0]) * f64::from(self.size.0);
            let down = (max[1] - y) / (max[1] - min[1]) * f64::from(self.size.1);
            [right - 0.5, down - 0.5]
        };
        let mut dots = Vec::new();
        for tile in solution.surface(false)? {
            let ([x0, y0], [x1, y1]) = (dot(tile.corners[0]), dot(tile.corners[1]));
            let steps = (2.0 * (x1 - x0).hypot(y1 - y0)).ceil().max(1.0);
            let parts = (0..=steps as usize).map(|step| step as f64 / steps);
            dots.extend(parts.map(|t| [x0 + t * (x1 - x0), y0 + t * (y1 - y0)]));
        }
        Ok(dots)
    }

    /// The places between a dot that is inside and one that is not.
    fn edges(&self) -> Vec<[f64; 2]> {
        let width = self.size.0 as usize;
        let mut dots = Vec::new();
        for (dot, value) in self.values.iter().enumerate() {
            let differs =
                |at| self.values.get(at).is_some_and(|v: &f64| v.is_nan() != value.is_nan());
            let (x, y) = ((dot % width) as f64, (dot / width) as f64);
            if (dot + 1) % width != 0 && differs(dot + 1) {
                dots.push([x + 0.5, y]);
            }
            if differs(dot + width) {
                dots.push([x, y + 0.5]);
            }
        }
        dots
    }

    /// The field in the colours of `range`, white outside, with the boundary on top.
    pub fn paint(&self, range: &Axis) -> RgbImage {
        let (width, height) = self.size;
        let mut image = RgbImage::from_fn(width, height, |x, y| {
            let value = self.values[(y * width + x) as usize];
            if value.is_nan() { Rgb([255; 3]) } else { colour(range.fraction(value)) }
        });
        let near = |centre: f64| (centre - PEN).ceil() as u32..=(centre + PEN) as u32;
        for &[cx, cy] in &self.boundary {
            for (x, y) in near(cx).flat_map(|x| near(cy).map(move |y| (x, y))) {
                if x < width && y < height && (f64::from(x) - cx).hypot(f64::from(y) - cy) <= PEN {
                    image[(x, y)] = Rgb([INK.0, INK.1, INK.2]);
                }
            }
        }
        image
    }
}

/// The colour at `fraction` of the way up the colour bar.
pub(super) fn colour(fraction: f64) -> Rgb<u8> {
    Rgb(colorous::VIRIDIS.eval_continuous(fraction).as_array())
}

/// The point where three slices cross. Along each axis it takes the plane of nodes nearest the
/// domain's centroid, which may lie in a gap, among those with a quarter of the fullest one's
/// nodes.
pub(super) fn middle(solution: &Solution) -> io::Result<Point> {
    let grid = solution.grid();
    let mut counts = grid.nodes().map(|planes| vec![0usize; planes]);
    let mut line = vec![0.0; grid.nodes()[0]];
    for (j, k) in lines(grid, solution.partition().node_slabs()) {
        solution.line(j, k, &mut line);
        for (i, _) in line.iter().enumerate().filter(|(_, u)| !u.is_nan()) {
            counts[0][i] += 1;
            counts[1][j] += 1;
            counts[2][k] += 1;
        }
    }
    for counts in &mut counts {
        let all = solution.partition().ranks.gather(counts).map_err(io::Error::other)?;
        *counts = (0..counts.len()).map(|plane| all.iter().map(|of| of[plane]).sum()).collect();
    }
    let node = counts.map(|counts| {
        let moment: usize = counts.iter().enumerate().map(|(plane, count)| plane * count).sum();
        let centroid = moment as f64 / counts.iter().sum::<usize>().max(1) as f64;
        let fair = counts.iter().max().map_or(0, |most| most.div_ceil(4));
        let planes = (0..counts.len()).filter(|&plane| counts[plane] >= fair);
        planes.min_by_key(|plane| plane.abs_diff(centroid.round() as usize)).unwrap_or(0)
    });
    Ok(grid.point(node, [0.0; 3]))
}
