//! Sources and conditions keep their totals: small sources, exact patches, floating conductors and
//! bodies of revolution.

use std::f64::consts::{PI, TAU};

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::{Boundary, Error, Field, Grid, Material, Patch, Point, Problem, Solver};
use proptest::prelude::*;

use crate::support::{ceiling, cpu, on_both_back_ends, order, seeded, solve, unit_box};

const CELLS: usize = 10;

/// All that leaves through a cold `xmin`.
fn outflow(problem: Problem) -> f64 {
    -solve(&problem.boundary(Boundary::dirichlet(0.0).on("xmin").named("sink")), &cpu())
        .flux("sink")
        .unwrap()
}

/// A formula of each axis's distance from `centre`, joined by `between`.
fn by_axis(dim: usize, centre: Point, term: impl Fn(String) -> String, between: &str) -> String {
    let terms =
        (0..dim).map(|axis| term(format!("({} - {})", ["x", "y", "z"][axis], centre[axis])));
    terms.collect::<Vec<_>>().join(between)
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_small_source_keeps_its_total(dim in 1..=3usize, centre in [0.4..0.6, 0.4..0.6, 0.4..0.6], power in -2.0..-0.1, kind in 0..3usize, cut: bool) {
        let size = 10f64.powf(power) / CELLS as f64;
        let squared = by_axis(dim, centre, |arm| format!("{arm}^2"), " + ");
        let (formula, total) = match kind {
            0 => (format!("exp(-({squared}) / {size}^2)"), PI.powf(dim as f64 / 2.0)),
            1 => (format!("{squared} < {size}^2"), [2.0, PI, 4.0 * PI / 3.0][dim - 1]),
            _ => (by_axis(dim, centre, |arm| format!("abs{arm} < {size}"), " and "), 2f64.powi(dim as i32)),
        };
        let mut problem = Problem::new(unit_box(dim, CELLS)).source(Field::formula(&formula).unwrap());
        if cut {
            problem = problem.material(Material::region(move |[x, y, _]: Point| centre[0] - x + 0.3 * (y - centre[1]) * f64::from(dim > 1)).diffusion(3.0));
        }
        assert_relative_eq!(outflow(problem) / size.powi(dim as i32), total, max_relative = if dim == 3 && kind > 0 { 1e-2 } else { 1e-3 });
    }

    #[test]
    fn points_and_powers_keep_their_totals(dim in 1..=3usize, centre in [0.2..0.8, 0.2..0.8, 0.2..0.8], power in -1.5..0.3) {
        let radius = 10f64.powf(power) / CELLS as f64;
        let heater = format!("sqrt({}) - {radius}", by_axis(dim, centre, |arm| format!("{arm}^2"), " + "));
        let problem = (Problem::new(unit_box(dim, CELLS)).point(&centre[..dim], 1.0))
            .material(Material::region(Field::formula(&heater).unwrap()).power(2.0))
            .boundary(Boundary::power(4.0).on("xmax"));
        assert_relative_eq!(outflow(problem), 7.0, max_relative = 1e-5);
    }

    #[test]
    #[cfg(feature = "files")]
    fn a_patch_has_its_own_area(dim in 2..=3usize, y in 0.3..0.7, z in 0.3..0.7, power in -1.5..0.3, round: bool) {
        let size = 10f64.powf(power) / CELLS as f64;
        let (test, area) = match (dim, round) {
            (2, _) => (format!("abs(y - {y}) < {size}"), 2.0 * size),
            (_, true) => (format!("hypot(y - {y}, z - {z}) < {size}"), PI * size * size),
            _ => (format!("abs(y - {y}) < {size} and abs(z - {z}) < {size}"), 4.0 * size * size),
        };
        let grid = format!("[grid]\nmin = {:?}\nmax = {:?}\ncells = {CELLS}", vec![0; dim], vec![1; dim]);
        let text = format!("{grid}\n[[boundary]]\non = 'xmax'\nwhere = '{test}'\nneumann = 1");
        let problem = ghostmg::ProblemFile::parse(&text).unwrap().problem().unwrap();
        assert_relative_eq!(outflow(problem), area, max_relative = if dim == 2 { 1e-6 } else { 1e-3 });
    }
}

#[test]
fn a_point_source_has_the_field_of_greens_function() {
    let problem = Problem::new(Grid::new([-1.0, -1.0], [1.0, 1.0], 127).unwrap())
        .domain("disk", |[x, y, _]: Point| (x - 0.003).hypot(y) - 0.9)
        .point([0.003, 0.0], TAU)
        .boundary(Boundary::dirichlet(0.0));
    assert_abs_diff_eq!(
        solve(&problem, &cpu()).value([0.003, 0.3]).unwrap(),
        3f64.ln(),
        epsilon = 1e-3
    );
}

/// Two plates across the unit box, one of them thinner than a cell, with these fluxes.
fn plates(dim: usize, fluxes: [f64; 2]) -> Problem {
    Problem::new(unit_box(dim, CELLS))
        .domain("thin", |[x, ..]: Point| 0.01 - (x - 0.33).abs())
        .domain("thick", |[x, ..]: Point| 0.1 - (x - 0.74).abs())
        .boundary(Boundary::floating(fluxes[0]).on("thin").named("thin"))
        .boundary(Boundary::floating(fluxes[1]).on("thick"))
}

