//! The command under Open MPI's `mpirun`, on this machine alone.

use std::fs;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Duration;

use serde_json::Value;

const GHOSTMG: &str = env!("CARGO_BIN_EXE_ghostmg");
const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");

/// The command on `count` ranks, which talk through shared memory and the loopback interface.
fn launch(folder: &Path, count: usize, line: &str) -> Command {
    let mut command = Command::new("mpirun");
    let flags = "--allow-run-as-root --oversubscribe --timeout 600 --mca btl self,vader --mca pml ob1 --mca oob_tcp_if_include lo -n";
    let words = line.split(' ').map(|word| word.replace("CASES", CASES));
    command
        .current_dir(folder)
        .args(flags.split(' '))
        .args([&count.to_string(), GHOSTMG])
        .args(words);
    command
}

fn run(folder: &Path, count: usize, line: &str) -> Output {
    launch(folder, count, line).output().unwrap()
}

/// Parsing fails if it is printed more than once.
fn report(folder: &Path, count: usize, line: &str) -> Value {
    let output = run(folder, count, &format!("{line} --json"));
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn array(path: &Path) -> Vec<f64> {
    npyz::NpyFile::new(fs::File::open(path).unwrap()).unwrap().into_vec().unwrap()
}

fn names(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// A folder with a porous scan of 14 x 13 x 40 voxels, and a problem on it.
fn with_scan() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let label = |i: usize| {
        let [x, y, z] = [i % 14, i / 14 % 13, i / (14 * 13)].map(|index| index as f64);
        u8::from((0.9 * x + 0.3 * z).sin() + (0.8 * y).cos() + (0.7 * z - 0.2 * y).sin() > -0.2)
    };
    fs::write(folder.path().join("scan.raw"), Vec::from_iter((0..14 * 13 * 40).map(label)))
        .unwrap();
    let problem = r#"
        image = { file = "scan.raw", shape = [14, 13, 40] }
        material = [{ label = 1 }]
        boundary = [{ on = "zmin", dirichlet = 1 }, { on = "zmax", dirichlet = 0 }]"#;
    fs::write(folder.path().join("scan.toml"), problem).unwrap();
    folder
}

#[test]
fn any_number_of_ranks_gives_the_same_answer() {
    let folder = with_scan();
    let (folder, path) = (folder.path(), folder.path().join("u.npy"));
    for (problem, counts) in [
        ("--example flower --cells 80", &[2, 3, 4][..]),
        ("--example flower --cells 80 --backend gpu --adapter vulkan --handover 500", &[2]),
        ("--example ball --cells 20", &[2, 4]),
        ("--example ball --cells 3", &[6]),
        ("CASES/serpentine.toml --cells 128", &[3]),
        ("CASES/dielectric-rod.toml --cells 48", &[4]),
        ("CASES/periodic-holes.toml --cells 51", &[2, 3]),
        ("scan.toml", &[2, 4]),
    ] {
        let line = format!("solve {problem} --tolerance 1e-11 --output u.npy");
        let (alone, expected) = (report(folder, 1, &line), array(&path));
        let size = expected.iter().fold(0.0, |most, u| u.abs().max(most));
        for &count in counts {
            let (shared, found) = (report(folder, count, &line), array(&path));
            assert_eq!(
                (&shared["ranks"], &shared["unknowns"]),
                (&count.into(), &alone["unknowns"])
            );
            let iterations = [&shared, &alone].map(|report| report["iterations"].as_u64().unwrap());
            assert!(iterations[0] <= iterations[1] + 2, "{line}");
            let agree =
                |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-8 * size || a.is_nan() && b.is_nan();
            assert!(
                found.len() == expected.len() && found.iter().zip(&expected).all(agree),
                "{line} on {count}"
            );
        }
    }
}

#[test]
fn effective_and_bench_are_shared_too() {
    let folder = with_scan();
    for flag in ["--axis=z", "--periodic"] {
        let line =
            format!("effective scan.raw --shape 14x13x40 --phase 1=1 --tolerance 1e-9 {flag}");
        let [alone, shared] = [1, 3].map(|count| report(folder.path(), count, &line));
        for key in ["lower", "upper", "connected"] {
            let [a, b] = [&alone, &shared].map(|report| report["axes"][0][key].as_f64().unwrap());
            assert!((a - b).abs() <= 1e-8 * a, "{key}: {a} and {b}");
        }
    }
    let bench = report(folder.path(), 2, "bench --example disk --cells 100 --runs 1");
    let [messages, bytes] = ["messages_per_cycle", "message_bytes_per_cycle"]
        .map(|key| bench["runs"][0][key].as_u64().unwrap());
    // Each of two ranks sends a row of 80 nodes twice in each of three smoothing steps, at least.
    assert!(messages >= 12 && bytes >= 12 * 80 * 8, "{messages} of {bytes}");
}

#[test]
fn each_format_is_written_once() {
    let folder = tempfile::tempdir().unwrap();
    let line = "solve --example flower --cells 40 -o u.vti -o u.vtp -o u.csv -o u.png";
    let rows = |count: usize| {
        report(folder.path(), count, line);
        fs::read_to_string(folder.path().join("u.csv")).unwrap().lines().count()
    };
    let shared = rows(2);
    assert_eq!(names(folder.path()), ["u.csv", "u.png", "u.pvti", "u.vtp", "u_0.vti", "u_1.vti"]);
    assert_eq!(shared, rows(1));
}

#[test]
fn an_error_on_one_rank_ends_all_with_its_message() {
    let folder = tempfile::tempdir().unwrap();
    let problem = r#"
        parameters = { f = 1 }
        grid = { min = [0, 0], max = [1, 1], cells = 48 }
        equation = { source = "f" }
        boundary = [{ dirichlet = 0 }]"#;
    fs::write(folder.path().join("p.toml"), problem).unwrap();
    fs::create_dir(folder.path().join("u_2.vti")).unwrap();
    for (flags, status, message) in [
        ("--set f=sqrt(0.9-y) -o u.npy", 2, "the source is NaN"),
        ("--max-iterations 1 --tolerance 1e-14 -o u.npy", 1, "not converged"),
        ("-o u.pvti", 1, "cannot write u_2.vti"),
    ] {
        let output = run(folder.path(), 3, &format!("solve p.toml {flags}"));
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            (output.status.code(), said.matches(message).count()),
            (Some(status), 1),
            "{said}"
        );
        assert_eq!(names(folder.path()), ["p.toml", "u_2.vti"]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_rank_that_dies_ends_the_others() {
    let folder = tempfile::tempdir().unwrap();
    // So many sweeps would take days.
    let line = "solve --example disk --cycle w --pre 1000 --post 1000 --eta 1000 --output u.npy";
    let mut launcher = launch(folder.path(), 2, line).stderr(Stdio::null()).spawn().unwrap();
    let ranks = loop {
        let listed =
            fs::read_to_string(format!("/proc/{0}/task/{0}/children", launcher.id())).unwrap();
        let ranks: Vec<i32> = listed.split_whitespace().map(|id| id.parse().unwrap()).collect();
        // The pool's threads start once the ranks have met.
        let has_met = |id: &i32| {
            fs::read_dir(format!("/proc/{id}/task")).is_ok_and(|threads| threads.count() > 4)
        };
        if ranks.len() == 2 && ranks.iter().all(has_met) {
            break ranks;
        }
        assert!(launcher.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(10));
    };
    // SAFETY: the call touches no memory.
    assert_eq!(unsafe { libc::kill(ranks[1], libc::SIGKILL) }, 0);
    assert_eq!(launcher.wait().unwrap().code(), Some(128 + libc::SIGKILL));
    assert!(names(folder.path()).is_empty());
}
