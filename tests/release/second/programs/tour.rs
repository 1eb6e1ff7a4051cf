//! The tour in the crate's documentation.

use ghostmg::{Boundary, Grid, Options, Point, Problem, Solver};

pub fn main() -> ghostmg::Result<()> {
    let problem = Problem::new(Grid::new([-1.0, -1.0], [1.0, 1.0], 256)?)
        .domain("disk", |[x, y, _]: Point| x.hypot(y) - 0.8)
        .source(4.0)
        .boundary(Boundary::dirichlet(0.0).named("rim"));
    let mut solver = Solver::new(&problem, &Options::default())?;
    let solution = solver.solve()?;

    // The exact solution is 0.64 - x² - y², and all that the source gives leaves through the rim.
    assert!((solution.value([0.0, 0.0]).unwrap() - 0.64).abs() < 1e-4);
    assert!((solution.gradient([0.5, 0.0]).unwrap()[0] + 1.0).abs() < 1e-4);
    assert!((solution.flux("rim").unwrap() + 4.0 * solution.report().volume).abs() < 1e-5);
    assert_eq!(solution.value([0.9, 0.0]), None);

    // New data reuse the whole set-up, and start from the last answer.
    solver.set_boundary_value("rim", 1.0)?;
    assert!((solver.solve()?.value([0.0, 0.0]).unwrap() - 1.64).abs() < 1e-4);
    Ok(())
}
