//! `ghostmg export`: the assembled system, for other solvers.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use crate::Solver;
use crate::cli::args::SingleArgs;
use crate::cli::console::{self, Console};
use crate::cli::failure::CommandResult;
use crate::unstable::create_folder;

const EXAMPLES: &str = "\
Example:
  ghostmg export --example disk --cells 256 --out disk-256";

/// Write the assembled linear system as Matrix Market files
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ExportArgs {
    #[command(flatten)]
    args: SingleArgs,

    /// The folder for matrix.mtx, rhs.mtx and nodes.mtx; it is made if need be
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl ExportArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let (problem, options) = self.args.load(&crate::Ranks::default())?;
        create_folder(&self.out)?;
        let spinner = console::spinner("assembling and writing the system");
        let system = Solver::new(&problem, &options)?.system()?;
        system.write(&self.out)?;
        drop(spinner);

        let (unknowns, entries) = (system.rhs.len(), system.matrix.nnz());
        let folder = self.out.to_string_lossy();
        let cells = problem.grid().cells();
        let text = format!(
            "wrote matrix.mtx, rhs.mtx and nodes.mtx in {folder}: \
                 {unknowns} unknowns, {entries} matrix entries\n"
        );
        let object =
            json!({ "out": folder, "cells": cells, "unknowns": unknowns, "entries": entries });
        console.print(&object, text)
    }
}
