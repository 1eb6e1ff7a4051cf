//! Parallel loops over tasks that take a microsecond or more.
//!
//! Rayon compiles its scheduler afresh for every closure that it is given, which made a quarter of
//! this crate's code. These loops all pass it one type.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// A pool of this many `threads`, if the caller has not left that to the current pool.
pub(crate) fn own_pool(threads: Option<usize>) -> Result<Option<Arc<ThreadPool>>> {
    let Some(threads) = threads else { return Ok(None) };
    let refused = |cause| Error::TooLarge(format!("cannot start {threads} threads: {cause}"));
    Ok(Some(Arc::new(ThreadPoolBuilder::new().num_threads(threads).build().map_err(refused)?)))
}

/// Runs `work` on a thread of `pool`, or else of the current pool, where forking costs least.
pub(crate) fn on_pool<R: Send>(pool: Option<&ThreadPool>, work: impl FnOnce() -> R + Send) -> R {
    let (mut work, mut result) = (Some(work), None);
    install(pool, &mut || result = work.take().map(|work| work()));
    result.expect("the pool has run the work")
}

fn install(pool: Option<&ThreadPool>, work: &mut (dyn FnMut() + Send)) {
    match pool {
        Some(pool) => pool.install(work),
        None => rayon::scope(|_| work()),
    }
}

/// The results of `work` on some `tasks`, in their order.
pub(crate) fn map<T: Send, R: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    map_erased(tasks.into_iter().map(|task| Mutex::new((Some(task), None))).collect(), &work)
}

/// Does `work` on each of some `tasks`.
pub(crate) fn for_each<T: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    map(tasks, work);
}

/// The lists that `work` makes of some `tasks`, end to end.
pub(crate) fn flat_map<T: Send, R: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Vec<R> + Sync,
) -> Vec<R> {
    let lists = map(tasks, work);
    let mut all = Vec::with_capacity(lists.iter().map(Vec::len).sum());
    lists.into_iter().for_each(|list| all.extend(list));
    all
}

/// The results of `work` on many small `items`, which are taken a `batch` at a time.
pub(crate) fn map_batched<'a, T: Sync, R: Send>(
    items: &'a [T],
    batch: usize,
    work: impl Fn(&'a T) -> R + Sync,
) -> Vec<R> {
    flat_map(items.chunks(batch), |items| items.iter().map(&work).collect())
}

/// A task, and then its result. Only one thread ever takes the lock.
type Slot<T, R> = Mutex<(Option<T>, Option<R>)>;

fn map_erased<T: Send, R: Send>(slots: Vec<Slot<T, R>>, work: &(dyn Fn(T) -> R + Sync)) -> Vec<R> {
    each_number(slots.len(), &|number| {
        if let Ok(mut slot) = slots[number].lock() {
            slot.1 = slot.0.take().map(work);
        }
    });
    slots.into_iter().filter_map(|slot| slot.into_inner().ok()?.1).collect()
}

fn each_number(count: usize, work: &(dyn Fn(usize) + Sync)) {
    // Tasks differ in size, so each thread should find some left to steal.
    let longest = count.div_ceil(32 * rayon::current_num_threads()).max(1);
    (0..count).into_par_iter().with_max_len(longest).for_each(work);
}
