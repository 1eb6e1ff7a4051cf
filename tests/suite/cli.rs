//! The `ghostmg` command as a script sees it: output, exit status and files.

use std::fs;
use std::process::Stdio;

use approx::assert_abs_diff_eq;
use assert_cmd::Command;
use serde_json::{Value, json};
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_ghostmg");

/// A linear solution, which the method reproduces, on an ellipse in an oblong box.
const PLANE: &str = r#"[parameters]
slope = 2
[grid]
min = [-1, 0]
max = [1, 1]
cells = 24
[domain]
oval = "hypot(x / 2, y - 0.5) - 0.41"
[[boundary]]
name = "rim"
dirichlet = "1 + slope*x - 3*y"
[output]
probes = [[0.25, 0.5]]
[solver]
tolerance = 1e-12
"#;

/// An empty folder but for `plane.toml`, in which commands run.
struct Folder(TempDir);

/// What a command left behind.
struct Run {
    stdout: String,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("plane.toml", PLANE);
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Runs `ghostmg` with the words of `line`, and requires the exit `status`.
    fn run(&self, line: &str, status: i32) -> Run {
        let mut command = Command::new(BINARY);
        let done = command.current_dir(self.0.path()).args(line.split(' ')).assert().code(status);
        let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
        Run { stdout: text(&done.get_output().stdout), stderr: text(&done.get_output().stderr) }
    }

