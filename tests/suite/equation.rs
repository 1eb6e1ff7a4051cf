//! Coefficients, boundary conditions and fluxes, against known solutions.

use std::f64::consts::PI;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::{Boundary, Error, Field, Grid, Options, Point, Problem, Shape, Solver};

use crate::support::{
    cpu, on_both_back_ends, on_every_back_end, order, refined, solve, unit_box, with_tolerance,
};

fn formula(text: &str) -> Field {
    Field::formula(text).unwrap()
}

fn round(dim: usize) -> Problem {
    Problem::new(unit_box(dim, 64)).domain("round", Shape::ball(vec![0.5; dim], 0.41).unwrap())
}

#[test]
fn smooth_coefficients_keep_second_order_and_few_iterations() {
    // k = 1 + x² + y, c = 5 + x and u = sin(3x) cos(2y).
    let source = "(13*(1 + x^2 + y) + 5 + x)*sin(3*x)*cos(2*y) - 6*x*cos(3*x)*cos(2*y) + 2*sin(3*x)*sin(2*y)";
    let flux = "(1 + x^2 + y)*(3*cos(3*x)*cos(2*y)*nx - 2*sin(3*x)*sin(2*y)*ny)";
    on_both_back_ends(|options| {
        for (dim, cells) in [(2, [64, 512]), (3, [20, 60])] {
            let problem = (round(dim).diffusion(formula("1 + x^2 + y")).reaction(formula("5 + x")))
                .source(formula(source))
                .exact(formula("sin(3*x)*cos(2*y)"))
                .boundary(Boundary::neumann(formula(flux)).only_where(|[x, ..]| x < 0.4))
                .boundary(
                    Boundary::robin(
                        formula("2 + y"),
                        formula(&format!("{flux} + (2 + y)*sin(3*x)*cos(2*y)")),
                    )
                    .only_where(|[x, ..]| x < 0.6),
                )
                .boundary(Boundary::dirichlet(formula("sin(3*x)*cos(2*y)")));
            assert!(order(&problem, options, cells) >= 1.9, "{dim}D");
            let tight = solve(&refined(&problem, cells[1]), &with_tolerance(options, 1e-10));
            assert!(tight.report().iterations <= 4, "{dim}D");
        }
    });
}

#[test]
fn any_robin_coefficient_is_second_order() {
    for beta in [1e-3, 1.0, 1e3, 1e12] {
        let problem = round(2).source(4.0).boundary(Boundary::robin(
            beta,
            formula(&format!(
                "{beta:e}*(1 - (x - 0.5)^2 - (y - 0.5)^2) - 2*((x - 0.5)*nx + (y - 0.5)*ny)"
            )),
        ));
        let problem = problem.exact(formula("1 - (x - 0.5)^2 - (y - 0.5)^2"));
        assert!(order(&problem, &cpu(), [64, 512]) >= 1.9, "{beta}");
        let report = solve(&problem, &with_tolerance(&cpu(), 1e-11)).report().clone();
        assert_relative_eq!(report.boundaries[0].flux, -4.0 * report.volume, max_relative = 1e-7);
        assert!(report.iterations <= 6);
    }
}

#[test]
fn a_layered_wall_with_a_robin_face_has_its_series_resistance() {
    on_every_back_end(|options| {
        for dim in 2..=3 {
            let problem = (Problem::new(unit_box(dim, 20))
                .diffusion(|[x, ..]: Point| if x < 0.5 { 1.0 } else { 8.0 }))
            .boundary(Boundary::dirichlet(1.0).on("xmin").named("hot"))
            .boundary(Boundary::robin(4.0, 0.0).on("xmax").named("air"));
            let solution = solve(&problem, options);
            let expected = 1.0 / (0.5 + 0.5 / 8.0 + 0.25);
            assert_relative_eq!(solution.flux("hot").unwrap(), expected, max_relative = 1e-5);
            assert_relative_eq!(solution.flux("air").unwrap(), -expected, max_relative = 1e-5);
            assert_relative_eq!(
                solution.report().boundaries[2].measure,
                2.0 * (dim - 1) as f64,
                max_relative = 1e-12
            );
        }
    });
}

