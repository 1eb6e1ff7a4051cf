//! Each file in `tests/cases` gives what its first lines expect, on the CPU and on the GPU.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::{Error, Options, ProblemFile, Report, Result, Solver};

use crate::support::{cpu, on_both_back_ends, on_every_back_end};

/// A case, with edits to its text.
pub struct Case(pub String);

pub fn case(name: &str) -> Case {
    let path = format!("{}/tests/cases/{name}.toml", env!("CARGO_MANIFEST_DIR")).replace('\\', "/");
    let (folder, _) = path.rsplit_once('/').unwrap();
    Case(
        std::fs::read_to_string(&path)
            .unwrap()
            .replace("file = \"", &format!("file = \"{folder}/")),
    )
}

impl Case {
    pub fn with(self, old: &str, new: impl ToString) -> Self {
        assert!(self.0.contains(old), "{old}");
        Self(self.0.replace(old, &new.to_string()))
    }

    /// Gives the key at the start of a line another value.
    pub fn set(self, key: &str, value: impl std::fmt::Display) -> Self {
        let line =
            self.0.lines().find(|line| line.starts_with(&format!("{key} = "))).unwrap().to_owned();
        self.with(&format!("\n{line}"), format!("\n{key} = {value}"))
    }

    pub fn try_solve(&self, back_end: &Options) -> Result<Report> {
        let file = ProblemFile::parse(&self.0)?;
        let mut options = back_end.clone();
        options.tolerance = file.options().tolerance;
        let report = Solver::new(&file.problem()?, &options)?.solve()?.report().clone();
        assert_eq!(report.adapter.is_some(), options.adapter.is_some(), "{:?}", report.warnings);
        Ok(report)
    }

    #[track_caller]
    pub fn solve(&self, back_end: &Options) -> Report {
        self.try_solve(back_end).unwrap()
    }
}

pub fn probe(report: &Report, number: usize) -> f64 {
    report.probes[number].value.unwrap()
}

fn order(name: &str, cells: [usize; 2], options: &Options) -> f64 {
    let [coarse, fine] =
        cells.map(|cells| case(name).set("cells", cells).solve(options).error.unwrap().l2);
    (coarse / fine).log(cells[1] as f64 / cells[0] as f64)
}

#[test]
fn coax() {
    on_every_back_end(|options| {
        let report = case("coax").solve(options);
        assert_relative_eq!(report.boundaries[0].flux, 13.36837, max_relative = 1e-3);
        assert_relative_eq!(report.boundaries[1].flux, -13.36837, max_relative = 1e-3);
        assert_abs_diff_eq!(probe(&report, 0), 0.441782, epsilon = 1e-3);
        assert_relative_eq!(
            report.probes[0].gradient.as_ref().unwrap()[0],
            -1.0 / (0.65 * 1.6f64.ln()),
            max_relative = 1e-3
        );
    });
}

#[test]
fn periodic_holes() {
    on_every_back_end(|options| {
        let [coarse, fine] =
            [75, 301].map(|cells| case("periodic-holes").set("cells", cells).solve(options));
        assert!((coarse.error.unwrap().l2 / fine.error.unwrap().l2).log(301.0 / 75.0) >= 1.9);
        assert!(fine.iterations <= 4 && fine.warnings.is_empty(), "{fine:?}");
    });
}

#[test]
fn cooled_ball() {
    on_every_back_end(|options| {
        let report = case("cooled-ball").solve(options);
        assert_relative_eq!(report.boundaries[0].flux, -6.0 * report.volume, max_relative = 1e-6);
        assert!(order("cooled-ball", [24, 48], options) >= 1.9);
    });
}

#[test]
fn floating_island() {
    on_every_back_end(|options| {
        let report = case("floating-island").solve(options);
        assert_abs_diff_eq!(probe(&report, 0), 0.04, epsilon = 1e-4);
        assert_abs_diff_eq!(probe(&report, 1), 0.0, epsilon = 1e-10);
        assert!(report.warnings[0].contains("around (0.5, 0)"), "{:?}", report.warnings);
    });
}

