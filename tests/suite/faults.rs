//! Wrong input and failing devices give typed errors, never a false answer.

use std::ops::ControlFlow;

use ghostmg::{
    Backend, Boundary, Error, Grid, Options, Point, Problem, Shape, Smoother, Solver, Stop,
};

use crate::adapters::{for_each_api, open};
use crate::support::{cpu, difference, gpu, on_every_back_end, solve, unit_box, with_tolerance};

fn disk() -> Problem {
    Problem::new(unit_box(2, 200))
        .domain("disk", Shape::ball([0.5, 0.5], 0.4).unwrap())
        .source(1.0)
        .boundary(Boundary::dirichlet(0.0))
}

#[track_caller]
fn assert_refused(problem: &Problem, options: &Options, words: &[&str]) {
    let error = Solver::new(problem, options).unwrap_err();
    assert!(
        error.is_input() && words.iter().all(|word| error.to_string().contains(word)),
        "{error}"
    );
}

#[test]
fn a_wrong_problem_names_its_cause() {
    let beyond = |value: f64| move |[x, ..]: Point| if x > 0.7 { value } else { 1.0 };
    assert_refused(&disk().domain("none", 1.0), &cpu(), &["empty"]);
    assert_refused(
        &disk().domain("bad", beyond(f64::NAN)),
        &cpu(),
        &["\"bad\" is NaN at (0.705, 0)"],
    );
    assert_refused(&disk().source(beyond(f64::INFINITY)), &cpu(), &["source is inf at (0.7"]);
    assert_refused(&disk().diffusion(beyond(0.0)), &cpu(), &["diffusion is 0", "positive"]);
    assert_refused(&disk().diffusion(-1.0), &cpu(), &["diffusion is -1"]);
    assert_refused(&disk().reaction(beyond(-2.0)), &cpu(), &["reaction is -2"]);
    assert_refused(&disk().diffusion(beyond(1e40)), &cpu(), &["diffusion", "limit"]);
    assert_refused(
        &disk().boundary(Boundary::neumann(0.0).on("disc")),
        &cpu(),
        &["did you mean \"disk\""],
    );
    assert_refused(
        &Problem::new(unit_box(2, 8)).boundary(Boundary::robin(-1.0, 0.0)),
        &cpu(),
        &["Robin coefficient"],
    );
    assert_refused(&disk().probe([0.5]), &cpu(), &["probe"]);
}

#[test]
fn a_conductor_of_any_contrast_has_the_value_on_its_surface() {
    on_every_back_end(|options| {
        for contrast in [1e6, 1e9, 1e12, 1e15, 1e22] {
            let spot =
                move |[x, y, _]: Point| if (x - 0.5).hypot(y - 0.5) < 0.2 { contrast } else { 1.0 };
            let problem = disk().diffusion(spot).with_grid(unit_box(2, 128));
            let solution = Solver::new(&problem, options).unwrap().solve().unwrap();
            // Outside it, u = (0.4² - r²) / 4.
            let (centre, report) = (solution.value([0.5, 0.5]).unwrap(), solution.report());
            assert!(
                (centre - 0.03).abs() < 3e-4 && report.imbalance < 1e-6,
                "{contrast}: {report:?}"
            );
        }
    });
}

/// Between two plates, all that flows must pass a layer whose drop is all of `u` but its rounding.
#[test]
fn fluxes_that_are_lost_in_rounding_are_never_an_answer() {
    for layer in [1e-14, 1e-16, 1e-20] {
        let problem = Problem::new(unit_box(2, 32))
            .diffusion(move |[x, ..]: Point| if 0.25 < x && x < 0.5 { layer } else { 1.0 })
            .boundary(Boundary::dirichlet(1.0).on("xmin"))
            .boundary(Boundary::dirichlet(0.0).on("xmax"));
        let error = Solver::new(&problem, &cpu()).unwrap().solve().unwrap_err();
        assert!(error.to_string().contains(&format!("contrast of {:.0e}", 1.0 / layer)), "{error}");
        assert!(matches!(error, Error::NotConverged(last) if last.report().stop == Stop::Stalled));
    }
}

#[test]
fn a_slit_that_lies_between_the_nodes_is_kept() {
    let outline = [
        [0.1, 0.1],
        [0.9, 0.1],
        [0.9, 0.504],
        [0.2, 0.504],
        [0.2, 0.511],
        [0.9, 0.511],
        [0.9, 0.9],
        [0.1, 0.9],
    ];
    for cells in [64, 512] {
        let problem = Problem::new(unit_box(2, cells))
            .domain("part", Shape::polygon(&outline).unwrap())
            .boundary(Boundary::dirichlet(1.0));
        let report = solve(&problem, &cpu()).report().clone();
        assert!(
            (report.volume - (0.64 - 0.7 * 0.007)).abs() < 1e-4 && report.warnings.is_empty(),
            "{report:?}"
        );
    }
}

