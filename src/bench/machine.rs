//! What the machine can do, and what the process takes of it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use crate::error::Result;
use crate::grid::Vector;
use crate::options::Options;
use crate::parallel::{on_pool, own_pool};
use crate::simd::vectorised;

/// Three arrays of this many numbers are far larger than any cache.
const TRIAD_LENGTH: usize = 1 << 25;

/// The memory bandwidth in bytes a second, on the threads of `options`: the best of ten rounds of
/// STREAM's `a = b + s c`, at 24 bytes an element.
pub fn triad(options: &Options) -> Result<f64> {
    options.check()?;
    let (mut a, mut b, mut c) =
        (Vector::zeros(TRIAD_LENGTH)?, Vector::zeros(TRIAD_LENGTH)?, Vector::zeros(TRIAD_LENGTH)?);
    Ok(on_pool(own_pool(options.threads)?.as_deref(), || {
        let share = TRIAD_LENGTH.div_ceil(rayon::current_num_threads());
        b.par_chunks_mut(share).chain(c.par_chunks_mut(share)).for_each(|part| part.fill(1.0));
        let round = |_| {
            let start = Instant::now();
            a.par_chunks_mut(share).zip(b.par_chunks(share)).zip(c.par_chunks(share)).for_each(
                |((a, b), c)| {
                    vectorised(
                        #[inline(always)]
                        || {
                            a.iter_mut()
                                .zip(b)
                                .zip(c)
                                .for_each(|((a, b), c): ((&mut f64, &f64), &f64)| *a = b + 3.0 * c)
                        },
                    );
                },
            );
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
        let (mut system, pid, mut peak) =
            (System::new().ok()?, sysinfo::get_current_pid().ok()?, 0);
        loop {
            let last = done.load(Ordering::Acquire);
            system.refresh_processes_specifics(
                ProcessesToUpdate::Some(&[pid]),
                false,
                ProcessRefreshKind::nothing().with_memory(),
            );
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
