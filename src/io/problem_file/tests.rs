//! Problem files as people write and save them.

use std::fs;
use std::path::Path;

use approx::assert_abs_diff_eq;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::ProblemFile;
use crate::error::Result;
use crate::grid::Point;
use crate::options::{Backend, Cycle, Options, Penalty, Smoother, Tolerance};
use crate::problem::testing::seeded;
use crate::problem::{Condition, Field, Points, Problem, Range};

const GRID: &str = "[grid]\nmin = [-1, -1]\nmax = [1, 1]\ncells = 16\n";

const FULL: &str = r#"version = 1
[parameters]
hot = "2 * side * 25"
r = "hypot(x, y)"
side = 2
[grid]
min = ["-side/2", -1]
max = [1, 1]
cells = "16 * side"
[domain]
outer = "r - 0.8"
inner = "0.5 - r"
hole = { polygon = [[0, 0], [1, 0], [0, 1]], invert = true, scale = 0.1, translate = [0.6, 0] }
[equation]
source = 3
diffusion = "1 + x^2"
[[boundary]]
name = "core"
on = "inner"
where = "x >= 0"
dirichlet = "hot"
[[boundary]]
on = ["outer", "box"]
robin = { coefficient = 5 }
[[boundary]]
neumann = "nx"
[output]
probes = [[0.6, "side/10"]]
[solver]
cycle = "two-grid"
max_iterations = 1_000
tolerance = 1e-9
"#;

fn problem(text: &str) -> Result<Problem> {
    ProblemFile::parse(text)?.problem()
}

fn value(problem: &Problem, field: &Field, at: Point) -> f64 {
    let mut out = [0.0];
    let points = Points { grid: problem.grid(), at: &[at], normals: &[[0.6, 0.8, 0.0]] };
    field.function.at(points, &mut out);
    out[0]
}

fn assert_is_full(file: &ProblemFile) {
    let problem = file.problem().unwrap();
    let at = |field| value(&problem, field, [0.62, 0.02, 0.0]);
    assert_eq!((problem.grid().min(), problem.grid().cells()), (&[-1.0; 2][..], &[32; 2][..]));
    let names: Vec<&str> = problem.domain.iter().map(|(name, _)| name.as_str()).collect();
    assert_eq!(names, ["outer", "inner", "hole"]);
    let inside: Vec<bool> = problem.domain.iter().map(|(_, field)| at(field) < 0.0).collect();
    assert_eq!(inside, [true, true, false]);
    let coefficients = [&problem.source, &problem.diffusion, &problem.reaction];
    assert_eq!(coefficients.map(at), [3.0, 1.3844, 0.0]);
    let [core, skin, rest] = &problem.boundaries[..] else { panic!("three conditions") };
    assert_eq!([&core.value, &skin.value, &rest.value].map(at), [100.0, 0.0, 0.6]);
    assert_eq!((core.name.as_deref(), core.test.as_ref().map(at)), (Some("core"), Some(1.0)));
    assert!(matches!(&skin.condition, Condition::Robin { coefficient } if at(coefficient) == 5.0));
    assert!(matches!(core.condition, Condition::Dirichlet));
    assert!(matches!(rest.condition, Condition::Neumann));
    assert_eq!(skin.on, ["outer", "box"]);
    assert_eq!(problem.probes, [[0.6, 0.2]]);
    let expected = Options {
        cycle: Cycle::TwoGrid,
        max_iterations: 1000,
        tolerance: Tolerance::Relative(1e-9),
        ..Options::default()
    };
    assert_eq!(file.options(), expected);
}

