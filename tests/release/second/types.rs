//! Every field, variant, trait and signature that the release added. Compiling is most of the test.

use std::ops::{ControlFlow, RangeInclusive};

use ghostmg::*;

use crate::signatures::{Plain, Shared};

implement!([Shared + Clone]: Material, Nodal<'static>);
implement!([Copy]: Nodal<'static>);
implement!([Plain]: Image);
implement!([Plain + Copy]: EffectiveProgress);
implement!([Plain + Copy + Eq]: Bound, Mass, Order, Patch);
implement!([Plain + Copy + Eq + Default]: Samples, Stop);
implement!([Plain + Default]: AxisReport, BufferReport, Effective, MaterialReport);
implement!([Plain + Default + PartialEq]: EffectiveOptions, Ranks);
#[cfg(feature = "files")]
implement!([Plain + Copy + Default + PartialEq]: Sampling);
#[cfg(feature = "files")]
implement!([serde::Serialize]: AxisReport, BufferReport, Effective, MaterialReport, Stop);

fields!(Adapter { reason: String });
fields!(AxisReport {
    axis: &'static str,
    value: f64,
    lower: Option<f64>,
    upper: Option<f64>,
    tortuosity: Option<f64>,
    connected: f64,
    iterations: usize,
});
fields!(BoundaryReport {
    value: Option<f64>,
    max_gradient: Option<f64>,
    max_gradient_at: Option<Vec<f64>>,
});
fields!(BufferReport {
    stayed: bool,
    stop: Stop,
    iterations: usize,
    residuals: Vec<f64>,
    imbalance: f64,
    fluxes: Vec<(String, f64)>,
    seconds: Seconds,
    gpu: Option<GpuTraffic>,
    warnings: Vec<String>,
});
fields!(Effective {
    converged: bool,
    backend: String,
    adapter: Option<String>,
    cells: Vec<usize>,
    fraction: f64,
    axes: Vec<AxisReport>,
    tensor: Option<Vec<Vec<f64>>>,
    ranks: usize,
    seconds: Seconds,
    warnings: Vec<String>,
});
fields!(EffectiveOptions {
    axes: Vec<usize>,
    bound: Bound,
    periodic: bool,
    tolerance: f64,
    solver: Options,
});
fields!(EffectiveProgress {
    axis: &'static str,
    bound: Bound,
    done: usize,
    total: usize,
    solve: Option<Progress>,
});
fields!(MaterialReport { name: String, volume: f64, mean: f64, min: f64, max: f64 });
fields!(Options { patch: Patch, mass: Mass, ranks: Ranks });
fields!(Report { stop: Stop, imbalance: f64, ranks: usize, materials: Vec<MaterialReport> });
#[cfg(feature = "files")]
fields!(Sampling { level: Option<f64>, samples: Option<Samples> });

const _: [Stop; 5] = [Stop::Tolerance, Stop::Rounding, Stop::OnePass, Stop::Limit, Stop::Stalled];
const _: ([Mass; 2], [Patch; 2]) = ([Mass::Consistent, Mass::Lumped], [Patch::Cpu, Patch::Device]);
const _: for<'a> fn(&'a wgpu::Buffer) -> [Nodal<'a>; 2] = |at| [Nodal::F32(at), Nodal::F64(at)];

/// These two enums are exhaustive, so a new variant would break a user's `match`.
const _: fn(Order, Samples) = |(Order::C | Order::Fortran), (Samples::Nodes | Samples::Cells)| ();

const _: fn(Error) = |error| match error {
    Error::BoundNotConverged(text) => drop::<String>(text),
    Error::OnRank { rank, message, is_input, .. } => {
        drop::<(usize, String, bool)>((rank, message, is_input));
    }
    _ => {}
};

/// Requires of each function that it has the signature.
macro_rules! signatures {
    ($($function:path: $signature:ty;)+) => { $(const _: $signature = $function;)+ };
}

type Watcher<T> = fn(T) -> ControlFlow<()>;
type Device<'a> = (&'a wgpu::Device, &'a wgpu::Queue);
type Groups = Vec<(&'static str, &'static [[Point; 3]])>;
type Shares = Vec<(f64, f64)>;
type FromArray = fn(Vec<usize>, Vec<f64>, Samples, Option<f64>) -> Result<Shape>;
type WatchedSolve = fn(&mut Solver, &[f64], &mut [f64], Watcher<Progress>) -> Result<Report>;
type Fill = fn(&[Point], &mut [f64]);
type FillWithNormal = fn(&[Point], &[Point], &mut [f64]);

signatures! {
    effective: fn(&Problem, &EffectiveOptions) -> Result<Effective>;
    effective_with: fn(&Problem, &EffectiveOptions, Watcher<EffectiveProgress>) -> Result<Effective>;
    Boundary::floating: fn(f64) -> Boundary;
    Boundary::power: fn(f64) -> Boundary;
    Field::array_at: fn(Vec<usize>, Vec<f64>, Samples) -> Result<Field>;
    Field::batched: fn(Fill) -> Field;
    Field::batched_with_normal: fn(FillWithNormal) -> Field;
    Field::by_cell: fn(Vec<usize>, &[f64], Order) -> Result<Field>;
    Field::from_slice: fn(Vec<usize>, &[f64], Order, Samples) -> Result<Field>;
    Image::new: fn(Vec<usize>, &[u8], Order) -> Result<Image>;
    Image::refine: fn(Image, usize) -> Image;
    Image::shape: fn(&Image) -> &[usize];
    Image::shares: fn(&Image, usize) -> Option<Shares>;
    Image::voxel: fn(Image, Vec<f64>) -> Result<Image>;
    Material::contact: fn(Material, f64) -> Material;
    Material::diffusion: fn(Material, Field) -> Material;
    Material::labels: fn(RangeInclusive<f64>) -> Material;
    Material::named: fn(Material, String) -> Material;
    Material::power: fn(Material, f64) -> Material;
    Material::reaction: fn(Material, Field) -> Material;
    Material::region: fn(Field) -> Material;
    Material::source: fn(Material, Field) -> Material;
    Problem::axisymmetric: fn(Problem) -> Problem;
    Problem::between_plates: fn(&Problem, usize) -> Result<Problem>;
    Problem::material: fn(Problem, Material) -> Problem;
    Problem::on_image: fn(&Image) -> Result<Problem>;
    Problem::periodic: fn(Problem, usize) -> Problem;
    Problem::point: fn(Problem, Vec<f64>, f64) -> Problem;
    Ranks::count: fn(&Ranks) -> usize;
    Ranks::number: fn(&Ranks) -> usize;
    Shape::array: FromArray;
    Shape::mesh_of_groups: fn(Groups) -> Result<Shape>;
    Shape::rings: fn(&[Vec<[f64; 2]>]) -> Result<Shape>;
    Solution::copy_to: fn(&Solution, &mut [f64], Order) -> Result<()>;
    Solution::gradients: fn(&Solution, &[Point], &mut [Point]) -> Result<()>;
    Solution::values: fn(&Solution, &[Point], &mut [f64]) -> Result<()>;
    Solver::apply: fn(&mut Solver, &[f64], &mut [f64]) -> Result<()>;
    Solver::buffer_len: fn(&Solver) -> usize;
    Solver::device: fn(&Solver) -> Option<Device<'_>>;
    Solver::nodes: fn(&Solver) -> Vec<[usize; 3]>;
    Solver::precondition: fn(&mut Solver, &[f64], &mut [f64]) -> Result<()>;
    Solver::set_coefficients: fn(&mut Solver, Field, Field) -> Result<()>;
    Solver::set_diffusion: fn(&mut Solver, Field) -> Result<()>;
    Solver::set_guess: fn(&mut Solver, Field) -> Result<()>;
    Solver::set_load: fn(&mut Solver, &[f64]) -> Result<()>;
    Solver::set_reaction: fn(&mut Solver, Field) -> Result<()>;
    Solver::solve_buffers: fn(&mut Solver, Nodal, Nodal) -> Result<BufferReport>;
    Solver::solve_system: fn(&mut Solver, &[f64], &mut [f64]) -> Result<Report>;
    Solver::solve_system_with: WatchedSolve;
    Solver::split_nodes: fn(&Solver) -> Vec<[usize; 3]>;
    Solver::unknowns: fn(&Solver) -> usize;
}

#[cfg(feature = "files")]
signatures! {
    Field::from_file_at: fn(String, Samples) -> Result<Field>;
    Image::from_file: fn(String) -> Result<Image>;
    Image::from_file_on: fn(String, &Ranks) -> Result<Image>;
    Image::from_raw_file: fn(String, Vec<usize>, &str) -> Result<Image>;
    ProblemFile::formula: fn(&ProblemFile, &str) -> Result<Field>;
    ProblemFile::set_ranks: fn(&mut ProblemFile, &Ranks);
    Sampling::level: fn(Sampling, f64) -> Sampling;
    Sampling::samples: fn(Sampling, Samples) -> Sampling;
    Shape::from_file_with: fn(String, Sampling) -> Result<Shape>;
}

#[test]
fn the_defaults_and_the_names_stay() {
    let (options, asked) = (Options::default(), EffectiveOptions::default());
    assert_eq!((options.patch, options.mass), (Patch::Cpu, Mass::Consistent));
    assert_eq!((options.ranks.count(), options.ranks.number()), (1, 0));
    assert_eq!((asked.bound, asked.periodic, asked.tolerance), (Bound::Both, false, 1e-4));
    assert!(asked.axes.is_empty() && asked.solver == options);
    assert_eq!((Samples::default(), Stop::default()), (Samples::Nodes, Stop::Limit));
    let names = [Bound::Both, Bound::Lower, Bound::Upper].map(Bound::name);
    assert_eq!(names, ["both", "lower", "upper"]);
    assert!(!Error::BoundNotConverged(String::new()).is_input());
}
