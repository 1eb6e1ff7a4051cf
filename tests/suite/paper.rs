//! The paper's problems: accuracy, iteration counts and convergence factors.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::{Cycle, Method, Options, Penalty, Problem, ProblemFile, Smoother, Snapping, Solver};

use crate::adapters::for_each_api;
use crate::support::{
    cpu, difference, gpu, on_both_back_ends, on_every_back_end, on_one_api, refined, solve,
    with_tolerance,
};

/// Each domain with an independent model's root mean square error at 128 and 512 cells.
const DOMAINS: [(&str, [f64; 2]); 5] = [
    ("disk", [1.79e-5, 1.12e-6]),
    ("annulus", [6.45e-5, 4.02e-6]),
    ("flower", [8.10e-5, 5.07e-6]),
    ("leaf", [5.51e-5, 3.47e-6]),
    ("hourglass", [6.86e-5, 4.33e-6]),
];

pub fn example(name: &str, cells: usize) -> Problem {
    refined(&ProblemFile::example(name).unwrap().problem().unwrap(), cells)
}

fn factor(problem: &Problem, options: &Options) -> f64 {
    Solver::new(problem, options).unwrap().factor().unwrap().factor
}

fn papers_settings(cycle: Cycle, eta: usize) -> Options {
    let mut options = cpu();
    (options.cycle, options.eta, options.coarsest) = (cycle, eta, Some(8));
    (options.smoother, options.penalty, options.snapping) =
        (Smoother::Lexicographic, Penalty::ClosedForm, Snapping::Raw);
    options
}

#[test]
fn the_error_is_second_order_and_that_of_the_reference() {
    for (name, reference) in DOMAINS {
        let [coarse, middle, fine] = [128, 512, 1024]
            .map(|cells| solve(&example(name, cells), &cpu()).report().error.unwrap());
        assert!((coarse.l2 / fine.l2).log(8.0) >= 1.9, "{name}");
        assert!((coarse.h1 / fine.h1).log(8.0) >= 0.95, "{name}");
        assert_relative_eq!(coarse.rms, reference[0], max_relative = 0.06);
        assert_relative_eq!(middle.rms, reference[1], max_relative = 0.06);
    }
}

#[test]
fn any_grid_takes_few_iterations_and_the_automatic_rule_is_enough() {
    for (name, _) in DOMAINS {
        for cells in [128, 256, 1000, 1023, 2048] {
            let problem = example(name, cells);
            let tight = solve(&problem, &with_tolerance(&cpu(), 1e-10));
            assert!(
                tight.report().iterations <= 4,
                "{name} at {cells}: {:?}",
                tight.report().residuals
            );
            let [automatic, converged] = [cpu(), with_tolerance(&cpu(), 1e-14)]
                .map(|options| solve(&problem, &options).report().error.unwrap().l2);
            assert_relative_eq!(automatic, converged, max_relative = 0.01);
        }
    }
}

#[test]
fn the_gpu_takes_as_few_iterations_and_agrees_with_the_cpu() {
    for_each_api(|api| {
        for (name, _) in DOMAINS {
            let problem = example(name, 255);
            let [ours, theirs] =
                [gpu(api), cpu()].map(|options| solve(&problem, &with_tolerance(&options, 1e-12)));
            assert!(ours.report().residuals.iter().take(2 + 4).any(|&residual| residual <= 1e-10));
            assert!(difference(&ours, &theirs) <= 1e-9, "{name} on {api}");
        }
    });
}

#[test]
fn one_pass_of_full_multigrid_reaches_the_discretisation_error() {
    on_both_back_ends(|options| {
        let (mut one_pass, problem) = (options.clone(), example("disk", 512));
        one_pass.method = Method::Fmg;
        let [first, converged] =
            [&one_pass, options].map(|options| solve(&problem, options).report().clone());
        assert!(first.iterations == 0 && first.warnings.is_empty());
        assert!(first.error.unwrap().l2 <= 1.2 * converged.error.unwrap().l2);
    });
}

