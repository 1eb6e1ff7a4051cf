//! The `ghostmg` command. It lives in the library's `cli` folder, where Python finds it too.

use std::process::ExitCode;

/// On a machine with no desktop, Mesa prints an error about this variable each time that it looks
/// for a display, which computing does not need.
fn quieten_drivers() {
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread has been started, so none can be reading the environment.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
}

fn main() -> ExitCode {
    quieten_drivers();
    ghostmg::unstable::run_command(std::env::args_os().collect()).into()
}