#[test]
fn every_way_of_saving_gives_the_same_problem() {
    let mut shouted = FULL.replacen("[[boundary]]\non", "[[Boundary]]\nON", 1);
    for word in ["[grid]", "min =", "dirichlet", "coefficient", "two-grid", "max_iter", "polygon"] {
        shouted = shouted.replace(word, &word.to_uppercase());
    }
    let windows = format!("\u{feff}{}", FULL.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("problem.toml");
    assert_is_full(&ProblemFile::parse(&windows).unwrap());
    for bytes in [FULL.into(), shouted.into_bytes(), windows.into_bytes(), utf16] {
        fs::write(&path, bytes).unwrap();
        assert_is_full(&ProblemFile::open(&path).unwrap());
    }
}

fn assert_refused(text: &str, position: (usize, usize), cause: &str) {
    let error = problem(text).unwrap_err();
    assert!(error.is_input() && error.to_string().contains(cause), "{text}\n{error}");
    assert_eq!(error.location().unwrap().position, Some(position), "{text}\n{error}");
}

#[test]
fn mistakes_have_a_line_a_column_and_a_cause() {
    // Each follows the grid, so it starts on line 5.
    let cases = [
        ("[equaton]", (5, 2), "did you mean \"equation\""),
        ("[[boundaries]]", (5, 3), "did you mean \"boundary\""),
        ("source = 1", (5, 1), "belongs in [equation]"),
        ("Cells = 8", (5, 1), "given twice"),
        ("[equation]\nsorce = 1", (6, 1), "did you mean \"source\""),
        ("[equation]\nsource = \"1 + sine(x)\"", (6, 15), "did you mean \"sin\""),
        ("[equation]\nsource = \"\\u0031\\t+ q\"", (6, 21), "unknown name"),
        ("[equation]\nsource = \"\"\"\n1 + \\\n  q\"\"\"", (8, 3), "unknown name"),
        ("[equation]\nsource = '''1 +\n q'''", (7, 2), "unknown name"),
        ("[equation]\nsource = \"x + z\"", (6, 15), "grid is 2D"),
        ("[equation]\nsource = \"nx\"", (6, 11), "only on a boundary"),
        ("[equation]\nsource = nan", (6, 10), "finite"),
        ("[equation]\nsource = true", (6, 10), "this is a boolean"),
        ("[equation]\nsource = 0,5", (6, 11), "decimal comma"),
        ("[equation]\nsource = .5", (6, 10), "both sides"),
        ("[equation]\nsource = “x”", (6, 10), "smart"),
        ("[equation]\nsource =\u{a0}1", (6, 9), "non-breaking"),
        ("[equation]\nsource = sin(x)", (6, 10), "in quotes"),
        ("[equation]\nsource = { file = \"none.npy\" }", (6, 19), "none.npy"),
        ("[domain]\na = { file = \"C:\\data.stl\" }", (6, 17), "backslash"),
        ("[domain]\na = { polygon = [[0, 0], [1]] }", (6, 26), "has 1"),
        ("[domain]\na = { invert = true }", (6, 5), "one of file, polygon"),
        ("[parameters]\nx = 1", (6, 1), "a coordinate"),
        ("[parameters]\na = \"1 + a\"", (6, 10), "depends on itself"),
        ("[[boundary]]\non = \"xmin\"", (5, 1), "has none"),
        ("[[boundary]]\ndirichlet = 0\nneumann = 0", (7, 1), "both dirichlet and neumann"),
        ("[[boundary]]\nneumann = 0\non = [\"xmin\", \"bx\"]", (7, 15), "did you mean \"box\""),
        ("[[boundary]]\nneumann = 0\non = []", (7, 6), "empty"),
        ("[[boundary]]\nrobin = 5", (6, 9), "coefficient"),
        ("[[boundary]]\nrobin = { value = 1 }", (6, 9), "coefficient is missing"),
        ("[boundary]\n[boundary]", (6, 2), "double brackets"),
        ("[boundary.xmin]\ndirichlet = 0", (5, 11), "on = \"xmin\""),
        ("[[interface]]\njump = 1", (5, 1), "between is missing"),
        ("[[interface]]\nbetween = []", (6, 11), "one or two materials"),
        ("[[interface]]\nbetween = \"lid\"", (5, 1), "unknown material \"lid\""),
        (
            "[[interface]]\nbetween = 'equation'\n[[interface]]\nbetween = 'equation'",
            (7, 1),
            "twice",
        ),
        ("[output]\nprobes = [0, 0]", (6, 11), "list of points"),
        ("[output]\nprobes = [[0,5, 0]]", (6, 13), "decimal comma"),
        ("[output]\nprobes = [[0,5; 0]]", (6, 13), "decimal comma"),
        ("[output]\nprobes = [[\"x\", 0]]", (6, 13), "constant"),
        ("[solver]\nsmoother = \"jacobbi\"", (6, 12), "did you mean \"jacobi\""),
        ("[solver]\ngamma = 0.5", (6, 9), "coercivity"),
        ("[solver]\npre = 0\npost = 0", (5, 1), "both 0"),
    ];
    for (text, position, cause) in cases {
        assert_refused(&format!("{GRID}{text}\n"), position, cause);
    }
    assert_refused("", (1, 1), "needs a [grid]");
    assert_refused("novelty = 1\nversion = 2", (2, 11), "newer ghostmg");
    assert_refused(&GRID.replace("16", "0"), (4, 9), "zero cells");
    assert_refused(&GRID.replace("16", "-4"), (4, 9), "at least 1");
    assert_refused(&GRID.replace("16", "[4, 4, 4]"), (4, 9), "3 entries");
    assert_refused(&GRID.replace("[1, 1]", "[1]"), (3, 7), "has 1");
    assert_refused(&GRID.replace("[1, 1]", "[1, -1]"), (2, 7), "below max");
}

#[test]
fn a_bad_value_found_later_points_at_its_formula() {
    let problem = problem(&format!("{GRID}[equation]\nsource = \"ln(x)\"")).unwrap();
    let points = Points { grid: problem.grid(), at: &[[-1.0, 0.0, 0.0]], normals: &[] };
    let error = problem.source.evaluate("f", Range::Finite, points, &mut Vec::new()).unwrap_err();
    assert_eq!(error.location().unwrap().position, Some((6, 11)));
}

#[test]
fn cells_and_a_single_boundary_have_several_forms() {
    for cells in ["[12, 8]", "\"12x8\"", "[\"0.3/0.025\", 8.0]", "4\n[solver]\ncells = [12, 8]"] {
        assert_eq!(problem(&GRID.replace("16", cells)).unwrap().grid().cells(), [12, 8]);
    }
    assert_eq!(problem(&format!("{GRID}[boundary]\ndirichlet = 1")).unwrap().boundaries.len(), 1);
}

#[test]
fn parameters_and_options_can_be_replaced() {
    let mut file = ProblemFile::parse(FULL).unwrap();
    file.set("side", "2*2").unwrap();
    assert_eq!(file.problem().unwrap().grid().cells(), [64, 43]);
    assert!(file.set("sied", "1").unwrap_err().to_string().contains("did you mean \"side\""));
    let options = [
        ("cells", "10X20"),
        ("backend", "CPU"),
        ("Max-Iterations", "7"),
        ("tolerance", "auto"),
        ("smoother", "red_black"),
        ("penalty", "1e3"),
        ("post", "0"),
    ];
    for (name, value) in options {
        file.set_option(name, value).unwrap();
    }
    for (name, value) in
        [("cells", "0"), ("pre", "-1"), ("eta", "1.5"), ("gama", "2"), ("alpha", "nan")]
    {
        assert!(file.set_option(name, value).unwrap_err().to_string().contains(name));
    }
    let expected = Options {
        backend: Backend::Cpu,
        cycle: Cycle::TwoGrid,
        max_iterations: 7,
        smoother: Smoother::RedBlack,
        penalty: Penalty::Fixed(1e3),
        post: 0,
        ..Options::default()
    };
    assert_eq!(file.options(), expected);
    assert_eq!(file.problem().unwrap().grid().cells(), [10, 20]);
    file.set("hot", "1 +").unwrap();
    assert!(file.problem().unwrap_err().to_string().starts_with("the value set for hot"));
}

#[test]
fn data_files_are_found_beside_the_problem_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("problem.toml");
    fs::write(folder.path().join("part.csv"), "0,0\n1,0\n0,1\n").unwrap();
    fs::write(&path, format!("{GRID}[domain]\npart = {{ file = 'part.csv', scale = [-1, 1] }}"))
        .unwrap();
    let problem = ProblemFile::open(path).unwrap().problem().unwrap();
    let inside = |x| value(&problem, &problem.domain[0].1, [x, 0.1, 0.0]) < 0.0;
    assert!(inside(-0.1) && !inside(0.1));
}