#[test]
fn fields_need_be_valid_only_inside_the_domain() {
    let inside = |[x, y, _]: Point| 1.0 + (0.16 - (x - 0.5).powi(2) - (y - 0.5).powi(2)).sqrt();
    let problem = disk().source(inside).diffusion(inside).reaction(inside);
    // With f = k = 1 the integral is π R⁴ / 8. Here both lie between 1 and 1.4.
    let ratio = solve(&problem, &cpu()).report().integral / (std::f64::consts::PI * 0.0256 / 8.0);
    assert!((1.0 / 1.4..1.4).contains(&ratio), "{ratio}");
}

#[test]
fn a_grid_that_cannot_fit_is_refused_with_the_estimate() {
    assert_refused(&disk().with_grid(unit_box(2, 3_000_000)), &cpu(), &["GB"]);
    assert_refused(&Problem::new(unit_box(3, 20_000)), &cpu(), &["GB"]);
    let vast = disk().with_grid(Grid::new([0.0, 0.0], [1e5, 1e5], 1_000_000).unwrap());
    assert_refused(&vast, &cpu(), &["limit"]);
}

#[test]
fn what_the_gpu_cannot_do_is_said_plainly() {
    assert_refused(&Problem::new(unit_box(1, 8)), &gpu("any"), &["1D is CPU only"]);
    let mut options = gpu("any");
    options.smoother = Smoother::Lexicographic;
    assert_refused(&disk(), &options, &["lexicographic", "CPU only"]);
    assert!(matches!(Solver::new(&disk(), &gpu("no such adapter")), Err(Error::NoAdapter(_))));
}

#[test]
fn not_converging_carries_the_history_and_the_last_iterate() {
    let mut options = with_tolerance(&cpu(), 1e-11);
    options.max_iterations = 1;
    let Err(Error::NotConverged(last)) = Solver::new(&disk(), &options).unwrap().solve() else {
        panic!("it converged")
    };
    assert!(
        !last.report().converged
            && last.report().stop == Stop::Limit
            && last.report().residuals.len() == 3
    );
    assert!(difference(&last, &solve(&disk(), &cpu())) < 1e-4);
}

#[test]
fn the_rounding_floor_is_convergence_with_a_warning() {
    let report = solve(&disk(), &with_tolerance(&cpu(), 1e-30)).report().clone();
    assert!(
        report.iterations <= 8
            && report.stop == Stop::Rounding
            && report.warnings[0].contains("rounding"),
        "{report:?}"
    );
}

#[test]
fn a_cancelled_solver_can_solve_again() {
    let mut solver = Solver::new(&disk(), &cpu()).unwrap();
    let stop = |progress: ghostmg::Progress| {
        if progress.iteration == 1 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    assert!(matches!(solver.solve_with(stop), Err(Error::Cancelled)));
    assert_eq!(difference(&solver.solve().unwrap(), &solve(&disk(), &cpu())), 0.0);
}

fn on_own_device(backend: Backend) -> Options {
    let mut options = with_tolerance(&cpu(), 1e-10);
    (options.backend, options.handover) = (backend, 0);
    options
}

#[test]
fn a_device_lost_in_mid_solve_is_an_error_or_hands_over_to_the_cpu() {
    let expected = solve(&disk(), &on_own_device(Backend::Cpu));
    for_each_api(|api| {
        for (backend, fatal_call) in [(Backend::Gpu, 1), (Backend::Gpu, 3), (Backend::Auto, 2)] {
            let (device, queue) = open(api, |_| {});
            let (mut solver, mut calls) = (
                Solver::with_device(&disk(), &on_own_device(backend), &device, &queue).unwrap(),
                0,
            );
            let result = solver.solve_with(|_| {
                calls += 1;
                if calls == fatal_call {
                    device.destroy();
                }
                ControlFlow::Continue(())
            });
            if backend == Backend::Gpu {
                assert!(matches!(result, Err(Error::DeviceLost(_))), "{result:?}");
                assert!(matches!(solver.solve(), Err(Error::DeviceLost(_))));
                let again = Solver::with_device(&disk(), &on_own_device(backend), &device, &queue);
                assert!(matches!(again, Err(Error::DeviceLost(_))), "{again:?}");
            } else {
                let solution = result.unwrap();
                assert!(
                    solution.report().backend == "cpu"
                        && solution.report().warnings[0].contains("lost")
                );
                assert_eq!(difference(&solution, &expected), 0.0);
            }
        }
    });
}

#[test]
fn small_bindings_and_buffers_change_nothing() {
    let expected = solve(&disk(), &on_own_device(Backend::Cpu));
    for_each_api(|api| {
        let (device, queue) = open(api, |limits| {
            (limits.max_buffer_size, limits.max_storage_buffer_binding_size) = (1 << 16, 1 << 16)
        });
        let solution = Solver::with_device(&disk(), &on_own_device(Backend::Gpu), &device, &queue)
            .unwrap()
            .solve()
            .unwrap();
        assert!(solution.report().backend == "gpu" && difference(&solution, &expected) < 1e-9);
    });
}
