//! Implicit heat steps with one solver: a plate with a hot hole warms up.
//!
//! Backward Euler is `-div(dt a grad u) + u = u_old`, so each answer is the next source.

use ghostmg::{Boundary, Grid, Options, Problem, Shape, Solver};

/// That of steel, in square metres a second.
const DIFFUSIVITY: f64 = 1.2e-5;
const STEP: f64 = 2.0;

fn main() -> ghostmg::Result<()> {
    let problem = Problem::new(Grid::new([0.0, 0.0], [0.2, 0.1], 512)?)
        .domain("hole", Shape::ball([0.06, 0.05], 0.015)?.complement())
        .diffusion(STEP * DIFFUSIVITY)
        .reaction(1.0)
        .source(20.0)
        .boundary(Boundary::dirichlet(20.0).on("hole").named("heater"));
    let mut solver = Solver::new(&problem, &Options::default())?;

    println!("time s  heater °C  mean °C  iterations");
    for step in 1..=100 {
        let time = STEP * f64::from(step);
        let heater = (20.0 + 2.0 * time).min(200.0);
        solver.set_boundary_value("heater", heater)?;
        let solution = solver.solve()?;
        solver.set_source(&solution)?;
        if step % 10 == 0 {
            let report = solution.report();
            println!(
                "{time:6} {heater:10} {:8.2} {:11}",
                report.integral / report.volume,
                report.iterations
            );
        }
    }
    Ok(())
}
