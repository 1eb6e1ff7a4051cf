//! What is thin converges as fast as what is not: bodies, films, electrodes and the cells themselves.

use approx::assert_relative_eq;
use ghostmg::{Boundary, Error, Field, Grid, Material, Options, Problem, Smoother, Solver};

use crate::support::{ceiling, cpu, on_both_back_ends, solve, unit_box, with_tolerance};

fn formula(text: &str) -> Field {
    Field::formula(text).unwrap()
}

#[test]
fn a_body_far_thinner_than_a_cell_conducts_between_its_two_faces() {
    on_both_back_ends(|options| {
        for (dim, cells, thickness) in [(2, 128, 1e-4), (2, 128, 1e-5), (3, 12, 1e-4)] {
            let strip = formula(&format!("abs(y - 0.28*x - 0.371) - {thickness} / 2"));
            let problem = (Problem::new(unit_box(dim, cells)).domain("strip", strip))
                .boundary(
                    Boundary::dirichlet(1.0)
                        .on("strip")
                        .only_where(|[x, y, _]| y > 0.28 * x + 0.371),
                )
                .boundary(Boundary::dirichlet(0.0).on("strip"));
            let report = solve(&problem, options).report().clone();
            assert_relative_eq!(report.boundaries[0].flux * thickness, 1.0784, max_relative = 1e-4);
            assert!(report.iterations <= ceiling(3), "{thickness}: {report:?}");
        }
    });
}

#[test]
fn a_skin_of_any_thinness_under_a_dirichlet_boundary() {
    on_both_back_ends(|options| {
        for (cells, skin) in [(64, 1e-4), (64, 1e-7), (20, 1e-7)] {
            let disk = |radius: f64| formula(&format!("hypot(x - 0.5, y - 0.5) - {radius}"));
            let problem = (Problem::new(unit_box(2, cells)).domain("disk", disk(0.4)).source(4.0))
                .material(Material::region(disk(0.4 - skin)).diffusion(1e3))
                .boundary(Boundary::dirichlet(0.0));
            let solution = solve(&problem, options);
            let centre = solution.value([0.5, 0.5]).unwrap();
            assert_relative_eq!(centre, 1.6e-4 + 0.8 * skin, max_relative = 1e-2);
            assert!(solution.report().iterations <= ceiling(3), "{:?}", solution.report());
            // Here it is rounding that ends the iteration.
            let report = solve(&problem, &with_tolerance(options, 1e-12)).report().clone();
            assert!(report.iterations <= ceiling(12), "{report:?}");
        }
    });
}

#[test]
fn thin_electrodes_and_wires() {
    let shapes = [
        (2, 128, "-max(abs(0.8*x + 0.6*y - 0.7) - 0.2, abs(0.8*y - 0.6*x - 0.107) - 1e-5)"),
        (3, 24, "-max(abs(x - 0.5) - 0.21, abs(y - 0.5) - 0.3, abs(z - 0.1*x - 0.46) - 1e-4)"),
        (3, 24, "0.01 - hypot(x - 0.4 - 0.3*z, y - 0.6 + 0.17*z)"),
    ];
    for (dim, cells, shape) in shapes {
        for condition in [Boundary::dirichlet(1.0), Boundary::floating(1.0)] {
            let problem = (Problem::new(unit_box(dim, cells)).domain("electrode", formula(shape)))
                .boundary(condition.on("electrode"))
                .boundary(Boundary::dirichlet(0.0).on("xmin"));
            let report = solve(&problem, &with_tolerance(&cpu(), 1e-10)).report().clone();
            assert!(report.iterations <= ceiling(8), "{shape}: {report:?}");
        }
    }
}

/// A foil that is heated evenly, and held at both ends.
fn foil(dim: usize, thickness: f64) -> Problem {
    let mut max = vec![1.0; dim];
    max[dim - 1] = thickness;
    let cells = vec![if dim == 2 { 64 } else { 12 }; dim];
    (Problem::new(Grid::with_cells(vec![0.0; dim], max, cells).unwrap()).source(2.0))
        .boundary(Boundary::dirichlet(1.0).on("xmin"))
        .boundary(Boundary::dirichlet(0.5).on("xmax"))
}

#[test]
fn flat_cells_carry_a_flow_along_their_length() {
    for (dim, thickness) in [(2, 1e-5), (2, 1e-7), (3, 1e-5)] {
        let report = solve(&foil(dim, thickness), &cpu()).report().clone();
        assert_relative_eq!(report.boundaries[1].flux, -1.5 * thickness, max_relative = 1e-6);
        assert!(report.iterations <= ceiling(3), "{report:?}");
    }
    // As a fin, it has u = cosh(m (1 - x)) / cosh(m) with m² = 2 β / thickness.
    let fin = Problem::new(*foil(2, 1e-5).grid())
        .boundary(Boundary::dirichlet(1.0).on("xmin"))
        .boundary(Boundary::robin(2e-5, 0.0).on("ymin"))
        .boundary(Boundary::robin(2e-5, 0.0).on("ymax"));
    on_both_back_ends(|options| {
        let flux = Solver::new(&fin, options).unwrap().solve().unwrap().report().boundaries[0].flux;
        assert_relative_eq!(flux, 2e-5 * 2f64.tanh(), max_relative = 1e-3);
    });
}

#[test]
fn a_failure_names_its_own_cause() {
    let message = |problem: &Problem, options: &Options| {
        let error = Solver::new(problem, options).unwrap().solve().unwrap_err();
        assert!(matches!(error, Error::NotConverged(_)), "{error}");
        error.to_string()
    };
    let core = || Material::region(formula("hypot(x - 0.5, y * 1e12 - 0.5) - 0.3"));
    let flat = message(&foil(2, 1e-12).material(core().diffusion(1e6)), &cpu());
    assert!(flat.contains("1e12 times as long") && !flat.contains("contrast"), "{flat}");

    let core = Material::region(formula("hypot(x - 0.5, y - 0.5) - 0.3")).diffusion(2e6);
    let mut weak = cpu();
    (weak.smoother, weak.eta, weak.max_iterations) = (Smoother::Jacobi, 0, 1);
    let short = message(&foil(2, 1.0).material(core), &weak);
    assert!(short.contains("max-iterations") && short.contains("default smoother, eta"), "{short}");
}
