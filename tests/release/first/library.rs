//! Every function of the library that needs no files, on problems with known answers.

use std::f64::consts::PI;
use std::ops::ControlFlow;

use ghostmg::*;

use crate::assert_near;

/// `u = 0.64 - x² - y²` on a disk of radius 0.8.
pub fn disk(cells: usize) -> Result<Problem> {
    Ok(Problem::new(Grid::new([-1.0, -1.0], [1.0, 1.0], cells)?)
        .domain("disk", |[x, y, _]: Point| x.hypot(y) - 0.8)
        .source(4.0)
        .boundary(Boundary::dirichlet(0.0).named("rim")))
}

pub fn solve(problem: &Problem) -> Result<Solution> {
    Solver::new(problem, &Options::default())?.solve()
}

/// The area or volume of a shape in the box from -1 to 1.
pub fn measure(dim: usize, shape: Shape) -> Result<f64> {
    let grid = Grid::new(vec![-1.0; dim], vec![1.0; dim], if dim == 2 { 80 } else { 20 })?;
    Ok(solve(&Problem::new(grid).domain("shape", shape).reaction(1.0))?.report().volume)
}

#[test]
fn a_grid_describes_itself() -> Result<()> {
    let grid = Grid::new([0.0, 1.0], [2.0, 2.0], 8)?;
    assert_eq!(grid, Grid::with_cells(vec![0.0, 1.0], &[2.0, 2.0][..], [8, 4])?);
    assert_eq!((grid.dim(), grid.cells()), (2, &[8_usize, 4][..]));
    assert_eq!((grid.min(), grid.max()), (&[0.0, 1.0][..], &[2.0, 2.0][..]));
    assert_eq!(grid.spacing(), [0.25, 0.25, 0.0]);
    assert_eq!(disk(4)?.with_grid(grid).grid(), &grid);
    Ok(())
}

#[test]
fn a_solution_answers_questions() -> Result<()> {
    let problem = disk(64)?.exact(Field::formula("0.64 - x^2 - y^2")?).probe([0.5, 0.0]);
    let solution = solve(&problem)?;
    assert_eq!(solution.grid(), problem.grid());
    assert_near(solution.value([0.0, 0.0]).unwrap(), 0.64, 2e-3);
    assert_near(solution.gradient(vec![0.5, 0.0]).unwrap()[0], -1.0, 2e-3);
    assert_near(solution.flux("rim").unwrap(), -4.0 * PI * 0.64, 2e-2);
    assert_eq!((solution.value([0.9, 0.0]), solution.gradient([0.9, 0.0])), (None, None));
    assert_eq!(solution.flux("none"), None);

    let report: &Report = solution.report();
    assert!(report.converged && report.error.unwrap().max < 2e-3 && report.gpu.is_none());
    assert_eq!((report.backend.as_str(), &report.cells[..]), ("cpu", &[64, 64][..]));
    assert_near(report.integral, PI * 0.64 * 0.32, 3e-3);
    assert_eq!(report.probes[0].value, solution.value([0.5, 0.0]));

    let array: Vec<f64> = solution.to_array();
    assert!(array.len() == 65 * 65 && array[0].is_nan());
    assert_near(array[32 * 65 + 32], 0.64, 2e-3);
    Ok(())
}

#[test]
fn every_condition_and_field_holds_a_plane() -> Result<()> {
    // u = x + 10 y, which the method reproduces, with diffusion 2 and reaction 3.
    let u = |[x, y, _]: Point| x + 10.0 * y;
    let flux = |[nx, ny, _]: Point| 2.0 * (nx + 10.0 * ny);
    let problem = Problem::new(Grid::with_cells([0.0, 0.0], [1.0, 1.0], [8, 4])?)
        .diffusion(2.0)
        .reaction(Field::from(3.0))
        .source(Field::array([2, 2], vec![0.0, 30.0, 3.0, 33.0])?)
        .boundary(Boundary::dirichlet(u).on("xmin").on(String::from("ymin")))
        .boundary(
            Boundary::neumann(Field::with_normal(move |_, n| flux(n))).on("ymax").named("top"),
        )
        .boundary(
            Boundary::robin(5.0, Field::with_normal(move |at, n| flux(n) + 5.0 * u(at)))
                .only_where(|[x, _, _]| x > 0.9),
        );
    let mut options = Options::default();
    options.tolerance = Tolerance::Relative(1e-12);
    let solution = Solver::new(&problem, &options)?.solve()?;
    // The last index runs fastest.
    assert_near(solution.to_array()[5 * 6 + 3], 0.75 + 7.5, 1e-8);
    assert_near(solution.flux("top").unwrap(), 20.0, 1e-8);
    assert_near(solution.flux("boundary 3").unwrap(), 2.0, 1e-8);
    Ok(())
}