#[test]
fn grid_aligned() {
    on_every_back_end(|options| {
        for offset in [0.0, 1e-14, -1e-14] {
            let report = case("grid-aligned").set("offset", format!("{offset:e}")).solve(options);
            assert!(report.error.unwrap().max < 1e-8);
            assert_relative_eq!(report.volume, 0.25, max_relative = 1e-12);
        }
        assert!(
            case("grid-aligned")
                .with("[domain]\nsquare", "# square")
                .solve(options)
                .error
                .unwrap()
                .max
                < 1e-8
        );
    });
}

#[test]
fn inclusion() {
    on_both_back_ends(|options| {
        for contrast in ["1e3", "1e6"] {
            let report = case("inclusion").set("contrast", contrast).solve(options);
            assert!(report.iterations <= 6);
            assert_relative_eq!(probe(&report, 0), 0.506, max_relative = 5e-3);
        }
    });
}

#[test]
fn pure_neumann() {
    on_both_back_ends(|options| {
        assert_abs_diff_eq!(
            case("pure-neumann")
                .with("sin(3*x)*cos(2*y)\"\n[[", "sin(3*x)*cos(2*y) + 5\"\n[[")
                .solve(options)
                .integral,
            0.0,
            epsilon = 1e-12
        );
        assert!(order("pure-neumann", [100, 400], options) >= 1.9);
        for cells in [32, 200] {
            let error = case("pure-neumann")
                .set("extra", 1)
                .set("cells", cells)
                .try_solve(options)
                .unwrap_err();
            let area = std::f64::consts::PI * 0.83 * 0.83;
            assert!(
                error.is_input()
                    && matches!(error, Error::Incompatible { imbalance, .. } if (imbalance / area - 1.0).abs() < 0.01)
            );
        }
    });
}

#[test]
fn saddle() {
    on_every_back_end(|options| {
        for cells in [7, 8, 101] {
            assert!(case("saddle").set("cells", cells).solve(options).error.unwrap().max < 1e-8);
        }
    });
}

#[test]
fn small_electrode() {
    on_both_back_ends(|options| {
        let report = case("small-electrode").solve(options);
        assert!(report.iterations <= 8);
        assert_relative_eq!(report.boundaries[0].flux, -report.volume, max_relative = 1e-8);
        let message =
            case("small-electrode").set("radius", 0.0001).solve(options).warnings.concat();
        assert!(message.contains("\"wire\"") && message.contains("too coarse"), "{message}");
    });
}

#[test]
fn stretched_cells() {
    on_both_back_ends(|options| {
        for (cells, ceiling) in [("[1201, 101]", 3), ("[97, 61]", 3), ("[3, 500]", 4)] {
            let report = case("stretched-cells").set("cells", cells).solve(options);
            assert!(report.iterations <= ceiling, "{report:?}");
        }
    });
}

#[test]
fn thin_slit() {
    on_both_back_ends(|options| {
        let report = case("thin-slit").solve(options);
        assert!(report.iterations <= 4 && report.boundaries[0].flux > 0.1);
        assert_abs_diff_eq!(
            report.boundaries.iter().map(|boundary| boundary.flux).sum::<f64>(),
            0.0,
            epsilon = 1e-6
        );
    });
}

#[test]
fn units() {
    on_every_back_end(|options| {
        let usual = case("units").solve(options).iterations;
        for (size, amplitude, steep) in [
            (1e-9, 1e25, 1e-12),
            (1e6, 1e-25, 1e12),
            (1e6, 1e25, 1.0),
            (1.0, 1.0, 1e-12),
            (1.0, 0.0, 1.0),
        ] {
            let text = |value: f64| format!("{value:e}");
            let scaled = case("units")
                .set("size", text(size))
                .set("amplitude", text(amplitude))
                .set("steep", text(steep));
            let report = scaled
                .set("max", format!("[{size:e}, {size:e}]"))
                .with("0.5e-9", text(0.5 * size))
                .solve(options);
            assert_relative_eq!(
                probe(&report, 0),
                0.04 * amplitude,
                epsilon = 0.0,
                max_relative = 1e-3
            );
            assert!(amplitude == 0.0 || report.iterations.abs_diff(usual) <= 1);
        }
    });
}

/// What the first two fluxes fail to cancel, over the first.
fn leak(report: &Report) -> f64 {
    (1.0 + report.boundaries[1].flux / report.boundaries[0].flux).abs()
}

