//! The boundary of a 3D domain, seen from above a corner of the box, and lit.

use std::io;

use image::{Rgb, RgbImage};

use super::axis::Axis;
use super::slice::colour;
use crate::grid::Point;
use crate::problem::space::{Bounds, dot};
use crate::solution::{Solution, SurfaceFacet};

/// The unit vectors rightward, upward and towards the eye, which is 25° above the xy plane and 30°
/// round from -y.
pub(super) const VIEW: [Point; 3] =
    [[0.866_025, 0.5, 0.0], [-0.211_309, 0.365_998, 0.906_308], [0.453_154, -0.784_886, 0.422_618]];
/// The direction of the lamp, which is above the eye and to its left.
const LAMP: Point = [0.166, -0.673, 0.721];
/// The brightness of a face that the lamp only grazes.
const AMBIENT: f64 = 0.45;

/// What one dot shows.
#[derive(Clone, Copy)]
struct Dot {
    nearness: f64,
    value: f64,
    brightness: f64,
    on_box: bool,
}

pub(super) struct Body {
    /// The side of the square picture.
    pub size: u32,
    /// Whether the near faces of the box are left out, because they would hide the rest.
    pub opened: bool,
    /// The dots, row by row from the top.
    dots: Vec<Option<Dot>>,
}

impl Body {
    pub fn new(solution: &Solution, size: u32) -> io::Result<Self> {
        let tiles = solution.surface(false)?;
        let whole = Self::of(&tiles, size, false);
        let shown = whole.dots.iter().flatten();
        let is_hidden = 100 * shown.clone().filter(|dot| !dot.on_box).count() < shown.count();
        let is_opened = is_hidden && tiles.iter().any(|tile| !tile.is_on_box());
        Ok(if is_opened { Self::of(&tiles, size, true) } else { whole })
    }

    fn of(tiles: &[SurfaceFacet], size: u32, opened: bool) -> Self {
        let seen =
            |tile: &SurfaceFacet| tile.corners.map(|corner| VIEW.map(|axis| dot(axis, corner)));
        let bounds =
            tiles.iter().map(|tile| Bounds::of(&seen(tile))).fold(Bounds::EMPTY, Bounds::join);
        let ([width, height, _], half) = (bounds.sides(), 0.5 * f64::from(size));
        let scale = 1.96 * half / width.max(height);
        let placed = |[right, up, near]: Point| {
            let (x, y) = (right - bounds.min[0] - 0.5 * width, up - bounds.min[1] - 0.5 * height);
            [half + scale * x, half - scale * y, near]
        };
        let mut body = Self { size, opened, dots: vec![None; (size * size) as usize] };
        let is_lid =
            |tile: &&SurfaceFacet| opened && tile.is_on_box() && dot(tile.normal, VIEW[2]) > 0.0;
        for tile in tiles.iter().filter(|tile| !is_lid(tile)) {
            body.draw(tile, seen(tile).map(placed));
        }
        body
    }

    /// Paints the dots whose centres a tile covers, unless they show something nearer.
    fn draw(&mut self, tile: &SurfaceFacet, corners: [Point; 3]) {
        let Bounds { min, max } = Bounds::of(&corners);
        let covered = |axis: usize| {
            (min[axis] - 0.5).ceil() as u32..((max[axis] + 0.5) as u32).min(self.size)
        };
        let towards_eye = dot(tile.normal, VIEW[2]).signum();
        let brightness =
            AMBIENT + (1.0 - AMBIENT) * (towards_eye * dot(tile.normal, LAMP)).max(0.0);
        let (columns, rows) = (covered(0), covered(1));
        for (x, y) in rows.flat_map(|y| columns.clone().map(move |x| (x, y))) {
            let [a, b, c] = corners
                .map(|corner| [corner[0] - f64::from(x) - 0.5, corner[1] - f64::from(y) - 0.5]);
            let areas = [(b, c), (c, a), (a, b)].map(|(p, q)| p[0] * q[1] - p[1] * q[0]);
            let weights = areas.map(|area| area / areas.iter().sum::<f64>());
            let nearness = dot(weights, corners.map(|corner| corner[2]));
            let shown = &mut self.dots[(y * self.size + x) as usize];
            if weights.iter().all(|&weight| weight >= -1e-9)
                && shown.is_none_or(|dot| dot.nearness < nearness)
            {
                let value = dot(weights, tile.values);
                *shown = Some(Dot { nearness, value, brightness, on_box: tile.is_on_box() });
            }
        }
    }

    pub fn values(&self) -> impl Iterator<Item = f64> + Clone {
        self.dots.iter().flatten().map(|dot| dot.value)
    }

    /// The surface in the colours of `range`, on white.
    pub fn paint(&self, range: &Axis) -> RgbImage {
        let shaded = |dot: Dot| {
            // The darkest colours have nothing left to dim, so lit faces also get a sheen.
            let sheen = 40.0 * dot.brightness.powi(6);
            let Rgb(channels) = colour(range.fraction(dot.value));
            channels.map(|part| (f64::from(part) * dot.brightness + sheen) as u8)
        };
        RgbImage::from_fn(self.size, self.size, |x, y| {
            Rgb(self.dots[(y * self.size + x) as usize].map_or([255; 3], shaded))
        })
    }
}
