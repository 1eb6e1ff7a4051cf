//! The release's problem files, against the reports that it gave for them.

use serde_json::Value;

use super::frozen;
use crate::command::run;

/// Physical values may move by this share. That is more than they moved in the release
/// on a grid four times as fine, so a better discretisation passes.
fn tolerance(name: &str) -> f64 {
    match name {
        "ball" | "cooled-ball" | "gyroid" | "small-electrode" | "torus" => 0.02,
        "saddle" => 0.03,
        _ => 0.01,
    }
}

/// Requires every key of `then` in `now`, with the same kind of value.
fn compare_keys(now: &Value, then: &Value, place: &str) {
    assert_eq!(std::mem::discriminant(now), std::mem::discriminant(then), "{place}");
    for (key, then) in then.as_object().into_iter().flatten() {
        let now = now.get(key).unwrap_or_else(|| panic!("{place} has no {key}"));
        compare_keys(now, then, &format!("{place}.{key}"));
    }
    if let (Some(now), Some(then)) = (now.get(0), then.get(0)) {
        compare_keys(now, then, place);
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The entries of two lists of one length, in pairs.
fn pairs<'a>(now: &'a Value, then: &'a Value) -> impl Iterator<Item = (&'a Value, &'a Value)> {
    let [now, then] = [now, then].map(|list| list.as_array().unwrap());
    assert_eq!(now.len(), then.len(), "{now:?} {then:?}");
    now.iter().zip(then)
}

fn compare_values(now: &Value, then: &Value, name: &str) {
    // Many values are zero by symmetry. All problems but one have data of size 1.
    let zero = if name == "units" { 0.0 } else { 1e-4 };
    let near = |key: &str, now: &Value, then: &Value, size: f64| {
        let allowed = tolerance(name) * (number(then).abs() + size) + zero;
        assert!(
            (number(now) - number(then)).abs() <= allowed,
            "{name}: {key} is {now}, not {then}"
        );
    };
    let same = |key: &str, now: &Value, then: &Value| near(key, &now[key], &then[key], 0.0);

    assert_eq!((&now["converged"], &now["cells"]), (&then["converged"], &then["cells"]), "{name}");
    same("volume", now, then);
    same("integral", now, then);
    for (now, then) in pairs(&now["boundaries"], &then["boundaries"]) {
        assert_eq!(now["name"], then["name"], "{name}");
        same("measure", now, then);
        same("flux", now, then);
    }
    let length = number(&then["volume"]).sqrt();
    for (now, then) in pairs(&now["probes"], &then["probes"]) {
        assert_eq!(now["at"], then["at"], "{name}");
        same("value", now, then);
        let slope = number(&then["value"]).abs() / length;
        pairs(&now["gradient"], &then["gradient"]).for_each(|(a, b)| near("gradient", a, b, slope));
    }
    for (norm, error) in then["error"].as_object().into_iter().flatten() {
        // The error at the nodes can be far under the others by luck, which is not promised.
        let most = 1.5 * number(error).max(number(&then["error"]["l2"])) + 1e-8;
        let found = number(&now["error"][norm]);
        assert!(found <= most, "{name}: the {norm} error is {found}, and was {error}");
    }
}

#[test]
fn every_problem_file_keeps_its_report() {
    let mut count = 0;
    for entry in std::fs::read_dir(frozen("reports")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let then: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        // The 3D reports are from coarser grids than their files state, to save time.
        let cells = then["cells"].get(2).map_or_else(String::new, |n| format!("--cells {n}"));
        let now = run(&frozen("problems"), &format!("solve {name}.toml --backend cpu {cells}"), 0);
        compare_keys(&now, &then, name);
        compare_values(&now, &then, name);
        count += 1;
    }
    assert_eq!(count, 21);
}
