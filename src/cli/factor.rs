//! `ghostmg factor`: how much one multigrid cycle shrinks the error.

use clap::Args;
use serde_json::json;

use crate::Solver;
use crate::cli::args::SingleArgs;
use crate::cli::console::{self, Console};
use crate::cli::failure::CommandResult;

const EXAMPLES: &str = "\
Examples:
  ghostmg factor --example disk --cells 256
  ghostmg factor --example disk --cycle two-grid --smoother lexicographic --eta 0";

/// Measure the convergence factor of the multigrid cycle, as the paper does
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct FactorArgs {
    #[command(flatten)]
    args: SingleArgs,
}

impl FactorArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let (problem, options) = self.args.load(super::launch::ranks())?;
        let measured = {
            let _spinner = console::spinner("measuring the convergence factor");
            Solver::new(&problem, &options)?.factor()?
        };
        console::warn(&measured.warnings);
        let text = format!(
            "convergence factor {:.4} on {} cells, {} unknowns, on {}\n",
            measured.factor,
            console::cells(&measured.cells),
            measured.unknowns,
            console::place(&measured.backend, measured.adapter.as_deref()),
        );
        console.print(&json!(measured), text)
    }
}
