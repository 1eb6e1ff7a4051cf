//! The two sides of a thin wall have unknowns of their own, in all that a user reads.

use approx::assert_abs_diff_eq;
use ghostmg::{Boundary, Field, Options, Point, Problem, Solver};

use crate::support::{cpu, on_every_back_end, solve, unit_box, with_tolerance};

const CELLS: usize = 24;
/// Half the wall's thickness along x. Every cell that it cuts has a corner in it.
const HALF: f64 = 0.7 / CELLS as f64;

fn across([x, y, z]: Point) -> f64 {
    x - 0.4121 - 0.2 * y - 0.1 * z
}

/// A slope and an offset for each side.
fn side(at: Point) -> (Point, f64) {
    if across(at) < 0.0 { ([2.0, -1.0, 0.5], 5.0) } else { ([-3.0, 4.0, 1.0], -7.0) }
}

fn exact(at: Point) -> f64 {
    let (slope, offset) = side(at);
    offset + (0..3).map(|axis| slope[axis] * at[axis]).sum::<f64>()
}

fn check(dim: usize, options: &Options) {
    let inflow =
        |at: Point, normal: Point| (0..3).map(|axis| side(at).0[axis] * normal[axis]).sum();
    let problem = Problem::new(unit_box(dim, CELLS))
        .domain("wall", |at: Point| HALF - across(at).abs())
        .boundary(Boundary::dirichlet(exact).on("xmin").named("left"))
        .boundary(
            Boundary::dirichlet(exact).on("xmax").on("wall").only_where(|at| across(at) > 0.0),
        )
        .boundary(Boundary::neumann(Field::with_normal(inflow)))
        .exact(exact);
    let solution = solve(&problem, &with_tolerance(options, 1e-13));
    let error = solution.report().error.unwrap();
    assert!(error.max < 1e-9 && error.l2 < 1e-9 && error.h1 < 1e-6, "{dim}D: {error:?}");
    assert_abs_diff_eq!(solution.flux("left").unwrap(), -2.0, epsilon = 1e-9);
    for i in 0..200 {
        let [y, z] = [(1, 0.377), (2, 0.613)]
            .map(|(axis, step)| (f64::from(i) * step).fract() * f64::from(axis < dim));
        let offset = (1.001 * HALF + f64::from(i / 2) * 2e-4) * if i % 2 == 0 { 1.0 } else { -1.0 };
        let at = [offset - across([0.0, y, z]), y, z];
        assert_abs_diff_eq!(solution.value(at).unwrap(), exact(at), epsilon = 1e-8);
        assert_abs_diff_eq!(
            solution.gradient(at).unwrap()[..dim],
            side(at).0[..dim],
            epsilon = 1e-6
        );
    }
    let nodes = Solver::new(&problem, options).unwrap().system().unwrap().nodes;
    assert_eq!(nodes.len(), solution.report().unknowns);
    assert!(nodes.windows(2).any(|pair| pair[0] == pair[1]));
    assert!(nodes.is_sorted_by_key(|&[i, j, k]| [k, j, i]));
}

#[test]
fn each_side_of_a_thin_wall_has_its_own_linear_solution() {
    check(1, &cpu());
    on_every_back_end(|options| (2..=3).for_each(|dim| check(dim, options)));
}

#[test]
fn bodies_that_meet_at_a_corner_or_an_edge_are_not_joined() {
    for dim in 2..=3 {
        let problem = Problem::new(unit_box(dim, 8))
            .domain("quadrants", |[x, y, _]: Point| -(x - 0.5) * (y - 0.5))
            .boundary(Boundary::dirichlet(1.0).on("xmin").named("hot"))
            .boundary(Boundary::dirichlet(0.0).on("xmax"));
        let solution = solve(&problem, &cpu());
        assert_eq!(solution.flux("hot"), Some(0.0));
        assert_eq!([0.49, 0.51].map(|t| solution.value([t, t, 0.3])), [Some(1.0), Some(0.0)]);
    }
}
