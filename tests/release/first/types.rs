//! Every field, variant and trait of the public types. Compiling is most of the test.

use std::fmt::Display;
use std::path::PathBuf;

use ghostmg::*;

use crate::signatures::{Plain, Shared};

implement!([Shared]: Solver);
implement!([Shared + std::error::Error]: Error);
implement!([Shared + Clone]: Boundary, Field, Problem, Shape, Solution);
implement!([Plain]: Adapter, Factor, System);
implement!([Plain + Copy]: Progress);
implement!([Plain + Copy + PartialEq]: Grid, Penalty, Tolerance);
implement!([Plain + Copy + Eq]: Backend, Cycle, Method, Smoother, Snapping);
implement!([Plain + Default]: BoundaryReport, Probe, Report);
implement!([Plain + Default + Copy]: ErrorNorms, GpuTraffic, Seconds);
implement!([Plain + Default + PartialEq]: Options);
implement!([Plain + Default + Eq + Display]: Location);
implement!([From<f64> + From<Shape> + From<fn(Point) -> f64> + for<'a> From<&'a Solution>]: Field);
#[cfg(feature = "files")]
implement!([Plain]: ProblemFile);
#[cfg(feature = "files")]
implement!([serde::Serialize]: Adapter, BoundaryReport, ErrorNorms, Factor, GpuTraffic, Probe, Report, Seconds);

const _: fn(Point) -> [f64; 3] = |point| point;
const _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;
const _: fn(Result<u8, ()>) -> std::result::Result<u8, ()> = |result| result;
const _: fn(&Problem, &Options, &wgpu::Device, &wgpu::Queue) -> Result<Solver> =
    Solver::with_device;

fields!(Adapter {
    name: String,
    api: String,
    kind: String,
    software: bool,
    shader_f64: bool,
    auto: bool,
    max_binding_bytes: u64,
    max_buffer_bytes: u64,
    max_groups: u32,
});
fields!(BoundaryReport { name: String, measure: f64, flux: f64 });
fields!(ErrorNorms { l2: f64, h1: f64, max: f64, rms: f64 });
fields!(Factor {
    factor: f64,
    ratios: Vec<f64>,
    backend: String,
    adapter: Option<String>,
    cells: Vec<usize>,
    unknowns: usize,
    warnings: Vec<String>,
});
fields!(GpuTraffic {
    cycles: u64,
    dispatches: u64,
    round_trips: u64,
    patch_bytes: u64,
    vector_bytes: u64,
    shader_f64: bool,
});
fields!(Location { source: String, position: Option<(usize, usize)> });
fields!(Options {
    backend: Backend,
    adapter: Option<String>,
    threads: Option<usize>,
    method: Method,
    tolerance: Tolerance,
    max_iterations: usize,
    cycle: Cycle,
    smoother: Smoother,
    pre: usize,
    post: usize,
    eta: usize,
    gamma: f64,
    alpha: f64,
    penalty: Penalty,
    snapping: Snapping,
    coarsest: Option<usize>,
    handover: usize,
});
fields!(Probe { at: Vec<f64>, value: Option<f64>, gradient: Option<Vec<f64>> });
fields!(Progress { iteration: usize, residual: f64 });
fields!(Report {
    converged: bool,
    iterations: usize,
    residuals: Vec<f64>,
    backend: String,
    adapter: Option<String>,
    cells: Vec<usize>,
    unknowns: usize,
    seconds: Seconds,
    volume: f64,
    integral: f64,
    error: Option<ErrorNorms>,
    boundaries: Vec<BoundaryReport>,
    probes: Vec<Probe>,
    gpu: Option<GpuTraffic>,
    warnings: Vec<String>,
});
fields!(Seconds { setup: f64, solve: f64 });
fields!(System { matrix: sprs::CsMat<f64>, rhs: Vec<f64>, nodes: Vec<[usize; 3]> });

const _: fn(Error) = |error| match error {
    Error::Invalid(text)
    | Error::EmptyDomain(text)
    | Error::TooLarge(text)
    | Error::NoAdapter(text)
    | Error::DeviceOutOfMemory(text)
    | Error::DeviceLost(text)
    | Error::Device(text) => drop::<String>(text),
    Error::Parse { location, message, .. } => drop::<(Box<Location>, String)>((location, message)),
    Error::BadValue { field, at, value, expected, location, .. } => {
        let _: (String, Vec<f64>, f64, &'static str) = (field, at, value, expected);
        let _: Option<Box<Location>> = location;
    }
    Error::Incompatible { imbalance, message, .. } => drop::<(f64, String)>((imbalance, message)),
    Error::PenaltyTooSmall { given, needed, .. } => {
        let _: [f64; 2] = [given, needed];
    }
    Error::NotConverged(last) => drop::<Box<Solution>>(last),
    Error::Write { path, source, .. } => drop::<(PathBuf, std::io::Error)>((path, source)),
    _ => {}
};

#[test]
fn errors_can_be_made_and_sorted() {
    for make in [Error::Invalid, Error::EmptyDomain, Error::TooLarge] {
        let error = make("the cause".into());
        assert!(error.is_input() && error.to_string().contains("the cause"));
    }
    for make in [Error::NoAdapter, Error::DeviceOutOfMemory, Error::DeviceLost, Error::Device] {
        assert!(!make(String::new()).is_input());
    }
    assert!(!Error::Cancelled.is_input() && Error::Cancelled.location().is_none());
}
