//! The added flags, result files and keys. `commands.txt` has the flags of `effective`.

use super::frozen;
use crate::command::{assert_keys, run};
use crate::{assert_near, with_adapter};

#[test]
fn the_added_flags_give_their_keys_and_files() {
    let folder = tempfile::tempdir().unwrap();
    let written = |name: &str| {
        String::from_utf8_lossy(&std::fs::read(folder.path().join(name)).unwrap()).into_owned()
    };
    for name in ["data/sleeve.toml", "data/slice.npy"] {
        std::fs::copy(frozen(name), folder.path().join(&name[5..])).unwrap();
    }
    let run = |line: &str, status| run(folder.path(), line, status);

    run("solve sleeve.toml --patch device --mass lumped -o u.vti -o u.vtp -o v.pvti", 0);
    run("effective slice.npy --phase 1..2=1 --output f.vti -o g.npy", 0);
    for (file, arrays) in [
        ("u.vti", "u gradient level_set mask u_extended material"),
        ("u.vtp", "u flux_density boundary boundary_names"),
        ("v_0.vti", "u"),
        ("f-x.vti", "u flux_density"),
    ] {
        for name in arrays.split(' ') {
            assert!(written(file).contains(&format!("Name=\"{name}\"")), "{name} in {file}");
        }
    }
    assert!(written("v.pvti").contains("v_0.vti") && written("g-y.npy").contains("NUMPY"));

    let stuck = "--cells 64 --coarsest 4 --max-iterations 1 --keep-unconverged -o last.npy";
    assert_eq!(run(&format!("solve sleeve.toml {stuck}"), 1)["stop"], "limit");
    assert!(written("last.npy").contains("NUMPY"));
    assert_eq!(run("solve sleeve.toml --method fmg --mass consistent", 0)["stop"], "one-pass");
    assert_eq!(run("solve sleeve.toml --tolerance 1e-6 --patch cpu", 0)["stop"], "tolerance");
    assert!(run("effective slice.npy", 2)["error_message"].is_string());

    let object = run("converge sleeve.toml --cells 16,32,64", 0);
    assert_keys(&object, "converged grids estimates warnings");
    assert_keys(&object["estimates"][0], "name finest error value order reliable");
    assert_near(object["estimates"][0]["value"].as_f64().unwrap(), -2.0, 1e-6);
}

#[test]
fn bench_and_devices_give_their_added_keys() {
    with_adapter(|| {
        let run = |line: &str| run(&frozen("data"), line, 0);
        assert_keys(&run("devices")["adapters"][0], "reason");
        let object = run(
            "bench sleeve.toml --cells 16 --runs 1 --backend gpu --patch cpu,device --resident",
        );
        let last = &object["runs"][1];
        assert_keys(last, "patch host_seconds messages_per_cycle message_bytes_per_cycle");
        assert_keys(&last["resident"], "stayed host_seconds");
        assert_keys(
            &last["shaders"],
            "bytes bytes_per_second sweep_bytes_per_unknown sweep_table_bytes_per_unknown",
        );
    });
}
