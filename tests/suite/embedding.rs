//! What another code needs of the library: its own vectors, guesses, coefficients and time steps.

use approx::assert_abs_diff_eq;
use ghostmg::{
    Boundary, Cycle, Error, Field, Grid, Mass, Order, Point, Problem, Samples, Solver, System,
};

use crate::support::{
    cpu, difference, on_every_back_end, refined, solve, unit_box, with_tolerance,
};

/// Strong and weak conditions, a wall thinner than two cells, varying coefficients, and units.
fn awkward(dim: usize) -> Problem {
    let grid = Grid::new(vec![0.0; dim], vec![3.0; dim], [300, 150, 22][dim - 1]).unwrap();
    let side = grid.spacing()[0];
    Problem::new(grid)
        .domain("ball", |[x, y, z]: Point| (x - 0.4).hypot(y - 0.2).hypot(z) - 2.3)
        .domain("wall", move |[x, y, _]: Point| 0.7 * side - (x - 1.3 - 0.1 * y).abs())
        .diffusion(|[x, y, _]: Point| 40.0 + 30.0 * (x * y).sin())
        .reaction(2.0)
        .source(|[x, y, _]: Point| 50.0 * (x - y).cos())
        .boundary(Boundary::dirichlet(|[x, y, _]: Point| 1.0 + x * y).on("ball").on("xmin"))
}

fn noise(count: usize, seed: f64) -> Vec<f64> {
    (0..count).map(|i| ((i * i) as f64 * seed).fract() - 0.5).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn times(system: &System, x: &[f64]) -> Vec<f64> {
    system
        .matrix
        .outer_iterator()
        .map(|row| row.iter().map(|(j, entry)| entry * x[j]).sum())
        .collect()
}

/// The 2-norm of `a - b` over that of `b`.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / dot(b, b)).sqrt()
}

#[test]
fn the_operator_is_the_assembled_matrix_and_raw_loads_solve_it() {
    for dim in 1..=3 {
        let mut solver = Solver::new(&awkward(dim), &with_tolerance(&cpu(), 1e-11)).unwrap();
        let (system, n, own) =
            (solver.system().unwrap(), solver.unknowns(), solver.solve().unwrap());
        assert_eq!(solver.nodes(), system.nodes);
        let (x, mut y) = (noise(n, 0.618), vec![0.0; n]);
        solver.apply(&x, &mut y).unwrap();
        assert!(distance(&y, &times(&system, &x)) < 1e-13);

        for rhs in [&y, &system.rhs] {
            let mut u = vec![0.0; n];
            assert!(solver.solve_system(rhs, &mut u).unwrap().iterations > 0);
            assert!(distance(&times(&system, &u), rhs) < 1e-10);
            assert_eq!(solver.solve_system(rhs, &mut u).unwrap().iterations, 0);
        }
        assert!(difference(&solver.solve().unwrap(), &own) < 1e-9);

        // The source's share of the right-hand side, as a load, gives the same answer again.
        solver.set_source(0.0).unwrap();
        let rest = solver.system().unwrap().rhs;
        let load: Vec<f64> = system.rhs.iter().zip(rest).map(|(all, rest)| all - rest).collect();
        solver.set_load(&load).unwrap();
        assert!(difference(&solver.solve().unwrap(), &own) < 1e-8);

        assert!(matches!(solver.apply(&x[1..], &mut y), Err(Error::Invalid(_))));
        assert!(matches!(solver.precondition(&x, &mut y[1..]), Err(Error::Invalid(_))));
        assert!(matches!(solver.set_load(&vec![f64::NAN; n]), Err(Error::Invalid(_))));
    }
}

#[test]
fn the_preconditioner_is_symmetric_and_plain_conjugate_gradients_converge_with_it() {
    for (dim, cycle) in [(1, Cycle::F), (2, Cycle::F), (2, Cycle::V), (3, Cycle::F)] {
        let mut options = cpu();
        (options.cycle, options.coarsest) = (cycle, Some(6));
        let mut solver = Solver::new(&awkward(dim), &options).unwrap();
        let (system, n) = (solver.system().unwrap(), solver.unknowns());
        let mut precondition = |r: &[f64]| {
            let mut z = vec![0.0; n];
            solver.precondition(r, &mut z).unwrap();
            z
        };
        let [a, b] = [0.618, 0.414].map(|seed| times(&system, &noise(n, seed)));
        let [ma, mb] = [&a, &b].map(|r| precondition(r));
        let size = (dot(&a, &ma) * dot(&b, &mb)).sqrt();
        assert_abs_diff_eq!(dot(&a, &mb), dot(&b, &ma), epsilon = 1e-11 * size);

        let (mut r, mut p, mut last) = (system.rhs.clone(), vec![0.0; n], 1.0);
        for _ in 0..12 {
            let z = precondition(&r);
            let beta = dot(&r, &z) / std::mem::replace(&mut last, dot(&r, &z));
            p.iter_mut().zip(z).for_each(|(p, z)| *p = z + beta * *p);
            let q = times(&system, &p);
            let alpha = last / dot(&p, &q);
            r.iter_mut().zip(q).for_each(|(r, q)| *r -= alpha * q);
        }
        assert!(dot(&r, &r) < 1e-20 * dot(&system.rhs, &system.rhs), "{dim}D, {cycle:?}");
    }
}