#[test]
fn serpentine_grains_and_tight_rock() {
    on_both_back_ends(|options| {
        for (name, iterations, balance) in
            [("serpentine", 6, 1e-8), ("grains", 10, 1e-6), ("tight-rock", 12, 1e-6)]
        {
            let report = case(name).solve(options);
            assert!(
                report.iterations <= iterations && leak(&report) <= balance,
                "{name}: {report:?}"
            );
            assert!(report.warnings.len() <= 1);
        }
    });
}

#[test]
fn iterations_do_not_grow_with_the_grid() {
    for (name, ceiling) in [("serpentine", 7), ("grains", 11)] {
        let [coarse, fine] =
            [256, 1024].map(|cells| case(name).set("cells", cells).solve(&cpu()).iterations);
        assert!(fine <= ceiling.min(coarse + 3), "{name}: {coarse} and {fine}");
    }
}

#[test]
fn plain_box_and_rod_in_disk() {
    let tight = |name: &str| case(name).with("[grid]", "[solver]\ntolerance = 1e-10\n[grid]");
    let [coarse, fine] = [32, 64].map(|cells| tight("plain-box").set("cells", cells).solve(&cpu()));
    let order = (coarse.error.unwrap().l2 / fine.error.unwrap().l2).log2();
    assert!((order - 2.0).abs() < 0.05 && fine.iterations <= 3, "{order}: {fine:?}");
    for cells in [256, 512] {
        assert!(tight("rod-in-disk").set("cells", cells).solve(&cpu()).iterations <= 6, "{cells}");
    }
}

#[test]
fn one_node_wall() {
    on_every_back_end(|options| {
        let report = case("one-node-wall").solve(options);
        assert!(report.boundaries.iter().all(|boundary| boundary.flux.abs() < 1e-9));
        assert_abs_diff_eq!(
            [probe(&report, 0), probe(&report, 1)][..],
            [1.0, 0.0][..],
            epsilon = 1e-9
        );
    });
}

#[test]
fn conducting_slab() {
    on_both_back_ends(|options| {
        for contrast in ["1e6", "1e10", "1e12", "1e16"] {
            let cells = if options.adapter.is_some() { 128 } else { 512 };
            let slab = case("conducting-slab").set("contrast", contrast).set("cells", cells);
            let file = ProblemFile::parse(&slab.0).unwrap();
            let solution = Solver::new(&file.problem().unwrap(), options).unwrap().solve().unwrap();
            let report = solution.report();
            let found = [report.boundaries[0].flux, report.boundaries[1].flux, probe(report, 0)];
            assert_abs_diff_eq!(found[..], [4.0 / 3.0, -4.0 / 3.0, 2.0 / 3.0][..], epsilon = 1e-6);
        }
    });
}

#[test]
fn dielectric_rod() {
    for (contrast, ceiling) in [(1e-6, 8), (10.0, 5), (1e6, 8)] {
        let [coarse, fine] = [64, 512].map(|cells| {
            case("dielectric-rod").set("p", contrast).set("cells", cells).solve(&cpu())
        });
        let order = (coarse.error.unwrap().l2 / fine.error.unwrap().l2).log(8.0);
        assert!(order > 1.9 && fine.iterations <= ceiling, "{contrast}: {order}, {fine:?}");
    }
    on_every_back_end(|options| {
        let report = case("dielectric-rod").solve(options);
        for (probe, slope) in report.probes.iter().zip([1.81709, 0.181818]) {
            assert_relative_eq!(probe.gradient.as_ref().unwrap()[0], slope, max_relative = 5e-3);
        }
    });
}

#[test]
fn thermal_paste() {
    on_every_back_end(|options| {
        for cells in [128, 200, 512] {
            let report = case("thermal-paste").set("cells", cells).solve(options);
            assert_relative_eq!(report.boundaries[0].flux, 22.2346, max_relative = 1e-5);
            assert_relative_eq!(report.materials[0].volume, 1e-6, max_relative = 1e-9);
        }
    });
}