    /// Runs `ghostmg --json` with the words of `line`. All of standard output must be one object.
    fn json(&self, line: &str, status: i32) -> Value {
        let run = self.run(&format!("{line} --json"), status);
        let object: Value = serde_json::from_str(&run.stdout).unwrap();
        assert!(object.is_object());
        assert_eq!(object["error_message"].is_string(), status != 0, "{line}");
        assert!(status == 0 || run.stderr.contains("error: "), "{line}");
        object
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn solve_reports_and_flags_override_the_file() {
    let folder = Folder::new();
    let report = folder.json("solve plane.toml --backend cpu", 0);
    assert_eq!(report["converged"], true);
    assert_eq!(report["cells"], json!([24, 12]));
    assert_eq!(report["boundaries"][0]["name"], "rim");
    assert_abs_diff_eq!(number(&report["probes"][0]["value"]), 0.0, epsilon = 1e-8);

    let report = folder.json("solve plane.toml --set slope=1 --set slope=-2*3 --cells 20x30", 0);
    assert_eq!(report["cells"], json!([20, 30]));
    assert_abs_diff_eq!(number(&report["probes"][0]["gradient"][0]), -6.0, epsilon = 1e-8);

    let run = folder.run("solve plane.toml", 0);
    assert!(run.stdout.starts_with("converged") && run.stdout.contains("rim: measure"));
    assert_eq!(run.stderr, "");
}

#[test]
fn every_solver_flag_is_accepted() {
    let flags = "--backend cpu --adapter any --threads 1 --method cycles --tolerance 1e-6 \
                 --max-iterations 50 --cycle w --smoother jacobi --pre 1 --post 2 --eta 3 --gamma 3 \
                 --alpha 2 --penalty closed-form --snapping raw --coarsest 4 --handover 100";
    let report = Folder::new().json(&format!("solve --example disk --cells 32 {flags}"), 0);
    assert!(number(report["residuals"].as_array().unwrap().last().unwrap()) <= 1e-6);
}

#[test]
fn wrong_input_exits_2_and_names_the_cause() {
    let folder = Folder::new();
    for (line, cause) in [
        ("solve", "--example"),
        ("solve plane.toml --example disk", "cannot be used with"),
        ("solve missing.toml", "missing.toml"),
        ("solve --example flour", "flower"),
        ("example flour", "flower"),
        ("solve plane.toml --cells 0", "cells"),
        ("solve plane.toml --cells -4", "at least 1"),
        ("solve plane.toml --cells 8x8x8", "cells"),
        ("solve plane.toml --cells 1000000", "memory"),
        ("solve plane.toml --tolerance -1e-3", "tolerance"),
        ("solve plane.toml --eta -1", "eta"),
        ("solve plane.toml --cycle z", "two-grid"),
        ("solve plane.toml --set slope", "NAME=VALUE"),
        ("solve plane.toml --set slop=1", "slope"),
        ("solve plane.toml --output u.txt", ".vti"),
        ("converge plane.toml --cells 8,8", "two sizes"),
    ] {
        let object = folder.json(line, 2);
        assert_eq!(object["converged"], false);
        assert!(object["error_message"].as_str().unwrap().contains(cause), "{line}: {object}");
    }
    assert_eq!(folder.names(), ["plane.toml"]);
}

#[test]
fn a_mistake_in_a_file_is_shown_in_its_line() {
    let folder = Folder::new();
    folder.write("typo.toml", &PLANE.replace("hypot", "2 * hypo"));
    let run = folder.run("solve typo.toml", 2);
    assert_eq!(run.stdout, "");
    assert!(run.stderr.contains("typo.toml, line 8, column 13"), "{}", run.stderr);
    let mut lines = run.stderr.lines().skip_while(|line| !line.contains("oval = "));
    assert_eq!(lines.next().unwrap().find("hypo"), lines.next().unwrap().find('^'));
}

#[test]
fn no_convergence_exits_1_with_the_report_and_no_files_unless_asked() {
    let folder = Folder::new();
    let flags = "--cells 64 --coarsest 4 --tolerance 1e-13 --max-iterations 1 --output u.npy";
    let report = folder.json(&format!("solve --example disk {flags}"), 1);
    assert_eq!((&report["converged"], &report["iterations"]), (&json!(false), &json!(1)));
    assert_eq!(folder.names(), ["plane.toml"]);

    let run = folder.run(&format!("solve --example disk {flags} --keep-unconverged"), 1);
    assert!(run.stderr.contains("u.npy holds an iterate") && run.stderr.contains("not converged"));
    let u: Vec<f64> = npyz::NpyFile::new(&folder.read("u.npy")[..]).unwrap().into_vec().unwrap();
    assert_abs_diff_eq!(u[32 * 65 + 32], 1.5_f64.sin() * 1_f64.cos(), epsilon = 1e-2);
}

#[test]
fn the_formats_agree_with_the_exact_solution() {
    let folder = Folder::new();
    folder.run("solve plane.toml --output u.CSV --output u.npy --output u.vti", 0);
    assert_eq!(folder.names(), ["plane.toml", "u.CSV", "u.npy", "u.vti"]);

    let bytes = folder.read("u.npy");
    let array = npyz::NpyFile::new(&bytes[..]).unwrap();
    assert_eq!((array.shape(), array.order()), (&[25, 13][..], npyz::Order::Fortran));
    let values: Vec<f64> = array.into_vec().unwrap();
    let raw: Vec<u8> = values.iter().flat_map(|value| value.to_ne_bytes()).collect();
    assert!(folder.read("u.vti").windows(raw.len()).any(|window| window == raw));

    let csv = folder.text("u.CSV");
    let mut rows = csv.lines();
    assert_eq!(rows.next(), Some("x,y,u,du_dx,du_dy"));
    let inside: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
    assert!(inside.len() > 100 && inside.len() == rows.clone().count());
    for (row, u) in rows.zip(inside) {
        let row: Vec<f64> = row.split(',').map(|word| word.parse().unwrap()).collect();
        assert_eq!(row[2], u);
        let exact = [1.0 + 2.0 * row[0] - 3.0 * row[1], 2.0, -3.0];
        assert_abs_diff_eq!(row[2..], exact[..], epsilon = 1e-6);
    }
}

#[test]
fn every_dimension_has_a_picture_in_colour() {
    let folder = Folder::new();
    for example in ["interval", "flower", "ball"] {
        folder.run(&format!("solve --example {example} --cells 16 --output u.png"), 0);
        let picture = image::load_from_memory(&folder.read("u.png")).unwrap().into_rgb8();
        let coloured = picture.pixels().filter(|pixel| pixel[0] != pixel[2]).count();
        assert!(coloured > 500, "{example}");
    }
}

#[test]
fn an_unwritable_path_is_found_before_the_solve() {
    let folder = Folder::new();
    fs::create_dir(folder.0.path().join("folder.vti")).unwrap();
    for path in ["missing/u.vti", "folder.vti", "new.vti/", "plane.toml/u.vti"] {
        let object = folder.json(&format!("solve plane.toml --output u.csv --output {path}"), 1);
        assert!(object["error_message"].as_str().unwrap().contains(path));
        assert!(object["iterations"].is_null());
    }
    folder.json("export plane.toml --out plane.toml", 1);
    assert_eq!(folder.names(), ["folder.vti", "plane.toml"]);
}

#[cfg(unix)]
#[test]
fn running_out_of_space_keeps_the_earlier_result() {
    let folder = Folder::new();
    folder.write("u.vti", "earlier");
    let script = r#"ulimit -f 2 && exec "$0" solve plane.toml --output u.vti"#;
    Command::new("sh").args(["-c", script, BINARY]).current_dir(folder.0.path()).assert().code(1);
    assert_eq!(folder.text("u.vti"), "earlier");
    assert_eq!(folder.names(), ["plane.toml", "u.vti"]);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = std::process::Command::new(BINARY);
    let done = command.arg("example").stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert!(done.status.success() && done.stderr.is_empty());
}

#[test]
fn converge_shows_the_orders_on_uneven_steps() {
    let object = Folder::new().json("converge --example disk --cells 32,96", 0);
    assert!(object["grids"][0]["order"]["l2"].is_null());
    assert_abs_diff_eq!(number(&object["grids"][1]["order"]["l2"]), 2.0, epsilon = 0.25);
    assert_abs_diff_eq!(number(&object["grids"][1]["order"]["h1"]), 1.0, epsilon = 0.15);
}

#[test]
fn factor_is_worse_without_the_boundary_sweeps() {
    let factor = |eta| {
        let line = format!("factor --example disk --cells 64 --cycle two-grid --eta {eta}");
        number(&Folder::new().json(&line, 0)["factor"])
    };
    assert!(factor(4) < 0.12 && factor(0) > 0.12);
}

#[test]
fn bench_compares_the_back_ends_and_writes_every_form() {
    crate::adapters::for_each_api(|api| {
        let (folder, outputs) = (Folder::new(), "-o b.png -o b.json -o b.txt");
        let line = format!(
            "bench plane.toml --cells 30,60 --backend cpu,gpu --patch cpu,device --resident --adapter {api} --runs 1 {outputs}"
        );
        let object = folder.json(&line, 0);
        let runs = object["runs"].as_array().unwrap();
        assert_eq!(
            runs.iter().map(|run| run["backend"].as_str().unwrap()).collect::<Vec<_>>(),
            ["cpu", "gpu", "gpu", "cpu", "gpu", "gpu"]
        );
        for (run, patch) in runs[4..].iter().zip(["cpu", "device"]) {
            assert!(run["patch"] == patch && number(&run["difference"]) < 1e-9);
            assert!(number(&run["host_seconds"]) < number(&run["seconds"]["solve"]));
            assert_eq!(run["resident"]["stayed"] == true, run["gpu"]["shader_f64"] == true);
            assert!(number(&run["shaders"]["bytes"]) > 16.0 * number(&run["unknowns"]));
        }
        assert!(number(&runs[5]["gpu"]["round_trips"]) < number(&runs[4]["gpu"]["round_trips"]));
        assert_eq!(serde_json::from_str::<Value>(&folder.text("b.json")).unwrap(), object);
        assert!(
            folder.text("b.txt").contains("triad") && folder.read("b.png").starts_with(b"\x89PNG")
        );
    });
}

#[test]
fn a_study_writes_its_table_and_its_plot() {
    let folder = Folder::new();
    folder.json("study constant --out results", 0);
    let table = folder.text("results/constant.csv");
    let products: Vec<f64> =
        table.lines().skip(1).map(|row| row.rsplit(',').next().unwrap().parse().unwrap()).collect();
    assert!(products.len() == 44 && products.iter().all(|product| (product - 1.0).abs() < 1e-9));
    assert!(folder.read("results/constant.png").starts_with(b"\x89PNG"));
    assert!(folder.run("study disc", 2).stderr.contains("did you mean \"disk\""));
}

#[test]
fn export_writes_the_lower_triangle() {
    let folder = Folder::new();
    let object = folder.json("export plane.toml --out new/system", 0);
    let (unknowns, entries) = (number(&object["unknowns"]), number(&object["entries"]));
    let matrix = folder.text("new/system/matrix.mtx");
    let numbers = |line: &str| line.split(' ').map(|word| word.parse().unwrap()).collect();
    let rows: Vec<Vec<f64>> = matrix.lines().skip(1).map(numbers).collect();
    assert_eq!(rows[0], [unknowns, unknowns, (entries + unknowns) / 2.0]);
    assert_eq!(rows[0][2], rows[1..].len() as f64);
    assert!(rows[1..].iter().all(|row| 1.0 <= row[1] && row[1] <= row[0] && row[0] <= unknowns));
    assert_eq!(folder.text("new/system/rhs.mtx").lines().count() as f64, 2.0 + unknowns);
    assert_eq!(folder.text("new/system/nodes.mtx").lines().count() as f64, 2.0 + 3.0 * unknowns);
}

#[test]
fn a_printed_example_solves_like_the_built_in_one() {
    let folder = Folder::new();
    assert!(folder.run("example", 0).stdout.contains("hourglass"));
    assert!(folder.json("example", 0)["examples"][0]["description"].is_string());
    folder.write("mine.toml", &folder.run("example annulus", 0).stdout);
    let error = |problem| folder.json(&format!("solve {problem} --cells 32"), 0)["error"].clone();
    assert_eq!(error("mine.toml"), error("--example annulus"));
}

#[test]
fn devices_help_and_version_need_no_problem() {
    let folder = Folder::new();
    let text = folder.run("devices", 0).stdout;
    for adapter in folder.json("devices", 0)["adapters"].as_array().unwrap() {
        assert!(text.contains(adapter["reason"].as_str().unwrap()));
        assert!(
            adapter["auto"] == false || (adapter["kind"] == "discrete" && adapter["api"] != "gl")
        );
    }
    assert!(folder.run("solve --help", 0).stdout.contains("Examples:"));
    assert_eq!(
        folder.run("--version", 0).stdout,
        format!("ghostmg {}\n", env!("CARGO_PKG_VERSION"))
    );
}

#[test]
fn effective_lists_the_labels_and_then_gives_both_bounds_and_the_field() {
    let folder = Folder::new();
    // Layers across x, each one voxel thick.
    let voxels: Vec<u8> = (0..6 * 4 * 3).map(|i| [3, 9][i % 2]).collect();
    fs::write(folder.0.path().join("scan.raw"), voxels).unwrap();
    let scan = "effective scan.raw --shape 6x4x3 --type uint8";
    let listed = folder.run(scan, 2).stderr;
    assert!(listed.contains("50") && listed.contains("--phase 3=1"), "{listed}");
    assert!(folder.run(&format!("{scan} --phase 4=1"), 2).stderr.contains("matches no voxel"));
    folder.run("effective scan.raw --shape 6x4x4 --type uint8 --phase 3=1", 2);

    let report = folder.json(&format!("{scan} --phase 3=1 --phase 9=100 --axis x,z -o u.vti"), 0);
    assert_abs_diff_eq!(number(&report["axes"][0]["lower"]), 200.0 / 101.0, epsilon = 1e-4);
    assert_abs_diff_eq!(number(&report["axes"][1]["upper"]), 50.5, epsilon = 1e-3);
    assert!(String::from_utf8_lossy(&folder.read("u-z.vti")).contains("flux_density"));

    let file = r#"[image]
file = "scan.raw"
shape = [6, 4, 3]
type = "uint8"
voxel = 0.5
[[material]]
label = 9
diffusion = 2
[[boundary]]
on = "ymin"
dirichlet = 1
[[boundary]]
on = "ymax"
dirichlet = 0
"#;
    folder.write("scan.toml", file);
    let report = folder.json("solve scan.toml -o u.vtp -o u.png -o u.npy", 0);
    assert_abs_diff_eq!(number(&report["boundaries"][0]["flux"]), 2.25, epsilon = 1e-5);
}