#[test]
fn one_pass_says_when_it_is_not_enough() {
    let (mut options, file) =
        (cpu(), ProblemFile::parse(include_str!("../cases/thin-slit.toml")).unwrap());
    options.method = Method::Fmg;
    assert!(solve(&file.problem().unwrap(), &options).report().warnings[0].contains("one pass"));
}

#[test]
fn every_method_cycle_and_smoother_gives_the_same_answer() {
    let problem = example("leaf", 150);
    let reference = solve(&problem, &with_tolerance(&cpu(), 1e-13));
    on_every_back_end(|options| {
        let choices = [
            (Method::Cycles, Cycle::W, 2, 1),
            (Method::Cg, Cycle::V, 0, 2),
            (Method::Cg, Cycle::TwoGrid, 2, 0),
        ];
        for (method, cycle, pre, post) in choices {
            for smoother in [Smoother::RedBlack, Smoother::Jacobi] {
                let mut options = with_tolerance(options, 1e-13);
                (options.method, options.cycle, options.pre, options.post, options.smoother) =
                    (method, cycle, pre, post, smoother);
                assert!(difference(&solve(&problem, &options), &reference) < 1e-9, "{options:?}");
            }
        }
    });
}

#[test]
fn the_1d_factors_are_those_of_the_reference() {
    let rows = [
        (Cycle::TwoGrid, Penalty::Fixed(1024.0 * 1024.0), [0.723, 0.904, 0.751, 0.423, 0.087]),
        (Cycle::TwoGrid, Penalty::Local, [0.088, 0.087, 0.087, 0.088, 0.087]),
        (Cycle::W, Penalty::Local, [0.123, 0.076, 0.077, 0.077, 0.077]),
    ];
    for (cycle, penalty, expected) in rows {
        for (theta, expected) in ["0.0099", "0.1", "0.5", "0.9", "1"].into_iter().zip(expected) {
            let (mut file, mut options) =
                (ProblemFile::example("interval").unwrap(), papers_settings(cycle, 0));
            file.set("theta1", theta).unwrap();
            (options.penalty, options.gamma, options.alpha) = (penalty, 1.1, 2.0);
            assert_abs_diff_eq!(
                factor(&refined(&file.problem().unwrap(), 1024), &options),
                expected,
                epsilon = 0.01
            );
        }
    }
}

#[test]
fn the_papers_settings_are_optimal_only_with_the_boundary_sweeps() {
    for cells in [64, 256] {
        for cycle in [Cycle::TwoGrid, Cycle::W] {
            for (name, _) in DOMAINS {
                assert!(
                    factor(&example(name, cells), &papers_settings(cycle, 4)) <= 0.11,
                    "{name} at {cells}"
                );
            }
            assert!(factor(&example("disk", cells), &papers_settings(cycle, 0)) > 0.2);
        }
    }
}

#[test]
fn the_default_factor_is_under_seven_hundredths() {
    on_both_back_ends(|options| {
        for (name, _) in DOMAINS {
            for cells in [64, if options.adapter.is_some() { 128 } else { 256 }] {
                assert!(
                    (0.005..=0.07).contains(&factor(&example(name, cells), options)),
                    "{name} at {cells}"
                );
            }
        }
    });
}

#[test]
fn patch_traffic_is_of_the_order_of_the_boundary() {
    on_one_api(|options| {
        let mut options = with_tolerance(options, 1e-10);
        options.handover = Options::default().handover;
        let report = solve(&example("disk", 2048), &options).report().clone();
        let (traffic, unknowns) = (report.gpu.unwrap(), report.unknowns as u64);
        assert!(report.iterations <= 4, "{report:?}");
        assert_eq!(traffic.cycles, report.iterations as u64 + 1);
        assert!(
            traffic.round_trips <= 64 * traffic.cycles
                && traffic.patch_bytes <= 2 * unknowns * traffic.cycles
        );
        // The load goes up and the answer comes down; the rest is the levels that the CPU has.
        assert!(!traffic.shader_f64 || traffic.vector_bytes < 20 * unknowns, "{traffic:?}");
    });
}
