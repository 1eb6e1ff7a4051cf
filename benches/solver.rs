//! Criterion benchmarks: each CPU kernel, the set-up and the whole solve, in 2D and 3D.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use ghostmg::unstable::Workbench;
use ghostmg::{Backend, Boundary, Field, Grid, Options, Problem, Result, Solver, Tolerance};

/// A disk or a ball with a few million unknowns, which is well past the caches.
fn round(dim: usize) -> Result<Problem> {
    let (cells, radius) = if dim == 2 { (2048, "hypot(x, y)") } else { (160, "hypot(x, y, z)") };
    Ok(Problem::new(Grid::new(vec![-0.5; dim], vec![0.5; dim], cells)?)
        .domain("round", Field::formula(&format!("{radius} - 0.4"))?)
        .source(Field::formula("13*sin(3*x)*cos(2*y)")?)
        .boundary(Boundary::dirichlet(Field::formula("sin(3*x)*cos(2*y)")?)))
}

fn benchmarks(criterion: &mut Criterion) {
    let mut options = Options::default();
    (options.backend, options.tolerance) = (Backend::Cpu, Tolerance::Relative(1e-10));
    for dim in [2, 3] {
        let problem = round(dim).unwrap();
        let mut workbench = Workbench::new(&problem).unwrap();
        let mut group = criterion.benchmark_group(format!("{dim}D"));
        group.sample_size(10).throughput(Throughput::Elements(workbench.unknowns() as u64));
        for (number, name) in Workbench::kernels().enumerate() {
            group.bench_function(name, |bencher| bencher.iter(|| workbench.run(number).unwrap()));
        }
        group.bench_function("set-up", |bencher| {
            bencher.iter(|| Solver::new(&problem, &options).unwrap())
        });
        let mut solver = Solver::new(&problem, &options).unwrap();
        group.bench_function("solve", |bencher| {
            bencher.iter(|| {
                solver.reset();
                solver.solve().unwrap()
            });
        });
    }
}

criterion_group!(benches, benchmarks);
criterion_main!(benches);
