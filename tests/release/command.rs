//! Runs the command as a script does.

use std::path::Path;

use serde_json::Value;

/// Runs `ghostmg --json` in `folder` with the words of `line`, and requires the exit `status`.
pub fn run(folder: &Path, line: &str, status: i32) -> Value {
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_ghostmg"));
    command.current_dir(folder).args(line.split_whitespace()).arg("--json");
    serde_json::from_slice(&command.assert().code(status).get_output().stdout).unwrap()
}

#[track_caller]
pub fn assert_keys(object: &Value, keys: &str) {
    for key in keys.split_whitespace() {
        assert!(object.get(key).is_some(), "no {key} in {object}");
    }
}
