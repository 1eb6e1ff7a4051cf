//! Periodic faces. The periodic boundary, or seam, is no place in particular, so moving a problem
//! round the box changes nothing.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::{
    Boundary, Effective, EffectiveOptions, Field, Grid, Image, Material, Options, Order, Problem,
    Smoother, Solver, effective,
};
use proptest::prelude::*;

use crate::support::{
    cpu, difference, on_every_back_end, order, seeded, solve, unit_box, with_tolerance,
};

fn formula(text: &str) -> Field {
    Field::formula(text).unwrap()
}

fn cell(cells: &[usize]) -> Problem {
    let grid = Grid::with_cells(vec![0.0; cells.len()], vec![1.0; cells.len()], cells).unwrap();
    (0..cells.len()).fold(Problem::new(grid), Problem::periodic)
}

/// The distance from the nearest copy of a point, less `radius`.
fn ball(centre: &[f64], radius: f64) -> String {
    let square = |(name, at): (&str, &f64)| format!("(mod({name} - {at} + 0.5, 1) - 0.5)^2");
    format!(
        "(sqrt({}) - {radius})",
        Vec::from_iter(["x", "y", "z"].into_iter().zip(centre).map(square)).join(" + ")
    )
}

fn round(problem: &Problem, solver: &Options, tolerance: f64) -> Effective {
    let mut options = EffectiveOptions::default();
    (options.periodic, options.solver, options.tolerance) = (true, solver.clone(), tolerance);
    effective(problem, &options).unwrap()
}

fn tensor(report: &Effective) -> Vec<f64> {
    report.tensor.clone().unwrap().concat()
}

#[test]
fn waves_are_of_second_order_in_every_dimension() {
    let waves = [
        "sin(2*pi*x + 1)",
        "sin(2*pi*x + 1) * cos(2*pi*y)",
        "sin(2*pi*x + 1) * cos(2*pi*y) * sin(2*pi*z)",
    ];
    for (dim, cells) in [(1, [25, 101]), (2, [25, 67]), (3, [13, 27])] {
        let wave = waves[dim - 1];
        let problem = cell(&vec![8; dim])
            .source(formula(&format!("{} * pi^2 * {wave}", 4 * dim)))
            .exact(formula(wave));
        on_every_back_end(|options| {
            if dim > 1 || options.adapter.is_none() {
                assert!(order(&problem, options, cells) > 1.9, "{dim}D");
            }
        });
    }
}

#[test]
fn any_count_of_cells_converges_and_has_one_value_on_the_seam() {
    for cells in [1, 2, 3, 5, 31, 33, 63, 65, 127, 129] {
        for counts in [[cells, 40], [40, cells], [cells, cells]] {
            let problem =
                cell(&counts).reaction(1.0).source(formula("exp(sin(2*pi*x) + cos(2*pi*y))"));
            let solution = solve(&problem, &with_tolerance(&cpu(), 1e-10));
            assert!(
                solution.report().iterations <= 8,
                "{counts:?}: {:?}",
                solution.report().residuals
            );
            assert_eq!(solution.report().unknowns, counts[0] * counts[1]);
            assert_eq!(solution.value([0.0, 0.3]), solution.value([1.0, 0.3]));
            assert_eq!(solution.value([0.0, 0.0]), solution.value([1.0, 1.0]));
        }
    }
}

#[test]
fn a_channel_has_its_parabola_at_every_node() {
    let channel = Problem::new(Grid::new([0.0; 2], [3.0, 1.0], 63).unwrap())
        .periodic(0)
        .source(2.0)
        .boundary(Boundary::dirichlet(0.0).on("box").named("walls"))
        .exact(formula("y * (1 - y)"));
    for smoother in [Smoother::RedBlack, Smoother::Jacobi, Smoother::Lexicographic] {
        let mut options = with_tolerance(&cpu(), 1e-12);
        options.smoother = smoother;
        let solution = solve(&channel, &options);
        assert!(solution.report().error.unwrap().max < 1e-11);
        assert_eq!(solution.report().boundaries.len(), 1);
        assert_relative_eq!(solution.flux("walls").unwrap(), -6.0, max_relative = 1e-9);
    }
}

