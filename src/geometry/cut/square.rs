//! Cutting one square: a cell in 2D, and each face of a cell in 3D.
//!
//! The result depends only on the values at the square's own corners, so two cells agree on the
//! face that they share, and the surface is watertight.

use std::array::from_fn;

use crate::geometry::cube::position;
use crate::grid::Point;
use crate::linalg::Column;

/// The values at the corners of one cell: negative inside the domain, and zero on its boundary.
pub(super) struct Corners<'a>(pub &'a Column);

/// A point where the boundary crosses an edge of the cell.
#[derive(Clone, Copy, Default)]
pub(super) struct EdgeCrossing {
    pub at: Point,
    /// Three times the edge's lower corner plus its axis.
    pub edge: usize,
    /// The edge's corner that is inside.
    pub inner: usize,
    /// The fraction θ of the edge that is inside.
    pub theta: f64,
}

/// A stretch of the boundary across the square, with the domain on its left.
#[derive(Clone, Copy, Default)]
pub(super) struct Chord {
    pub from: EdgeCrossing,
    /// A corner of the domain between the two ends.
    pub kink: Option<Point>,
    pub to: EdgeCrossing,
}

/// The boundary within a square: up to two chords.
pub(super) struct CutSquare {
    chords: [Chord; 2],
    count: usize,
    /// Whether the region is two opposite corners that do not meet.
    pub apart: bool,
}

impl Corners<'_> {
    #[inline]
    pub fn inside(&self, corner: usize) -> bool {
        self.0[corner] < 0.0
    }

    /// Whether none of `corners` lies beyond the boundary.
    pub fn covers(&self, corners: &[usize]) -> bool {
        corners.iter().all(|&corner| self.0[corner] <= 0.0)
    }

    /// The crossing on the edge between two corners, of which one is inside.
    pub fn crossing(&self, a: usize, b: usize) -> EdgeCrossing {
        let (inner, outer) = if self.inside(a) { (a, b) } else { (b, a) };
        let theta = 1.0 / (1.0 - self.0[outer] / self.0[inner]);
        let (axis, mut at) = ((a ^ b).trailing_zeros() as usize, position(inner));
        at[axis] = if inner < outer { theta } else { 1.0 - theta };
        EdgeCrossing { at, edge: 3 * a.min(b) + axis, inner, theta }
    }

    /// Cuts the square whose corners are `ring`, anticlockwise.
    pub fn cut_square(&self, ring: [usize; 4]) -> CutSquare {
        let inside = ring.map(|corner| self.inside(corner));
        let crossed = |side: usize| inside[side] != inside[(side + 1) % 4];
        let crossings: [EdgeCrossing; 4] = from_fn(|side| match crossed(side) {
            true => self.crossing(ring[side], ring[(side + 1) % 4]),
            false => EdgeCrossing::default(),
        });
        let apart = (0..4).all(crossed) && !saddle_is_inside(&crossings);
        let mut square = CutSquare { chords: Default::default(), count: 0, apart };
        for exit in (0..4).filter(|&side| crossed(side) && inside[side]) {
            let steps =
                if apart { 3 } else { (1..4).find(|step| crossed((exit + step) % 4)).unwrap_or(3) };
            // Three corners on the boundary: it follows the grid lines, and keeps its corner.
            let square_corner = !apart && steps == 3 && self.covers(&ring);
            let kink = square_corner.then(|| position(ring[(exit + 2) % 4]));
            square.chords[square.count] =
                Chord { from: crossings[exit], kink, to: crossings[(exit + steps) % 4] };
            square.count += 1;
        }
        square
    }
}

/// Whether two opposite inside corners are joined. The bilinear interpolant is negative at its
/// saddle point just when the four θ add up to more than 2.
fn saddle_is_inside([a, b, c, d]: &[EdgeCrossing; 4]) -> bool {
    // Opposite sides first, so that the sum is the same from whichever side the square is seen.
    (a.theta + c.theta) + (b.theta + d.theta) > 2.0 + 1e-12
}

impl CutSquare {
    pub fn chords(&self) -> &[Chord] {
        &self.chords[..self.count]
    }
}
