//! Whether a grid can see a shape. A slit or a fin that lies between two grid lines leaves no trace
//! in the signs at the nodes, so only the shape itself can tell that it is lost.

use std::array::from_fn;

use super::facet::normal;
use super::space::{norm, step, sub};
use crate::error::coordinates;
use crate::grid::{Grid, Point, corner};

const SAMPLES: usize = 400;
/// Sharp corners and edges reach into cells without covering a node, but by less than this share.
const MOST_LOST: f64 = 0.1;

/// A warning if much of the boundary lies in cells whose corners all have one `sign`.
pub(super) fn unseen<'a>(
    name: &str,
    facets: impl Iterator<Item = &'a [Point]> + Clone,
    grid: &Grid,
    mut sign: impl FnMut(Point) -> f64,
) -> Option<String> {
    let (dim, spacing) = (grid.dim(), grid.spacing());
    let stride = facets.clone().map(|facet| norm(normal(facet))).sum::<f64>() / SAMPLES as f64;
    let (mut reached, mut taken, mut seen, mut lost) = (0.0, 0, 0, Vec::new());
    for facet in facets {
        let normal = normal(facet);
        reached += norm(normal);
        while taken < SAMPLES && (taken as f64 + 0.5) * stride < reached {
            taken += 1;
            // Two irrational steps spread the samples evenly over a facet.
            let [s, t] = [0.754_877_666, 0.569_840_291].map(|step| (taken as f64 * step).fract());
            let on_edge = step(facet[0], s, sub(facet[1], facet[0]));
            let at =
                facet.get(2).map_or(on_edge, |&third| step(third, t.sqrt(), sub(on_edge, third)));
            let in_box =
                (0..dim).all(|axis| grid.min()[axis] < at[axis] && at[axis] < grid.max()[axis]);
            let [front, back] =
                [1e-2, -1e-2].map(|side| step(at, side * grid.unit() / norm(normal), normal));
            // A facet that is buried in another body has the same sign on both sides.
            if !in_box || sign(front) == sign(back) {
                continue;
            }
            let cell = from_fn(|axis| {
                if axis < dim {
                    ((at[axis] - grid.min()[axis]) / spacing[axis]) as usize
                } else {
                    0
                }
            });
            let sum: f64 = (0..1 << dim).map(|c| sign(grid.point(corner(cell, c), [0.0; 3]))).sum();
            if sum.abs() == f64::from(1 << dim) { lost.push(at) } else { seen += 1 }
        }
    }
    let share = lost.len() as f64 / (lost.len() + seen) as f64;
    (share > MOST_LOST && seen > 0).then(|| {
        format!(
            "the grid is too coarse for {name}: about {:.0}% of its boundary, such as that at {}, lies between the nodes and is lost",
            100.0 * share,
            coordinates(&lost[lost.len() / 2][..dim])
        )
    })
}