#[test]
fn floating_conductors_take_the_potentials_that_give_their_fluxes() {
    for dim in 1..=3 {
        let problem = plates(dim, [0.0, 2.0]).boundary(Boundary::dirichlet(5.0).on("xmin"));
        let mut solver = Solver::new(&problem, &cpu()).unwrap();
        for own in [0.0, -3.0] {
            solver.set_boundary_value("thin", own).unwrap();
            let report = solver.solve().unwrap().report().clone();
            let first = 5.0 + 0.32 * (2.0 + own);
            assert_abs_diff_eq!(report.boundaries[0].value.unwrap(), first, epsilon = 1e-5);
            assert_abs_diff_eq!(report.boundaries[1].value.unwrap(), first + 0.6, epsilon = 1e-5);
        }
        assert!(solver.set_boundary_value("thin", |[x, ..]: Point| x).is_err());
    }
}

/// `count` round holes along each axis between two plates, each with a `condition` of its own.
fn holes(dim: usize, cells: usize, count: usize, condition: impl Fn(usize) -> Boundary) -> Problem {
    let mut problem = Problem::new(unit_box(dim, cells));
    for hole in 0..count.pow(dim as u32) {
        let place = |axis: u32| ((hole / count.pow(axis) % count) as f64 + 0.53) / count as f64;
        let squared = by_axis(dim, [0, 1, 2].map(place), |arm| format!("{arm}^2"), " + ");
        let outside =
            Field::formula(&format!("{} - sqrt({squared})", 0.27 / count as f64)).unwrap();
        let name = format!("hole{hole}");
        problem = problem.domain(&name, outside).boundary(condition(hole).on(&name));
    }
    problem
        .boundary(Boundary::dirichlet(1.0).on("xmin"))
        .boundary(Boundary::dirichlet(0.0).on("xmax"))
}

#[test]
fn many_conductors_take_one_solve_and_act_as_their_potentials_do() {
    for (dim, cells, count) in [(2, 128, 6), (3, 24, 2)] {
        let charge = |hole: usize| 0.01 * (hole % 3) as f64;
        let floating = holes(dim, cells, count, |hole| Boundary::floating(charge(hole)));
        on_both_back_ends(|options| {
            let mut options = options.clone();
            options.patch = if dim == 2 { Patch::Device } else { Patch::Cpu };
            let mut solver = Solver::new(&floating, &options).unwrap();
            let first = solver.solve().unwrap().report().clone();
            assert!(first.iterations <= ceiling(5), "{first:?}");
            assert!(solver.solve().unwrap().report().iterations <= 1);
            let potential =
                |hole: usize| Boundary::dirichlet(first.boundaries[hole].value.unwrap());
            let fixed = solve(&holes(dim, cells, count, potential), &cpu()).report().clone();
            for hole in 0..count.pow(dim as u32) {
                assert_abs_diff_eq!(fixed.boundaries[hole].flux, charge(hole), epsilon = 1e-5);
            }
        });
    }
}

#[test]
fn a_conductor_may_lie_in_a_material_of_any_contrast() {
    let ring = |radius: f64| move |[x, y, _]: Point| (x - 0.5).hypot(y - 0.5) - radius;
    for contrast in [1e-9, 1e9, 1e13] {
        let problem = (Problem::new(unit_box(2, 96)).domain("can", ring(0.45)))
            .domain("core", move |at| -ring(0.1)(at))
            .material(Material::region(ring(0.2)).diffusion(contrast))
            .boundary(Boundary::floating(TAU).on("core"))
            .boundary(Boundary::dirichlet(0.0));
        let report = solve(&problem, &cpu()).report().clone();
        let expected = 2.25f64.ln() + 2f64.ln() / contrast;
        assert_relative_eq!(report.boundaries[0].value.unwrap(), expected, max_relative = 2e-3);
        assert!(report.iterations <= ceiling(8), "{report:?}");
    }
}

#[test]
fn conductors_with_no_ground_need_fluxes_that_cancel() {
    let report = solve(&plates(2, [1.0, -1.0]), &cpu()).report().clone();
    let [thin, thick] = [0, 1].map(|at| report.boundaries[at].value.unwrap());
    assert_abs_diff_eq!(thin - thick, 0.3, epsilon = 1e-6);
    assert!(report.warnings.iter().any(|text| text.contains("only floating conductors")));
    let unbalanced = Solver::new(&plates(2, [1.0, 1.0]), &cpu()).unwrap().solve();
    assert!(matches!(unbalanced, Err(Error::Incompatible { .. })), "{unbalanced:?}");
}

#[test]
fn a_body_of_revolution_has_the_totals_of_the_whole() {
    let r = |[x, y, _]: Point| x.hypot(y);
    let grid = Grid::new([0.0, -1.0], [1.0, 1.0], 128).unwrap();
    // A heated ball in a cooled shell, with a flux of 1 / r² between them.
    let ball = Material::region(move |at| r(at) - 0.4).diffusion(5.0).contact(0.16).power(4.0 * PI);
    let problem = (Problem::new(grid).axisymmetric().domain("shell", move |at| r(at) - 0.8))
        .material(ball)
        .boundary(Boundary::robin(1.5625, 0.0));
    let report = solve(&problem, &cpu()).report().clone();
    let (skin, ball) = (&report.boundaries[0], &report.materials[0]);
    let found = [skin.flux, skin.measure, skin.value.unwrap(), ball.volume, ball.mean, ball.max];
    let expected = [-4.0 * PI, 2.56 * PI, 1.0, 0.256 * PI / 3.0, 3.35, 3.5];
    assert_relative_eq!(found[..], expected[..], max_relative = 2e-3);

    let exact = |[x, y, _]: Point| x * x + y.sin();
    let problem = (Problem::new(grid).axisymmetric().reaction(30.0).exact(exact))
        .source(move |at: Point| 30.0 * exact(at) + at[1].sin() - 4.0)
        .boundary(Boundary::dirichlet(exact));
    assert!(order(&problem, &cpu(), [32, 128]) > 1.9);
}
