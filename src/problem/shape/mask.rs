//! A smooth outline from a picture that spans the box edge to edge.

use std::f32::consts::SQRT_2;
use std::sync::{Arc, Mutex, PoisonError};

use super::facet::LineSegment;
use super::leaf::check_dimension;
use super::solid::Solid;
use crate::error::{Error, Result, coordinates};
use crate::grid::Grid;
use crate::parallel;
use crate::problem::space::{Bounds, Placement};
use crate::problem::{Function, LineSampler, Points};

/// The most pixel sides along an outline. Only noise or dithering comes near it.
const MAX_SEGMENTS: usize = 10_000_000;

/// A binomial filter with a standard deviation of 1.4 pixels.
const BLUR: [f32; 9] = [1.0, 8.0, 28.0, 56.0, 70.0, 56.0, 28.0, 8.0, 1.0];

/// The signed distance to the outline of the dark part of a picture.
///
/// The grey levels would not do as a level set: they are flat a few pixels from an edge, which
/// misplaces the boundary on any grid that is coarser than the picture.
pub(crate) struct Mask {
    pixels: [usize; 2],
    /// The outline for the unit square.
    outline: Solid<LineSegment>,
    /// The outline for the box that was last used.
    fitted: Mutex<Option<(Placement, Arc<Solid<LineSegment>>)>>,
}

impl Mask {
    /// `darkness` runs from 0 to 1, in rows of `width` pixels from the bottom up. The outline is
    /// where it passes `edge`, or else halfway between its extremes, however close they are.
    pub fn new(
        name: &str,
        width: usize,
        mut darkness: Vec<f32>,
        edge: Option<f32>,
    ) -> Result<Self> {
        let pixels = [width, darkness.len() / width];
        let (lightest, darkest) =
            darkness.iter().fold((1.0_f32, 0.0_f32), |(low, high), &d| (low.min(d), high.max(d)));
        let is_uniform = lightest >= darkest;
        let range = if is_uniform { 1.0 } else { darkest - lightest };
        let middle = edge.unwrap_or(if is_uniform { 0.5 } else { 0.5 * (lightest + darkest) });
        let two_tones = lightest <= middle && darkest > middle;
        darkness.iter_mut().for_each(|value| *value = (middle - *value) / range);
        let Some(segments) = contour(pixels, &smoothed(width, &darkness)) else {
            let message =
                format!("{name} has an outline longer than the limit of {MAX_SEGMENTS} pixels");
            return Err(Error::TooLarge(message));
        };
        let mut outline =
            Solid::enclosed_by(name, segments.into_iter().map(|segment| (segment, 0)));
        if !two_tones {
            let tone = if darkest > middle { "light or transparent" } else { "dark" };
            outline.warnings.push(format!("{name} has no {tone} pixels; dark means inside"));
        }
        Ok(Self { pixels, outline, fitted: Mutex::default() })
    }

    fn fitted(&self, grid: &Grid) -> Arc<Solid<LineSegment>> {
        let bounds = Bounds::of_box(grid);
        let [width, height, _] = bounds.sides();
        let placement =
            Placement::scaling([width, height, 1.0]).then(&Placement::translation(bounds.min));
        let mut fitted = self.fitted.lock().unwrap_or_else(PoisonError::into_inner);
        fitted.take_if(|(last, _)| *last != placement);
        let (_, solid) = fitted.get_or_insert_with(|| {
            let mut solid = self.outline.clone();
            solid.place(&placement);
            (placement, Arc::new(solid))
        });
        Arc::clone(solid)
    }
}

/// Removes the staircase from a level set given at pixels.
///
/// A blur G of width σ lifts the level at an edge by an amount proportional to σ and the curvature,
/// which shrinks a disk. G² has width √2 σ, so in √2 G - G² the lifts cancel. A pixel that G
/// takes to the other side is mirrored back, so that no feature is lost.
fn smoothed(width: usize, levels: &[f32]) -> Vec<f32> {
    let mut once = blurred(width, levels);
    let twice = blurred(width, &once);
    for ((value, twice), &level) in once.iter_mut().zip(twice).zip(levels) {
        let smooth = (SQRT_2 * *value - twice) / (SQRT_2 - 1.0);
        let washed_out = -*value * level.signum();
        *value = (smooth * level.signum()).max(washed_out).max(1e-3).copysign(level);
    }
    once
}

