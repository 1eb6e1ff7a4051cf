//! What the tests of shapes, arrays and readers share.

use std::f64::consts::PI;

use proptest::test_runner::{Config, RngSeed};

use super::Shape;
use super::facet::Triangle;
use crate::grid::{Grid, Point};
use crate::problem::{Field, Points, space};

/// A field at one node.
pub(crate) struct NodalValue {
    pub at: Point,
    pub value: f64,
}

pub(crate) fn cube(cells: usize) -> Grid {
    Grid::new([0.0; 3], [1.0; 3], cells).unwrap()
}

pub(crate) fn value(field: &Field, grid: &Grid, point: Point) -> f64 {
    let mut out = [0.0];
    field.function.at(Points { grid, at: &[point], normals: &[] }, &mut out);
    out[0]
}

/// The field at every node, after asserting that points, rows and signs agree.
pub(crate) fn nodes(field: &Field, grid: &Grid) -> Vec<NodalValue> {
    let (xs, [nx, ny, nz]) = (grid.abscissae(0.0), grid.nodes());
    let (mut rows, mut signs) =
        (field.function.rows(grid, &xs), field.function.signs(grid, &xs, 0.0));
    let (mut row, mut sign) = (vec![0.0; nx], vec![0.0; nx]);
    let mut all = Vec::new();
    for line in 0..ny * nz {
        let [_, y, z] = grid.point([0, line % ny, line / ny], [0.0; 3]);
        rows.fill(y, z, 0, &mut row);
        signs.fill(y, z, 0, &mut sign[..nx / 2]);
        signs.fill(y, z, nx / 2, &mut sign[nx / 2..]);
        for (i, &x) in xs.iter().enumerate() {
            let node = NodalValue { at: [x, y, z], value: value(field, grid, [x, y, z]) };
            assert!(node.value.total_cmp(&row[i]).is_eq(), "rows at {:?}", node.at);
            assert_eq!(node.value < 0.0, sign[i] < 0.0, "signs at {:?}", node.at);
            all.push(node);
        }
    }
    all
}

/// The twelve triangles of a box, wound outward.
pub(crate) fn block(min: Point, max: Point) -> Vec<[Point; 3]> {
    let corner = |n: usize| [0, 1, 2].map(|axis| [min, max][n >> axis & 1][axis]);
    let faces =
        [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]];
    faces.iter().flat_map(|&[a, b, c, d]| [[a, b, c], [a, c, d]]).map(|t| t.map(corner)).collect()
}

pub(crate) fn flipped(triangles: Vec<Triangle>) -> Vec<Triangle> {
    triangles.into_iter().map(|[a, b, c]| [a, c, b]).collect()
}

/// A sphere of `4 rings²` triangles, whose seam and poles close only to rounding.
pub(crate) fn sphere(centre: Point, radius: f64, rings: usize) -> Vec<Triangle> {
    let corner = |(i, j): (usize, usize)| {
        let [(s, c), (sin, cos)] = [i, j].map(|n| (PI * n as f64 / rings as f64).sin_cos());
        space::step(centre, radius, [s * cos, s * sin, c])
    };
    let quads = (0..rings).flat_map(|i| (0..2 * rings).map(move |j| (i, j)));
    let halves =
        |(i, j)| [[(i, j), (i + 1, j), (i + 1, j + 1)], [(i, j), (i + 1, j + 1), (i, j + 1)]];
    quads.flat_map(halves).map(|triangle| triangle.map(corner)).collect()
}

pub(crate) fn warnings(shape: Shape, grid: &Grid) -> String {
    Field::from(shape).function.check(grid).unwrap().concat()
}

/// Asserts that two shapes have the same nodes inside, on the boundary and outside, and the same
/// values within a cell inside it.
#[track_caller]
pub(crate) fn assert_same(shape: Shape, expected: Shape, grid: &Grid, tolerance: f64) {
    let expected = Field::from(expected);
    for node in nodes(&shape.into(), grid) {
        let (found, wanted) = (node.value, value(&expected, grid, node.at));
        let agree = match wanted {
            _ if wanted.abs() < 1e-14 => found == 0.0,
            _ if (-grid.unit()..tolerance).contains(&wanted) => (found - wanted).abs() <= tolerance,
            _ => found * wanted > 0.0,
        };
        assert!(agree, "{found} at {:?} should be {wanted}", node.at);
    }
}

/// The same cases on every run, and no files left behind.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Config::default() }
}
