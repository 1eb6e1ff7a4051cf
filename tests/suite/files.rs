//! The files in `tests/files` have ordinary flaws, and give what their authors meant.

use approx::assert_relative_eq;
use ghostmg::{ProblemFile, Report, Result, Solver};

use crate::support::cpu;

const CUBE: &str = "min = [-1.3, -1.3, -1.3]\nmax = [1.3, 1.3, 1.3]\ncells = 32";
const PLANE: &str = "min = [-0.1, -0.1]\nmax = [1.1, 1.1]\ncells = 250";
const PIXELS: &str = "min = [0, 0]\nmax = [64, 64]\ncells = 64";
const GROUNDED: &str = "[[boundary]]\ndirichlet = 0";

/// Solves on the shape in `file`, which is called `part` and has the further `keys`.
fn solve(grid: &str, file: &str, keys: &str, rest: &str) -> Result<Report> {
    let path = format!("{}/tests/files/{file}", env!("CARGO_MANIFEST_DIR"));
    let text = format!("[grid]\n{grid}\n[domain]\npart = {{ file = '{path}'{keys} }}\n{rest}");
    Ok(Solver::new(&ProblemFile::parse(&text)?.problem()?, &cpu())?.solve()?.report().clone())
}

#[test]
fn flawed_files_give_the_right_volume() {
    for (grid, file, keys, volume, tolerance, warning) in [
        (CUBE, "ball-with-gap.stl", "", 4.108, 5e-3, "holes were bridged"),
        (CUBE, "cube-with-stray.stl", "", 8.0, 1e-9, "left out"),
        (CUBE, "cube-count-zero.stl", "", 8.0, 1e-9, ""),
        (CUBE, "cube-no-end.stl", "", 8.0, 1e-9, ""),
        (PLANE, "section-selig.dat", "", 0.08156, 1e-3, ""),
        (PLANE, "section-lednicer.dat", "", 0.08156, 1e-3, ""),
        (PLANE, "three-rings.csv", "", 0.92, 1e-3, ""),
        (PIXELS, "disk-0-1.png", "", 1264.0, 5e-3, ""),
        (PIXELS, "disk-12-bit.png", "", 1264.0, 5e-3, ""),
        (PIXELS, "disk-labels.npy", ", invert = true, samples = 'cells'", 1264.0, 5e-3, ""),
        (
            PIXELS,
            "disk-labels.npy",
            ", invert = true",
            1264.0 * (64.0_f64 / 63.0).powi(2),
            5e-3,
            "",
        ),
        (PIXELS, "disk-labels.npy", ", level = 0.5, samples = 'cells'", 4096.0 - 1264.0, 5e-3, ""),
    ] {
        let report = solve(grid, file, keys, GROUNDED).unwrap();
        assert_relative_eq!(report.volume, volume, max_relative = tolerance);
        let warnings = report.warnings.concat();
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{file}: {warnings}"
        );
    }
}

#[test]
fn a_number_that_may_be_in_thousands_is_refused_with_both_readings() {
    let error = solve(PLANE, "thousands.csv", "", GROUNDED).unwrap_err().to_string();
    assert!(error.contains("line 3, column 1: \"1,200\" could be 1.2 or 1200"), "{error}");
}

#[test]
fn named_solids_are_boundaries() {
    let ends = "[[boundary]]\non = 'part.inlet'\ndirichlet = 1\n[[boundary]]\non = 'part.outlet'\ndirichlet = 0";
    let on_nodes = "min = [-1.5, -1.5, -1.5]\nmax = [1.5, 1.5, 1.5]\ncells = 12";
    let flush = "min = [-1, -1, -1]\nmax = [1, 1, 1]\ncells = 8";
    for grid in [CUBE, on_nodes, flush] {
        let report = solve(grid, "duct.stl", "", ends).unwrap();
        assert_relative_eq!(report.boundaries[0].flux, 2.0, max_relative = 1e-6);
        assert_relative_eq!(report.boundaries[1].flux, -2.0, max_relative = 1e-6);
    }
    let error = solve(CUBE, "duct.stl", "", &ends.replace("outlet", "outet")).unwrap_err();
    assert!(error.to_string().contains("did you mean \"part.outlet\""), "{error}");
}

#[test]
fn a_cube_keeps_its_edges() {
    let report = solve(&CUBE.replace("32", "64"), "cube.stl", "", GROUNDED).unwrap();
    assert_relative_eq!(report.boundaries[0].measure, 24.0, max_relative = 1e-9);
}
