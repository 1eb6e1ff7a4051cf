//! Problems in three dimensions, and geometry from polygons and meshes.

use approx::assert_relative_eq;
use ghostmg::{Boundary, Point, Problem, Shape};

use crate::adapters::for_each_api;
use crate::paper::example;
use crate::support::{cpu, difference, gpu, solve, unit_box, with_tolerance};

#[test]
fn the_ball_and_the_torus_are_second_order_in_few_iterations() {
    for name in ["ball", "torus"] {
        let [coarse, fine] = [32, 96].map(|cells| {
            solve(&example(name, cells), &with_tolerance(&cpu(), 1e-10)).report().clone()
        });
        assert!((coarse.error.unwrap().l2 / fine.error.unwrap().l2).log(3.0) >= 1.9, "{name}");
        assert!(coarse.iterations.max(fine.iterations) <= 4, "{name}");
    }
}

#[test]
fn the_gpu_agrees_with_the_cpu() {
    for_each_api(|api| {
        for name in ["ball", "torus", "gyroid"] {
            let [ours, theirs] = [gpu(api), cpu()]
                .map(|options| solve(&example(name, 35), &with_tolerance(&options, 1e-12)));
            assert!(difference(&ours, &theirs) <= 1e-9, "{name} on {api}");
        }
    });
}

/// The twelve triangles of a cuboid, wound outward.
fn cuboid(low: Point, high: Point) -> Vec<[Point; 3]> {
    let corner = |c: usize| {
        std::array::from_fn(|axis| if c >> axis & 1 == 1 { high[axis] } else { low[axis] })
    };
    let faces =
        [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]];
    faces
        .into_iter()
        .flat_map(|[a, b, c, d]| [[a, b, c].map(corner), [a, c, d].map(corner)])
        .collect()
}

/// The volume and the surface of a shape, after checking that it reproduces a linear solution.
fn measures(shape: Shape, dim: usize, cells: usize) -> (f64, f64) {
    let plane = |[x, y, z]: Point| 1.0 + x - 2.0 * y + 3.0 * z;
    let problem = Problem::new(unit_box(dim, cells))
        .domain("part", shape)
        .exact(plane)
        .boundary(Boundary::dirichlet(plane));
    let report = solve(&problem, &with_tolerance(&cpu(), 1e-13)).report().clone();
    assert!(report.error.unwrap().max < 1e-9);
    (report.volume, report.boundaries[0].measure)
}

#[test]
fn a_cube_on_grid_planes_keeps_its_edges_whichever_way_it_is_wound() {
    let outward = cuboid([0.25; 3], [0.75; 3]);
    let inward: Vec<_> = outward.iter().map(|&[a, b, c]| [a, c, b]).collect();
    for triangles in [outward, inward] {
        let (volume, surface) = measures(Shape::mesh(&triangles).unwrap(), 3, 16);
        assert_relative_eq!(volume, 0.125, max_relative = 1e-12);
        assert_relative_eq!(surface, 1.5, max_relative = 1e-12);
    }
}

#[test]
fn a_cube_that_single_precision_moved_off_the_grid_planes_keeps_them_too() {
    let [low, high] = [0.1f32, 0.7].map(f64::from);
    let (volume, surface) = measures(Shape::mesh(&cuboid([low; 3], [high; 3])).unwrap(), 3, 20);
    assert_relative_eq!(volume, 0.216, max_relative = 1e-6);
    assert_relative_eq!(surface, 2.16, max_relative = 1e-6);
}

#[test]
fn overlapping_bodies_are_their_union() {
    let triangles = [cuboid([0.125; 3], [0.625; 3]), cuboid([0.375; 3], [0.875; 3])].concat();
    let (volume, surface) = measures(Shape::mesh(&triangles).unwrap(), 3, 32);
    assert_relative_eq!(volume, 0.25 - 0.25f64.powi(3), max_relative = 1e-3);
    assert_relative_eq!(surface, 3.0 - 6.0 * 0.0625, max_relative = 1e-2);
}

#[test]
fn a_polygon_with_many_vertices_has_its_area_and_perimeter() {
    let vertex = |i: u32| (f64::from(i) * std::f64::consts::TAU / 1e4).sin_cos();
    let vertices: Vec<[f64; 2]> =
        (0..10_000).map(vertex).map(|(sin, cos)| [0.5 + 0.4 * sin, 0.5 + 0.4 * cos]).collect();
    let (area, perimeter) = measures(Shape::polygon(&vertices).unwrap(), 2, 500);
    assert_relative_eq!(area, 0.16 * std::f64::consts::PI, max_relative = 1e-4);
    assert_relative_eq!(perimeter, 0.4 * std::f64::consts::TAU, max_relative = 1e-4);
}
