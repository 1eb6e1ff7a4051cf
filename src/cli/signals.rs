//! Stopping on a signal without leaving half-written files behind.

/// What a shell reports for a command that Ctrl-C has stopped.
const INTERRUPTED: i32 = 130;

pub fn install() {
    // No handler is set if the caller ignores one of the signals, as `nohup` does. Earlier results
    // are safe either way.
    let _ = ctrlc::try_set_handler(|| {
        let _no_more_files = crate::unstable::abandon_unfinished();
        std::process::exit(INTERRUPTED);
    });

    // Past `ulimit -f`, a write should fail as it does on a full disk, not kill the process.
    #[cfg(unix)]
    // SAFETY: ignoring a signal installs no code to run in a handler.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}
