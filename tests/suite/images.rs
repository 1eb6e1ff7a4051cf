//! Images: the two bounds on their conductivity, and any equation on their voxels.

use approx::assert_relative_eq;
use ghostmg::{
    AxisReport, Boundary, EffectiveOptions, Field, Image, Material, Options, Order, Point, Problem,
    Solver, effective,
};

use crate::support::{cpu, on_both_back_ends, on_every_back_end, solve, unit_box, with_tolerance};

fn image(shape: &[usize], label: impl Fn([usize; 3]) -> u8) -> Image {
    let at = |i: usize| [i % shape[0], i / shape[0] % shape[1], i / shape[0] / shape[1]];
    let labels: Vec<u8> = (0..shape.iter().product()).map(|i| label(at(i))).collect();
    Image::new(shape, &labels, Order::Fortran).unwrap()
}

/// Labels 1, 2, ... conduct this well, and label 0 is outside.
fn sample(image: &Image, conductivities: &[f64]) -> Problem {
    (1..).zip(conductivities).fold(Problem::on_image(image).unwrap(), |problem, (label, &k)| {
        problem.material(Material::labels(f64::from(label)..=f64::from(label)).diffusion(k))
    })
}

#[track_caller]
fn along(problem: &Problem, axis: usize, options: &Options) -> ([f64; 2], AxisReport) {
    let mut wanted = EffectiveOptions::default();
    (wanted.axes, wanted.tolerance, wanted.solver) = (vec![axis], 1e-10, options.clone());
    let report = effective(problem, &wanted).unwrap().axes.remove(0);
    ([report.lower.unwrap(), report.upper.unwrap()], report)
}

fn assert_exact(problem: &Problem, axis: usize, options: &Options, expected: f64) {
    for bound in along(problem, axis, options).0 {
        assert_relative_eq!(bound, expected, max_relative = 1e-8);
    }
}

/// A smooth random medium. Its labels rise by one at each of these shares of the voxels.
fn medium(shape: &[usize], seed: u32, shares: &[f64]) -> Image {
    let random = |i: u32| (f64::from(i + 1000 * seed) * 12.9898).sin() * 43758.5453 % 1.0;
    let field = |at: [usize; 3]| -> f64 {
        let phase =
            |wave: u32| (0..3).map(|a| random(4 * wave + a) * at[a as usize] as f64).sum::<f64>();
        (0..24).map(|wave| (0.6 * phase(wave) + 7.0 * random(4 * wave + 3)).cos()).sum()
    };
    let at = |i: usize| [i % shape[0], i / shape[0] % shape[1], i / shape[0] / shape[1]];
    let mut values: Vec<f64> = (0..shape.iter().product()).map(|i| field(at(i))).collect();
    values.sort_by(f64::total_cmp);
    let levels: Vec<f64> =
        shares.iter().map(|share| values[(share * values.len() as f64) as usize]).collect();
    image(shape, |at| {
        let value = field(at);
        levels.partition_point(|&level| level <= value) as u8
    })
}

#[test]
fn layers_channels_and_a_diagonal_chain_are_exact() {
    on_every_back_end(|options| {
        for shape in [&[48, 50][..], &[16, 14, 12]] {
            let layers = sample(&image(shape, |[i, ..]| 1 + i as u8 % 2), &[1.0, 100.0]);
            assert_exact(&layers, 0, options, 200.0 / 101.0);
            assert_exact(&layers, shape.len() - 1, options, 50.5);
            let channels = image(shape, |[_, j, k]| u8::from((j + k) % 2 == 0));
            assert_exact(&sample(&channels, &[1.0]), 0, options, 0.5);
            assert_exact(&sample(&channels, &[1.0]), 1, options, 0.0);
        }
        for shape in [&[9, 9][..], &[9, 9, 9]] {
            let chain = image(shape, |at| u8::from(at[..shape.len()].iter().all(|&i| i == at[0])));
            let (bounds, report) = along(&sample(&chain, &[1.0]), 0, options);
            assert_eq!((bounds, report.tortuosity, report.connected), ([0.0; 2], None, 0.0));
        }
    });
}

#[test]
fn the_bounds_of_a_chessboard_close_in_on_its_conductivity() {
    let board = image(&[16, 16], |[i, j, _]| 1 + (i / 2 + j / 2) as u8 % 2);
    on_every_back_end(|options| {
        let bounds = [1, 2, 4]
            .map(|cells| along(&sample(&board.clone().refine(cells), &[1.0, 100.0]), 0, options).0);
        assert!(bounds[2][0] < 10.0 && 10.0 < bounds[2][1], "{bounds:?}");
        assert!(bounds.windows(2).all(|two| two[0][0] < two[1][0] && two[1][1] < two[0][1]));
    });
}

#[test]
fn random_media_take_few_iterations() {
    on_both_back_ends(|options| {
        for (seed, pores) in (0..).zip([0.15, 0.2, 0.3, 0.6]) {
            let problem = sample(&medium(&[40, 36, 33], seed, &[1.0 - pores]), &[1.0]);
            let ([lower, upper], report) = along(&problem, seed as usize % 3, options);
            assert!(report.iterations <= 25 && lower <= upper, "{pores}: {report:?}");
            assert!(lower > 0.0 || pores < 0.3, "{pores}: {report:?}");
        }
        for shape in [&[32, 32, 32][..], &[150, 131]] {
            let phases = sample(&medium(shape, 7, &[0.0, 0.4, 0.8]), &[1e-3, 1.0, 1e3]);
            let ([lower, upper], report) = along(&phases, 0, options);
            assert!(report.iterations <= 25 && 0.0 < lower && lower < upper, "{report:?}");
        }
    });
}

