//! `ghostmg converge` with no exact solution, on problems whose values are known.

use std::f64::consts::PI;

use serde_json::Value;

const SQUARE: &str = "grid = { min = [-1, -1], max = [1, 1], cells = 8 }";

const COAX: &str = r#"
domain = { outer = "hypot(x, y) - 0.8", inner = "0.5 - hypot(x, y)" }
boundary = [{ name = "core", on = "inner", dirichlet = 1 }, { name = "shield", dirichlet = 0 }]
output = { probes = [[0.65, 0], [2, 2], [0.41, 0.44]] }"#;

fn converge(grid: &str, problem: &str, cells: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.toml"), format!("{grid}{problem}")).unwrap();
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_ghostmg"));
    command.current_dir(folder.path()).args(["converge", "a.toml", "--json", "--cells", cells]);
    serde_json::from_slice(&command.assert().success().get_output().stdout).unwrap()
}

fn estimate<'a>(object: &'a Value, name: &str) -> &'a Value {
    object["estimates"].as_array().unwrap().iter().find(|entry| entry["name"] == name).unwrap()
}

/// Requires that each estimate is within a factor of 3 of the finest grid's true error, and that
/// the extrapolated value is within the estimate.
#[track_caller]
fn assert_estimates(object: &Value, known: &[(&str, f64)]) {
    for &(name, truth) in known {
        let entry = estimate(object, name);
        let [finest, value, error] =
            ["finest", "value", "error"].map(|key| entry[key].as_f64().unwrap());
        let actual = (finest - truth).abs();
        assert!(actual / 3.0 < error && error < 3.0 * actual, "{entry}: the error is {actual}");
        assert!(entry["reliable"] == true && (value - truth).abs() < error, "{entry}: {truth}");
    }
}

#[test]
fn a_coaxial_line_on_any_three_grids() {
    let potential = |r: f64| (0.8 / r).ln() / 1.6_f64.ln();
    let known = [
        ("core", 2.0 * PI / 1.6_f64.ln()),
        ("probe 1", potential(0.65)),
        ("probe 3", potential(0.41_f64.hypot(0.44))),
        ("integral", PI * (0.39 / (2.0 * 1.6_f64.ln()) - 0.25)),
    ];
    for (cells, finest) in [("32,64,128", 2), ("64,128,256", 2), ("400,8,100,200", 0)] {
        let object = converge(SQUARE, COAX, cells);
        assert_estimates(&object, &known);
        let flux = &object["grids"][finest]["boundaries"][0]["flux"];
        assert_eq!(&estimate(&object, "core")["finest"], flux);
        assert_eq!(object["warnings"], serde_json::json!([]));
    }
}

#[test]
fn a_cooled_ball() {
    let grid = "grid = { min = [-1, -1, -1], max = [1, 1, 1], cells = 8 }";
    let ball = r#"
        domain = { ball = "hypot(x, y, z) - 0.8" }
        equation = { source = 6 }
        boundary = [{ name = "skin", robin = { coefficient = 5 } }]
        output = { probes = [[0.3, 0.2, -0.1]] }"#;
    let volume = 4.0 / 3.0 * PI * 0.512;
    let known = [("skin", -6.0 * volume), ("probe 1", 0.82), ("integral", 0.576 * volume)];
    assert_estimates(&converge(grid, ball, "12,20,36"), &known);
}

#[test]
fn a_change_of_condition_along_a_side_shows_first_order() {
    // Each contact is a quarter of the rim. Swapping them with the insulated parts gives the same square,
    // turned, so the conductance is its own inverse.
    let contacts = r#"
        boundary = [
            { name = "in", where = "x < 0 and y < 0", dirichlet = 1 },
            { name = "out", where = "x > 0 and y > 0", dirichlet = 0 },
        ]"#;
    let object = converge(SQUARE, contacts, "16,32,64");
    assert_estimates(&object, &[("in", 1.0), ("out", -1.0)]);
    assert!((estimate(&object, "in")["order"].as_f64().unwrap() - 1.0).abs() < 0.1);
    // It is 2 on every grid, by symmetry.
    let integral = estimate(&object, "integral");
    assert!(
        integral["reliable"] == true && integral["error"].as_f64().unwrap() < 1e-6,
        "{integral}"
    );
}

#[test]
fn it_says_when_the_grids_are_too_coarse_or_too_few() {
    let ripples = r#"
        equation = { source = "100 * sin(10 * x + 1)" }
        boundary = [{ dirichlet = 0 }]
        output = { probes = [[0.3, 0.1]] }"#;
    let object = converge(SQUARE, ripples, "4,8,16");
    assert!(object["warnings"][0].as_str().unwrap().contains("too coarse"), "{object}");
    assert_eq!(estimate(&object, "probe 1")["reliable"], false);
    assert_eq!(converge(SQUARE, ripples, "96,192,384")["warnings"], serde_json::json!([]));

    let object = converge(SQUARE, COAX, "64,128");
    assert!(object["warnings"][0].as_str().unwrap().contains("two grids"));
    assert!(estimate(&object, "core")["order"].is_null());
    assert_estimates(&object, &[("core", 2.0 * PI / 1.6_f64.ln())]);
}

#[test]
fn values_that_are_zero_by_symmetry_are_no_cause_for_alarm() {
    let dipole = r#"
        domain = { disk = "hypot(x, y) - 0.83" }
        boundary = [{ dirichlet = "x^3" }]
        output = { probes = [[0, 0.3]] }"#;
    assert_eq!(converge(SQUARE, dipole, "16,32,64")["warnings"], serde_json::json!([]));
}
