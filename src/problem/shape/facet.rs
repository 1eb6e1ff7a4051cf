//! The flat pieces of a boundary: segments in 2D and triangles in 3D.

use crate::grid::Point;
use crate::problem::space::{Bounds, cross, dot, step, sub};

pub(super) type LineSegment = [Point; 2];
pub(super) type Triangle = [Point; 3];

/// A facet with the numbers of its shell and of its name.
#[derive(Clone, Copy)]
pub(super) struct Tagged<F> {
    pub facet: F,
    pub shell: u32,
    pub group: u32,
}

/// The group of a facet that has no name.
pub(super) const UNNAMED: u32 = u32::MAX;
/// The group of a facet that was added to span a hole.
pub(super) const LID: u32 = u32::MAX - 1;

/// A normal of a segment or a triangle, as long as its measure up to a constant factor.
#[inline]
pub(super) fn normal(corners: &[Point]) -> Point {
    let across = corners.get(2).map_or([0.0, 0.0, 1.0], |&third| sub(third, corners[0]));
    cross(sub(corners[1], corners[0]), across)
}

pub(super) fn centre(corners: &[Point]) -> Point {
    corners.iter().fold([0.0; 3], |sum, &corner| step(sum, 1.0 / corners.len() as f64, corner))
}

/// What a solid needs to know of one piece of its boundary.
pub(super) trait ShapeFacet: AsRef<[Point]> + AsMut<[Point]> + Copy + Send + Sync {
    /// The dimension of the space that it divides.
    const DIM: usize;

    /// Where the line through `(y + ε, z + ε²)` parallel to x crosses it, for an infinitesimal ε.
    /// With it comes 1 or -1, for the side that the line enters from. That line meets no edge or
    /// corner, so these add up to zero over a closed boundary.
    fn crossing(&self, y: f64, z: f64) -> Option<(f64, i32)>;

    /// Whether the line through `(y, z)` may pass within `margin` of its ends or edges.
    fn grazes(&self, y: f64, z: f64, margin: f64) -> bool;

    /// The squared distance to `p`. If that is above `limit`, the result may be `limit`.
    fn distance_squared(&self, p: Point, limit: f64) -> f64;

    fn bounds(&self) -> Bounds {
        Bounds::of(self.as_ref())
    }
}

impl ShapeFacet for LineSegment {
    const DIM: usize = 2;

    fn crossing(&self, y: f64, _z: f64) -> Option<(f64, i32)> {
        let [a, b] = self;
        let side = i32::from(b[1] > y) - i32::from(a[1] > y);
        (side != 0).then(|| (a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]), side))
    }

    fn grazes(&self, y: f64, _z: f64, margin: f64) -> bool {
        self.iter().any(|end| (end[1] - y).abs() < margin)
    }

    #[inline]
    fn distance_squared(&self, p: Point, _limit: f64) -> f64 {
        let (along, offset) = (sub(self[1], self[0]), sub(p, self[0]));
        let (reach, length) = (dot(offset, along), dot(along, along));
        let t = if reach > 0.0 { (reach / length).min(1.0) } else { 0.0 };
        let gap = step(offset, -t, along);
        dot(gap, gap)
    }
}

impl ShapeFacet for Triangle {
    const DIM: usize = 3;

    fn crossing(&self, y: f64, z: f64) -> Option<(f64, i32)> {
        let [a, b, c] = self.map(|corner| [corner[1] - y, corner[2] - z]);
        let side = turn(a, b);
        if side == 0.0 || turn(b, c) != side || turn(c, a) != side {
            return None;
        }
        // Barycentric weights of one sign keep x within the triangle, even seen edge on.
        let [u, v, w] = [area(b, c), area(c, a), area(a, b)].map(f64::abs);
        let [xa, xb, xc] = self.map(|corner| corner[0]);
        let x = xa + (v * (xb - xa) + w * (xc - xa)) / (u + v + w).max(f64::MIN_POSITIVE);
        Some((x, side as i32))
    }

    fn grazes(&self, y: f64, z: f64, margin: f64) -> bool {
        let [a, b, c] = self.map(|corner| [corner[1] - y, corner[2] - z]);
        [(a, b), (b, c), (c, a)].into_iter().any(|(p, q)| {
            area(p, q).abs() < margin * ((p[0] - q[0]).abs() + (p[1] - q[1]).abs())
                && (0..2).all(|i| p[i].min(q[i]) < margin && p[i].max(q[i]) > -margin)
        })
    }

    #[inline]
    fn distance_squared(&self, p: Point, limit: f64) -> f64 {
        let [a, b, c] = *self;
        let (ab, ac) = (sub(b, a), sub(c, a));
        let normal = cross(ab, ac);
        let (height, size) = (dot(sub(p, a), normal), dot(normal, normal));
        // The normal of a needle is rounding noise, so only its edges count.
        let needle = size <= 1e-20 * dot(ab, ab) * dot(ac, ac);
        if !needle && height * height >= limit * size {
            return limit;
        }
        let mut to_edges = f64::INFINITY;
        for edge in [[a, b], [b, c], [c, a]] {
            if needle || dot(cross(sub(edge[1], edge[0]), sub(p, edge[0])), normal) < 0.0 {
                to_edges = to_edges.min(edge.distance_squared(p, limit));
            }
        }
        if to_edges.is_finite() { to_edges } else { height * height / size }
    }
}

/// Twice the signed area of the triangle with corners at the origin, `a` and `b`.
fn area(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

/// The exact sign of [`area`] with the origin moved to `(ε, ε²)`. It is zero only if `a == b`.
fn turn(a: [f64; 2], b: [f64; 2]) -> f64 {
    let (left, right) = (a[0] * b[1], a[1] * b[0]);
    // Rounding keeps order, so products that differ once rounded have the right sign.
    if left != right {
        return (left - right).signum();
    }
    let rounded_off = a[0].mul_add(b[1], -left) - a[1].mul_add(b[0], -right);
    let terms = [rounded_off, a[1] - b[1], b[0] - a[0]];
    terms.into_iter().find(|&term| term != 0.0).map_or(0.0, f64::signum)
}