#[test]
fn a_solver_takes_new_data() -> Result<()> {
    let mut solver = Solver::new(&disk(48)?, &Options::default())?;
    let first = solver.solve()?;
    solver.set_boundary_value("rim", 1.0)?;
    solver.set_source(0.0)?;
    solver.set_exact(1.0)?;
    assert!(solver.solve()?.report().error.unwrap().max < 1e-3);

    // With the first answer as the source, u(0) = 3 R⁴ / 16 above the rim.
    solver.set_source(&first)?;
    solver.reset();
    let mut calls: Vec<Progress> = Vec::new();
    let solution = solver.solve_with(|progress| {
        calls.push(progress);
        ControlFlow::Continue(())
    })?;
    assert_near(solution.value([0.0, 0.0]).unwrap(), 1.0 + 3.0 * 0.64 * 0.64 / 16.0, 2e-3);
    assert!(!calls.is_empty());
    assert_near(first.value([0.0, 0.0]).unwrap(), 0.64, 3e-3);

    solver.reset();
    assert!(matches!(solver.solve_with(|_| ControlFlow::Break(())), Err(Error::Cancelled)));
    Ok(())
}

#[test]
fn every_option_gives_the_same_answer() -> Result<()> {
    let changes: [fn(&mut Options); 14] = [
        |o| (o.backend, o.threads, o.method) = (Backend::Cpu, Some(1), Method::Cg),
        |o| (o.backend, o.method, o.tolerance) = (Backend::Auto, Method::Cycles, Tolerance::Auto),
        |o| (o.method, o.cycle) = (Method::Fmg, Cycle::F),
        |o| (o.cycle, o.smoother) = (Cycle::V, Smoother::RedBlack),
        |o| (o.cycle, o.smoother) = (Cycle::W, Smoother::Jacobi),
        |o| (o.cycle, o.smoother) = (Cycle::TwoGrid, Smoother::Lexicographic),
        |o| (o.pre, o.post, o.eta) = (1, 2, 3),
        |o| (o.gamma, o.alpha, o.penalty) = (3.0, 2.0, Penalty::Local),
        |o| o.penalty = Penalty::ClosedForm,
        |o| o.penalty = Penalty::Global,
        |o| o.penalty = Penalty::Fixed(1e4),
        |o| o.snapping = Snapping::Distance,
        |o| o.snapping = Snapping::Raw,
        |o| (o.max_iterations, o.handover, o.adapter) = (50, 100, None),
    ];
    for change in changes {
        let mut options = Options::default();
        options.coarsest = Some(8);
        change(&mut options);
        let solution = Solver::new(&disk(48)?, &options)?.solve()?;
        assert_near(solution.value([0.0, 0.0]).unwrap(), 0.64, 1e-2);
    }
    Ok(())
}

#[test]
fn the_gpu_gives_it_too() -> Result<()> {
    let (mut options, adapters) = (Options::default(), devices());
    (options.backend, options.adapter) = (Backend::Gpu, Some("0".into()));
    match Solver::new(&disk(48)?, &options).and_then(|mut solver| solver.solve()) {
        Ok(solution) => {
            assert_eq!(solution.report().adapter.as_ref(), Some(&adapters[0].name));
            assert!(solution.report().backend == "gpu" && solution.report().gpu.is_some());
            assert_near(solution.value([0.0, 0.0]).unwrap(), 0.64, 3e-3);
        }
        Err(error) => assert!(matches!(error, Error::NoAdapter(_)) && adapters.is_empty()),
    }
    Ok(())
}

