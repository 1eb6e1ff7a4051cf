//! Runs the lines of a release's `commands.txt` again, and compares the reports with those that
//! `record.py` took from the released binary.

use std::path::Path;

use ghostmg::{ProblemFile, Solver};
use serde_json::Value;

use crate::command::run;

/// The share of a value, plus the size of its problem's data, by which it may move. The runs have
/// tolerances near 1e-12, so this is what rounding and the iteration leave. A run may take one
/// iteration more than it did.
const TOLERANCE: f64 = 1e-9;

/// Only the kind of these values is compared. They depend on the machine or on rounding, as does
/// the choice among the equal largest gradients of a symmetric problem.
const UNPINNED: [&str; 6] =
    ["seconds", "adapter", "residuals", "imbalance", "stop", "max_gradient_at"];

/// These problems are cut or integrated differently than they were: by primitives, or with the exact
/// weight of a body of revolution. So their answers have another discretisation error. It may not
/// be larger by over a tenth, and the values may move by [`RECUT_TOLERANCE`].
const RECUT: [&str; 10] = [
    "gyroid",
    "interval",
    "leaf",
    "small-electrode",
    "thin-slit",
    "fine-wires",
    "narrow-gap",
    "rod-in-disk",
    "spheres-rz",
    "cell",
];
const RECUT_TOLERANCE: f64 = 2e-3;

/// The size of the values under `key` in a problem, against which one that is zero by symmetry
/// is judged. All problems but one have data of size 1.
fn data_size(line: &str, key: &str) -> f64 {
    match (line.contains("units.toml"), key) {
        (false, _) => 1.0,
        (true, "value") => 1e-27,
        (true, "gradient") => 1e-18,
        (true, _) => 0.0,
    }
}

/// Requires all of `then` in `now`, which may have more keys. Both are the value of `key`.
fn compare(now: &Value, then: &Value, key: &str, line: &str) {
    let mut agree = std::mem::discriminant(now) == std::mem::discriminant(then);
    match (now, then) {
        (_, Value::Object(then)) => then.iter().for_each(|(name, then)| {
            let now = now.get(name).unwrap_or_else(|| panic!("{line}: {key} has no {name}"));
            compare(now, then, if ["seconds", "error"].contains(&key) { key } else { name }, line);
        }),
        _ if UNPINNED.contains(&key) => {}
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| compare(now, then, key, line));
        }
        (Value::Number(now), Value::Number(then)) => {
            let [now, then] = [now, then].map(|number| number.as_f64().unwrap());
            let is_recut = RECUT.iter().any(|name| line.contains(&format!("/{name}.toml")));
            let moves_within =
                |share: f64| (now - then).abs() <= share * (then.abs() + data_size(line, key));
            agree = match key {
                "iterations" => now <= then + 1.0,
                _ if !is_recut => moves_within(TOLERANCE),
                "error" => now <= 1.1 * then,
                // It is of first order at best, and has no limit at the end of a condition.
                "max_gradient" => moves_within(0.1),
                "unknowns" => moves_within(0.01),
                _ => moves_within(RECUT_TOLERANCE),
            };
        }
        _ => agree = now == then,
    }
    assert!(agree, "{line}: {key} is {now}, and was {then}");
}

/// The report of a `solve` line, from the library. Unlike a process for each line, that opens the
/// device and compiles its shaders only once.
fn solve_in_process(folder: &Path, line: &str) -> ghostmg::Result<Value> {
    let words: Vec<&str> = line.split_whitespace().collect();
    let mut file = ProblemFile::open(folder.join(words[1]))?;
    for flag in words[2..].chunks(2) {
        file.set_option(flag[0].trim_start_matches("--"), flag[1])?;
    }
    let solution = Solver::new(&file.problem()?, &file.options())?.solve()?;
    Ok(serde_json::to_value(solution.report()).unwrap())
}

/// Runs each of a release's commands on `backend`, which is `cpu` or `gpu`.
pub fn assert_same_reports(release: &str, backend: &str) {
    let folder = crate::folder(release);
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let (commands, reports) = (read("commands.txt"), read("reports.jsonl"));
    let commands = commands.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    assert_eq!(commands.clone().count(), reports.lines().count());
    for (command, record) in commands.zip(reports.lines()) {
        let mut record: Value = serde_json::from_str(record).unwrap();
        assert_eq!(record["command"], command);
        let mut then = record["cpu"].take();
        if backend == "gpu" {
            // The answers are the CPU's, so a record holds only what differs. 1D has no GPU path.
            let Some(differences) = record["gpu"].as_object() else { continue };
            for (pointer, value) in differences {
                *then.pointer_mut(pointer).unwrap() = value.clone();
            }
        }
        let line = format!("{command} --backend {backend} --handover 500");
        let now = match backend == "gpu" && command.starts_with("solve") {
            true => solve_in_process(&folder, &line).unwrap(),
            false => run(&folder, &line, 0),
        };
        compare(&now, &then, "the report", &line);
    }
}
