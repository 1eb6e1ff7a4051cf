//! One problem on the ranks of the caller's communicator.
//!
//! ```sh
//! cargo build --release --features mpi --example many_ranks
//! mpirun -n 2 target/release/examples/many_ranks
//! ```

use ghostmg::mpi::{self, Threading};
use ghostmg::{Boundary, Grid, Options, Point, Problem, Ranks, Solver};

pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (universe, _) =
        mpi::initialize_with_threading(Threading::Serialized).ok_or("MPI is running already")?;
    let mut options = Options::default();
    options.ranks = Ranks::new(&universe.world())?;

    // Every rank states the whole problem, and gets the whole report.
    let problem = Problem::new(Grid::new([-1.0; 2], [1.0; 2], 128)?)
        .domain("disk", |[x, y, _]: Point| x.hypot(y) - 0.8)
        .source(4.0)
        .boundary(Boundary::dirichlet(0.0))
        .probe([0.0, 0.0]);
    let solution = Solver::new(&problem, &options)?.solve()?;
    let centre = solution.report().probes[0].value.ok_or("the centre is in the disk")?;
    assert!((centre - 0.64).abs() < 1e-3);

    // Each has the values of its own slabs only.
    if let Some(value) = solution.value([0.0, 0.5]) {
        println!("{:?} has u(0, 0.5) = {value:.4}", options.ranks);
    }
    Ok(())
}
