//! Implicit heat steps with one solver: a plate warms up from a hole that is suddenly hot.
//!
//! Backward Euler is `-div(dt a grad u) + u = u_old`, so each answer is the next source.
//!
//! A step under about `h² / (6 a)` is too short for the heat to cross a cell. The consistent mass
//! matrix then undershoots: the plate cools just ahead of the heat. A lumped one does not.

use ghostmg::{Boundary, Grid, Mass, Options, Problem, Shape, Solver};

/// That of steel, in square metres a second.
const DIFFUSIVITY: f64 = 1.2e-5;
const COLD: f64 = 20.0;

/// The lowest temperature during 20 steps of this many seconds, and the mean after them.
fn warm_up(step: f64, mass: Mass) -> ghostmg::Result<[f64; 2]> {
    let problem = Problem::new(Grid::new([0.0, 0.0], [0.2, 0.1], 200)?)
        .domain("hole", Shape::ball([0.06, 0.05], 0.015)?.complement())
        .diffusion(step * DIFFUSIVITY)
        .reaction(1.0)
        .source(COLD)
        .boundary(Boundary::dirichlet(200.0).on("hole"));
    let mut options = Options::default();
    options.mass = mass;
    let mut solver = Solver::new(&problem, &options)?;

    let (mut lowest, mut mean) = (COLD, COLD);
    for _ in 0..20 {
        let solution = solver.solve()?;
        solver.set_source(&solution)?;
        lowest = solution.to_array().into_iter().fold(lowest, f64::min);
        mean = solution.report().integral / solution.report().volume;
    }
    Ok([lowest, mean])
}

pub fn main() -> ghostmg::Result<()> {
    // With cells of 1 mm, h² / (6 a) is 0.014 s.
    println!("step s  mass        lowest °C  mean °C");
    for step in [2.0, 0.002] {
        for mass in [Mass::Consistent, Mass::Lumped] {
            let [lowest, mean] = warm_up(step, mass)?;
            println!("{step:6}  {:10} {lowest:10.2} {mean:8.2}", format!("{mass:?}"));
            assert!(mass == Mass::Consistent || lowest > COLD - 0.01);
        }
    }
    Ok(())
}