#[test]
fn a_good_guess_saves_iterations_and_a_bad_one_does_no_harm() {
    on_every_back_end(|options| {
        let (problem, options) = (awkward(2), with_tolerance(options, 1e-10));
        let cold = solve(&problem, &with_tolerance(&options, 1e-12));
        let mut solver = Solver::new(&problem, &options).unwrap();
        let mut from = |guess: Field| {
            solver.set_guess(guess).unwrap();
            let solution = solver.solve().unwrap();
            assert!(difference(&solution, &cold) < 1e-7);
            (solution.report().residuals[0], solution.report().iterations)
        };
        let mut array = vec![0.0; 151 * 151];
        cold.copy_to(&mut array, Order::Fortran).unwrap();
        let exact =
            from(Field::from_slice([151, 151], &array, Order::Fortran, Samples::Nodes).unwrap());
        let coarse = from((&solve(&refined(&problem, 140), &options)).into());
        let wild = from(Field::formula("1e30 * sin(1000 * x)").unwrap());
        assert!(
            exact.0 < 1e-6 && exact.1 + 2 <= wild.1 && coarse.0 < 0.1,
            "{exact:?} {coarse:?} {wild:?}"
        );
        assert!(matches!(solver.set_guess(f64::NAN), Err(Error::BadValue { .. })));
    });
}

#[test]
fn new_coefficients_give_what_a_new_solver_gives_without_sampling_the_domain() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    on_every_back_end(|options| {
        let (calls, options) = (Arc::new(AtomicUsize::new(0)), with_tolerance(options, 1e-11));
        let counter = Arc::clone(&calls);
        let problem = refined(&awkward(2), 60).domain("counted", move |[_, y, _]: Point| {
            counter.fetch_add(1, Relaxed);
            y - 2.2
        });
        let diffusion = |[x, _, _]: Point| 1e-3 * (1.0 + x);
        let expected =
            solve(&problem.clone().source(3.0).diffusion(diffusion).reaction(0.0), &options);

        let mut solver = Solver::new(&problem, &options).unwrap();
        solver.solve().unwrap();
        solver.set_source(3.0).unwrap();
        assert!(calls.swap(0, Relaxed) > 0);
        solver.set_coefficients(diffusion, 0.0).unwrap();
        assert!(matches!(solver.set_coefficients(-1.0, 0.0), Err(Error::BadValue { .. })));
        let found = solver.solve().unwrap();
        assert!(difference(&found, &expected) < 1e-8 && calls.load(Relaxed) == 0);
        assert_eq!(found.report().backend, expected.report().backend);
    });
}

#[test]
fn a_lumped_mass_keeps_short_steps_in_range_and_conserves_heat() {
    on_every_back_end(|options| {
        for dim in [2, 3] {
            let cells = if dim == 2 { 48 } else { 14 };
            let step = Problem::new(unit_box(dim, cells))
                .domain("hole", |[x, y, _]: Point| 0.21 - (x - 0.8).hypot(y - 0.5))
                .diffusion(0.02 / (cells * cells) as f64)
                .reaction(1.0)
                .source(|[x, _, _]: Point| f64::from(x < 0.31));
            let lowest = |mass| {
                let mut options = with_tolerance(options, 1e-10);
                options.mass = mass;
                let mut solver = Solver::new(&step, &options).unwrap();
                let first = solver.solve().unwrap();
                solver.set_source(&first).unwrap();
                let second = solver.solve().unwrap();
                let gain = second.report().integral - first.report().integral;
                assert!(mass == Mass::Consistent || gain.abs() < 1e-9, "{gain}");
                [first, second].iter().flat_map(|u| u.to_array()).fold(0.0, f64::min)
            };
            assert!(lowest(Mass::Consistent) < -0.01 && lowest(Mass::Lumped) > -1e-8);
        }
    });
}

#[test]
fn a_lumped_mass_is_still_of_second_order() {
    let problem = Problem::new(unit_box(2, 8))
        .domain("disk", Field::formula("hypot(x - 0.5, y - 0.5) - 0.41").unwrap())
        .reaction(50.0)
        .source(Field::formula("63 * sin(3*x) * cos(2*y)").unwrap())
        .exact(Field::formula("sin(3*x) * cos(2*y)").unwrap())
        .boundary(Boundary::dirichlet(Field::formula("sin(3*x) * cos(2*y)").unwrap()));
    let mut options = cpu();
    options.mass = Mass::Lumped;
    assert_abs_diff_eq!(crate::support::order(&problem, &options, [32, 128]), 2.0, epsilon = 0.2);
}

#[test]
fn many_points_and_either_order_give_what_one_at_a_time_does() {
    let solution = solve(&awkward(3), &cpu());
    let points: Vec<Point> =
        noise(9000, 0.618).as_chunks().0.iter().map(|at| at.map(|x| 3.2 * x + 1.5)).collect();
    let (mut values, mut gradients) = (vec![0.0; 3000], vec![[0.0; 3]; 3000]);
    solution.values(&points, &mut values).unwrap();
    solution.gradients(&points, &mut gradients).unwrap();
    assert!((100..2900).contains(&values.iter().filter(|value| value.is_nan()).count()));
    for ((at, value), gradient) in points.iter().zip(values).zip(gradients) {
        assert_eq!(solution.value(at), Some(value).filter(|value| !value.is_nan()));
        assert_eq!(solution.gradient(at), Some(gradient).filter(|slope| !slope[0].is_nan()));
    }
    let (c, mut fortran) = (solution.to_array(), vec![0.0; 23 * 23 * 23]);
    solution.copy_to(&mut fortran, Order::Fortran).unwrap();
    let reversed = |n: usize| n / 529 + n / 23 % 23 * 23 + n % 23 * 529;
    assert!((0..c.len()).all(|n| c[n].to_bits() == fortran[reversed(n)].to_bits()));
    assert!(solution.copy_to(&mut fortran[1..], Order::C).is_err());
}
