//! Bodies of revolution: `u = y` is exact, and the gradient is right on the axis.

use approx::assert_abs_diff_eq;
use ghostmg::{
    Boundary, Field, Grid, Image, Material, Options, Order, Penalty, Point, Problem, ProblemFile,
};

use crate::support::{cpu, on_both_back_ends, solve, with_tolerance};

fn height(at: Point) -> f64 {
    at[1]
}

/// Each kind of condition that `u = y` meets, for a diffusion of 3.
fn conditions() -> [Boundary; 4] {
    let robin = |beta: f64| {
        Boundary::robin(beta, Field::with_normal(move |at, n| 3.0 * n[1] + beta * at[1]))
    };
    let neumann = Boundary::neumann(Field::with_normal(|_, normal| 3.0 * normal[1]));
    [Boundary::dirichlet(height), neumann, robin(2.0), robin(1e5)]
}

#[track_caller]
fn assert_height(problem: &Problem, options: &Options, bound: f64) {
    let solution = solve(&problem.clone().exact(height), &with_tolerance(options, 1e-13));
    let error = solution.report().error.unwrap();
    assert!(error.max < bound && error.h1 < 100.0 * bound, "{error:?}");
}

#[test]
fn flux_at_the_axis() {
    let file = ProblemFile::parse(include_str!("../cases/touching/flux-at-the-axis.toml")).unwrap();
    on_both_back_ends(|options| {
        let probe = solve(&file.problem().unwrap(), options).report().probes[0].clone();
        assert_abs_diff_eq!(probe.value.unwrap(), 1.0, epsilon = 1e-11);
        assert_abs_diff_eq!(probe.gradient.unwrap()[..], [0.0, 1.0], epsilon = 1e-9);
    });
}

#[test]
fn the_height_is_exact_on_any_body() {
    let grid = Grid::with_cells([0.0, -1.0], [1.0, 1.0], [23, 37]).unwrap();
    let whole = || Problem::new(grid).axisymmetric().diffusion(3.0);
    let ball = |[x, y, _]: Point| x.hypot(y - 0.1) - 0.7;
    let lens = || Material::region(|[x, y, _]: Point| (0.5 * x).hypot(y) - 0.3);
    let bodies = [
        whole(),
        whole().domain("ball", ball),
        whole().domain("cavity", move |at| -ball(at)),
        whole().domain("cone", |[x, y, _]: Point| y + 1.3 * x - 0.8),
        whole().domain("ring", |[x, y, _]: Point| (x - 0.5).hypot(y) - 0.31),
        whole().domain("bore", |at: Point| 0.01 - at[0]),
        whole().material(lens()),
        whole().domain("ball", ball).material(lens()),
    ];
    for body in &bodies {
        for condition in conditions() {
            assert_height(&body.clone().boundary(condition), &cpu(), 1e-10);
        }
    }
    let mixed = bodies[7].clone().boundary(conditions()[0].clone().only_where(|at| at[1] < 0.0));
    let mixed = mixed.boundary(conditions()[1].clone());
    on_both_back_ends(|options| assert_height(&mixed, options, 1e-10));
    for penalty in [Penalty::Global, Penalty::ClosedForm] {
        let mut options = cpu();
        options.penalty = penalty;
        assert_height(&mixed, &options, 1e-10);
    }
    // Here single precision rounds the weights of the columns.
    let tube = Problem::new(Grid::new([0.37, -1.0], [1.0, 1.0], 40).unwrap()).axisymmetric();
    let tube = tube.diffusion(3.0).domain("ball", ball).boundary(conditions()[2].clone());
    assert_height(&tube, &cpu(), 1e-7);
}

#[test]
fn the_height_is_exact_in_coaxial_materials() {
    let plates = |problem: Problem| {
        problem.axisymmetric().boundary(Boundary::dirichlet(height).on("ymin").on("ymax"))
    };
    for radius in [0.02, 0.25, 0.41] {
        let core = Material::region(move |at: Point| at[0] - radius).diffusion(64.0).contact(0.1);
        let rod = Problem::new(Grid::new([0.0, 0.0], [1.0, 1.0], 16).unwrap()).material(core);
        assert_height(&plates(rod), &cpu(), 1e-10);
    }
    let labels = Vec::from_iter((0..16 * 16).map(|at| (at / 16 / 6) as u8));
    let scan = Problem::on_image(&Image::new([16, 16], &labels, Order::C).unwrap()).unwrap();
    let scan = scan.material(Material::labels(0.0..=0.0).diffusion(64.0));
    assert_height(&plates(scan.material(Material::labels(1.0..=1.0))), &cpu(), 1e-9);
}

#[test]
fn the_gradient_converges_on_the_axis() {
    let exact = |[x, y, _]: Point| (1.0 + x * x) * y.exp();
    let flux = Field::with_normal(move |at, n| 2.0 * at[0] * at[1].exp() * n[0] + exact(at) * n[1]);
    let errors = [32, 128].map(|cells| {
        let problem = (Problem::new(Grid::new([0.0, 0.0], [1.0, 1.0], cells).unwrap()))
            .axisymmetric()
            .source(move |at: Point| -4.0 * at[1].exp() - exact(at))
            .boundary(Boundary::neumann(flux.clone()).on("ymax"))
            .boundary(Boundary::dirichlet(exact));
        let solution = solve(&problem, &cpu());
        let error = |y: f64| {
            let [radial, axial, _] = solution.gradient([0.0, y]).unwrap();
            assert_abs_diff_eq!(radial, 0.0, epsilon = 1e-12);
            (axial / y.exp() - 1.0).abs()
        };
        [0.0, 0.37, 1.0].map(error)
    });
    // Where the axis meets a Dirichlet boundary, it is of first order.
    for (at, least) in [0.85, 1.9, 1.9].into_iter().enumerate() {
        assert!(
            (errors[0][at] / errors[1][at]).log(4.0) > least && errors[1][at] < 2.5e-3,
            "{errors:?}"
        );
    }
}
