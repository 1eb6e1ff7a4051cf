//! Shapes against regions whose inside and distance are known.

use std::f64::consts::TAU;

use super::testing::{assert_same, cube, nodes, value, warnings};
use super::*;
use crate::grid::Grid;

fn square(cells: usize) -> Grid {
    Grid::new([0.0; 2], [1.0; 2], cells).unwrap()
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
fn rings_within_rings_are_holes() {
    let ring = |low, high| [[low, low], [high, low], [high, high], [low, high]];
    let frame = Shape::rings(&[ring(0.125, 0.875), ring(0.375, 0.625)]).unwrap();
    let [outer, hole] = [(0.125, 0.875), (0.375, 0.625)]
        .map(|(low, high)| Shape::polygon(&ring(low, high)).unwrap());
    assert_same(frame, outer.difference(hole), &square(16), 1e-15);
}
