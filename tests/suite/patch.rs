//! The patch in shaders gives what the patch on the CPU does, for less traffic.

use approx::assert_relative_eq;
use ghostmg::{
    Boundary, EffectiveOptions, Image, Material, Options, Order, Patch, Point, Problem, Smoother,
    effective,
};

use crate::adapters::for_each_api;
use crate::support::{difference, gpu, solve, unit_box, with_tolerance};

fn both(api: &str) -> [Options; 2] {
    [Patch::Cpu, Patch::Device].map(|patch| {
        let mut options = with_tolerance(&gpu(api), 1e-10);
        (options.patch, options.handover) = (patch, 500);
        options
    })
}

fn round(dim: usize, cells: usize) -> Problem {
    let centre = 0.5 * (dim - 2) as f64;
    Problem::new(unit_box(dim, cells))
        .domain("ball", move |[x, y, z]: Point| (x - 0.5).hypot(y - 0.5).hypot(z - centre) - 0.41)
        .source(|[x, y, _]: Point| 1.0 + x * y)
        .boundary(Boundary::dirichlet(|[x, y, _]: Point| x - y))
}

/// Voxels of two conductors and of nothing, with no pattern.
fn scan(shape: &[usize]) -> Problem {
    let label = |i: usize| [0, 1, 1, 1, 2, 2, 1][(i * i / 5 + i / 3) % 7];
    let labels: Vec<u8> = (0..shape.iter().product()).map(label).collect();
    Problem::on_image(&Image::new(shape, &labels, Order::Fortran).unwrap())
        .unwrap()
        .material(Material::labels(1.0..=1.0))
        .material(Material::labels(2.0..=2.0).diffusion(20.0))
}

#[test]
fn both_schedules_give_the_same_answer_within_one_iteration() {
    let core = |[x, y, _]: Point| (x - 0.45).hypot(y - 0.5) - 0.2;
    let foil = |[x, y, _]: Point| (y - 0.503 - 0.1 * x).abs() - 5e-4;
    let problems = [
        round(2, 200),
        round(3, 24),
        round(2, 90).diffusion(|[x, y, _]: Point| 1.0 + 5.0 * x * y).reaction(|[x, ..]: Point| x),
        round(2, 90).material(Material::region(core).diffusion(100.0)),
        round(2, 64).material(Material::region(foil).diffusion(1e-3)),
        scan(&[60, 50]).between_plates(0).unwrap(),
    ];
    for_each_api(|api| {
        for (number, problem) in problems.iter().enumerate() {
            let [on_cpu, on_device] = both(api).map(|options| solve(problem, &options));
            let iterations = [&on_cpu, &on_device].map(|solution| solution.report().iterations);
            assert!(iterations[0].abs_diff(iterations[1]) <= 1, "{number}: {iterations:?}");
            assert!(difference(&on_cpu, &on_device) < 1e-7, "{number}");
        }
        let [on_cpu, on_device] = both(api).map(|solver| {
            let mut options = EffectiveOptions::default();
            (options.axes, options.tolerance, options.solver) = (vec![1], 1e-8, solver);
            effective(&scan(&[60, 50]), &options).unwrap().axes.remove(0)
        });
        assert_relative_eq!(on_cpu.lower.unwrap(), on_device.lower.unwrap(), max_relative = 1e-7);
        assert_relative_eq!(on_cpu.upper.unwrap(), on_device.upper.unwrap(), max_relative = 1e-7);
    });
}

#[test]
fn any_count_of_steps_and_sweeps_works_with_either_schedule() {
    let expected = solve(&round(2, 64), &with_tolerance(&crate::support::cpu(), 1e-11));
    for_each_api(|api| {
        let (red_black, jacobi) = (Smoother::RedBlack, Smoother::Jacobi);
        for settings in [(0, 2, 4, red_black), (3, 0, 9, red_black), (1, 1, 2, jacobi)] {
            for mut options in both(api) {
                (options.pre, options.post, options.eta, options.smoother) = settings;
                let found = solve(&round(2, 64), &options);
                assert!(difference(&found, &expected) < 1e-7 && found.report().iterations <= 5);
            }
        }
    });
}

#[test]
fn with_the_patch_in_shaders_the_round_trips_do_not_grow_with_the_smoothing() {
    for_each_api(|api| {
        let [_, mut options] = both(api);
        (options.method, options.handover) = (ghostmg::Method::Fmg, 2000);
        let trips =
            |options: &Options| solve(&round(2, 128), options).report().gpu.unwrap().round_trips;
        let few = trips(&options);
        options.pre = 5;
        assert_eq!(trips(&options), few);
        options.patch = Patch::Cpu;
        assert!(trips(&options) > 2 * few);
    });
}
