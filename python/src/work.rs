//! Running the library on behalf of Python: without the GIL, and with no panic getting out.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ghostmg::{Error, Result};
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// What the library calls a problem file that has no path.
pub const UNNAMED: &str = "problem file";
/// How often a wait looks for Ctrl-C.
const POLL: Duration = Duration::from_millis(50);
/// The stack of a program's main thread, for which the formula parser's limit on nesting was set.
const STACK_BYTES: usize = 8 << 20;

/// Runs `work`, which may borrow from Python and must not take long.
pub fn briefly<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let pool = pool(py)?;
    py.detach(|| guarded(|| pool.install(work).map_err(exception)))
}

/// Runs `work` on another thread, and waits for it or for Ctrl-C. After Ctrl-C the work is left
/// to end by itself, and the flag that it is given asks it to do so soon.
pub fn interruptibly<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(&Worker) -> PyResult<T> + Send + 'static,
) -> PyResult<T> {
    let worker = Arc::new(Worker { pool: pool(py)?, abandoned: AtomicBool::new(false) });
    if worker.pool.current_thread_index().is_some() {
        // A field's function has called back, and the rest of the pool may be waiting for it.
        return py.detach(|| guarded(|| work(&worker)));
    }
    let ((sender, mut receiver), shared) = (mpsc::channel(), Arc::clone(&worker));
    std::thread::Builder::new().spawn(move || sender.send(guarded(|| work(&shared))).is_ok())?;
    loop {
        let receiver = &mut receiver;
        match py.detach(move || receiver.recv_timeout(POLL)) {
            Ok(result) => return result,
            Err(RecvTimeoutError::Disconnected) => return Err(bug("the worker has gone")),
            Err(RecvTimeoutError::Timeout) => {
                py.check_signals()
                    .inspect_err(|_| worker.abandoned.store(true, Ordering::Relaxed))?;
            }
        }
    }
}

/// The handle that long work is given. The work starts outside the pool, so it may wait for a lock.
pub struct Worker {
    pool: &'static ThreadPool,
    abandoned: AtomicBool,
}

impl Worker {
    pub fn run<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
        self.pool.install(work).map_err(exception)
    }

    /// Tells the work to stop once Ctrl-C has abandoned it.
    pub fn control_flow(&self) -> ControlFlow<()> {
        let is_abandoned = self.abandoned.load(Ordering::Relaxed);
        if is_abandoned { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// This process's threads. Rayon's global pool would hang in a child of `multiprocessing`, which
/// inherits the pool but none of its threads.
fn pool(_attached: Python<'_>) -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &ThreadPool)>> = Mutex::new(None);
    let mut known = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = known.filter(|&(process, _)| process == std::process::id()) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new().stack_size(STACK_BYTES).build();
    let pool =
        pool.map_err(|cause| PyOSError::new_err(format!("cannot start threads: {cause}")))?;
    Ok(known.insert((std::process::id(), Box::leak(Box::new(pool)))).1)
}

/// Makes a panic an ordinary exception.
fn guarded<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        Err(bug(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic")))
    })
}

pub fn bug(what: &str) -> PyErr {
    PyRuntimeError::new_err(format!("this is a bug in ghostmg: {what}"))
}

pub fn exception(mut error: Error) -> PyErr {
    // The user has never seen the text that a problem's arguments were written into.
    if let Error::BadValue { location, .. } = &mut error {
        location.take_if(|location| location.source == UNNAMED);
    }
    match &error {
        Error::Write { source, .. } => std::io::Error::new(source.kind(), error.to_string()).into(),
        _ if error.is_input() => PyValueError::new_err(error.to_string()),
        _ => PyRuntimeError::new_err(error.to_string()),
    }
}
