//! What must hold on every shape: symmetry, definiteness, and exact linear solutions.

use std::cell::RefCell;

use ghostmg::{Boundary, Field, Grid, Options, Point, Problem, Solver};
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::banded::eliminate;
use crate::support::{ceiling, cpu, seeded, solve, with_tolerance};

const SLOPE: Point = [2.0, -1.0, 0.5];

fn plane(at: Point) -> f64 {
    1.0 + (0..3).map(|axis| SLOPE[axis] * at[axis]).sum::<f64>()
}

fn slope_along(normal: Point) -> f64 {
    (0..3).map(|axis| SLOPE[axis] * normal[axis]).sum()
}

/// A sum of waves, some as short as a cell, which cuts cells in every way. With `steps`, its
/// values are rounded, which puts many nodes exactly on the boundary.
fn waves() -> impl Strategy<Value = Field> {
    let wave = (prop::array::uniform3(-14.0..14.0f64), 0.0..6.3f64);
    (prop::collection::vec(wave, 1..5), 0.0..0.6f64, any::<bool>()).prop_map(
        |(waves, level, steps)| {
            Field::from(move |at: Point| {
                let sum = waves
                    .iter()
                    .map(|(k, phase)| (k[0] * at[0] + k[1] * at[1] + k[2] * at[2] + phase).sin())
                    .sum::<f64>()
                    - level;
                if steps { (1.5 * sum).round() } else { sum }
            })
        },
    )
}

/// A domain cut by one or two level sets, with a linear solution.
fn problems(dim: usize, cells: std::ops::Range<usize>) -> impl Strategy<Value = Problem> {
    (prop::collection::vec(cells, dim), prop::collection::vec(waves(), 1..3)).prop_map(
        move |(cells, sets)| {
            let problem =
                Problem::new(Grid::with_cells(vec![0.0; dim], vec![1.0; dim], cells).unwrap())
                    .exact(plane);
            sets.into_iter().enumerate().fold(problem, |problem, (number, set)| {
                problem.domain(format!("set {number}"), set)
            })
        },
    )
}

/// Adds to `counts` the iterations of each solve, to a relative residual of 1e-14.
fn check(
    problem: Problem,
    options: &Options,
    counts: &mut Vec<usize>,
) -> Result<(), TestCaseError> {
    let dirichlet = problem.clone().boundary(Boundary::dirichlet(plane));
    let system = match Solver::new(&dirichlet, &cpu()) {
        Err(ghostmg::Error::EmptyDomain(_)) => return Err(TestCaseError::reject("empty")),
        solver => solver.unwrap().system().unwrap(),
    };
    for (&entry, (i, j)) in system.matrix.iter() {
        let mirrored = system.matrix.get(j, i).copied().unwrap_or(0.0);
        prop_assert!(
            (entry - mirrored).abs()
                <= 1e-12 * (system.matrix[[i, i]] * system.matrix[[j, j]]).sqrt()
        );
    }
    prop_assert!(eliminate(&system).1.iter().all(|&pivot| pivot > 1e-9));

    // The Neumann data hold only if the surface is watertight and its normals point out.
    let robin = |beta: f64| {
        Boundary::robin(
            beta,
            Field::with_normal(move |at, normal| slope_along(normal) + beta * plane(at)),
        )
    };
    let mixed = (problem.reaction(3.0).source(|at: Point| 3.0 * plane(at)))
        .boundary(
            Boundary::neumann(Field::with_normal(|_, normal| slope_along(normal)))
                .only_where(|[x, ..]| x < 0.4),
        )
        .boundary(robin(2.0).only_where(|[x, ..]| x < 0.6))
        .boundary(robin(1e7).only_where(|[x, ..]| x < 0.8))
        .boundary(Boundary::dirichlet(plane));
    for (problem, reaction) in [(dirichlet, 0.0), (mixed, 3.0)] {
        let report = solve(&problem, &with_tolerance(options, 1e-14)).report().clone();
        prop_assert!(
            report.error.unwrap().max < 1e-8,
            "{:?} with reaction {reaction}",
            report.error
        );
        counts.push(report.iterations);
        let outflow: f64 = report.boundaries.iter().map(|boundary| boundary.flux).sum();
        prop_assert!(outflow.abs() < 1e-8, "{outflow} with reaction {reaction}");
    }
    Ok(())
}

/// Checks so many `cases`, against the `worst` and the `mean` of the iterations measured for them.
fn check_many(
    problems: impl Strategy<Value = Problem>,
    cases: u32,
    options: &Options,
    worst: usize,
    mean: f64,
) {
    let mut runner =
        TestRunner::new(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..seeded(cases) });
    let counts = RefCell::new(Vec::new());
    runner.run(&problems, |problem| check(problem, options, &mut counts.borrow_mut())).unwrap();
    let counts = counts.into_inner();
    assert!(counts.iter().all(|&count| count <= ceiling(worst)), "{counts:?}");
    assert!(counts.iter().sum::<usize>() as f64 <= 1.2 * mean * counts.len() as f64, "{counts:?}");
}

#[test]
fn in_one_dimension() {
    check_many(problems(1, 1..200), 150, &cpu(), 3, 0.67);
}

#[test]
fn in_two_dimensions() {
    check_many(problems(2, 1..32), 150, &cpu(), 4, 1.69);
}

#[test]
fn in_three_dimensions() {
    check_many(problems(3, 1..10), 150, &cpu(), 22, 1.96);
}

/// These grids have interior cells, and are coarsened three or four times.
#[test]
fn on_finer_grids_in_three_dimensions() {
    let mut options = cpu();
    options.coarsest = Some(2);
    check_many(problems(3, 14..29), 8, &options, 14, 3.19);
}