#[test]
fn faces_that_share_nodes_each_get_their_own_flux() {
    let plane = |[x, y, _]: Point| x + 3.0 * y;
    let faces = [("xmin", -1.0), ("xmax", 1.0), ("ymin", -3.0), ("ymax", 3.0)];
    let problem = faces.iter().fold(Problem::new(unit_box(2, 9)), |problem, (face, _)| {
        problem.boundary(Boundary::dirichlet(plane).on(*face).named(*face))
    });
    let solution = solve(&problem, &cpu());
    faces.iter().for_each(|(face, flux)| {
        assert_relative_eq!(solution.flux(face).unwrap(), flux, max_relative = 1e-9)
    });
}

#[test]
fn level_sets_of_any_scale_meet_in_sharp_corners() {
    let problem = Problem::new(unit_box(2, 30))
        .domain("ends", |[x, ..]: Point| 1e-12 * ((x - 0.5).abs() - 0.3137))
        .domain("sides", |[_, y, _]: Point| 1e9 * ((y - 0.5).abs() - 0.2211))
        .boundary(Boundary::dirichlet(|[x, ..]: Point| x).on("ends"))
        .exact(|[x, ..]: Point| x);
    let report = solve(&problem, &cpu()).report().clone();
    assert_relative_eq!(report.volume, 4.0 * 0.3137 * 0.2211, max_relative = 1e-12);
    assert_relative_eq!(report.boundaries[0].measure, 4.0 * 0.2211, max_relative = 1e-12);
    assert!(report.error.unwrap().max < 1e-10);
}

#[test]
fn each_singular_component_is_balanced_and_centred_by_itself() {
    let disks =
        Shape::ball([0.25, 0.5], 0.2).unwrap().union(Shape::ball([0.75, 0.5], 0.15).unwrap());
    let problem = Problem::new(unit_box(2, 128))
        .domain("disks", disks)
        .boundary(Boundary::neumann(Field::with_normal(|_, normal| normal[0])));
    on_every_back_end(|options| {
        let solution = solve(&problem, options);
        assert!(
            matches!(&solution.report().warnings[..], [only] if only.starts_with("2 closed parts"))
        );
        assert_abs_diff_eq!(solution.value([0.35, 0.5]).unwrap(), 0.1, epsilon = 1e-6);
        assert_abs_diff_eq!(solution.value([0.7, 0.5]).unwrap(), -0.05, epsilon = 1e-6);
    });
    // These sources cancel over the domain, but in neither component.
    let crossed =
        problem.source(|[x, ..]: Point| if x < 0.5 { 100.0 / 4.0 } else { -100.0 / 2.25 });
    assert!(
        matches!(Solver::new(&crossed, &cpu()), Err(Error::Incompatible { imbalance, .. }) if (imbalance / PI - 1.0).abs() < 0.01)
    );
}

#[test]
fn compatible_data_with_jumps_are_not_refused() {
    for cells in [37, 100, 211] {
        let pipe = Problem::new(unit_box(2, cells))
            .boundary(
                Boundary::neumann(1.0).on("xmin").only_where(|[_, y, _]| (y - 0.52).abs() < 0.1),
            )
            .boundary(Boundary::neumann(-0.2).on("xmax"));
        let halves = Problem::new(unit_box(2, cells))
            .source(|[x, ..]: Point| if x < 0.3 { 7.0 } else { -3.0 });
        for problem in [pipe, halves] {
            assert_abs_diff_eq!(solve(&problem, &cpu()).report().integral, 0.0, epsilon = 1e-12);
        }
    }
}

#[test]
fn a_strong_reaction_and_a_thin_strip_converge() {
    let strip = Problem::new(Grid::with_cells([0.0, 0.0], [1.0, 0.001], [2000, 2]).unwrap())
        .source(1.0)
        .boundary(Boundary::dirichlet(0.0).on("xmin"));
    let absorbing = round(2).reaction(1e14).source(2e14);
    on_every_back_end(|options| {
        for (problem, at, expected) in [(&strip, [1.0, 0.0], 0.5), (&absorbing, [0.5, 0.5], 2.0)] {
            let solution = solve(problem, options);
            assert_relative_eq!(solution.value(at).unwrap(), expected, max_relative = 1e-6);
            assert!(solution.report().iterations <= 4);
        }
    });
}

