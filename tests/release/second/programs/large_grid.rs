//! A large grid from the library: `cargo run --release --example large_grid -- 8192`.

use std::ops::ControlFlow;

use ghostmg::{Boundary, Grid, Options, Point, Problem, Solver};

pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cells = ["large_grid", "256"].into_iter().nth(1).map_or(Ok(4096), |text| text.parse())?;
    let problem = Problem::new(Grid::new([-1.0, -1.0], [1.0, 1.0], cells)?)
        .domain("ellipse", |[x, y, _]: Point| x * x + 2.0 * y * y - 0.9)
        .source(6.0)
        .boundary(Boundary::dirichlet(0.0))
        .exact(|[x, y, _]: Point| 0.9 - x * x - 2.0 * y * y);

    let solution = Solver::new(&problem, &Options::default())?.solve_with(|now| {
        println!("iteration {}: residual {:.1e}", now.iteration, now.residual);
        ControlFlow::Continue(())
    })?;
    let report = solution.report();
    let seconds = report.seconds.setup + report.seconds.solve;
    println!("{} unknowns in {seconds:.2} s on the {}", report.unknowns, report.backend);
    if let Some(error) = report.error {
        println!("L2 error {:.2e}", error.l2);
    }
    Ok(())
}
