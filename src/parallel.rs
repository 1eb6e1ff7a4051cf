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
    let tasks = slots(tasks.into_iter());
    map_numbers(tasks.len(), &|number| work(take(&tasks[number])))
}

/// Does `work` on each of some `tasks`.
pub(crate) fn for_each<T: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    let tasks = slots(tasks.into_iter());
    each_number(tasks.len(), &|number| work(take(&tasks[number])));
}

/// The lists that `work` makes of some `tasks`, end to end.
pub(crate) fn flat_map<T: Send, R: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Vec<R> + Sync,
) -> Vec<R> {
    concat(map(tasks, work))
}

/// The results of `work` on many small `items`, which are taken a `batch` at a time.
pub(crate) fn map_batched<'a, T: Sync, R: Send>(
    items: &'a [T],
    batch: usize,
    work: impl Fn(&'a T) -> R + Sync,
) -> Vec<R> {
    flat_map(items.chunks(batch), |items| items.iter().map(&work).collect())
}

/// Holds a task or a result. Only one thread ever takes the lock. The functions on slots are out of
/// line, so that loops with the same type of task, or of result, share them.
type Slot<T> = Mutex<Option<T>>;

#[inline(never)]
fn slots<T>(tasks: impl Iterator<Item = T>) -> Vec<Slot<T>> {
    tasks.map(|task| Mutex::new(Some(task))).collect()
}

#[inline(never)]
fn take<T>(slot: &Slot<T>) -> T {
    slot.lock().ok().and_then(|mut slot| slot.take()).expect("a slot is emptied once")
}

#[inline(never)]
fn map_numbers<R: Send>(count: usize, work: &(dyn Fn(usize) -> R + Sync)) -> Vec<R> {
    let results = Vec::from_iter((0..count).map(|_| Mutex::new(None)));
    each_number(count, &|number| {
        if let Ok(mut slot) = results[number].lock() {
            *slot = Some(work(number));
        }
    });
    results.iter().map(take).collect()
}

#[inline(never)]
fn concat<R>(lists: Vec<Vec<R>>) -> Vec<R> {
    let mut all = Vec::with_capacity(lists.iter().map(Vec::len).sum());
    lists.into_iter().for_each(|mut list| all.append(&mut list));
    all
}

fn each_number(count: usize, work: &(dyn Fn(usize) + Sync)) {
    // Tasks differ in size, so each thread should find some left to steal.
    let longest = count.div_ceil(32 * rayon::current_num_threads()).max(1);
    (0..count).into_par_iter().with_max_len(longest).for_each(work);
}
