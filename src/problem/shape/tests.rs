//! Shapes against regions whose inside and distance are known.

use std::f64::consts::{PI, TAU};

use proptest::prelude::*;

use super::facet::Triangle;
use super::testing::{block, nodes, seeded, value};
use super::*;

fn square(cells: usize) -> Grid {
    Grid::new([0.0; 2], [1.0; 2], cells).unwrap()
}

fn cube(cells: usize) -> Grid {
    Grid::new([0.0; 3], [1.0; 3], cells).unwrap()
}

fn flipped(triangles: Vec<Triangle>) -> Vec<Triangle> {
    triangles.into_iter().map(|[a, b, c]| [a, c, b]).collect()
}

/// A sphere of `4 rings²` triangles, whose seam and poles close only to rounding.
fn sphere(centre: Point, radius: f64, rings: usize) -> Vec<Triangle> {
    let corner = |(i, j): (usize, usize)| {
        let [(s, c), (sin, cos)] = [i, j].map(|n| (PI * n as f64 / rings as f64).sin_cos());
        space::step(centre, radius, [s * cos, s * sin, c])
    };
    let quads = (0..rings).flat_map(|i| (0..2 * rings).map(move |j| (i, j)));
    let halves =
        |(i, j)| [[(i, j), (i + 1, j), (i + 1, j + 1)], [(i, j), (i + 1, j + 1), (i, j + 1)]];
    quads.flat_map(halves).map(|triangle| triangle.map(corner)).collect()
}

fn warnings(shape: Shape, grid: &Grid) -> String {
    Field::from(shape).function.check(grid).unwrap().concat()
}

