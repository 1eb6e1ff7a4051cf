//! One solver, many solves.

use std::f64::consts::PI;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use approx::assert_relative_eq;
use ghostmg::{Boundary, Field, Point, Problem, Shape, Solver};

use crate::support::{cpu, difference, on_every_back_end, solve, unit_box, with_tolerance};

fn plate(source: f64, rim: f64) -> Problem {
    let disk = Shape::ball([0.5, 0.5], 0.45).unwrap();
    Problem::new(unit_box(2, 200))
        .domain("disk", disk)
        .source(source)
        .boundary(Boundary::dirichlet(rim).named("rim"))
}

#[test]
fn new_data_give_the_answer_of_a_new_solver_and_leave_the_old_answer_alone() {
    on_every_back_end(|options| {
        let options = with_tolerance(options, 1e-12);
        let mut solver = Solver::new(&plate(1.0, 0.0), &options).unwrap();
        let first = solver.solve().unwrap();
        solver.set_source(-30.0).unwrap();
        solver.set_boundary_value("rim", 2.0).unwrap();
        let (second, fresh) = (solver.solve().unwrap(), solve(&plate(-30.0, 2.0), &options));
        assert!(
            difference(&second, &fresh) < 1e-8
                && second.report().iterations <= fresh.report().iterations + 1
        );
        assert_relative_eq!(
            second.flux("rim").unwrap(),
            30.0 * second.report().volume,
            max_relative = 1e-8
        );
        assert_eq!(difference(&first, &solve(&plate(1.0, 0.0), &options)), 0.0);
        assert!(
            solver
                .set_boundary_value("rin", 0.0)
                .unwrap_err()
                .to_string()
                .contains("did you mean \"rim\"")
        );
    });
}

#[test]
fn from_the_converged_answer_one_iteration_is_enough() {
    on_every_back_end(|options| {
        for options in [options.clone(), with_tolerance(options, 1e-10)] {
            let mut solver = Solver::new(&plate(1.0, 1.0), &options).unwrap();
            let cold = solver.solve().unwrap();
            solver.set_source(1.0).unwrap();
            assert!(solver.solve().unwrap().report().iterations <= 1);
            solver.reset();
            assert_eq!(solver.solve().unwrap().report().residuals, cold.report().residuals);
        }
    });
}

#[test]
fn solving_again_samples_neither_the_geometry_nor_the_coefficients() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = |value: fn(Point) -> f64| {
        let calls = Arc::clone(&calls);
        move |at: Point| {
            calls.fetch_add(1, Ordering::Relaxed);
            value(at)
        }
    };
    let problem = plate(1.0, 0.0)
        .domain("cut", counted(|[x, ..]| x - 0.8))
        .diffusion(counted(|[_, y, _]| 1.0 + y));
    let mut solver = Solver::new(&problem, &cpu()).unwrap();
    let before = solver.solve().unwrap().report().integral;
    assert!(calls.swap(0, Ordering::Relaxed) > 0);
    solver.set_source(2.0).unwrap();
    assert_relative_eq!(
        solver.solve().unwrap().report().integral,
        2.0 * before,
        max_relative = 1e-6
    );
    assert_eq!(calls.load(Ordering::Relaxed), 0);
}

/// An implicit step is `u - dt Δu = u_old`, which divides the lowest mode by `1 + 2 π² dt`.
#[test]
fn short_heat_steps_add_no_diffusion_of_their_own() {
    let (dt, steps) = (1e-5, 50);
    let start = Field::from(|[x, y, _]: Point| (PI * x).sin() * (PI * y).sin());
    let problem = Problem::new(unit_box(2, 64))
        .diffusion(dt)
        .reaction(1.0)
        .source(start)
        .boundary(Boundary::dirichlet(0.0));
    let mut solver = Solver::new(&problem, &with_tolerance(&cpu(), 1e-11)).unwrap();
    let mut solution = solver.solve().unwrap();
    let first = solution.value([0.5, 0.5]).unwrap();
    for _ in 0..steps {
        solver.set_source(&solution).unwrap();
        solution = solver.solve().unwrap();
    }
    assert_relative_eq!(
        solution.value([0.5, 0.5]).unwrap() / first,
        (1.0 + 2.0 * PI * PI * dt).powi(-steps),
        max_relative = 1e-5
    );
}

#[test]
fn a_solver_and_its_answers_move_between_threads() {
    let mut solver = Solver::new(&plate(4.0, 0.0), &cpu()).unwrap();
    let solution = std::thread::spawn(move || solver.solve()).join().unwrap().unwrap();
    let centre = std::thread::scope(|scope| scope.spawn(|| solution.value([0.5, 0.5])).join());
    assert_relative_eq!(centre.unwrap().unwrap(), 0.45 * 0.45, max_relative = 1e-4);
}

#[test]
fn the_threads_do_not_change_one_bit() {
    for problem in [
        crate::support::refined(&plate(1.0, 0.3), 1500),
        Problem::new(unit_box(3, 50)).reaction(1.0).source(|[x, y, z]: Point| x * y + z),
    ] {
        let [one, three] = [1, 3].map(|threads| {
            let mut options = cpu();
            options.threads = Some(threads);
            solve(&problem, &options)
        });
        assert_eq!(difference(&one, &three), 0.0);
        assert_eq!(one.report().residuals, three.report().residuals);
    }
}

#[test]
fn a_time_loop_of_new_solvers_lets_go_of_the_earlier_ones() {
    let witness = Arc::new(());
    let captured = Arc::clone(&witness);
    let first = plate(0.0, 0.0).source(move |_: Point| f64::from(Arc::strong_count(&captured) > 0));
    let mut solution = solve(&first, &cpu());
    drop(first);
    assert_eq!(Arc::strong_count(&witness), 2);
    solution = solve(&plate(0.0, 0.0).reaction(1.0).source(&solution), &cpu());
    assert!(solution.report().integral > 0.0 && Arc::strong_count(&witness) == 1);
}

#[test]
fn new_data_bring_their_warnings_and_take_those_of_the_old_away() {
    let far = || Shape::polygon(&[[5.0, 5.0], [6.0, 5.0], [5.0, 6.0]]).unwrap();
    let mut solver = Solver::new(&plate(1.0, 0.0).source(far()), &cpu()).unwrap();
    let warnings = |solver: &mut Solver| solver.solve().unwrap().report().warnings.len();
    assert_eq!(warnings(&mut solver), 1);
    solver.set_source(1.0).unwrap();
    assert_eq!(warnings(&mut solver), 0);
    solver.set_source(far()).unwrap();
    solver.set_boundary_value("rim", far()).unwrap();
    assert_eq!(warnings(&mut solver), 2);
}

#[test]
fn the_total_time_of_each_solve_counts_its_report_too() {
    let mut solver = Solver::new(&plate(1.0, 0.0), &cpu()).unwrap();
    for _ in 0..2 {
        let seconds = solver.solve().unwrap().report().seconds;
        assert!(seconds.total > seconds.setup + seconds.solve, "{seconds:?}");
    }
}
