//! Geometry that people really bring converges in a bounded number of iterations: porous media,
//! mazes, combs, and phases of high contrast. `GHOSTMG_CASES` sets how many of each family are
//! tried, and `--nocapture` then shows the worst.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ghostmg::{Boundary, Error, Field, Point, Problem, Report, Solver, Stop};

use crate::banded::eliminate;
use crate::support::{Random, ceiling, cpu, on_both_back_ends, solve, unit_box, with_tolerance};

impl Random {
    /// A smooth random field with features a few of `cells` wide, negative on about this `share`.
    fn field(&mut self, dim: usize, cells: usize, share: f64) -> impl Fn(Point) -> f64 + use<> {
        let highest = cells as f64 * self.between(0.3, 1.2);
        let waves: Vec<[f64; 4]> = (0..24)
            .map(|_| [highest, highest, highest, 3.2].map(|most| self.between(-most, most)))
            .collect();
        let sum = move |[x, y, z]: Point| {
            waves.iter().map(|k| (k[0] * x + k[1] * y + k[2] * z + k[3]).sin()).sum::<f64>()
        };
        let mut point = || std::array::from_fn(|axis| self.between(0.0, f64::from(axis < dim)));
        let mut samples: Vec<f64> = (0..500).map(|_| sum(point())).collect();
        samples.sort_by(f64::total_cmp);
        let level = samples[(500.0 * share) as usize];
        move |at| sum(at) - level
    }
}

/// A kind of random problem.
struct Family {
    name: &'static str,
    /// Makes a problem with no boundary conditions, from its dimension and its cells a side.
    make: fn(&mut Random, usize, usize) -> Problem,
    /// The flux of a path that every member has between the plates, or 0 if some have none.
    least_flux: f64,
    /// The iterations to 1e-10 that were measured for the first seeds.
    measured: [usize; 12],
}

/// The most iterations that were measured for any later seed: 335 of the speckle.
const WORST: usize = 22;

const PORES: Family = Family {
    name: "pores",
    make: pores,
    least_flux: 0.0,
    measured: [3, 7, 4, 1, 3, 4, 3, 2, 4, 4, 3, 6],
};
/// No phase conducts less than 1.
const PHASES: Family = Family {
    name: "phases",
    make: phases,
    least_flux: 1.0,
    measured: [7, 13, 5, 11, 8, 10, 8, 17, 6, 9, 9, 9],
};
const SPECKLE: Family = Family {
    name: "speckle",
    make: speckle,
    least_flux: 1.0,
    measured: [11, 14, 7, 12, 11, 8, 8, 5, 8, 12, 9, 17],
};
/// A path passes at most 43² rooms, and is at least half a room wide.
const MAZES: Family = Family {
    name: "maze",
    make: maze,
    least_flux: 2e-4,
    measured: [5, 6, 4, 5, 5, 4, 6, 8, 4, 7, 4, 5],
};
/// The spine is at least 0.05 wide.
const COMBS: Family = Family {
    name: "comb",
    make: comb,
    least_flux: 0.05,
    measured: [7, 4, 4, 6, 4, 5, 5, 5, 5, 6, 5, 6],
};

fn pores(random: &mut Random, dim: usize, cells: usize) -> Problem {
    let share = random.between(0.15, 0.6);
    Problem::new(unit_box(dim, cells)).domain("pores", random.field(dim, cells, share))
}

fn phases(random: &mut Random, dim: usize, cells: usize) -> Problem {
    let (share, contrast) = (random.between(0.15, 0.85), 10f64.powf(random.between(1.0, 8.0)));
    let (field, between) =
        (random.field(dim, cells, share), contrast.powf(random.between(0.0, 1.0)));
    let phase = move |at| match field(at) {
        ..0.0 => contrast,
        0.0..1.5 => 1.0,
        _ => between,
    };
    Problem::new(unit_box(dim, cells)).diffusion(phase)
}

/// A conductor in each cell by itself, with some chance.
fn speckle(random: &mut Random, dim: usize, cells: usize) -> Problem {
    let (share, contrast) = (random.between(0.03, 0.6), 10f64.powf(random.between(1.0, 8.0)));
    let values: Vec<f64> = (0..cells.pow(dim as u32))
        .map(|_| if random.between(0.0, 1.0) < share { contrast } else { 1.0 })
        .collect();
    let cell = move |at: Point| {
        at.iter().rev().fold(0, |cell, t| cell * cells + (t * cells as f64) as usize)
    };
    Problem::new(unit_box(dim, cells)).diffusion(move |at| values[cell(at)])
}

