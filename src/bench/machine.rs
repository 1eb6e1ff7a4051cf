//! What the machine can do, and what the process takes of it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use crate::error::Result;
use crate::grid::Vector;
use crate::options::Options;
use crate::parallel::{self, on_pool, own_pool};
use crate::simd::vectorised;

/// Three arrays of this many numbers are far larger than any cache.
const TRIAD_LENGTH: usize = 1 << 25;

/// The memory bandwidth in bytes a second, on the threads of `options`: the best of ten rounds of
/// STREAM's `a = b + s c`, at 24 bytes an element.
pub fn triad(options: &Options) -> Result<f64> {
    options.check()?;
    let zeros = || Vector::zeros(TRIAD_LENGTH);
    let (mut a, mut b, mut c) = (zeros()?, zeros()?, zeros()?);
    Ok(on_pool(own_pool(options.threads)?.as_deref(), || {
        let chunk = TRIAD_LENGTH.div_ceil(rayon::current_num_threads());
        parallel::for_each(b.chunks_mut(chunk).chain(c.chunks_mut(chunk)), |part| part.fill(1.0));
        let round = |_| {
            let start = Instant::now();
            let parts = a.chunks_mut(chunk).zip(b.chunks(chunk)).zip(c.chunks(chunk));
            parallel::for_each(parts, |((a, b), c)| {
                vectorised(
                    #[inline(always)]
                    || a.iter_mut().zip(b).zip(c).for_each(|((a, b), c)| *a = b + 3.0 * c),
                );
            });
            24.0 * TRIAD_LENGTH as f64 / start.elapsed().as_secs_f64()
        };
        (0..10).map(round).fold(0.0, f64::max)
    }))
}

/// Runs `work` while another thread watches the resident memory of the process, and returns the
/// peak in bytes with what `work` made, which is still held at the last look.
pub(super) fn with_peak_memory<R>(work: impl FnOnce() -> R) -> (R, Option<u64>) {
    let done = AtomicBool::new(false);
    let watch = || {
        let (mut system, pid) = (System::new().ok()?, sysinfo::get_current_pid().ok()?);
        let (memory, mut peak) = (ProcessRefreshKind::nothing().with_memory(), 0);
        loop {
            let last = done.load(Ordering::Acquire);
            system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, memory);
            peak = system.process(pid)?.memory().max(peak);
            if last {
                return Some(peak);
            }
            std::thread::sleep(Duration::from_millis(2));
        }
    };
    std::thread::scope(|scope| {
        let watcher = scope.spawn(watch);
        let made = work();
        done.store(true, Ordering::Release);
        (made, watcher.join().ok().flatten())
    })
}
