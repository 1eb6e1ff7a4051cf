//! Images: the two bounds on their conductivity, and any equation on their voxels.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use approx::assert_relative_eq;
use ghostmg::{
    AxisReport, Boundary, EffectiveOptions, Field, Image, Material, Options, Order, Point, Problem,
    Solver, effective,
};

use crate::support::{
    ceiling, cpu, on_both_back_ends, on_every_back_end, solve, unit_box, with_tolerance,
};

/// The index of each voxel, with x fastest.
fn voxels(shape: &[usize]) -> impl Iterator<Item = [usize; 3]> {
    (0..shape.iter().product())
        .map(|i| [i % shape[0], i / shape[0] % shape[1], i / shape[0] / shape[1]])
}

fn image(shape: &[usize], label: impl Fn([usize; 3]) -> u8) -> Image {
    Image::new(shape, &Vec::from_iter(voxels(shape).map(label)), Order::Fortran).unwrap()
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

/// A smooth random medium, with the conductivity of each voxel.
struct Medium {
    shape: Vec<usize>,
    problem: Problem,
    conductivity: Vec<f64>,
}

impl Medium {
    /// The labels rise by one at each of these `shares` of the voxels, and conduct as in [`sample`].
    fn new(shape: &[usize], seed: u32, shares: &[f64], conductivities: &[f64]) -> Self {
        let random = |i: u32| (f64::from(i + 1000 * seed) * 12.9898).sin() * 43758.5453 % 1.0;
        let waves = Vec::from_iter((0..24).map(|wave| [0, 1, 2, 3].map(|i| random(4 * wave + i))));
        let field = |at: [usize; 3]| -> f64 {
            let [x, y, z] = at.map(|i| i as f64);
            waves.iter().map(|k| (0.6 * (k[0] * x + k[1] * y + k[2] * z) + 7.0 * k[3]).cos()).sum()
        };
        let values = Vec::from_iter(voxels(shape).map(field));
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        let levels = Vec::from_iter(
            shares.iter().map(|share| sorted[(share * sorted.len() as f64) as usize]),
        );
        let label = |&value: &f64| levels.partition_point(|&level| level <= value) as u8;
        let labels = Vec::from_iter(values.iter().map(label));
        let of_label = [&[0.0], conductivities].concat();
        Self {
            shape: shape.to_vec(),
            problem: sample(&Image::new(shape, &labels, Order::Fortran).unwrap(), conductivities),
            conductivity: labels.iter().map(|&label| of_label[usize::from(label)]).collect(),
        }
    }

    /// The step in the voxels' numbers along `axis`, and the place of `voxel` along it.
    fn stride_and_place(&self, axis: usize, voxel: usize) -> (usize, usize) {
        let stride = self.shape[..axis].iter().product();
        (stride, voxel / stride % self.shape[axis])
    }

    /// For each voxel, the fewest conducting voxels that lead to it, through shared faces, from the
    /// slice at `start` along `axis`.
    fn flood(&self, axis: usize, start: usize) -> Vec<Option<usize>> {
        let all = 0..self.conductivity.len();
        let first = all.filter(|&voxel| self.stride_and_place(axis, voxel).1 == start);
        let mut queue = VecDeque::from_iter(first.map(|voxel| (voxel, 1)));
        let mut lengths = vec![None; self.conductivity.len()];
        while let Some((voxel, length)) = queue.pop_front() {
            if self.conductivity[voxel] > 0.0 && lengths[voxel].is_none() {
                lengths[voxel] = Some(length);
                for (way, &count) in self.shape.iter().enumerate() {
                    let (stride, place) = self.stride_and_place(way, voxel);
                    queue.extend((place > 0).then(|| (voxel - stride, length + 1)));
                    queue.extend((place + 1 < count).then(|| (voxel + stride, length + 1)));
                }
            }
        }
        lengths
    }

    /// The share of the conducting voxels that reach both plates, and two bounds on the
    /// conductivity along `axis` that lie within Wiener's. Both are zero if there is no path.
    ///
    /// Cutting conductors can only lower the conductivity, so the lower bound is that of separate
    /// straight columns, or of the shortest path alone. Short-circuiting each slice can only raise
    /// it, which gives the upper bound.
    fn bounds(&self, axis: usize) -> (f64, [f64; 2]) {
        let (length, count) = (self.shape[axis], self.conductivity.len());
        let [inlet, outlet] = [0, length - 1].map(|start| self.flood(axis, start));
        let (mut slices, mut columns) = (vec![0.0; length], vec![0.0; count]);
        let (mut joined, mut shortest, mut poorest) = (0.0, f64::INFINITY, f64::MAX);
        for (voxel, &k) in self.conductivity.iter().enumerate() {
            let (stride, place) = self.stride_and_place(axis, voxel);
            columns[voxel - place * stride] += k.recip();
            if let (Some(before), Some(after)) = (inlet[voxel], outlet[voxel]) {
                slices[place] += k;
                joined += 1.0;
                (shortest, poorest) = (shortest.min((before + after - 1) as f64), poorest.min(k));
            }
        }
        let in_parallel: f64 = columns.iter().filter(|&&r| r > 0.0).map(|r| r.recip()).sum();
        let in_series = slices.iter().map(|k| k.recip()).sum::<f64>().recip();
        let conducting = self.conductivity.iter().filter(|&&k| k > 0.0).count() as f64;
        let length_over_area = (length * length) as f64 / count as f64;
        let conductances = [in_parallel.max(poorest / shortest), in_series];
        (joined / conducting, conductances.map(|conductance| conductance * length_over_area))
    }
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
fn a_sheet_one_voxel_thick_conducts_as_its_picture_does() {
    let [picture, sheet] = [&[300, 300][..], &[300, 300, 1]]
        .map(|shape| along(&Medium::new(shape, 2, &[0.3], &[1.0]).problem, 0, &cpu()).0);
    assert!(picture[0] > 0.0);
    assert_relative_eq!(sheet[..], picture[..], max_relative = 1e-8);
}

#[test]
fn level_sets_are_cut_once_for_all_axes() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let problem = Problem::new(unit_box(2, 32)).domain("hole", move |[x, y, _]: Point| {
        counter.fetch_add(1, Relaxed);
        0.3 - (x - 0.5).hypot(y - 0.5)
    });
    let [one, both] = [vec![0], vec![0, 1]].map(|axes| {
        let mut options = EffectiveOptions::default();
        (options.axes, options.solver) = (axes, cpu());
        let report = effective(&problem, &options).unwrap();
        assert_relative_eq!(report.axes.last().unwrap().value, 0.559, max_relative = 5e-3);
        calls.swap(0, Relaxed)
    });
    assert!(one > 1000 && 10 * both < 11 * one, "{one} calls for one axis, and {both} for both");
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
    let pores = |seed, share: f64| Medium::new(&[40, 36, 33], seed, &[1.0 - share], &[1.0]);
    let phases = |shape: &[usize]| Medium::new(shape, 7, &[0.0, 0.4, 0.8], &[1e-3, 1.0, 1e3]);
    // Each medium has its axis, whether it has a path, and the iterations measured for it.
    let media = [
        (pores(0, 0.15), 0, false, 0),
        (pores(1, 0.15), 2, true, 4),
        (pores(1, 0.2), 0, true, 3),
        (pores(2, 0.3), 2, true, 4),
        (pores(3, 0.6), 0, true, 4),
        (phases(&[32, 32, 32]), 0, true, 6),
        (phases(&[150, 131]), 0, true, 7),
    ];
    for (number, (medium, axis, has_path, measured)) in media.iter().enumerate() {
        let (connected, [least, most]) = medium.bounds(*axis);
        assert_eq!(least > 0.0, *has_path, "{number}");
        on_both_back_ends(|options| {
            let ([lower, upper], report) = along(&medium.problem, *axis, options);
            assert!([least, lower, upper, most].is_sorted(), "{least}, {most}: {report:?}");
            assert_relative_eq!(report.connected, connected, max_relative = 1e-12);
            assert!(report.iterations <= ceiling(*measured), "{number}: {report:?}");
        });
    }
}

#[test]
fn a_solve_between_plates_gives_the_upper_bound() {
    for (Medium { shape, problem, .. }, measured) in [
        (Medium::new(&[30, 28, 26], 3, &[0.6], &[2.0]), 6),
        (Medium::new(&[90, 70], 3, &[0.2, 0.6], &[1.0, 1e4]), 9),
    ] {
        let ([_, upper], _) = along(&problem, 0, &cpu());
        on_every_back_end(|options| {
            let solution =
                solve(&problem.between_plates(0).unwrap(), &with_tolerance(options, 1e-10));
            let area = shape[1..].iter().product::<usize>() as f64;
            // A node where voxels meet at an edge on a plate takes its value weakly in a solve, and
            // exactly in the bound.
            let found = solution.flux("inlet").unwrap() * shape[0] as f64 / area;
            assert_relative_eq!(found, upper, max_relative = 1e-3);
            let report = solution.report();
            assert!(upper > 0.0 && report.iterations <= ceiling(measured), "{report:?}");
        });
    }
}

#[test]
fn voxels_that_meet_at_an_edge_keep_their_own_values() {
    let blocks = image(&[12, 12, 5], |[i, j, _]| if i / 6 == j / 6 { 1 + i as u8 / 6 } else { 0 });
    let reacting = |label: f64| Material::labels(label..=label).reaction(2.0).source(2.0 * label);
    let problem =
        Problem::on_image(&blocks).unwrap().material(reacting(1.0)).material(reacting(2.0));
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
fn the_reaction_sets_the_mean_of_a_particle_that_touches_nothing() {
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