#[test]
fn contact() {
    on_every_back_end(|options| {
        let report = case("contact").solve(options);
        assert_relative_eq!(report.boundaries[0].flux, -10.0, max_relative = 1e-6);
        assert_relative_eq!(probe(&report, 0), 2.32514, max_relative = 1e-3);
        assert_relative_eq!(probe(&report, 1), 0.935492, max_relative = 1e-3);
        // The core has a parabola that falls by P / (4 π k).
        let (core, fall) = (&report.materials[0], 10.0 / (80.0 * std::f64::consts::PI));
        let expected = [0.0, 0.5, 1.0].map(|share| 2.32514 - share * fall);
        assert_abs_diff_eq!([core.max, core.mean, core.min][..], expected[..], epsilon = 1e-3);
    });
}

#[test]
fn thin_foils() {
    on_every_back_end(|options| {
        let report = case("thin-foils").solve(options);
        for (boundary, flux) in report.boundaries.iter().zip([1.0, -1.0, 0.0]) {
            assert_abs_diff_eq!(boundary.flux, flux / 0.3011, epsilon = 1e-6);
        }
        assert_eq!([probe(&report, 0), probe(&report, 1)], [1.0, 0.0]);
    });
}

#[test]
fn narrow_gap() {
    on_every_back_end(|options| {
        assert_relative_eq!(
            case("narrow-gap").solve(options).boundaries[0].flux,
            317.29,
            max_relative = 1e-3
        );
    });
}

#[test]
fn fine_wires() {
    let [warning] = &case("fine-wires").solve(&cpu()).warnings[..] else { panic!("one warning") };
    assert!(warning.contains("(0.5, 0)") && warning.contains("(-0.4, -0.3)"), "{warning}");
    let cells = warning.split("about ").nth(1).and_then(|rest| rest.split(' ').next()).unwrap();
    let report = case("fine-wires").set("cells", cells).solve(&cpu());
    assert!(report.warnings.is_empty(), "{:?}", report.warnings);
    for wire in &report.boundaries[..2] {
        assert_relative_eq!(wire.flux, 1.06152, max_relative = 0.03);
    }
}

#[test]
fn small_sources() {
    for cells in [64, 100, 256] {
        let report = case("small-sources").set("cells", cells).solve(&cpu());
        assert_relative_eq!(report.boundaries[0].flux, 1.0, max_relative = 1e-6);
        assert_relative_eq!(report.boundaries[1].flux, -7.0, max_relative = 1e-4);
    }
}

#[test]
fn floating_tube() {
    on_both_back_ends(|options| {
        let [core, tube, _] = &case("floating-tube").solve(options).boundaries[..] else {
            panic!("three")
        };
        assert_relative_eq!(core.flux, 5.71920, max_relative = 1e-4);
        assert_relative_eq!(tube.value.unwrap(), 0.369070, max_relative = 1e-4);
        assert_relative_eq!(core.max_gradient.unwrap(), 4.55120, max_relative = 3e-3);
    });
}

#[test]
fn spheres_rz() {
    on_both_back_ends(|options| {
        let report = case("spheres-rz").solve(options);
        assert_relative_eq!(report.volume, 2.94053, max_relative = 1e-4);
        assert_relative_eq!(report.boundaries[0].flux, 5.65487, max_relative = 1e-4);
        assert_eq!(report.boundaries.len(), 2, "the axis is no boundary");
    });
    assert!(order("spheres-rz", [64, 512], &cpu()) > 1.9);
}

#[test]
fn wrong_materials_and_sources_are_refused() {
    let wrong = [
        (case("contact").set("region", "\"x + 5\""), "\"core\" covers nothing"),
        (case("contact").with("power = 10", "power = 10\nsource = 1"), "both power and source"),
        (case("contact").set("contact", -1), "resistance of -1"),
        (case("small-sources").set("at", "[1.5, 0.3]"), "(1.5, 0.3) is outside the domain"),
        (case("spheres-rz").set("min", "[-1, -1]"), "radius, which cannot be negative"),
        (case("floating-tube").with("on = \"tube\"", "on = \"xmin\""), "matches no part"),
    ];
    for (case, cause) in wrong {
        let error = case.set("cells", 32).try_solve(&cpu()).unwrap_err();
        assert!(error.is_input() && error.to_string().contains(cause), "{error}");
    }
}
