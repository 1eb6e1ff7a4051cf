//! The flags that several commands share.
//!
//! Values stay text, hyphens and all, until the problem file's own parser reads them, so that a
//! flag and the `[solver]` key of the same name accept the same words and give the same messages.

use std::path::PathBuf;

use clap::{ArgGroup, Args};

use crate::cli::launch;
use crate::{Error, Options, Problem, ProblemFile, Ranks, Result};

/// A problem on one grid and one back end.
#[derive(Args)]
pub struct SingleArgs {
    #[command(flatten)]
    problem: ProblemArgs,

    /// Cells along the longest side (N), or along each axis (NxM, NxMxK)
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    cells: Option<String>,

    #[command(flatten)]
    backend: BackendArg,

    #[command(flatten)]
    solver: SolverArgs,
}

impl SingleArgs {
    pub fn load(&self, ranks: &Ranks) -> Result<(Problem, Options)> {
        let mut file = self.problem.open()?;
        file.set_ranks(ranks);
        self.backend.apply(&mut file)?;
        self.solver.apply(&mut file)?;
        if let Some(cells) = &self.cells {
            file.set_option("cells", cells)?;
        }
        Ok((file.problem()?, file.options()))
    }
}

/// The flags that choose a problem and its parameters.
#[derive(Args)]
#[command(group = ArgGroup::new("problem").required(true).args(["file", "example"]))]
pub struct ProblemArgs {
    /// The problem file
    #[arg(value_name = "FILE")]
    file: Option<PathBuf>,

    /// A built-in problem in place of a file; `ghostmg example` lists them
    #[arg(long, value_name = "NAME")]
    example: Option<String>,

    /// Override a parameter with a number or a formula; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
}

impl ProblemArgs {
    pub fn path(&self) -> Option<&std::path::Path> {
        self.file.as_deref()
    }

    /// An empty problem file to carry the solver's flags, for when the path names an image.
    pub fn without_file(&self) -> Result<ProblemFile> {
        match self.set.is_empty() {
            true => ProblemFile::parse("").map(on_all_ranks),
            false => Err(Error::Invalid("--set is for the parameters of a problem file".into())),
        }
    }

    pub fn open(&self) -> Result<ProblemFile> {
        let mut file = match &self.file {
            Some(path) => ProblemFile::open(path)?,
            None => ProblemFile::example(self.example.as_deref().unwrap_or_default())?,
        };
        for setting in &self.set {
            let (name, formula) = setting.split_once('=').ok_or_else(|| {
                Error::Invalid(format!("--set takes NAME=VALUE, but \"{setting}\" has no \"=\""))
            })?;
            file.set(name, formula)?;
        }
        Ok(on_all_ranks(file))
    }
}

fn on_all_ranks(mut file: ProblemFile) -> ProblemFile {
    file.set_ranks(launch::ranks());
    file
}

/// The back-end flags, kept out of [`SolverArgs`] because `bench` takes lists of them.
#[derive(Args)]
pub struct BackendArg {
    /// auto (a GPU where it should be faster), cpu, or gpu (any adapter) [default: auto]
    #[arg(long, value_name = "NAME", help_heading = "Solver")]
    backend: Option<String>,

    /// On the GPU, who sweeps the rows at the boundary: cpu, or device (shaders) [default: cpu]
    #[arg(long, value_name = "NAME", help_heading = "Solver")]
    patch: Option<String>,
}

impl BackendArg {
    pub fn apply(&self, file: &mut ProblemFile) -> Result<()> {
        self.backend.iter().try_for_each(|name| file.set_option("backend", name))?;
        self.patch.iter().try_for_each(|name| file.set_option("patch", name))
    }
}

/// Declares [`SolverArgs`] from one list, so that no flag can be accepted and then not passed on.
macro_rules! solver_args {
    ($($(#[$help:meta])* $name:ident: $value:literal,)*) => {
        /// The other `[solver]` keys.
        #[derive(Args)]
        pub struct SolverArgs {
            $(
                $(#[$help])*
                #[arg(long, value_name = $value, allow_hyphen_values = true, help_heading = "Solver")]
                $name: Option<String>,
            )*
        }

        impl SolverArgs {
            pub fn apply(&self, file: &mut ProblemFile) -> Result<()> {
                for (name, value) in [$((stringify!($name), &self.$name)),*] {
                    if let Some(value) = value {
                        file.set_option(&name.replace('_', "-"), value)?;
                    }
                }
                Ok(())
            }
        }
    };
}

solver_args! {
    /// Part of a GPU adapter's name or API, or its number in `ghostmg devices`
    adapter: "NAME",
    /// CPU threads [default: one a core]
    threads: "N",
    /// cg, cycles (plain multigrid), or fmg (one pass) [default: cg]
    method: "NAME",
    /// A relative residual in the 2-norm, or auto (well under the discretisation error) [default: auto]
    tolerance: "VALUE",
    /// Iterations before the solve fails [default: 200]
    max_iterations: "N",
    /// f, v, w, or two-grid [default: f]
    cycle: "NAME",
    /// red-black, lexicographic, or jacobi [default: red-black]
    smoother: "NAME",
    /// Smoothing steps before the coarse correction [default: 2]
    pre: "N",
    /// Smoothing steps after the coarse correction [default: 1]
    post: "N",
    /// Extra sweeps next to the boundary in each smoothing step [default: 4]
    eta: "N",
    /// The Nitsche penalty as a multiple of the least that is coercive [default: 2]
    gamma: "VALUE",
    /// The exponent of the snapping threshold [default: 1.75]
    alpha: "VALUE",
    /// local, closed-form, global, or a number [default: local]
    penalty: "VALUE",
    /// distance, or raw (the paper's rule, which depends on units) [default: distance]
    snapping: "NAME",
    /// consistent, or lumped (no undershoot where the reaction is strong) [default: consistent]
    mass: "NAME",
    /// Stop coarsening at this many cells a side [default: when a direct solve is cheaper]
    coarsest: "N",
    /// On the GPU, levels with fewer unknowns run on the CPU [default: 65536]
    handover: "N",
}
