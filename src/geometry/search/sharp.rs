//! The cells where the distances at the nodes cannot tell the shape of a mesh or a polygon.
//!
//! Between two nodes the distance is smooth only if both are nearest to one smooth patch. Near an
//! edge, a corner or a thin wall they are not, and a boundary drawn from them would be bevelled.

use crate::grid::{Grid, Index, Point};
use crate::problem::space::{Bounds, cross, dot, norm, sub};
use crate::problem::{CellBlock, Function, SolidFacet, block_bounds};

/// Unit normals this far apart, 17°, with hardly any between, mark a sharp edge. Bevelling a
/// blunter one loses under a hundredth of a cell's width.
pub(super) const EDGE: f64 = 0.3;
/// Unit normals this far apart, 130°, are the two sides of a thin wall.
const OPPOSED: f64 = 1.8;

/// A facet of a mesh or a polygon, in the problem's coordinates.
pub(super) struct NearFacet<'a> {
    pub corners: &'a [Point],
    pub shell: u32,
    bounds: Bounds,
    /// Of length 1.
    pub normal: Point,
    /// An estimate of the facet's area within a box of three cells a side.
    area: f64,
}

impl<'a> NearFacet<'a> {
    /// The facets of a solid that may meet a `region`.
    pub fn all_in(solid: &'a dyn Function, grid: &Grid, region: Bounds) -> Vec<Self> {
        let (mut all, near) = (Vec::new(), 3.0 * grid.unit());
        let least = solid.rounding().max(16.0 * f64::EPSILON * region.magnitude());
        solid.facets(region, &mut |SolidFacet { corners, shell }| {
            let across = corners.get(2).map_or([0.0, 0.0, 1.0], |&third| sub(third, corners[0]));
            let (normal, bounds) =
                (cross(sub(corners[1], corners[0]), across), Bounds::of(corners));
            let (size, length) = (norm(normal), norm(bounds.sides()));
            let width = if corners.len() == 2 { near } else { size / length };
            let (normal, area) =
                (normal.map(|part| part / size), width.min(near) * length.min(near));
            // The normal of a needle is rounding noise.
            let facet = Self { corners, shell, bounds, normal, area };
            all.extend((width.min(length) > least && facet.may_meet(&region)).then_some(facet));
        });
        all
    }

    fn may_meet(&self, region: &Bounds) -> bool {
        let (sides, middle) = (region.sides(), region.middle());
        self.bounds.meets(region)
            && 2.0 * dot(sub(middle, self.corners[0]), self.normal).abs()
                <= dot(sides, self.normal.map(f64::abs))
    }
}

/// The cells of a block that are within the `glue` of a facet, and within a cell of an edge or a
/// thin wall.
pub(crate) fn sharp_cells(
    solid: &dyn Function,
    grid: &Grid,
    block: CellBlock,
    glue: f64,
) -> Vec<Index> {
    let region = block_bounds(grid, block, 0.0).grown(grid.longest_side() + glue);
    let facets = NearFacet::all_in(solid, grid, region);
    search(&Vec::from_iter(&facets), grid, block, glue)
}

/// The sharp cells of a block, which is halved until the faces near it all point one way.
fn search(faces: &[&NearFacet], grid: &Grid, [first, end]: CellBlock, glue: f64) -> Vec<Index> {
    let block = Bounds::of(&[first, end].map(|node| grid.point(node, [0.0; 3])));
    let (touched, region) = (block.grown(glue), block.grown(grid.longest_side() + glue));
    let near: Vec<_> = faces.iter().copied().filter(|face| face.may_meet(&region)).collect();
    if !near.iter().any(|face| face.may_meet(&touched)) {
        return Vec::new();
    }
    let is_mixed = near.iter().any(|face| face.shell != near[0].shell);
    let normals =
        near.iter().map(|face| Bounds::of(&[face.normal])).fold(Bounds::EMPTY, Bounds::join);
    if !is_mixed && norm(normals.sides()) < EDGE {
        return Vec::new();
    }
    let axis = (0..3).max_by_key(|&axis| end[axis] - first[axis]).unwrap_or(0);
    if end[axis] - first[axis] == 1 {
        return Vec::from_iter((is_mixed || turns_sharply(&near)).then_some(first));
    }
    let (mut lower, mut upper) = ([first, end], [first, end]);
    lower[1][axis] = first[axis].midpoint(end[axis]);
    upper[0][axis] = lower[1][axis];
    [lower, upper].map(|half| search(&near, grid, half, glue)).concat()
}

/// Whether faces point in opposite directions, or in two with hardly any area turned between them.
fn turns_sharply(faces: &[&NearFacet]) -> bool {
    const STEPS: usize = 4;
    let normals = || faces.iter().map(|face| face.normal);
    let farthest =
        |from| normals().min_by(|&a, &b| dot(a, from).total_cmp(&dot(b, from))).unwrap_or(from);
    let one = farthest(faces[0].normal);
    let turn = sub(farthest(one), one);
    if !(EDGE..OPPOSED).contains(&norm(turn)) {
        return norm(turn) >= OPPOSED;
    }
    let mut areas = [0.0; 7 * STEPS];
    for face in faces {
        let along = dot(sub(face.normal, one), turn) / norm(turn);
        areas[(along / EDGE * STEPS as f64) as usize] += face.area;
    }
    let sum = |areas: &[f64]| areas.iter().sum::<f64>();
    (1..areas.len() - STEPS).any(|first| {
        let (before, rest) = areas.split_at(first);
        6.0 * sum(&rest[..STEPS]) < sum(before).min(sum(&rest[STEPS..]))
    })
}
