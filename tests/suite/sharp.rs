//! Meshes and polygons keep their edges, corners and thin walls, however they lie on the grid.

use std::f64::consts::TAU;

use approx::assert_relative_eq;
use ghostmg::{Boundary, Field, Grid, Material, Point, Problem, Report, Shape};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{cpu, solve, with_tolerance};

const SLOPE: Point = [2.0, -3.0, 1.0];

fn linear(at: Point) -> f64 {
    1.0 + (0..3).map(|axis| SLOPE[axis] * at[axis]).sum::<f64>()
}

fn grid(dim: usize, cells: usize) -> Grid {
    Grid::new(vec![-1.0; dim], vec![1.0; dim], cells).unwrap()
}

/// Solves for a linear function, with its values on one half of the boundary and its flux on the
/// other. The method reproduces it only if the discrete boundary is closed.
fn patch_test(grid: Grid, shape: Shape) -> Report {
    let flux = Field::with_normal(|_, normal| linear(normal) - 1.0);
    let mut options = with_tolerance(&cpu(), 1e-12);
    // Snapping would move whole faces.
    options.alpha = 8.0;
    let problem = Problem::new(grid)
        .domain("part", shape)
        .exact(linear)
        .boundary(Boundary::dirichlet(linear).only_where(|[x, ..]| x < 0.0))
        .boundary(Boundary::neumann(flux));
    solve(&problem, &options).report().clone()
}

fn area(report: &Report) -> f64 {
    report.boundaries.iter().map(|boundary| boundary.measure).sum()
}

/// The area and the perimeter of a polygon that runs anticlockwise.
fn measures(outline: &[[f64; 2]]) -> (f64, f64) {
    let edges = || outline.iter().zip(outline.iter().cycle().skip(1));
    let twice: f64 = edges().map(|(a, b)| a[0] * b[1] - a[1] * b[0]).sum();
    (0.5 * twice, edges().map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])).sum())
}

/// The prism from `-half` to `half` on an outline that the origin sees all of, turned by `angles`.
fn prism(outline: &[[f64; 2]], half: f64, angles: [f64; 3]) -> Vec<[Point; 3]> {
    let turn = |[x, y, z]: Point, angle: f64| {
        let (sin, cos) = angle.sin_cos();
        [z, cos * x - sin * y, sin * x + cos * y]
    };
    let wedge = |(&[x, y], &[p, q]): (&[f64; 2], &[f64; 2])| {
        let ([a, b], [c, d]) = ([-half, half].map(|z| [x, y, z]), [-half, half].map(|z| [p, q, z]));
        [[a, c, d], [a, d, b], [[0.0, 0.0, half], b, d], [[0.0, 0.0, -half], c, a]]
    };
    let triangles = outline.iter().zip(outline.iter().cycle().skip(1)).flat_map(wedge);
    triangles.map(|triangle| triangle.map(|corner| angles.into_iter().fold(corner, turn))).collect()
}

/// A star with points at these distances from the origin, and notches between them.
fn star(radii: &[f64], turn: f64) -> Vec<[f64; 2]> {
    let corner = |i: usize| {
        let (sin, cos) = (turn + 0.5 * TAU * i as f64 / radii.len() as f64).sin_cos();
        let radius = if i.is_multiple_of(2) { radii[i / 2] } else { 0.15 };
        [radius * cos, radius * sin]
    };
    (0..2 * radii.len()).map(corner).collect()
}

#[test]
fn faces_may_lie_on_grid_planes_or_next_to_them() {
    for shift in [0.0, 1e-9, -3e-7, 2e-6, -1e-4, 1e-2] {
        let (a, b) = (0.5 + shift, 0.25 + shift);
        let outline = [[-a, -a], [a, -a], [a, b], [0.3, b], [0.3, a], [-a, a]];
        let (base, perimeter) = measures(&outline);
        let flat = patch_test(grid(2, 16), Shape::polygon(&outline).unwrap());
        assert_relative_eq!(area(&flat), perimeter, max_relative = 1e-6);
        let solid = patch_test(grid(3, 16), Shape::mesh(&prism(&outline, a, [0.0; 3])).unwrap());
        assert_relative_eq!(area(&solid), 2.0 * (base + a * perimeter), max_relative = 1e-5);
        assert!(flat.error.unwrap().l2 < 1e-5 && solid.error.unwrap().l2 < 1e-5, "{shift}");
    }
}

#[test]
fn the_rim_of_a_cylinder_leaves_its_area_second_order() {
    let corner = |i| <[f64; 2]>::from((-TAU * f64::from(i) / 1000.0).sin_cos()).map(|x| 0.7 * x);
    let outline: Vec<_> = (0..1000).map(corner).collect();
    let (base, perimeter) = measures(&outline);
    let cylinder = Shape::mesh(&prism(&outline, 0.3, [0.3, 0.5, 0.0])).unwrap();
    for cells in [20, 40] {
        // A sphere of this radius is as far off; with a bevelled rim it is 2.6% at 40 cells.
        let (report, bound) =
            (patch_test(grid(3, cells), cylinder.clone()), 2.0 / f64::from(cells as u32).powi(2));
        assert_relative_eq!(area(&report), 2.0 * base + 0.6 * perimeter, max_relative = bound);
        assert!(report.error.unwrap().l2 < bound && report.warnings.is_empty(), "{report:?}");
    }
}

