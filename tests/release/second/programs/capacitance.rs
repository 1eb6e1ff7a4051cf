//! The capacitance of a cable whose core is off centre, beside its closed form.

use std::f64::consts::TAU;

use ghostmg::{Boundary, Grid, Options, Problem, Shape, Solver};

/// The permittivity of polyethylene, in farads a metre.
const PERMITTIVITY: f64 = 2.25 * 8.854e-12;

pub fn main() -> ghostmg::Result<()> {
    let (core, shield, offset) = (0.5e-3, 2e-3, 0.8e-3);
    let problem = Problem::new(Grid::new([-2.1e-3; 2], [2.1e-3; 2], 1024)?)
        .domain("shield", Shape::ball([0.0, 0.0], shield)?)
        .domain("core", Shape::ball([offset, 0.0], core)?.complement())
        .diffusion(PERMITTIVITY)
        .boundary(Boundary::dirichlet(1.0).on("core").named("core"))
        .boundary(Boundary::dirichlet(0.0).on("shield"));
    let solution = Solver::new(&problem, &Options::default())?.solve()?;

    // At one volt, the flux through the core is its charge, and so the capacitance.
    let capacitance = solution.flux("core").unwrap_or(f64::NAN);
    let spacing = (core * core + shield * shield - offset * offset) / (2.0 * core * shield);
    println!("capacitance {:.4} pF/m", 1e12 * capacitance);
    println!("closed form {:.4} pF/m", 1e12 * TAU * PERMITTIVITY / spacing.acosh());
    Ok(())
}
