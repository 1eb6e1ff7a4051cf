//! The `ghostmg` command. This file parses the command line and runs a subcommand, each of which
//! has a file or a folder. They build on `launch` (MPI), `failure`, `console` (output) and `args`
//! (shared flags), in that order. `diagnostic` prints a failure, and `signals` handles Ctrl-C.

mod args;
mod bench;
mod console;
mod converge;
mod devices;
mod diagnostic;
mod effective;
mod example;
mod export;
mod factor;
mod failure;
mod launch;
mod signals;
mod solve;
mod study;

use std::ffi::OsString;

use clap::{Parser, Subcommand};

use console::Console;
use failure::{CommandResult, Failure};

const EXAMPLES: &str = "\
Examples:
  ghostmg solve --example flower --cells 2048 --output flower.png
  ghostmg example annulus > annulus.toml
  ghostmg solve annulus.toml --output u.vti --json
  ghostmg effective scan.tif --phase 0=1
  ghostmg converge --example disk --cells 64,128,256

Exit status:
  0  solved
  1  not converged, or a device or file-system failure
  2  the input is wrong or past a limit";

/// Solves -div(diffusion grad u) + reaction u = source on level-set domains, in 1D, 2D and 3D
#[derive(Parser)]
#[command(name = "ghostmg", bin_name = "ghostmg", version, after_help = EXAMPLES, args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Print one JSON object on standard output and nothing else
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Solve(solve::SolveArgs),
    Effective(effective::EffectiveArgs),
    Converge(converge::ConvergeArgs),
    Factor(factor::FactorArgs),
    Bench(bench::BenchArgs),
    Study(study::StudyArgs),
    Export(export::ExportArgs),
    Example(example::ExampleArgs),
    Devices(devices::DevicesArgs),
}

impl Command {
    fn run(&self, console: Console) -> CommandResult {
        match self {
            // These commands are not parallel, so only the first rank runs them.
            Self::Study(_) | Self::Export(_) | Self::Example(_) | Self::Devices(_)
                if !launch::is_first() =>
            {
                Ok(())
            }
            Self::Solve(command) => command.run(console),
            Self::Effective(command) => command.run(console),
            Self::Converge(command) => command.run(console),
            Self::Factor(command) => command.run(console),
            Self::Bench(command) => command.run(console),
            Self::Study(command) => command.run(console),
            Self::Export(command) => command.run(console),
            Self::Example(command) => command.run(console),
            Self::Devices(command) => command.run(console),
        }
    }
}

/// Runs the command whose name and arguments are `words`, and returns its exit status. It takes
/// over the process's signals.
pub fn run_command(words: Vec<OsString>) -> u8 {
    signals::install();
    let console = Console { json: words.iter().any(|word| word == "--json") };
    let _ranks = match launch::join() {
        Ok(ranks) => ranks,
        Err(error) => return diagnostic::report(error.into(), console),
    };
    if launch::lacks_mpi() {
        console::warn(&[
            "this ghostmg was built without MPI, so each rank solves the whole problem; install it with --features mpi".into(),
        ]);
    }
    let outcome = match Cli::try_parse_from(&words) {
        Ok(Cli { command, json }) => Failure::on_all_ranks(|| command.run(Console { json })),
        Err(help) if !help.use_stderr() => {
            let _ = launch::is_first().then(|| help.print());
            Ok(())
        }
        Err(usage) => Err(Failure::Usage(usage)),
    };
    outcome.map_or_else(|failure| diagnostic::report(failure, console), |()| 0)
}