#[test]
fn many_thin_slits_and_many_islands_take_few_iterations() {
    let comb = (Problem::new(unit_box(2, 600))
        .domain("comb", formula("min(sin(100*x) - 0.6, y - 0.1)")))
    .source(1.0)
    .boundary(Boundary::dirichlet(0.0).on("ymin"));
    let islands = Problem::new(unit_box(2, 500))
        .domain("spots", formula("1.2 - sin(80*x) - sin(74*y)"))
        .boundary(Boundary::neumann(formula("nx")));
    on_both_back_ends(|options| {
        let mut options = options.clone();
        options.handover = Options::default().handover;
        let report = solve(&comb, &with_tolerance(&options, 1e-9)).report().clone();
        assert!(report.iterations <= 6, "{:?}", report.residuals);
        assert_relative_eq!(report.boundaries[0].flux, -report.volume, max_relative = 1e-7);
        assert!(solve(&islands, &options).report().iterations <= 2);
    });
}

#[test]
fn the_weakest_reaction_or_robin_condition_still_sets_the_constant_mode() {
    on_every_back_end(|options| {
        for weak in [1e-5, 1e-7, 1e-8, 1e-9, 1e-12, 1e-20] {
            let inflow = Boundary::neumann(formula("1e-8*nx"));
            let absorbing = round(2).reaction(weak).source(5.0 * weak).boundary(inflow);
            let cooled = round(2).source(weak).boundary(Boundary::robin(weak, 5.0 * weak));
            for (problem, expected) in [
                (absorbing, 5.0),
                (cooled, 5.205),
                (round(2).reaction(weak).source(5.0 * weak), 5.0),
            ] {
                let mut solver = Solver::new(&problem, options).unwrap();
                for _cold_and_warm in 0..2 {
                    assert_relative_eq!(
                        solver.solve().unwrap().value([0.5, 0.5]).unwrap(),
                        expected,
                        max_relative = 1e-3
                    );
                }
            }
        }
    });
}

#[test]
fn a_level_set_along_the_box_answers_to_the_names_of_its_faces() {
    let outline = Shape::polygon(&[[0.0, 0.0], [1.0, 0.0], [1.0, 0.5], [0.0, 0.5]]).unwrap();
    let problem = (Problem::new(unit_box(2, 10)).domain("bar", outline))
        .boundary(Boundary::dirichlet(0.0).on("xmin"))
        .boundary(Boundary::dirichlet(1.0).on("xmax").named("hot"));
    assert_relative_eq!(solve(&problem, &cpu()).flux("hot").unwrap(), 0.5, max_relative = 1e-9);
}

/// With `u = 0` the error is the "exact" field itself, whose integrals over a ball are known.
#[test]
fn the_error_norms_are_integrals_over_the_domain() {
    for dim in 1..=3 {
        let problem =
            refined(&round(dim), 100).boundary(Boundary::dirichlet(0.0)).exact(formula("x - 0.5"));
        let report = solve(&problem, &cpu()).report().clone();
        let error = report.error.unwrap();
        assert_relative_eq!(
            error.l2.powi(2),
            report.volume * 0.41 * 0.41 / (dim + 2) as f64,
            max_relative = 1e-3
        );
        assert_relative_eq!(error.h1.powi(2), report.volume, max_relative = 1e-9);
        assert_relative_eq!(error.max, 0.4, max_relative = 1e-12);
    }
}

#[test]
fn points_on_the_boundary_have_values_and_those_outside_are_named() {
    let problem = round(2)
        .boundary(Boundary::dirichlet(|[x, ..]: Point| x))
        .boundary(Boundary::neumann(0.0).named("idle"));
    let solution = solve(&problem.probe([0.5, 0.9115]).probe([2.0, 0.5]), &cpu());
    for (sin, cos) in (0..100).map(|i| f64::from(i).sin_cos()) {
        let at = [0.5 + 0.41 * cos, 0.5 + 0.41 * sin];
        assert_abs_diff_eq!(solution.value(at).unwrap(), at[0], epsilon = 1e-8);
        assert_abs_diff_eq!(solution.gradient(at).unwrap()[0], 1.0, epsilon = 1e-6);
    }
    let warnings = solution.report().warnings.join("\n");
    assert!(
        ["\"idle\"", "(0.5, 0.9115)", "(2, 0.5)"].iter().all(|name| warnings.contains(name)),
        "{warnings}"
    );
    assert!(solution.value([f64::NAN, 0.5]).is_none() && solution.value([0.5]).is_none());
}