#[test]
fn the_test_cases_are_valid() {
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "toml") {
            let problem = ProblemFile::open(path).unwrap().problem().unwrap();
            assert!(problem.check().unwrap().is_empty());
        }
    }
}

#[test]
fn the_data_of_each_example_come_from_its_exact_solution() {
    for (name, text) in ProblemFile::examples() {
        assert!(text.starts_with("# "));
        let problem = ProblemFile::example(name).unwrap().problem().unwrap();
        assert!(problem.check().unwrap().is_empty());
        let (at, step) = ([0.3, 0.4, 0.2], 1e-4);
        let u = |direction: Point, length: f64| {
            let moved = std::array::from_fn(|axis| at[axis] + length * direction[axis]);
            value(&problem, problem.exact.as_ref().unwrap(), moved)
        };
        let curvature =
            |axis| (u(axis, step) - 2.0 * u(axis, 0.0) + u(axis, -step)) / (step * step);
        let laplacian: f64 =
            [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]].map(curvature).iter().sum();
        assert_abs_diff_eq!(value(&problem, &problem.source, at), -laplacian, epsilon = 1e-5);
        for boundary in &problem.boundaries {
            let normal = [0.6, 0.8, 0.0];
            let expected = match boundary.condition {
                Condition::Dirichlet => u(normal, 0.0),
                _ => (u(normal, step) - u(normal, -step)) / (2.0 * step),
            };
            assert_abs_diff_eq!(value(&problem, &boundary.value, at), expected, epsilon = 1e-5);
        }
    }
    let error = ProblemFile::example("disc").unwrap_err();
    assert!(error.to_string().contains("did you mean \"disk\""));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..seeded(2000) })]

    #[test]
    fn a_damaged_file_is_valid_or_refused_with_a_line(
        edits in prop::collection::vec(
            (
                any::<Index>(),
                0..4usize,
                select(vec![
                    "", "\"", "'", "\"\"\"", "[", "]", "{", "}", ",", ".", "=", "\n", "#", "\\",
                    "\\t", "-", "0", "9e99", "é", "“", "z", "[]", "true", "1979-05-27",
                ]),
            ),
            1..3,
        ),
    ) {
        let mut text: Vec<char> = FULL.chars().collect();
        for (place, removed, inserted) in edits {
            let start = place.index(text.len() - removed);
            text.splice(start..start + removed, inserted.chars());
        }
        let text: String = text.into_iter().collect();
        match problem(&text) {
            Ok(problem) => prop_assert!(problem.check().is_ok()),
            Err(error) => {
                let line = error.location().and_then(|at| at.position).map(|(line, _)| line);
                prop_assert!(line.is_some_and(|line| line <= text.lines().count() + 1), "{error}");
            }
        }
    }
}
