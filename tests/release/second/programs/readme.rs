//! The README's program.

use ghostmg::{Boundary, Grid, Options, Point, Problem, Solver};

pub fn main() -> ghostmg::Result<()> {
    let problem = Problem::new(Grid::new([-1.0, -1.0], [1.0, 1.0], 512)?)
        .domain("disk", |[x, y, _]: Point| x.hypot(y) - 0.8) // negative inside
        .source(4.0)
        .boundary(Boundary::dirichlet(0.0).named("rim"));
    let solution = Solver::new(&problem, &Options::default())?.solve()?;
    assert!((solution.value([0.0, 0.0]).unwrap() - 0.64).abs() < 1e-5);
    println!("flux through the rim: {:?}", solution.flux("rim"));
    Ok(())
}