/// Rooms that a random tree joins, between walls one to three cells thick.
fn maze(random: &mut Random, dim: usize, cells: usize) -> Problem {
    let rooms = (cells / (6 + random.below(8))).max(2);
    let (mut doors, mut seen, mut path) =
        (vec![[false; 2]; rooms * rooms], vec![false; rooms * rooms], vec![0]);
    while let Some(&room) = path.last() {
        seen[room] = true;
        let (i, j) = (room % rooms, room / rooms);
        let around = [
            (i > 0, room.wrapping_sub(1)),
            (i + 1 < rooms, room + 1),
            (j > 0, room.wrapping_sub(rooms)),
            (j + 1 < rooms, room + rooms),
        ];
        let open: Vec<usize> = around
            .iter()
            .filter(|(exists, next)| *exists && !seen[*next])
            .map(|door| door.1)
            .collect();
        match open.get(random.below(open.len())) {
            Some(&next) => {
                doors[room.min(next)][usize::from(room.abs_diff(next) > 1)] = true;
                path.push(next);
            }
            None => drop(path.pop()),
        }
    }
    let half = 0.5 - random.between(0.55, 1.5) * rooms as f64 / cells as f64;
    let level_set = move |[x, y, _]: Point| {
        let [x, y] = [x, y].map(|t| (t * rooms as f64).clamp(0.5, rooms as f64 - 0.5));
        let (i, j, dx, dy) = (x as usize, y as usize, x.fract() - 0.5, y.fract() - 0.5);
        let open =
            [doors[(x - 0.5) as usize + rooms * j][0], doors[i + rooms * (y - 0.5) as usize][1]];
        (if open[0] { 0.0 } else { dx.abs() })
            .max(dy.abs())
            .min((if open[1] { 0.0 } else { dy.abs() }).max(dx.abs()))
            - half
    };
    Problem::new(unit_box(dim, cells)).domain("rooms", level_set)
}

/// Slanted teeth on a spine, with gaps one to three cells wide.
fn comb(random: &mut Random, dim: usize, cells: usize) -> Problem {
    let h = 1.0 / cells as f64;
    let (pitch, gap) = (h * random.between(5.0, 12.0), h * random.between(1.2, 3.0));
    let (slant, spine) = (random.between(-0.7, 0.7), random.between(0.05, 0.3));
    let teeth = move |[x, y, z]: Point| {
        (0.5 * gap - ((x + slant * (y + 0.3 * z)).rem_euclid(pitch) - 0.5 * pitch).abs())
            .min(y - spine)
    };
    Problem::new(unit_box(dim, cells)).domain("teeth", teeth)
}

fn between_plates(problem: Problem) -> Problem {
    let hot = Field::from(|[_, y, _]: Point| 1.0 + 0.3 * y);
    problem
        .boundary(Boundary::dirichlet(hot).on("xmin"))
        .boundary(Boundary::dirichlet(0.0).on("xmax"))
}

/// The automatic tolerance leaves under a tenth of `1 / n²`, the scale of the discretisation error.
fn compare_with_direct(problem: &Problem, what: &str) {
    let mut solver = Solver::new(problem, &cpu()).unwrap();
    let (system, found) = (solver.system().unwrap(), solver.solve().unwrap().to_array());
    let nodes = problem.grid().cells()[0] + 1;
    let at = |node: &[usize; 3]| {
        found[node[..problem.grid().dim()].iter().fold(0, |at, i| at * nodes + i)]
    };
    let (mut squares, mut count, mut last) = (0.0, 0.0, None);
    for (node, expected) in system.nodes.iter().zip(eliminate(&system).0) {
        // The array has each node's standard DoF, which on a plate may be fixed and so not listed.
        let off_the_plates = (1..nodes - 1).contains(&node[0]);
        if last.replace(node) != Some(node) && off_the_plates && at(node).is_finite() {
            (squares, count) = (squares + (at(node) - expected).powi(2), count + 1.0);
        }
    }
    let error = (squares / count).sqrt() * (nodes * nodes) as f64;
    assert!(error < 0.1, "{what}: {error}");
}