#[test]
fn a_boundary_on_the_seam_keeps_its_condition() {
    // Rounding makes this negative at x = 1 and zero at x = 0.
    let slab = cell(&[40])
        .domain("slab", formula("sin(2*pi*x)"))
        .source(8.0)
        .boundary(Boundary::dirichlet(0.0));
    let solution = solve(&slab, &cpu());
    assert_abs_diff_eq!(solution.value([0.75]).unwrap(), 0.25, epsilon = 1e-3);
    assert!(solution.report().warnings.is_empty());
}

#[test]
fn a_pocket_across_the_corners_is_one_singular_component() {
    let pocket = cell(&[50, 50]).domain("pocket", formula(&ball(&[0.03, 0.98], 0.3)));
    let solution = solve(&pocket.source(formula("sin(2*pi*(x - 0.03))")), &cpu());
    assert!(
        matches!(&solution.report().warnings[..], [only] if only.starts_with("the domain has no"))
    );
    assert_abs_diff_eq!(
        solution.value([0.23, 0.98]).unwrap(),
        -solution.value([0.83, 0.98]).unwrap(),
        epsilon = 1e-4
    );
}

#[test]
fn a_guess_that_is_not_periodic_leaves_no_jump() {
    let problem = cell(&[33, 20]).reaction(3.0).source(formula("cos(2*pi*x)"));
    let options = with_tolerance(&cpu(), 1e-11);
    let mut solver = Solver::new(&problem, &options).unwrap();
    solver.set_guess(formula("1e-3 * x * y")).unwrap();
    assert!(difference(&solve(&problem, &options), &solver.solve().unwrap()) < 1e-9);
}

#[test]
fn the_system_has_each_unknown_once() {
    let problem = cell(&[21, 16])
        .domain("hole", formula(&format!("-{}", ball(&[0.1, 0.9], 0.27))))
        .source(1.0);
    let mut solver =
        Solver::new(&problem.boundary(Boundary::dirichlet(1.0)), &with_tolerance(&cpu(), 1e-12))
            .unwrap();
    let (system, count) = (solver.system().unwrap(), solver.unknowns());
    assert!(system.nodes.iter().all(|node| node[0] < 21 && node[1] < 16));
    let (mut u, mut product) = (vec![0.0; count], vec![0.0; count]);
    solver.solve_system(&system.rhs, &mut u).unwrap();
    solver.apply(&u, &mut product).unwrap();
    assert_abs_diff_eq!(product[..], system.rhs[..], epsilon = 1e-9);
    for (row, rhs) in system.matrix.outer_iterator().zip(&system.rhs) {
        assert_abs_diff_eq!(
            row.iter().map(|(j, entry)| entry * u[j]).sum::<f64>(),
            rhs,
            epsilon = 1e-9
        );
    }
    let probes =
        [0.7, 2.3].map(|pitch| Vec::from_iter((0..count).map(|i| (pitch * i as f64).sin())));
    let [a, b] = [0, 1].map(|i| {
        solver.precondition(&probes[i], &mut product).unwrap();
        product.iter().zip(&probes[1 - i]).map(|(x, y)| x * y).sum::<f64>()
    });
    assert_relative_eq!(a, b, max_relative = 1e-9);
}