/// Asserts that two shapes have the same nodes inside, on the boundary and outside, and the same
/// values within a cell inside it.
#[track_caller]
fn assert_same(shape: Shape, expected: Shape, grid: &Grid, tolerance: f64) {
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

#[test]
fn set_operations_have_the_right_values_and_keep_nan() {
    let disk = || Shape::ball([0.5, 0.5], 0.25).unwrap();
    let left = || Shape::half_space([0.5, 0.0], [3.0, 0.0]).unwrap();
    let at = |shape: Shape| value(&shape.into(), &square(8), [0.625, 0.5, 0.0]);
    assert_eq!(at(disk().union(left())), -0.125);
    assert_eq!(at(disk().intersection(left())), 0.125);
    assert_eq!(at(disk().difference(left())), -0.125);
    assert_eq!(at(disk().complement()), 0.125);
    assert!(at(disk().union(Shape::new(f64::NAN))).is_nan());
    assert!(at(Shape::new(f64::NAN).intersection(disk())).is_nan());
}

#[test]
fn a_polygon_on_grid_lines_is_exact_in_either_winding_and_any_units() {
    let mut corners = vec![[0.2, 0.3], [0.7, 0.3], [0.7, 0.3], [0.7, 0.9], [0.2, 0.9], [0.2, 0.3]];
    for size in [1.0, 1e-9, 1e6] {
        corners.reverse();
        let grid = Grid::with_cells([0.0; 2], [size; 2], [10, 20]).unwrap();
        let polygon = Shape::polygon(&corners).unwrap().scale(size).unwrap();
        let count =
            |shape: Shape| nodes(&shape.into(), &grid).iter().filter(|n| n.value < 0.0).count();
        assert_eq!(count(polygon.clone()), 4 * 11);
        assert_eq!(count(polygon.complement()), 11 * 21 - 6 * 13);
    }
}

#[test]
fn a_fine_polygon_gives_the_distance_to_its_circle() {
    let corner = |i| (TAU * f64::from(i) / 1e4).sin_cos().into();
    let circle = Shape::polygon(&(0..10_000).map(corner).collect::<Vec<_>>()).unwrap();
    let place = |shape: Shape| shape.scale(-0.37).unwrap().translate([0.5, 0.45]).unwrap();
    assert_eq!(warnings(place(circle.clone()), &square(48)), "");
    assert_same(place(circle), place(Shape::ball([0.0; 2], 1.0).unwrap()), &square(48), 2e-8);
}

#[test]
fn a_bridge_to_a_hole_is_no_boundary() {
    let outer = [[0.0, 4.0], [0.0, 0.0], [8.0, 0.0], [8.0, 8.0], [0.0, 8.0], [0.0, 4.0]];
    let hole = [[5.0, 4.0], [6.0, 5.0], [6.0, 3.0], [5.0, 4.0]];
    let keyhole = Shape::polygon(&[&outer[..], &hole].concat()).unwrap();
    let grid = Grid::new([0.0; 2], [8.0; 2], 8).unwrap();
    assert_eq!(value(&keyhole.into(), &grid, [2.0, 4.0, 0.0]), -2.0);
}

#[test]
fn faulty_shapes_are_refused_or_warned_of() {
    let refusal = |corners: &[[f64; 2]]| Shape::polygon(corners).unwrap_err().to_string();
    assert!(refusal(&[[0.0, 0.0], [1.0, 1.0], [0.0, 0.0]]).contains("3 distinct"));
    assert!(refusal(&[[0.1, 0.2], [0.2, 0.4], [0.3, 0.6]]).contains("zero area"));
    assert!(refusal(&[[0.0, 0.0], [1.0, f64::NAN], [0.0, 1.0]]).contains("finite"));
    assert!(Shape::mesh(&[]).unwrap_err().to_string().contains("no triangles"));
    assert!(Shape::ball([0.0], -1.0).is_err() && Shape::cuboid([1.0], [0.0]).is_err());

    let bow_tie = || Shape::polygon(&[[0.0, 0.0], [1.0, 1.0], [1.0, 0.0], [0.0, 1.0]]).unwrap();
    assert!(warnings(bow_tie(), &square(8)).contains("crosses itself at (0.5, 0.5)"));
    let far = bow_tie().translate([5.0, 0.0]).unwrap().union(Shape::new(1.0));
    assert!(warnings(far, &square(8)).contains("outside the box: it spans (5, 0) to (6, 1)"));
    assert!(warnings(bow_tie().scale(1e-3).unwrap(), &square(8)).contains("smaller than a cell"));
    assert!(Field::from(bow_tie()).function.check(&cube(8)).is_err());
    assert!(bow_tie().scale(0.0).is_err());
}

#[test]
fn a_cube_on_grid_planes_is_exact_however_it_is_wound_or_rounded() {
    for (min, max) in [([0.1, 0.2, 0.3], [0.7, 0.8, 0.9]), ([0.0; 3], [1.0; 3])] {
        let exact = block(min, max);
        let single = exact.iter().map(|t| t.map(|p| p.map(|x| f64::from(x as f32)))).collect();
        let mixed = [flipped(exact[..5].to_vec()), exact[5..].to_vec()].concat();
        for triangles in [flipped(exact.clone()), single, mixed, exact] {
            let expected = Shape::cuboid(min, max).unwrap();
            assert_same(Shape::mesh(&triangles).unwrap(), expected, &cube(10), 1e-7);
        }
    }
}

#[test]
fn a_faceted_sphere_gives_the_distance_to_the_sphere() {
    let mesh = Shape::mesh(&sphere([0.5; 3], 0.41, 48)).unwrap();
    assert_same(mesh, Shape::ball([0.5; 3], 0.41).unwrap(), &cube(16), 5e-4);
}

#[test]
fn bodies_that_touch_or_overlap_are_one_solid() {
    let (min, max) = ([0.125; 3], [0.875; 3]);
    let expected = || Shape::cuboid(min, max).unwrap();
    for axis in 0..3 {
        for (end, start) in [(0.5, 0.5), (0.5, 0.500_000_06), (0.625, 0.375), (0.875, 0.125)] {
            let (mut first_max, mut second_min) = (max, min);
            (first_max[axis], second_min[axis]) = (end, start);
            let both = [block(min, first_max), flipped(block(second_min, max))].concat();
            assert_same(Shape::mesh(&both).unwrap(), expected(), &cube(16), 1e-12);
        }
    }
}

#[test]
fn touching_bodies_may_be_tilted_rounded_and_shuffled() {
    let turn = |[x, y, z]: Point| [0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y, z];
    let tilt = |p: Point| {
        let [x, y, z] = turn(p);
        turn([z, x, y]).map(|x| f64::from((x + 0.5) as f32))
    };
    let tilted = |triangles: &[Triangle]| triangles.iter().map(|t| t.map(tilt)).collect::<Vec<_>>();
    let (min, max) = ([-0.27, -0.23, -0.21], [0.27, 0.23, 0.21]);
    let halves = [block(min, [0.0, max[1], max[2]]), block([0.0, min[1], min[2]], max)].concat();
    let whole = Shape::mesh(&tilted(&block(min, max))).unwrap();
    for stride in [1, 5, 7, 11, 13] {
        let shuffled: Vec<_> = (0..24).map(|n| halves[n * stride % 24]).collect();
        assert_same(Shape::mesh(&tilted(&shuffled)).unwrap(), whole.clone(), &cube(8), 1e-6);
    }
}

#[test]
fn the_distance_inside_two_bodies_is_that_to_their_crease() {
    let arms = [block([0.0; 3], [1.0, 0.5, 1.0]), block([0.0; 3], [0.5, 1.0, 1.0])].concat();
    let depth = value(&Shape::mesh(&arms).unwrap().into(), &cube(8), [0.47, 0.46, 0.5]);
    assert!((depth + 0.05).abs() < 1e-12, "{depth}");
}

#[test]
fn an_inner_shell_is_a_cavity_only_if_wound_against_the_outer() {
    let (outer, inner) = (block([0.0; 3], [1.0; 3]), sphere([0.5; 3], 0.21, 32));
    let solid = || Shape::cuboid([0.0; 3], [1.0; 3]).unwrap();
    let hollow = [outer.clone(), flipped(inner.clone())].concat();
    for triangles in [flipped(hollow.clone()), hollow] {
        let expected = solid().difference(Shape::ball([0.5; 3], 0.21).unwrap());
        assert_same(Shape::mesh(&triangles).unwrap(), expected, &cube(12), 1e-3);
    }
    let filled = Shape::mesh(&[outer, inner].concat()).unwrap();
    assert!(warnings(filled.clone(), &cube(12)).contains("wound the same way"));
    assert_same(filled, solid(), &cube(12), 1e-12);
}

#[test]
fn small_faults_in_a_mesh_are_mended_and_holes_are_refused() {
    let (min, max) = ([0.25; 3], [0.75; 3]);
    let whole = block(min, max);
    let [a, b, c] = whole[0];
    let middle = space::step(a, 0.5, space::sub(b, a));
    let junction = [&[[a, middle, c], [middle, b, c]], &whole[1..]].concat();
    let degenerate =
        [&[[a, a, b], [a, middle, b], [[0.1; 3], [0.2; 3], [0.3; 3]]], &whole[..]].concat();
    let repeated = [&whole[..], &whole[3..4]].concat();
    let mut jittered = whole.clone();
    for (x, n) in jittered.as_flattened_mut().as_flattened_mut().iter_mut().zip(0..) {
        *x += 5e-8 * f64::from(n).sin();
    }
    for triangles in [junction, degenerate, repeated, jittered] {
        let expected = Shape::cuboid(min, max).unwrap();
        assert_same(Shape::mesh(&triangles).unwrap(), expected, &cube(8), 1e-7);
    }
    let refusal = Shape::mesh(&whole[2..]).unwrap_err().to_string();
    assert!(refusal.contains("has holes") && refusal.contains("4 edges are open"), "{refusal}");
}

proptest! {
    #![proptest_config(seeded(48))]

    /// A node is inside a union of blocks exactly when the eight cells round it are.
    #[test]
    fn blocks_on_a_lattice_make_their_union(
        blocks in prop::collection::vec([(0..4_u8, 1..4_u8), (0..4, 1..4), (0..4, 1..4)], 1..6),
    ) {
        let corners = |b: &[(u8, u8); 3]| (b.map(|(at, _)| f64::from(at)), b.map(|(at, n)| f64::from(at + n)));
        let blocks: Vec<(Point, Point)> = blocks.iter().map(corners).collect();
        let triangles: Vec<_> = blocks.iter().flat_map(|&(min, max)| block(min, max)).collect();
        let covered = |p: Point| blocks.iter().any(|(min, max)| (0..3).all(|i| (min[i]..max[i]).contains(&p[i])));
        let grid = Grid::new([0.0; 3], [6.0; 3], 12).unwrap();
        for node in nodes(&Shape::mesh(&triangles).unwrap().into(), &grid) {
            let octant = |n: usize| [0, 1, 2].map(|i| node.at[i] + [-0.25, 0.25][n >> i & 1]);
            match (0..8).filter(|&n| covered(octant(n))).count() {
                0 => prop_assert!(node.value > 0.499, "{:?}", node.at),
                8 => prop_assert!(node.value < -0.499, "{:?}", node.at),
                _ => prop_assert!(node.value.abs() < 1e-12, "{:?}", node.at),
            }
        }
    }
}
