//! The ranks that a launcher such as `mpirun` has started this command on.

use std::sync::OnceLock;

use crate::Ranks;

static RANKS: OnceLock<Ranks> = OnceLock::new();

/// The environment variables that Open MPI, MPICH and Slurm set in the processes that they start.
const VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"];

pub fn ranks() -> &'static Ranks {
    RANKS.get_or_init(Ranks::default)
}

/// Whether this process is the one that prints.
pub fn is_first() -> bool {
    ranks().number() == 0
}

/// Starts MPI if a launcher started this process. Dropping the result finalises MPI, which waits
/// for all ranks, so the first has printed before any exits.
#[cfg(feature = "mpi")]
pub fn join() -> crate::Result<impl Sized> {
    // In a single process, starting MPI would only cost time.
    let is_launched = VARIABLES.iter().any(|name| std::env::var_os(name).is_some());
    let universe =
        is_launched.then(|| mpi::initialize_with_threading(mpi::Threading::Serialized)).flatten();
    if let Some((universe, _)) = &universe {
        let joined = Ranks::new(&universe.world())?;
        divide_cores(RANKS.get_or_init(|| joined));
        // A panicking rank that unwound would wait in MPI_Finalize while the others waited for its
        // messages. It exits instead, and the launcher then ends them all.
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            usual(panic);
            let _no_more_files = crate::unstable::abandon_unfinished();
            std::process::exit(1);
        }));
    }
    Ok(universe)
}

/// Divides the cores among this machine's ranks, each of which would otherwise use them all.
#[cfg(feature = "mpi")]
fn divide_cores(ranks: &Ranks) {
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

/// Whether a launcher has started several ranks of a build that cannot join them.
pub fn lacks_mpi() -> bool {
    let count = |name: &&str| std::env::var(name).ok()?.parse::<usize>().ok();
    !cfg!(feature = "mpi") && VARIABLES[..2].iter().filter_map(count).any(|count| count > 1)
}

#[cfg(not(feature = "mpi"))]
pub fn join() -> crate::Result<impl Sized> {
    Ok(())
}