#[test]
fn what_cannot_be_periodic_is_named() {
    let refusal = |problem: Problem| Solver::new(&problem, &cpu()).unwrap_err().to_string();
    let square = || Problem::new(unit_box(2, 16));
    let grounded = |on: &str| Boundary::dirichlet(0.0).on(on);
    assert!(
        refusal(square().periodic(0).boundary(grounded("xmax"))).contains("\"xmax\" is periodic")
    );
    assert!(refusal(cell(&[8, 8]).boundary(grounded("box"))).contains("\"box\" is periodic"));
    assert!(refusal(square().periodic(2)).contains("no axis z"));
    assert!(refusal(square().axisymmetric().periodic(0)).contains("radius"));
    assert!(refusal(cell(&[8, 8]).source(1.0)).contains("incompatible"));

    let warnings = |problem: Problem| {
        solve(&problem.reaction(1.0).source(1.0), &cpu()).report().warnings.clone()
    };
    let clipped = || formula("hypot(x - 0.1, y - 0.5) - 0.3");
    let says = |warnings: Vec<String>, name: &str| matches!(&warnings[..], [only] if only.contains(name) && only.contains("does not match"));
    assert!(says(warnings(cell(&[20, 20]).domain("disk", clipped())), "disk"));
    assert!(says(
        warnings(cell(&[20, 20]).material(Material::region(clipped()).named("rod"))),
        "rod"
    ));
    assert!(
        warnings(cell(&[20, 20]).domain("hole", formula("0.2 - hypot(x - 0.4, y - 0.5)")))
            .is_empty()
    );
}

#[test]
fn layers_have_their_exact_tensor() {
    let (series, parallel): (f64, f64) = (1.0 / (0.3 / 10.0 + 0.7), 0.3 * 10.0 + 0.7);
    let layers = |cells: &[usize], region: &str| {
        cell(cells).material(Material::region(formula(region)).diffusion(10.0))
    };
    let labels: Vec<u8> = (0..10 * 7 * 9).map(|i| u8::from(i % 10 < 3)).collect();
    let voxels =
        Problem::on_image(&Image::new([10, 7, 9], &labels, Order::Fortran).unwrap()).unwrap();
    let voxels = voxels
        .material(Material::labels(1.0..=1.0).diffusion(10.0))
        .material(Material::labels(0.0..=0.0));
    let upright = [series, 0.0, 0.0, 0.0, parallel, 0.0, 0.0, 0.0, parallel];
    let (mean, half) = (series.midpoint(parallel), 0.5 * (series - parallel));
    on_every_back_end(|options| {
        for (problem, expected) in [
            (&layers(&[37, 37], "x - 0.3"), &[series, 0.0, 0.0, parallel][..]),
            (
                &layers(&[37, 37], "abs(mod(x + y + 0.1, 1) - 0.5) - 0.15"),
                &[mean, half, half, mean],
            ),
            (&layers(&[11, 9, 8], "abs(mod(x + 0.45, 1) - 0.5) - 0.15"), &upright),
            (&voxels, &upright),
        ] {
            let report = round(problem, options, 1e-8);
            assert_abs_diff_eq!(tensor(&report)[..], expected[..], epsilon = 1e-6);
            assert!(report.warnings.is_empty(), "{:?}", report.warnings);
        }
    });
}

#[test]
fn an_interface_on_the_seam_has_its_contact_resistance() {
    let layer = Material::region(formula("x - 0.4")).diffusion(2.0).contact(0.3);
    let report = round(&cell(&[8, 8]).material(layer), &cpu(), 1e-8);
    assert_abs_diff_eq!(tensor(&report)[..], [1.0 / 1.4, 0.0, 0.0, 1.4][..], epsilon = 1e-6);
}

#[test]
fn a_square_array_of_cylinders_has_rayleighs_conductivity() {
    let radius = (0.3 / std::f64::consts::PI).sqrt();
    let array =
        cell(&[512, 512]).domain("rods", formula(&format!("-{}", ball(&[0.1, 0.8], radius))));
    let report = round(&array, &cpu(), 1e-4);
    assert_abs_diff_eq!(tensor(&report)[..], [0.53758, 0.0, 0.0, 0.53758][..], epsilon = 1e-4);
    assert_eq!(report.axes[0].connected, 1.0);
}