/// Requires that what enters at one plate leaves at the other, and is as much as a path must carry.
fn check_fluxes(family: &Family, report: &Report, what: &str) {
    let [hot, cold] = [0, 1].map(|plate| report.boundaries[plate].flux);
    let noise = if family.least_flux > 0.0 { 0.0 } else { 1e-9 };
    assert!(report.imbalance <= 1e-6, "{what}: {report:?}");
    assert!((hot + cold).abs() <= 2e-6 * hot.abs() + noise, "{what}: {hot} and {cold}");
    assert!(hot + noise >= family.least_flux, "{what}: {hot}");
}

/// Returns the iterations, and what the case is.
fn try_one(family: &Family, seed: u64) -> (usize, String) {
    let (mut random, dim, small) =
        (Random(seed), 2 + usize::from(seed % 3 == 2), seed.is_multiple_of(2));
    let [least, most] = [[[60, 260], [24, 64]], [[20, 44], [10, 16]]][dim - 2][usize::from(small)];
    let cells = least + random.below(most - least);
    let problem = between_plates((family.make)(&mut random, dim, cells));
    let what = format!("{} {seed}, {cells} cells in {dim}D", family.name);
    let report = match Solver::new(&problem, &with_tolerance(&cpu(), 1e-10)).unwrap().solve() {
        Ok(solution) => solution.report().clone(),
        Err(Error::NotConverged(last)) => panic!("{what}: {:?}", last.report()),
        Err(error) => panic!("{what}: {error}"),
    };
    let measured = *family.measured.get(seed as usize).unwrap_or(&WORST);
    assert!(report.iterations <= ceiling(measured), "{what}: {report:?}");
    check_fluxes(family, &report, &what);
    assert!(report.stop == Stop::Rounding || report.residuals.last() <= Some(&1e-10));
    if small {
        compare_with_direct(&problem, &what);
    }
    (report.iterations, what)
}

fn try_many(family: &Family) {
    let asked = std::env::var("GHOSTMG_CASES").ok().map(|count| count.parse().unwrap());
    let worst = (0..asked.unwrap_or(12)).map(|seed| try_one(family, seed)).max();
    if let Some((iterations, what)) = worst.filter(|_| asked.is_some()) {
        println!("at most {iterations} iterations: {what}");
    }
}

#[test]
fn porous_media() {
    try_many(&PORES);
}

#[test]
fn the_search_between_the_nodes_takes_few_values_of_a_rough_function() {
    for seed in 0..3 {
        let (field, count) = (Random(seed).field(3, 24, 0.5), Arc::new(AtomicUsize::new(0)));
        let counter = Arc::clone(&count);
        let counted = Field::batched(move |points, out| {
            counter.fetch_add(points.len(), Ordering::Relaxed);
            out.iter_mut().zip(points).for_each(|(value, &at)| *value = field(at));
        });
        Solver::new(
            &between_plates(Problem::new(unit_box(3, 24)).domain("pores", counted)),
            &cpu(),
        )
        .unwrap();
        let for_each_cell = count.load(Ordering::Relaxed) / 24usize.pow(3);
        assert!(for_each_cell <= 30, "{seed}: {for_each_cell}");
    }
}

#[test]
fn phases_of_high_contrast() {
    try_many(&PHASES);
}

#[test]
fn phases_from_cell_to_cell() {
    try_many(&SPECKLE);
}

/// With 11% of the cells, conductors that meet at their corners only just cross the box.
#[test]
fn phases_at_the_threshold_of_percolation() {
    try_one(&SPECKLE, 335);
}

#[test]
fn mazes() {
    try_many(&MAZES);
}

#[test]
fn combs() {
    try_many(&COMBS);
}

#[test]
fn the_shaders_take_as_few_iterations() {
    let families = [(PORES, 5), (PHASES, 11), (SPECKLE, 10), (MAZES, 9), (COMBS, 5)];
    on_both_back_ends(|options| {
        for (seed, (family, measured)) in (0..).zip(&families) {
            let (dim, cells) = if seed % 2 == 0 { (3, 30) } else { (2, 140) };
            let problem = between_plates((family.make)(&mut Random(seed), dim, cells));
            let report = solve(&problem, &with_tolerance(options, 1e-10)).report().clone();
            assert!(report.iterations <= ceiling(*measured), "{}: {report:?}", family.name);
            check_fluxes(family, &report, family.name);
        }
    });
}