#[test]
fn the_system_and_the_factor_can_be_had() -> Result<()> {
    let mut options = Options::default();
    (options.tolerance, options.coarsest) = (Tolerance::Relative(1e-12), Some(4));
    let whole = Problem::new(Grid::new([0.0, 0.0], [2.0, 1.0], 16)?).source(3.0);
    let problem = whole.boundary(Boundary::robin(1.0, 0.0));
    let mut solver = Solver::new(&problem, &options)?;
    let (system, u): (System, _) = (solver.system()?, solver.solve()?.to_array());
    assert_eq!(system.nodes[..2], [[0, 0, 0], [1, 0, 0]]);
    assert_near(system.rhs.iter().sum(), 6.0, 1e-12);
    for (row, rhs) in system.matrix.outer_iterator().zip(&system.rhs) {
        let term =
            |(j, entry): (usize, &f64)| entry * u[system.nodes[j][0] * 9 + system.nodes[j][1]];
        assert_near(row.iter().map(term).sum(), *rhs, 1e-10);
    }
    let factor: Factor = solver.factor()?;
    assert!(factor.factor < 0.5 && factor.unknowns == system.rhs.len());
    Ok(())
}

#[test]
fn shapes_have_their_measures() -> Result<()> {
    let (disk, right) =
        (Shape::ball([0.0, 0.0], 0.6)?, Shape::half_space([0.0, 0.0], [-1.0, 0.0])?);
    let (square, area) = (Shape::cuboid([-0.8, -0.8], [0.8, 0.8])?, PI * 0.36);
    for (shape, expected) in [
        (Shape::new(|[x, y, _]: Point| x.hypot(y) - 0.6), area),
        (Shape::polygon(&[[-0.8, -0.8], [0.8, -0.8], [0.0, 0.8]])?, 1.28),
        (disk.clone().union(right.clone()), 2.0 + area / 2.0),
        (disk.clone().intersection(right), area / 2.0),
        (square.difference(disk.clone()), 2.56 - area),
        (disk.clone().complement(), 4.0 - area),
        (disk.scale(1.5)?.translate([1.0, 0.0])?, 2.25 * area / 2.0),
    ] {
        assert_near(measure(2, shape)?, expected, 0.01);
    }
    assert_near(measure(3, Shape::mesh(&tetrahedron())?)?, 1.6_f64.powi(3) / 6.0, 0.06);
    Ok(())
}

pub fn tetrahedron() -> [[Point; 3]; 4] {
    let [o, x, y, z] = [[-0.8; 3], [0.8, -0.8, -0.8], [-0.8, 0.8, -0.8], [-0.8, -0.8, 0.8]];
    [[o, y, x], [o, x, z], [o, z, y], [x, y, z]]
}

#[test]
fn each_mistake_has_its_error() -> Result<()> {
    let refusal = |problem: Problem| solve(&problem).unwrap_err();
    assert!(matches!(Grid::new([0.0], [0.0], 4), Err(Error::Invalid(_))));
    assert!(matches!(Grid::new([0.0], [1.0], usize::MAX), Err(Error::TooLarge(_))));
    assert!(matches!(refusal(disk(8)?.domain("none", 1.0)), Error::EmptyDomain(_)));
    assert!(matches!(refusal(disk(8)?.diffusion(-1.0)), Error::BadValue { value: -1.0, .. }));
    let insulated = Problem::new(*disk(8)?.grid()).source(1.0);
    assert!(matches!(refusal(insulated), Error::Incompatible { .. }));
    let mistake = Field::formula("1 + sine(x)").unwrap_err();
    assert!(matches!(mistake, Error::Parse { .. }));
    assert_eq!(mistake.location().unwrap().position, Some((1, 5)));

    let mut options = Options::default();
    options.penalty = Penalty::Fixed(0.1);
    let refused = Solver::new(&disk(16)?, &options);
    assert!(matches!(refused, Err(Error::PenaltyTooSmall { given: 0.1, .. })));

    let mut options = Options::default();
    (options.tolerance, options.max_iterations) = (Tolerance::Relative(1e-13), 1);
    options.coarsest = Some(4);
    let Err(Error::NotConverged(last)) = Solver::new(&disk(64)?, &options)?.solve() else {
        panic!("one iteration cannot be enough");
    };
    assert!(!last.report().converged);
    assert_near(last.value([0.0, 0.0]).unwrap(), 0.64, 1e-2);
    Ok(())
}
