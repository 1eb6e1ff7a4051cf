//! Every command and flag, the keys of what they print, and the exit status.

use crate::command::{assert_keys, run};

const FLAGS: &str = "--example disk --set radius=0.3 --backend cpu --adapter any --threads 1 \
    --method cycles --tolerance 1e-6 --max-iterations 50 --cycle w --smoother jacobi --pre 1 \
    --post 2 --eta 3 --gamma 3 --alpha 2 --penalty closed-form --snapping raw --coarsest 4 \
    --handover 100";
const REPORT: &str = "converged iterations residuals backend adapter cells unknowns seconds \
    volume integral error boundaries probes warnings";

#[test]
fn every_command_takes_its_flags_and_gives_its_keys() {
    let folder = tempfile::tempdir().unwrap();
    let run = |line: &str| run(folder.path(), line, 0);

    assert_keys(&run(&format!("solve {FLAGS} --cells 16x12 --output u.npy -o u.csv")), REPORT);

    let object = run(&format!("converge {FLAGS} --cells 16,32x32"));
    assert_keys(&object, "converged grids");
    assert_keys(&object["grids"][1], &format!("{REPORT} h order"));
    assert_keys(&object["grids"][1]["order"], "l2 h1 max");

    let object = run(&format!("factor {FLAGS} --cells 16"));
    assert_keys(&object, "factor ratios backend adapter cells unknowns warnings");

    let object = run(&format!("bench {FLAGS} --cells 8,16 --runs 1 --output b.json -o b.txt"));
    assert_keys(&object, "converged threads triad_bytes_per_second runs");
    assert_keys(&object["runs"][1], REPORT);
    assert_keys(
        &object["runs"][1],
        "unknowns_per_second peak_bytes bytes_per_second triad_bytes_per_unknown stages profile \
         patch_seconds shader_seconds waiting_seconds software_adapter difference",
    );

    assert_keys(&run(&format!("export {FLAGS} --cells 8 --out s")), "out cells unknowns entries");
    assert_keys(&run("study constant --out s"), "files warnings");
    assert_keys(&run("example")["examples"][0], "name description");
    assert_keys(&run("example disk"), "name description text");
    for name in ["u.npy", "u.csv", "b.json", "b.txt", "s/matrix.mtx", "s/constant.csv"] {
        assert!(folder.path().join(name).is_file(), "{name}");
    }

    let object = run("devices");
    assert_keys(&object, "auto adapters");
    if let Some(adapter) = object["adapters"].get(0) {
        assert_keys(adapter, "name api kind software shader_f64 auto");
        assert_keys(adapter, "max_binding_bytes max_buffer_bytes max_groups");
        let traffic = &run("solve --example disk --cells 16 --backend gpu")["gpu"];
        assert_keys(traffic, "cycles dispatches round_trips patch_bytes vector_bytes shader_f64");
    }
}

#[test]
fn every_word_of_an_option_is_known() {
    let mut file = ghostmg::ProblemFile::example("disk").unwrap();
    for (name, words) in [
        ("backend", "auto cpu gpu"),
        ("threads", "auto 2"),
        ("method", "cg cycles fmg"),
        ("tolerance", "auto 1e-8"),
        ("max_iterations", "10"),
        ("cycle", "f v w two-grid"),
        ("smoother", "red-black lexicographic jacobi"),
        ("penalty", "local closed-form global 100"),
        ("snapping", "distance raw"),
        ("coarsest", "auto 4"),
        ("cells", "8 8x4 8x4x2"),
    ] {
        for word in words.split(' ') {
            assert!(file.set_option(name, word).is_ok(), "{name} = {word}");
        }
    }
}

#[test]
fn failures_keep_their_status_and_keys() {
    let folder = tempfile::tempdir().unwrap();
    let stuck = "--cells 64 --coarsest 4 --tolerance 1e-13 --max-iterations 1 --output u.npy";
    for (flags, status, keys) in [("--cells 0", 2, ""), ("-o no/u.npy", 1, ""), (stuck, 1, REPORT)]
    {
        let object = run(folder.path(), &format!("solve --example disk {flags}"), status);
        assert!(object["converged"] == false && object["error_message"].is_string());
        assert_keys(&object, keys);
    }
    assert!(!folder.path().join("u.npy").exists());
}
