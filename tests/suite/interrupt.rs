//! Ctrl-C. Each test waits for a state that the command cannot leave by itself, so none can race.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use libc::{SIGHUP, SIGINT, SIGTERM};

/// A command, which does not outlive a test that fails.
struct Running(Child);

impl Running {
    fn start(folder: &Path, line: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ghostmg"));
        command.current_dir(folder).args(line.split(' ')).stdout(Stdio::null());
        // A shell has its background jobs ignore Ctrl-C, and the command would inherit that.
        // SAFETY: `signal` is one of the functions that may be called between fork and exec.
        unsafe {
            command.pre_exec(|| {
                for signal in [SIGINT, SIGTERM, SIGHUP] {
                    libc::signal(signal, libc::SIG_DFL);
                }
                Ok(())
            });
        }
        Self(command.spawn().unwrap())
    }

    /// Sends `signal` once `is_ready` holds of the process's number, and returns the exit status.
    fn interrupt(mut self, signal: i32, is_ready: impl Fn(u32) -> bool) -> Option<i32> {
        while !is_ready(self.0.id()) {
            assert_eq!(self.0.try_wait().unwrap(), None, "the command ended by itself");
            std::thread::sleep(Duration::from_millis(5));
        }
        // SAFETY: the call touches no memory.
        assert_eq!(unsafe { libc::kill(self.0.id() as i32, signal) }, 0);
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn count_files(folder: &Path) -> usize {
    fs::read_dir(folder).unwrap().count()
}

#[test]
fn during_a_solve_it_keeps_the_earlier_result() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("u.npy"), "earlier").unwrap();
    // The set-up takes milliseconds, and each of the many visits to a level two million sweeps.
    let line = "solve --example disk --backend cpu --cycle w --pre 1000 --post 1000 --eta 1000 \
                --keep-unconverged --output u.npy";
    let has_worked_for_300_ms = |id| {
        let status = fs::read_to_string(format!("/proc/{id}/stat")).unwrap();
        status.split(' ').nth(13).unwrap().parse::<u32>().unwrap() >= 30
    };
    let status = Running::start(folder.path(), line).interrupt(SIGINT, has_worked_for_300_ms);
    assert_eq!((status, count_files(folder.path())), (Some(130), 1));
    assert_eq!(fs::read(folder.path().join("u.npy")).unwrap(), b"earlier");
}

#[test]
fn during_a_write_it_removes_the_drafts_and_keeps_the_earlier_result() {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        fs::write(folder.join("matrix.mtx"), "earlier").unwrap();
        // Nothing reads this pipe, so the export stops at its third file, with two drafts on disk.
        assert!(Command::new("mkfifo").arg(folder.join("nodes.mtx")).status().unwrap().success());
        let export = Running::start(folder, "export --example disk --cells 16 --out .");
        let status = export.interrupt(signal, |_| count_files(folder) == 4);
        assert_eq!((status, count_files(folder)), (Some(130), 2));
        assert_eq!(fs::read(folder.join("matrix.mtx")).unwrap(), b"earlier");
    }
}
