//! The pressure step of a flow solver, in a channel with a cylinder in it.
//!
//! A predicted velocity `w` neither conserves mass nor avoids the obstacle. The projection
//! `v = w - grad p` does both, if `-Δp = -div w`, with `dp/dn = w·n` on the obstacle. The walls and
//! the inlet keep the normal velocity that they have, and the outlet has `p = 0`.

use ghostmg::{Boundary, Field, Grid, Options, Order, Point, Problem, Samples, Shape, Solver};

const NODES: [usize; 2] = [385, 129];
const SIDE: f64 = 1.0 / 128.0;
const CENTRE: [f64; 2] = [1.0, 0.48];
const RADIUS: f64 = 0.15;

/// What the rest of a flow solver would have predicted at `time`.
fn predicted([x, y, _]: Point, time: f64) -> Point {
    let gust = (-8.0 * (x - 1.2 - time).powi(2)).exp();
    [1.0 + 0.5 * gust, 2.0 * gust * y * (1.0 - y), 0.0]
}

/// At the centre of each cell, from the velocity at the nodes. Both have x fastest.
fn divergence(velocity: &[Point]) -> Vec<f64> {
    let lowest = (0..NODES[1] - 1).flat_map(|j| (0..NODES[0] - 1).map(move |i| i + j * NODES[0]));
    let of_cell = |node: usize| {
        let [a, b, c, d] = [0, 1, NODES[0], NODES[0] + 1].map(|step| velocity[node + step]);
        (b[0] + d[0] - a[0] - c[0] + c[1] + d[1] - a[1] - b[1]) / (2.0 * SIDE)
    };
    lowest.map(of_cell).collect()
}

/// Over the cells that have a value.
fn root_mean_square(values: impl Iterator<Item = f64>) -> f64 {
    let squares: Vec<f64> =
        values.filter(|value| !value.is_nan()).map(|value| value * value).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

pub fn main() -> ghostmg::Result<()> {
    let cells = NODES.map(|count| count - 1);
    let problem = Problem::new(Grid::with_cells([0.0, 0.0], [3.0, 1.0], cells)?)
        .domain("cylinder", Shape::ball(CENTRE, RADIUS)?.complement())
        .boundary(Boundary::neumann(0.0).on("cylinder").named("cylinder"))
        .boundary(Boundary::dirichlet(0.0).on("xmax"));
    let mut solver = Solver::new(&problem, &Options::default())?;
    let node = |n: usize| [(n % NODES[0]) as f64 * SIDE, (n / NODES[0]) as f64 * SIDE, 0.0];
    let nodes: Vec<Point> = (0..NODES[0] * NODES[1]).map(node).collect();
    let mut slopes = vec![[0.0; 3]; nodes.len()];

    println!("time  div w    div v    v·n on the cylinder");
    for time in [0.0, 0.05, 0.1] {
        let mut velocity: Vec<Point> = nodes.iter().map(|&at| predicted(at, time)).collect();
        let source: Vec<f64> = divergence(&velocity).iter().map(|value| -value).collect();
        solver.set_source(Field::from_slice(cells, &source, Order::Fortran, Samples::Cells)?)?;
        let normal_part =
            move |at, [nx, ny, _]: Point| nx * predicted(at, time)[0] + ny * predicted(at, time)[1];
        solver.set_boundary_value("cylinder", Field::with_normal(normal_part))?;
        let pressure = solver.solve()?;

        pressure.gradients(&nodes, &mut slopes)?;
        for (v, slope) in velocity.iter_mut().zip(&slopes) {
            *v = [v[0] - slope[0], v[1] - slope[1], 0.0];
        }

        // Differences of a gradient mean little in the cells at a boundary, so at the obstacle the
        // test is that nothing flows through it.
        let is_clear = |cell: usize| {
            let [x, y, _] = node(cell + cell / cells[0]);
            let obstacle = (x - CENTRE[0]).hypot(y - CENTRE[1]) - RADIUS;
            [obstacle, x, 3.0 - x, y, 1.0 - y].iter().all(|&distance| distance > 4.0 * SIDE)
        };
        let left =
            divergence(&velocity).into_iter().enumerate().filter(|&(cell, _)| is_clear(cell));
        let (before, after) =
            (root_mean_square(source.into_iter()), root_mean_square(left.map(|(_, div)| div)));
        let leak = root_mean_square((0..100).map(|step| {
            let (ny, nx) = (f64::from(step) * std::f64::consts::TAU / 100.0).sin_cos();
            let at = [CENTRE[0] + RADIUS * nx, CENTRE[1] + RADIUS * ny, 0.0];
            let [px, py, _] = pressure.gradient(at).expect("the boundary is in the domain");
            normal_part(at, [nx, ny, 0.0]) - nx * px - ny * py
        }));
        println!("{time:4}  {before:.1e}  {after:.1e}  {leak:.1e}");
        assert!(after < 0.01 * before, "the divergence should be gone");
        assert!(leak < 0.05, "the flow, of speed 1, should go round the cylinder");
    }
    Ok(())
}
