//! What the integration tests share.

use ghostmg::{Backend, Grid, Options, Problem, Solution, Solver, Tolerance};
use proptest::test_runner::{Config, RngSeed};

use crate::adapters::{for_each_api, for_first_apis};

pub fn cpu() -> Options {
    let mut options = Options::default();
    options.backend = Backend::Cpu;
    options
}

/// The GPU on one API, with all but the smallest levels in shaders.
pub fn gpu(api: &str) -> Options {
    let mut options = Options::default();
    (options.backend, options.adapter, options.handover) = (Backend::Gpu, Some(api.into()), 2000);
    options
}

/// Calls `test` with options for the CPU, and then for each graphics API.
pub fn on_every_back_end(mut test: impl FnMut(&Options)) {
    test(&cpu());
    for_each_api(|api| test(&gpu(api)));
}

/// Calls `test` with options for the CPU and for the first graphics API alone. It serves problems
/// that keep a software adapter busy for long.
pub fn on_both_back_ends(mut test: impl FnMut(&Options)) {
    test(&cpu());
    on_one_api(test);
}

/// Calls `test` with options for the first graphics API.
pub fn on_one_api(test: impl FnOnce(&Options)) {
    let mut test = Some(test);
    for_first_apis(1, |api| test.take().map_or((), |test| test(&gpu(api))));
}

pub fn with_tolerance(options: &Options, tolerance: f64) -> Options {
    let mut options = options.clone();
    options.tolerance = Tolerance::Relative(tolerance);
    options
}

/// Solves on the back end that the options name, and on no other.
#[track_caller]
pub fn solve(problem: &Problem, options: &Options) -> Solution {
    let solution = Solver::new(problem, options).unwrap().solve().unwrap();
    let report = solution.report();
    assert_eq!(report.backend == "gpu", options.backend == Backend::Gpu, "{:?}", report.warnings);
    assert!(report.converged);
    solution
}

/// The most iterations that a case may take, from the count that was measured for it. The margin
/// is for another machine's rounding.
pub fn ceiling(measured: usize) -> usize {
    measured + 1 + measured / 8
}

/// The same random cases in every run.
pub fn seeded(cases: u32) -> Config {
    let rng_seed = RngSeed::Fixed(12);
    Config { cases, rng_seed, max_shrink_iters: 0, failure_persistence: None, ..Config::default() }
}

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        low + (high - low) * ((bits ^ bits >> 31) >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.between(0.0, count as f64) as usize
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.between(0.0, 1.0) < probability
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

pub fn unit_box(dim: usize, cells: usize) -> Grid {
    Grid::new(vec![0.0; dim], vec![1.0; dim], cells).unwrap()
}

pub fn refined(problem: &Problem, cells: usize) -> Problem {
    problem.clone().with_grid(Grid::new(problem.grid().min(), problem.grid().max(), cells).unwrap())
}

/// The observed order of the L2 error between two grids.
pub fn order(problem: &Problem, options: &Options, cells: [usize; 2]) -> f64 {
    let [coarse, fine] =
        cells.map(|cells| solve(&refined(problem, cells), options).report().error.unwrap().l2);
    (coarse / fine).log(cells[1] as f64 / cells[0] as f64)
}

/// The largest difference at a node, over the largest value.
pub fn difference(a: &Solution, b: &Solution) -> f64 {
    let (a, b) = (a.to_array(), b.to_array());
    assert!(a.iter().zip(&b).all(|(a, b)| a.is_nan() == b.is_nan()));
    let size = a.iter().map(|a| a.abs()).fold(0.0, f64::max);
    a.iter().zip(&b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max) / size
}
