//! Where two surfaces come within a fraction of a cell of each other, and whether they do so along
//! a layer or only at a point or an edge.

use std::array::from_fn;

use super::cube::unit;
use super::quadrature::Facet;
use crate::grid::{Grid, Index, Lattice, Point, RunSet, Unknown};
use crate::problem::divided;
use crate::problem::space::{Bounds, dot, norm, step, sub};
use crate::{parallel, sort};

/// Surfaces that touch may be this many cells apart once they are facets, on a radius of five cells.
const NEAR: f64 = 0.1;
/// Gaps are followed until they are this wide.
const FAR: f64 = 0.3;
/// Between a plane and a ball of up to 200 cells' radius, a gap opens by this angle beyond [`NEAR`].
/// Where it opens five times as fast, it is no layer however narrow it is.
const OPENING: f64 = 0.03;
/// About the most cells of one pair of surfaces that are looked at.
const MOST_CELLS: usize = 256;

/// The part of a surface in one cell.
pub(crate) struct Border<'a> {
    /// What the surface bounds.
    pub owner: usize,
    pub cell: Index,
    pub facets: &'a [Facet],
    /// 1 if their normals point out of the owner, and -1 if they point in.
    pub outward: f64,
}

/// How the surfaces of two owners approach each other. Distances are in cells.
pub(crate) struct Approach {
    pub owners: [usize; 2],
    pub distance: f64,
    /// Where they are nearest, in the problem's coordinates.
    pub at: Point,
    /// Where they face each other within [`NEAR`]: the least gap that is more than rounding, with
    /// its place, and the largest in the problem's units.
    pub narrowest: (f64, Point),
    pub widest: f64,
    /// The area on which they do, and that on which they then open like a wedge.
    areas: [f64; 2],
}

impl Approach {
    /// Whether they run along each other. Where a ball meets a plane, the second area is twice the
    /// first, and along a cylinder it is 0.7 times.
    pub fn is_layer(&self) -> bool {
        self.areas[1] < 0.25 * self.areas[0]
    }

    /// Whether they touch in points or along edges, as far as the facets can tell.
    pub fn is_point_contact(&self) -> bool {
        self.distance < NEAR && !self.is_layer()
    }

    /// Takes account of a border of the first owner and all those of the second beside it.
    fn add(&mut self, grid: &Grid, own: &Border, others: &[&Border]) {
        let dim = grid.dim();
        let others = Vec::from_iter(others.iter().flat_map(|other| {
            let shift = offset(own.cell, other.cell);
            other.facets.iter().map(move |at| {
                (
                    Facet {
                        vertices: at.vertices.map(|to| step(to, 1.0, shift)),
                        whole_face: false,
                        ..*at
                    },
                    other.outward,
                )
            })
        }));
        for facet in own.facets.iter().map(|at| Facet { whole_face: false, ..*at }) {
            let (centre, area) = (facet.centre(dim), facet.area(dim));
            let (way, mut hit) = (unit(area).map(|part| own.outward * part), (FAR, 0.0));
            for (other, outward) in &others {
                let ends = facet.vertices[..dim].iter().map(|&at| (other, at));
                for (to, at) in ends.chain(other.vertices[..dim].iter().map(|&at| (&facet, at))) {
                    let distance = to.squared_distance(dim, at).sqrt();
                    if distance < self.distance {
                        (self.distance, self.at) = (distance, grid.point(own.cell, at));
                    }
                }
                let normal = unit(other.area(dim)).map(|part| outward * part);
                let gap = dot(sub(other.vertices[0], centre), normal) / dot(way, normal);
                if dot(way, normal) < -0.5
                    && (-1e-9..hit.0).contains(&gap)
                    && other.squared_distance(dim, step(centre, gap, way)) < 1e-12
                {
                    hit = (gap, norm(step(way, 1.0, normal)));
                }
            }
            match hit {
                (gap, angle) if gap < NEAR && angle < 5.0 * OPENING => {
                    let gradient =
                        from_fn(|i| if i < dim { way[i] / grid.spacing()[i] } else { 0.0 });
                    (self.areas[0], self.widest) =
                        (self.areas[0] + norm(area), self.widest.max(gap / norm(gradient)));
                    if (1e-9..self.narrowest.0).contains(&gap) {
                        self.narrowest = (gap, grid.point(own.cell, centre));
                    }
                }
                (gap, angle) if gap < FAR && angle > OPENING => self.areas[1] += norm(area),
                _ => {}
            }
        }
    }
}

/// The place of a cell in the coordinates of another.
fn offset(from: Index, to: Index) -> Point {
    from_fn(|axis| to[axis] as f64 - from[axis] as f64)
}

/// The approaches of those pairs of owners, the lower first, that are wanted and come near.
pub(crate) fn approaches(
    grid: &Grid,
    mut borders: Vec<Border>,
    is_wanted: &(dyn Fn([usize; 2]) -> bool + Sync),
) -> Vec<Approach> {
    if borders.iter().all(|at| at.owner == borders[0].owner) {
        return Vec::new();
    }
    sort::by_key(&mut borders, |at| Unknown::standard(at.cell).key());
    let by_cell = Vec::from_iter(borders.chunk_by(|a, b| a.cell == b.cell));
    let cells = RunSet::from_members(Lattice::new(grid), by_cell.iter().map(|at| at[0].cell));
    let hull = |border: &Border, from: Index| {
        let vertices = border.facets.iter().flat_map(|facet| &facet.vertices[..grid.dim()]);
        let placed = vertices.map(|&at| Bounds::of(&[step(at, 1.0, offset(from, border.cell))]));
        placed.fold(Bounds::EMPTY, Bounds::join)
    };
    let mut pairs = parallel::flat_map(borders.chunks(1024), |some| {
        let mut pairs = Vec::new();
        for own in some {
            let end = from_fn(|i| cells.lattice.cells()[i].min(own.cell[i] + 2));
            let around = divided([own.cell.map(|i| i.saturating_sub(1)), end], 1);
            let others =
                around.filter_map(|[cell, _]| cells.ordinal(cell)).flat_map(|at| by_cell[at]);
            let is_near = |other: &&Border| {
                own.owner < other.owner
                    && is_wanted([own.owner, other.owner])
                    && hull(own, own.cell).grown(FAR).meets(&hull(other, own.cell))
            };
            pairs.extend(others.filter(is_near).map(|other| (own, other)));
        }
        pairs
    });
    pairs.sort_by_key(|(a, b)| [a.owner, b.owner]);
    parallel::map(
        pairs.chunk_by(|p, q| [p.0.owner, p.1.owner] == [q.0.owner, q.1.owner]),
        |pairs| {
            let (owners, far) = ([pairs[0].0.owner, pairs[0].1.owner], (FAR, [0.0; 3]));
            let mut approach = Approach {
                owners,
                distance: FAR,
                at: far.1,
                narrowest: far,
                widest: 0.0,
                areas: [0.0; 2],
            };
            let by_border = Vec::from_iter(pairs.chunk_by(|p, q| std::ptr::eq(p.0, q.0)));
            for near in by_border.iter().step_by(by_border.len().div_ceil(MOST_CELLS)) {
                approach.add(grid, near[0].0, &Vec::from_iter(near.iter().map(|at| at.1)));
            }
            approach
        },
    )
}
