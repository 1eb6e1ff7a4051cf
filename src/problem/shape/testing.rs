//! What the tests of shapes, arrays and readers share.

use crate::grid::{Grid, Point};
use crate::problem::{Field, Points};

/// A field at one node.
pub(crate) struct Node {
    pub at: Point,
    pub value: f64,
}

pub(crate) fn value(field: &Field, grid: &Grid, point: Point) -> f64 {
    let mut out = [0.0];
    field.function.at(Points { grid, at: &[point], normals: &[] }, &mut out);
    out[0]
}

/// The field at every node, after asserting that points, rows and signs agree.
pub(crate) fn nodes(field: &Field, grid: &Grid) -> Vec<Node> {
    let (xs, [nx, ny, nz]) = (grid.abscissae(0.0), grid.nodes());
    let (mut rows, mut signs) = (field.function.rows(grid, &xs), field.function.signs(grid, &xs));
    let (mut row, mut sign) = (vec![0.0; nx], vec![0.0; nx]);
    let mut all = Vec::new();
    for line in 0..ny * nz {
        let [_, y, z] = grid.point([0, line % ny, line / ny], [0.0; 3]);
        rows.fill(y, z, 0, &mut row);
        signs.fill(y, z, 0, &mut sign[..nx / 2]);
        signs.fill(y, z, nx / 2, &mut sign[nx / 2..]);
        for (i, &x) in xs.iter().enumerate() {
            let node = Node { at: [x, y, z], value: value(field, grid, [x, y, z]) };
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

/// The same cases on every run, and no files left behind.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(5),
        failure_persistence: None,
        ..Default::default()
    }
}
