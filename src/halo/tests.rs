//! Several ranks find what one process does.

use approx::assert_abs_diff_eq;

use super::threads::on_ranks;
use crate::testing::{blob, noise, porous, scans, unit_box};
use crate::{
    Backend, Boundary, EffectiveOptions, Error, Field, Grid, Material, Options, Point, Problem,
    Ranks, Solution, Solver, Tolerance, effective,
};

fn options(ranks: Ranks) -> Options {
    let tolerance = Tolerance::Relative(1e-11);
    Options { backend: Backend::Cpu, tolerance, ranks, ..Options::default() }
}

fn solve(problem: &Problem, ranks: Ranks) -> crate::Result<Solution> {
    Solver::new(problem, &options(ranks))?.solve()
}

fn formula(text: &str) -> Field {
    Field::formula(text).unwrap()
}

/// The numbers of a report that do not depend on the ranks.
fn figures(solution: &Solution) -> Vec<f64> {
    let report = solution.report();
    let boundaries =
        report.boundaries.iter().flat_map(|at| [at.measure, at.flux, at.value.unwrap_or(0.0)]);
    let materials = report.materials.iter().flat_map(|at| [at.volume, at.mean, at.min, at.max]);
    let interfaces = report.interfaces.iter().flat_map(|at| [at.measure, at.flux]);
    let materials = materials.chain(interfaces);
    let probes =
        report.probes.iter().flat_map(|at| at.gradient.iter().flatten().chain(&at.value).copied());
    let errors = report.error.iter().flat_map(|at| [at.l2, at.h1, at.max, at.rms]);
    let totals =
        [report.unknowns as f64, report.warnings.len() as f64, report.volume, report.integral];
    totals.into_iter().chain(boundaries).chain(materials).chain(probes).chain(errors).collect()
}

fn assert_same_on_ranks(problem: &Problem, counts: &[usize]) {
    let alone = solve(problem, Ranks::default()).unwrap();
    let (values, expected) = (alone.to_array(), figures(&alone));
    let size = values.iter().fold(0.0, |most, u| u.abs().max(most));
    for &count in counts {
        let case = format!("{count} ranks on {:?}", problem.grid().cells());
        let mut found = vec![false; values.len()];
        for part in &on_ranks(count, |ranks| solve(problem, ranks).unwrap()) {
            let [iterations, serial] = [part, &alone].map(|of| of.report().iterations);
            assert!(iterations <= serial + 2, "{case}: {iterations} for {serial}");
            assert_eq!(figures(part).len(), expected.len(), "{case}");
            for (number, (own, expected)) in figures(part).into_iter().zip(&expected).enumerate() {
                let is_close = (own - expected).abs() <= 1e-7 * (size + expected.abs());
                assert!(is_close, "{case}, figure {number}: {own} for {expected}");
            }
            let (partition, [_, ny, nz]) = (part.partition(), problem.grid().nodes());
            for (at, own) in part.to_array().into_iter().enumerate().filter(|at| !at.1.is_nan()) {
                let slab = [at / nz % ny, at % nz][partition.lattice.slab_axis() - 1];
                if partition.node_slabs().contains(&slab) {
                    let expected = values[at];
                    assert!((own - expected).abs() <= 1e-8 * size, "{case}: {own} for {expected}");
                    found[at] = true;
                }
            }
        }
        assert!(found.iter().zip(&values).all(|(found, u)| *found != u.is_nan()));
    }
}

#[test]
fn cut_shapes_with_every_condition() {
    for cells in [&[40][..], &[75, 70], &[90, 13], &[19, 18, 23]] {
        let at = &[0.21, 0.33, 0.3][..cells.len()];
        let problem = blob(cells).exact(formula("x * x")).probe(at).point(at, 0.1);
        assert_same_on_ranks(&problem, &[2, 3, 4]);
    }
}

#[test]
fn pores_pockets_and_grains() {
    for cells in [&[70, 61][..], &[16, 15, 21]] {
        assert_same_on_ranks(&porous(cells, false), &[2, 3]);
        assert_same_on_ranks(&porous(cells, true), &[2, 3]);
    }
}

#[test]
fn materials_whose_surfaces_cross_or_lie_on_partition_interfaces() {
    let disk = Material::region(formula("hypot(x - 0.5, y - 0.45) - 0.2"));
    let problem = unit_box(&[48, 48])
        .material(disk.diffusion(300.0).power(2.0))
        .material(Material::region(formula("y - 0.5")).diffusion(0.1).contact(0.3))
        .source(formula("exp(-((x - 0.2)^2 + (y - 0.5)^2) / 0.004^2) * 1e4"))
        .boundary(Boundary::dirichlet(1.0).on("xmin").only_where(|[_, y, _]| y < 0.5))
        .boundary(Boundary::dirichlet(0.0).on("xmin"))
        .boundary(Boundary::floating(0.5).on("xmax"));
    // With a rank for each row, some partition interface lies on the flat surface.
    assert_same_on_ranks(&problem, &[2, 3]);
    let small = Grid::with_cells([0.0; 2], [1.0; 2], [12, 8]).unwrap();
    assert_same_on_ranks(&problem.clone().with_grid(small), &[8, 11]);
    let flat = crate::Interface::between("equation", "material 2").power(1.0).jump(formula("x"));
    let round = crate::Interface::around("material 1").source(formula("ny")).contact(0.01);
    let problem = problem.interface(flat).interface(round);
    assert_same_on_ranks(&problem, &[3]);
    assert_same_on_ranks(&problem.with_grid(small), &[8]);
}