#[test]
fn what_touches_both_faces_need_not_lead_round() {
    // Slanted channels lead round both axes at once, and a disk on the seam round none.
    let channels = round(
        &cell(&[41, 41]).domain("channel", formula("abs(mod(x - y, 1) - 0.5) - 0.2")),
        &cpu(),
        1e-4,
    );
    assert_abs_diff_eq!(tensor(&channels)[..], [0.2; 4][..], epsilon = 1e-6);
    let disk =
        round(&cell(&[41, 41]).domain("disk", formula(&ball(&[0.0, 0.5], 0.4))), &cpu(), 1e-4);
    assert_eq!(
        (tensor(&disk), disk.axes[0].connected, disk.axes[0].tortuosity),
        (vec![0.0; 4], 0.0, None)
    );
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn an_image_has_the_same_tensor_when_it_is_rolled(
        shape in prop::collection::vec(5usize..15, 2..=3),
        shift in prop::array::uniform3(1usize..5),
        labels in prop::collection::vec(0u8..3, 15 * 15 * 15),
        contrast in 0.0..5.0f64,
    ) {
        let [nx, ny, nz] = std::array::from_fn(|axis| shape.get(axis).copied().unwrap_or(1));
        let [still, rolled] = [[0; 3], shift].map(|[a, b, c]| {
            let label = |i: usize| labels[(i + a) % nx + 15 * ((i / nx + b) % ny + 15 * ((i / (nx * ny) + c) % nz))];
            let image = Image::new(&shape, &Vec::from_iter((0..nx * ny * nz).map(label)), Order::Fortran).unwrap();
            let problem = Problem::on_image(&image).unwrap().material(Material::labels(1.0..=1.0));
            round(&problem.material(Material::labels(2.0..=2.0).diffusion(10f64.powf(-contrast))), &cpu(), 1e-9)
        });
        assert_abs_diff_eq!(tensor(&still)[..], tensor(&rolled)[..], epsilon = 1e-7);
        for (a, b) in still.axes.iter().zip(&rolled.axes) {
            // Wiener's upper bound is the mean conductivity, and no phase conducts more than 1.
            let bounds = [0.0, a.lower.unwrap(), a.upper.unwrap(), still.fraction];
            prop_assert!(bounds.is_sorted() && (bounds[1] > 0.0) == (a.connected > 0.0), "{a:?}");
            prop_assert!(a.connected == b.connected && a.iterations.max(b.iterations) <= 13, "{a:?} {b:?}");
        }
    }

    #[test]
    fn shapes_and_materials_have_the_same_tensor_when_they_are_moved(
        dim in 2usize..=3,
        centre in prop::array::uniform3(0.0..1.0f64),
        shift in prop::array::uniform3(1u8..12),
        (radius, contrast) in (0.2..0.3f64, -4.0..4.0f64),
    ) {
        let cells = [45, 17][dim - 2];
        let [still, moved] = [[0; 3], shift].map(|shift| {
            let at = |offset: f64| Vec::from_iter((0..dim).map(|i| centre[i] + offset + f64::from(shift[i]) / cells as f64));
            let grain = Material::region(formula(&ball(&at(0.0), radius))).diffusion(10f64.powf(contrast));
            let hole = formula(&format!("-{}", ball(&at(0.5), radius)));
            round(&cell(&vec![cells; dim]).domain("hole", hole).material(grain), &cpu(), 1e-6)
        });
        assert_abs_diff_eq!(tensor(&still)[..], tensor(&moved)[..], epsilon = 1e-4);
        prop_assert!(still.warnings.is_empty(), "{still:?}");
        // The grain can at most short-circuit the slices that it lies in. At worst it is a second
        // hole, and Rayleigh's array of such holes conducts over 0.25.
        for axis in still.axes.iter().chain(&moved.axes) {
            let bounds = [0.25, axis.value, 1.0 / (1.0 - 2.0 * radius)];
            prop_assert!(bounds.is_sorted() && axis.iterations <= 8, "{axis:?}");
        }
    }
}
