//! The ranks that a launcher such as `mpirun` has started this command on.

use std::sync::OnceLock;

use crate::Ranks;

static RANKS: OnceLock<Ranks> = OnceLock::new();

/// What Open MPI, MPICH and Slurm set in the processes that they start.
const SIGNS: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"];

pub fn ranks() -> &'static Ranks {
    RANKS.get_or_init(Ranks::default)
}

/// Whether this process is the one that prints.
pub fn is_first() -> bool {
    ranks().number() == 0
}

/// Joins the other ranks, if there are any. They part when the result is dropped, which waits for
/// all, so the first has printed before any ends.
#[cfg(feature = "mpi")]
pub fn join() -> crate::Result<impl Sized> {
    // Alone, starting MPI would only cost time.
    let is_launched = SIGNS.iter().any(|name| std::env::var_os(name).is_some());
    let universe =
        is_launched.then(|| mpi::initialize_with_threading(mpi::Threading::Serialized)).flatten();
    if let Some((universe, _)) = &universe {
        let joined = Ranks::new(&universe.world())?;
        share_cores(RANKS.get_or_init(|| joined));
        // A rank that unwound would wait for the others to end, and they for its letters. The
        // launcher ends them all when one exits.
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            usual(panic);
            let _no_more_files = crate::unstable::abandon_unfinished();
            std::process::exit(1);
        }));
    }
    Ok(universe)
}

/// Unless the launcher has given each rank cores of its own, they would all take every core.
#[cfg(feature = "mpi")]
fn share_cores(ranks: &Ranks) {
    let allowed = std::thread::available_parallelism().map_or(1, usize::from);
    // SAFETY: this only reads a setting of the system.
    let online = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) };
    let threads = usize::try_from(online)
        .map_or(allowed, |online| (online / ranks.local().count).clamp(1, allowed));
    if std::env::var_os("RAYON_NUM_THREADS").is_none() {
        // This fails only if the pool is running already, and then it stays as it is.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
    }
}

#[cfg(not(feature = "mpi"))]
pub fn join() -> crate::Result<impl Sized> {
    let count = |name: &&str| std::env::var(name).ok()?.parse::<usize>().ok();
    if SIGNS[..2].iter().filter_map(count).any(|count| count > 1) {
        super::console::warn(&[
            "this ghostmg was built without MPI, so each rank solves the whole problem; install it with --features mpi".into(),
        ]);
    }
    Ok(())
}