#[test]
fn the_needles_at_the_edges_of_a_gear_do_not_slow_the_iteration() {
    let corner = |i: i32| {
        let (sin, cos) = (TAU * f64::from(i) / 200.0).sin_cos();
        [cos, sin].map(|x| x * [0.68, 0.8][(i / 5 % 2) as usize])
    };
    let gear = prism(&(0..200).map(corner).collect::<Vec<_>>(), 0.3, [0.3, 0.5, 0.0]);
    let problem = Problem::new(grid(3, 32))
        .domain("gear", Shape::mesh(&gear).unwrap())
        .source(1.0)
        .boundary(Boundary::dirichlet(0.0));
    assert!(solve(&problem, &cpu()).report().iterations <= 3);
}

#[test]
fn a_mesh_thinner_than_a_cell_is_a_wall() {
    let sheet =
        prism(&[[-3.0, -3.0], [3.0, -3.0], [3.0, 3.0], [-3.0, 3.0]], 0.001, [0.2, 0.1, 0.3]);
    let problem = Problem::new(grid(3, 12))
        .domain(
            "wall",
            Shape::mesh(&sheet).unwrap().translate([0.0, 0.0, 0.03]).unwrap().complement(),
        )
        .boundary(Boundary::dirichlet(1.0).on("zmax").named("top"))
        .boundary(Boundary::dirichlet(0.0).on("zmin"));
    let solution = solve(&problem, &with_tolerance(&cpu(), 1e-12));
    assert!(solution.flux("top").unwrap().abs() < 1e-8);
}

#[test]
fn an_edge_may_run_into_another_level_set() {
    let bar =
        prism(&[[-0.07, -0.05], [0.07, -0.05], [0.07, 0.05], [-0.07, 0.05]], 2.0, [0.4, 0.0, 0.0]);
    let end = Shape::half_space([0.0, 0.0, 0.37], [0.0, 0.0, 1.0]).unwrap();
    let report = patch_test(grid(3, 12), Shape::mesh(&bar).unwrap().intersection(end));
    assert_relative_eq!(report.volume, 0.14 * 0.1 * 1.37, max_relative = 1e-9);
}

#[test]
fn a_tiny_wire_or_particle_of_facets_is_named() {
    let square = |half: f64| [[-half, -half], [half, -half], [half, half], [-half, half]];
    let (h, angles) = (2.0 / 12.0, [0.3, 0.2, 0.1]);
    for half in [0.01 * h, 0.4 * h] {
        let shapes = [
            (2, Shape::polygon(&square(half))),
            (3, Shape::mesh(&prism(&square(half), half, angles))),
            (3, Shape::mesh(&prism(&square(half), 0.6, angles))),
        ];
        for (dim, shape) in shapes {
            let shape = shape.unwrap().translate(&[0.23, -0.11, 0.05][..dim]).unwrap();
            let whole = Problem::new(grid(dim, 12)).source(1.0).boundary(Boundary::dirichlet(0.0));
            let grain = whole.clone().material(Material::region(shape.clone()).diffusion(100.0));
            for problem in [whole.domain("wire", shape.complement()), grain] {
                let warnings = solve(&problem, &cpu()).report().warnings.concat();
                assert!(
                    warnings.contains("has a wire or a particle"),
                    "{dim}D, {half}: {warnings}"
                );
            }
        }
    }
}

#[test]
fn detail_that_cannot_be_clipped_is_warned_of() {
    let sunburst = Shape::polygon(&star(&[0.8; 300], 0.0)).unwrap();
    let problem =
        Problem::new(grid(2, 16)).domain("part", sunburst).boundary(Boundary::dirichlet(0.0));
    assert!(
        solve(&problem, &cpu()).report().warnings.concat().contains("too coarse for the detail")
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_star_and_any_prism_on_it_are_exact(
        radii in prop::collection::vec(0.45..0.75, 3..7),
        half in 0.02..0.5,
        angles in [0.0..TAU, 0.0..TAU, 0.0..TAU],
        cells in 9..20_usize,
    ) {
        let outline = star(&radii, angles[0]);
        let (base, perimeter) = measures(&outline);
        let flat = patch_test(grid(2, 3 * cells), Shape::polygon(&outline).unwrap());
        let solid = patch_test(grid(3, cells), Shape::mesh(&prism(&outline, half, angles)).unwrap());
        for (report, volume, surface) in
            [(flat, base, perimeter), (solid, 2.0 * half * base, 2.0 * (base + half * perimeter))]
        {
            assert_relative_eq!(report.volume, volume, max_relative = 1e-5);
            assert_relative_eq!(area(&report), surface, max_relative = 1e-5);
            prop_assert!(report.error.unwrap().l2 < 1e-5 && report.warnings.is_empty(), "{report:?}");
        }
    }
}