#[test]
fn floating_conductors_across_seams_and_partition_interfaces() {
    let problem = (unit_box(&[70, 64]).periodic(0))
        .domain("bar", formula("0.11 - hypot(mod(x + 0.48, 1) - 0.5, 0.4 * (y - 0.5))"))
        .domain("bead", formula("0.02 - hypot(x - 0.5, y - 0.505)"))
        .boundary(Boundary::floating(1.0).on("bar"))
        .boundary(Boundary::floating(-0.3).on("bead"));
    let grounded = problem.clone().boundary(Boundary::dirichlet(2.0).on("ymin"));
    assert_same_on_ranks(&grounded, &[2, 3]);
    assert_same_on_ranks(&problem.boundary(Boundary::floating(-0.7).on("ymax")), &[2]);
}

#[test]
fn periodic_boxes_singular_or_not() {
    let hole = formula("0.23 - hypot(mod(x + 0.45, 1) - 0.5, mod(y + 0.6, 1) - 0.5)");
    let cell =
        unit_box(&[67, 61]).periodic(0).periodic(1).source(formula("sin(2*pi*x) * cos(2*pi*y)"));
    assert_same_on_ranks(&cell, &[2, 3]);
    assert_same_on_ranks(&cell.domain("hole", hole).boundary(Boundary::dirichlet(0.0)), &[2, 4]);
    let duct = unit_box(&[13, 14, 21]).periodic(2).source(formula("1 + sin(2*pi*z)"));
    assert_same_on_ranks(&duct.boundary(Boundary::dirichlet(0.0).on("box")), &[2, 3]);
}

#[test]
fn images_and_their_conductivities() {
    for problem in scans(1).into_iter().chain(scans(2).into_iter().take(1)) {
        let last = problem.grid().dim() - 1;
        assert_same_on_ranks(&problem, &[2, 4]);
        assert_same_on_ranks(&problem.clone().periodic(last), &[3]);
        assert_same_conductivity(&problem);
    }
    let hole = formula("0.3 - hypot(x - 0.5, y - 0.45)");
    assert_same_conductivity(&unit_box(&[40, 40]).domain("hole", hole));
}

fn assert_same_conductivity(problem: &Problem) {
    for periodic in [false, true] {
        let figures = |ranks: Ranks| {
            let solver = options(ranks);
            let asked =
                EffectiveOptions { periodic, tolerance: 1e-10, solver, ..Default::default() };
            let report = effective(problem, &asked).unwrap();
            let axes =
                report.axes.iter().flat_map(|at| [at.value, at.lower.unwrap_or(0.0), at.connected]);
            Vec::from_iter(axes.chain(report.tensor.into_iter().flatten().flatten()))
        };
        let alone = figures(Ranks::default());
        for own in on_ranks(3, figures) {
            assert_abs_diff_eq!(own[..], alone[..], epsilon = 1e-7);
        }
    }
}

#[test]
fn more_ranks_than_rows() {
    let strip = unit_box(&[30, 30]).domain("strip", formula("abs(y - 0.51) - 0.03")).source(1.0);
    assert_same_on_ranks(&strip.boundary(Boundary::dirichlet(0.0)), &[5]);
    let plate = unit_box(&[9, 8, 2]).source(1.0);
    assert_same_on_ranks(&plate.boundary(Boundary::dirichlet(0.0).on("xmin")), &[4]);
}

#[test]
fn an_error_on_one_rank_is_that_of_all() {
    let spoilt = |[_, y, _]: Point| if y > 0.9 { f64::NAN } else { 1.0 };
    let held = unit_box(&[40, 40]).boundary(Boundary::dirichlet(0.0));
    let problems =
        [held.clone().source(spoilt), held.clone().diffusion(spoilt), held.clone().exact(spoilt)];
    let outcomes = on_ranks(3, |ranks| {
        let errors = problems.each_ref().map(|problem| solve(problem, ranks.clone()).unwrap_err());
        // The ranks are in step again afterwards.
        (errors, solve(&held.clone().source(1.0), ranks).unwrap().report().integral)
    });
    for (errors, integral) in &outcomes {
        assert_abs_diff_eq!(*integral, 0.0351, epsilon = 1e-4);
        for (error, own) in errors.iter().zip(&outcomes[2].0) {
            assert!(matches!(own, Error::BadValue { .. }) && error.is_input(), "{error:?}");
            assert_eq!(error.to_string(), own.to_string());
        }
    }
}

#[test]
fn gathering_keeps_the_order_of_the_ranks() {
    let part = |rank: usize| Vec::from_iter((0..rank % 3).map(|i| noise(rank + i)));
    for count in 1..=7 {
        let all = Vec::from_iter((0..count).map(part));
        let gathered = on_ranks(count, |ranks| ranks.gather(&part(ranks.number())).unwrap());
        assert!(gathered.iter().all(|own| *own == all));
    }
}