#[test]
fn a_solve_between_plates_gives_the_upper_bound() {
    on_every_back_end(|options| {
        for (shape, shares, conductivities) in
            [(&[30, 28, 26][..], &[0.6][..], &[2.0][..]), (&[90, 70], &[0.2, 0.6], &[1.0, 1e4])]
        {
            let problem = sample(&medium(shape, 3, shares), conductivities);
            let ([_, upper], _) = along(&problem, 0, &cpu());
            let solution =
                solve(&problem.between_plates(0).unwrap(), &with_tolerance(options, 1e-10));
            let area = shape[1..].iter().product::<usize>() as f64;
            // A junction on a plate takes its value weakly here, and exactly there.
            let found = solution.flux("inlet").unwrap() * shape[0] as f64 / area;
            assert_relative_eq!(found, upper, max_relative = 1e-3);
            assert!(upper > 0.0 && solution.report().iterations <= 25, "{:?}", solution.report());
        }
    });
}

#[test]
fn voxels_that_meet_at_an_edge_keep_their_own_values() {
    let blocks = image(&[12, 12, 5], |[i, j, _]| if i / 6 == j / 6 { 1 + i as u8 / 6 } else { 0 });
    let held = |label: f64| Material::labels(label..=label).reaction(2.0).source(2.0 * label);
    let problem = Problem::on_image(&blocks).unwrap().material(held(1.0)).material(held(2.0));
    on_every_back_end(|options| {
        let solution = solve(&problem, &with_tolerance(options, 1e-12));
        assert_relative_eq!(solution.value([5.9, 5.9, 2.0]).unwrap(), 1.0, epsilon = 1e-7);
        assert_relative_eq!(solution.value([6.1, 6.1, 2.0]).unwrap(), 2.0, epsilon = 1e-7);
        assert_eq!(solution.value([5.9, 6.1, 2.0]), None);
        let report = solution.report();
        assert_relative_eq!(report.volume, 360.0, epsilon = 1e-9);
        assert_relative_eq!(report.materials[1].mean, 2.0, epsilon = 1e-7);
        assert_relative_eq!(report.boundaries[0].measure, 384.0, epsilon = 1e-9);
        assert_relative_eq!(report.boundaries[0].value.unwrap(), 1.5, epsilon = 1e-7);
    });
}

#[test]
fn conditions_apply_on_the_walls_at_second_order() {
    let exact = |[x, y, _]: Point| (0.4 * x).sin() * (0.4 * y).exp() + x * x;
    let ell = image(&[6, 6], |[i, j, _]| u8::from(i > 0 && j < 5 && (i < 3 || j < 2)));
    on_every_back_end(|options| {
        let [coarse, fine] = [8, 16].map(|cells| {
            let problem = sample(&ell.clone().refine(cells), &[3.0])
                .source(-6.0)
                .boundary(Boundary::dirichlet(exact).on("image").named("walls"))
                .boundary(Boundary::dirichlet(exact))
                .exact(exact);
            let solution = solve(&problem, &with_tolerance(options, 1e-11));
            assert_relative_eq!(solution.report().boundaries[0].measure, 13.0, epsilon = 1e-9);
            solution.report().error.unwrap().l2
        });
        assert!((1.9..2.2).contains(&(coarse / fine).log2()), "{coarse} {fine}");
    });
}

#[test]
fn a_particle_that_touches_nothing_is_held_by_its_reaction() {
    let particle = image(&[20, 20], |at| u8::from(at[..2].iter().all(|i| (3..17).contains(i))));
    let source = |[x, ..]: Point| x;
    let solution = solve(&sample(&particle, &[1.0]).reaction(0.5).source(source), &cpu());
    assert_relative_eq!(solution.report().materials[0].mean, 20.0, max_relative = 1e-6);
}

#[test]
fn a_coefficient_given_cell_by_cell_conducts_in_series() {
    let diffusion = Field::by_cell([4, 1], &[1.0, 2.0, 4.0, 8.0], Order::C).unwrap();
    let problem = Problem::new(unit_box(2, 32)).diffusion(diffusion).between_plates(0).unwrap();
    let flux = solve(&problem, &with_tolerance(&cpu(), 1e-12)).flux("inlet").unwrap();
    assert_relative_eq!(flux, 4.0 / 1.875, max_relative = 1e-9);
}

#[test]
fn bad_images_are_refused_with_the_cause() {
    let stripes = image(&[4, 4], |[i, ..]| i as u8 % 2);
    let contact = Material::labels(1.0..=1.0).contact(1.0);
    for (problem, cause) in [
        (sample(&stripes, &[]), "needs 1 to 65535 materials"),
        (sample(&stripes, &[1.0, 1.0]), "matches no voxel"),
        (sample(&stripes, &[-1.0]), "diffusion"),
        (sample(&stripes, &[]).material(contact), "contact resistance"),
        (sample(&stripes, &[1.0]).domain("ball", 1.0), "not by level sets"),
        (sample(&stripes.clone().refine(200_000), &[1.0]), "memory"),
    ] {
        let found = effective(&problem, &EffectiveOptions::default()).unwrap_err().to_string();
        assert!(found.contains(cause), "{found}");
        let found = Solver::new(&problem, &cpu()).unwrap_err().to_string();
        assert!(found.contains(cause), "{found}");
    }
}