/// Applies [`BLUR`] along both axes, repeating the pixels at the edges.
fn blurred(width: usize, values: &[f32]) -> Vec<f32> {
    let (height, radius) = (values.len() / width, BLUR.len() / 2);
    let total = BLUR.iter().sum::<f32>().powi(2);
    let mut out = vec![0.0; values.len()];
    parallel::for_each(out.chunks_mut(width).enumerate(), |(row, out)| {
        let mut line = vec![0.0; width + 2 * radius];
        for (tap, weight) in BLUR.iter().enumerate() {
            let source = (row + tap).saturating_sub(radius).min(height - 1);
            for (sum, value) in line[radius..].iter_mut().zip(&values[source * width..][..width]) {
                *sum += weight * value;
            }
        }
        let (first, last) = (line[radius], line[radius + width - 1]);
        line[..radius].fill(first);
        line[radius + width..].fill(last);
        for (out, window) in out.iter_mut().zip(line.windows(BLUR.len())) {
            *out = window.iter().zip(BLUR).map(|(value, w)| value * w).sum::<f32>() / total;
        }
    });
    out
}

/// The zero contour in the unit square, by marching squares; `None` if it is too long.
///
/// Two rings of samples lie far round the picture. The inner repeats its edge, so that a dark edge
/// meets the face of the box. The outer is light, so that every contour closes.
fn contour([width, height]: [usize; 2], levels: &[f32]) -> Option<Vec<LineSegment>> {
    let axis = |count: usize| -> Vec<(f64, Option<usize>)> {
        let centres = (0..count).map(|i| ((i as f64 + 0.5) / count as f64, Some(i)));
        let after = [(2.0, Some(count - 1)), (3.0, None)];
        [(-2.0, None), (-1.0, Some(0))].into_iter().chain(centres).chain(after).collect()
    };
    let (columns, rows) = (axis(width), axis(height));
    let mut segments = Vec::new();
    for row in rows.windows(2) {
        for column in columns.windows(2) {
            let corners = [(0, 0), (1, 0), (1, 1), (0, 1)].map(|(i, j)| {
                let pixel = column[i].1.zip(row[j].1);
                let level = pixel.map_or(1.0, |(i, j)| f64::from(levels[j * width + i]));
                (column[i].0, row[j].0, level)
            });
            // Each side runs the way of its axis, so that both its squares find the same point.
            let mut cuts = [(0, 1), (1, 2), (3, 2), (0, 3)].into_iter().filter_map(|(from, to)| {
                let ((x0, y0, p), (x1, y1, q)) = (corners[from], corners[to]);
                let along = |a: f64, b: f64| a + p / (p - q) * (b - a);
                (p * q < 0.0).then(|| [along(x0, x1), along(y0, y1), 0.0])
            });
            let Some((a, b)) = cuts.next().zip(cuts.next()) else { continue };
            // At a saddle, the corners that have the sign of the middle stay connected.
            let middle: f64 = corners.iter().map(|corner| corner.2).sum();
            match cuts.next().zip(cuts.next()) {
                None => segments.push([a, b]),
                Some((c, d)) if middle * corners[0].2 > 0.0 => segments.extend([[a, b], [c, d]]),
                Some((c, d)) => segments.extend([[d, a], [b, c]]),
            }
        }
        if segments.len() > MAX_SEGMENTS {
            return None;
        }
    }
    Some(segments)
}

impl Function for Mask {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        self.fitted(points.grid).at(points, out);
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        Solid::distance_rows(self.fitted(grid), grid, xs)
    }

    fn signs<'a>(
        &'a self,
        grid: &'a Grid,
        xs: &'a [f64],
        margin: f64,
    ) -> Box<dyn LineSampler + 'a> {
        Solid::sign_rows(self.fitted(grid), grid, xs, margin)
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let (name, [width, height]) = (&self.outline.name, self.pixels);
        check_dimension(name, 2, grid)?;
        let sides = [0, 1].map(|axis| grid.max()[axis] - grid.min()[axis]);
        let stretch = sides[0] * height as f64 / (sides[1] * width as f64);
        let stretched = (!(0.95..1.05).contains(&stretch)).then(|| {
            format!(
                "{name} has {width} by {height} pixels, and is stretched to fill a box with sides {}",
                coordinates(&sides)
            )
        });
        Ok(self.outline.warnings.iter().cloned().chain(stretched).collect())
    }
}
