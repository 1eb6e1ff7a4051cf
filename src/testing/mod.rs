//! What the unit tests share: small problems with awkward geometry, the reference matrices of
//! `plain`, and the `adapters` that the GPU tests run on.

#[path = "../../tests/suite/adapters.rs"]
pub mod adapters;
pub mod plain;

use crate::{Backend, Boundary, Grid, Image, Material, Options, Order, Point, Problem};

/// Numbers between -1 and 1 with no pattern, the same in every run.
pub fn noise(i: usize) -> f64 {
    let bits = (i as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((bits ^ bits >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 / (1u64 << 52) as f64
        - 1.0
}

/// Options for the CPU that coarsen down to two cells, so that a small grid has several levels.
pub fn deep() -> Options {
    Options { backend: Backend::Cpu, coarsest: Some(2), handover: 0, ..Options::default() }
}

/// A problem with no data yet, on the unit interval, square or cube.
pub fn unit_box(cells: &[usize]) -> Problem {
    Problem::new(Grid::with_cells(vec![0.0; cells.len()], vec![1.0; cells.len()], cells).unwrap())
}

/// A blob with a hole that leaves the box on several sides, with every kind of condition.
pub fn blob(cells: &[usize]) -> Problem {
    unit_box(cells)
        .domain("outer", |[x, y, z]: Point| {
            (x - 0.3).hypot(y - 0.25).hypot(z - 0.2) - 0.66 - 0.04 * (9.0 * x + 5.0 * y).sin()
        })
        .domain("hole", |[x, y, z]: Point| 0.13 - (x - 0.4).hypot(y - 0.08).hypot(z))
        .source(|[x, y, _]: Point| 1.0 + x * y)
        .boundary(Boundary::dirichlet(|[x, y, _]: Point| x - y).on("xmin").on("hole"))
        .boundary(Boundary::robin(3.0, 1.0).on("outer").only_where(|[_, y, _]| y > 0.5))
        .boundary(Boundary::dirichlet(0.5).on("outer"))
}

/// Pores with thin walls and closed pockets, or else grains of a conductor, which give the
/// coarse levels enriched DoFs. The walls give the finest level some too.
pub fn porous(cells: &[usize], grains: bool) -> Problem {
    let (k, wall) = (cells[0] as f64, if cells.len() == 3 { 1.2 } else { 0.6 });
    let pattern = move |[x, y, z]: Point| {
        (1.1 * k * x + 2.0 * (7.0 * y).sin()).sin()
            + (0.9 * k * y + 0.4 * k * z).sin()
            + (0.7 * k * (z - x)).cos()
    };
    let ends = Boundary::dirichlet(|[x, y, _]: Point| x + y).on("xmin").on("xmax");
    let problem = unit_box(cells).boundary(ends);
    match grains {
        true => problem.diffusion(move |at| if pattern(at) > 1.5 { 1e4 } else { 1.0 }),
        false => problem.domain("pores", move |at| wall - (pattern(at) + 0.1).abs()),
    }
}

/// A conductor that fills the eight cells around a node of the first coarse level. It lies within
/// the support of one coarse basis function, so the coarsening treats it as an island.
pub fn island() -> Problem {
    let is_inside = |at: Point| at.iter().all(|x| (x - 0.4).abs() < 0.1);
    unit_box(&[10; 3])
        .diffusion(move |at| if is_inside(at) { 1e4 } else { 1.0 })
        .boundary(Boundary::dirichlet(0.0).on("xmax"))
}

/// Images of two materials with a reaction in one, whose voxels often meet only at an edge.
pub fn scans(scale: usize) -> Vec<Problem> {
    let scan = |shape: &[usize]| {
        let shape: Vec<usize> = shape.iter().map(|count| count * scale).collect();
        let label = |i: usize| (3.0 * (noise(i / 2) + noise(i)).abs()).min(2.0) as u8;
        let labels: Vec<u8> = (0..shape.iter().product()).map(label).collect();
        Problem::on_image(&Image::new(shape, &labels, Order::Fortran).unwrap())
            .unwrap()
            .material(Material::labels(1.0..=1.0).reaction(0.1))
            .material(Material::labels(2.0..=2.0).diffusion(30.0))
            .boundary(Boundary::dirichlet(1.0).on("xmin"))
    };
    vec![scan(&[37, 30]), scan(&[17, 14, 15])]
}

/// The blob on odd and stretched grids in every dimension, with uniform coefficients and with
/// coefficients that jump; and the porous problems.
pub fn samples(scale: usize) -> Vec<Problem> {
    let grids: [&[usize]; 6] = [&[37], &[21, 19], &[45, 9], &[7, 26], &[11, 9, 10], &[5, 6, 17]];
    let mut problems = Vec::new();
    for (number, cells) in grids.into_iter().enumerate() {
        let problem =
            blob(&cells.iter().map(|count| count * scale + scale / 2).collect::<Vec<_>>());
        let jumping =
            problem.clone().diffusion(|[x, y, _]: Point| if x + y < 0.6 { 40.0 } else { 1.0 });
        let reaction = |[x, _, _]: Point| if x > 0.7 { 1e5 } else { 0.0 };
        problems.extend(match number % 2 {
            0 => [problem.reaction(0.0), jumping.reaction(reaction)],
            _ => [problem.reaction(30.0), jumping],
        });
    }
    for cells in [&[29, 26][..], &[14, 9, 11]] {
        let cells: Vec<usize> = cells.iter().map(|count| count * scale).collect();
        problems.extend([false, true].map(|grains| porous(&cells, grains)));
    }
    problems.push(porous(&[41 * scale], true));
    problems
}
