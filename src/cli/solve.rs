//! `ghostmg solve`: one problem, a report, and result files.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use crate::cli::args::SingleArgs;
use crate::cli::console::{self, Console};
use crate::cli::failure::{CommandResult, Failure};
use crate::cli::launch;
use crate::unstable::{check_output, coordinates, number, output_name};
use crate::{Error, ErrorNorms, InterfaceReport, Report, Result, Solution};

const EXAMPLES: &str = "\
Examples:
  ghostmg solve --example flower --cells 2048 --output flower.png
  ghostmg solve part.toml --set hot=120 --output u.vti --output u.csv
  ghostmg solve part.toml --backend gpu --tolerance 1e-10 --json";

/// Solve a problem, print a report and write result files
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct SolveArgs {
    #[command(flatten)]
    args: SingleArgs,

    /// Write the solution as .vti, .pvti, .vtp, .npy, .csv or .png; may be repeated
    #[arg(long, short, value_name = "FILE")]
    output: Vec<PathBuf>,

    /// Write the files even if the solve does not converge; the exit status is still 1
    #[arg(long)]
    keep_unconverged: bool,
}

impl SolveArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let (problem, options) = self.args.load(launch::ranks())?;
        self.output.iter().try_for_each(|path| check_output(path, &options.ranks))?;
        let solved = console::solve_with_progress(&problem, &options);
        let solution = solved.map_err(|error| self.salvage(error))?;
        let report = solution.report();
        console::warn(&report.warnings);
        let mut text = describe(report);
        for path in &self.output {
            write(&solution, path).map_err(|error| Failure::after(json!(report), error))?;
            text += &entry("wrote", &output_name(path, &options.ranks).display().to_string());
        }
        console.print(&json!(report), text)
    }

    /// The failure for `error`, after writing its last iterate if that was asked for.
    fn salvage(&self, error: Error) -> Failure {
        let Error::NotConverged(last) = &error else { return error.into() };
        console::warn(&last.report().warnings);
        for path in self.output.iter().filter(|_| self.keep_unconverged) {
            console::warn(&[match write(last, path) {
                Ok(()) => format!("{} holds an iterate that has not converged", path.display()),
                Err(unwritten) => unwritten.to_string(),
            }]);
        }
        Failure::after(json!(last.report()), error)
    }
}

fn write(solution: &Solution, path: &Path) -> Result<()> {
    let _spinner = console::spinner(&format!("writing {}", path.display()));
    solution.write(path)
}

fn entry(name: &str, value: &str) -> String {
    format!("{name:<10}{}\n", console::printable(value))
}

fn describe(report: &Report) -> String {
    let Report { iterations, unknowns, seconds, .. } = report;
    let residual = report.residuals.last().copied().unwrap_or(0.0);
    let plural = if *iterations == 1 { "" } else { "s" };
    let mut place = console::place(&report.backend, report.adapter.as_deref());
    if report.ranks > 1 {
        place += &format!(", {} ranks", report.ranks);
    }
    let size = ["length", "area", "volume"][report.cells.len() - 1];
    let balance = format!("residual {residual:.1e}, imbalance {:.1e}", report.imbalance);
    let [volume, integral] = [report.volume, report.integral].map(number);
    let (setup, solve, total) = (seconds.setup, seconds.solve, seconds.total);
    let times = format!("set-up {setup:.3} s, solve {solve:.3} s on {place}; {total:.3} s in all");
    let mut entries = vec![
        ("converged", format!("in {iterations} iteration{plural}, {balance}")),
        ("grid", format!("{} cells, {unknowns} unknowns", console::cells(&report.cells))),
        ("time", times),
        ("domain", format!("{size} {volume}, integral of u {integral}")),
    ];
    if let Some(ErrorNorms { l2, h1, max, .. }) = report.error {
        entries.push(("error", format!("L2 {l2:.3e}, H1 {h1:.3e}, max {max:.3e}")));
    }
    for boundary in &report.boundaries {
        let (measure, flux) = (number(boundary.measure), number(boundary.flux));
        let mut text = format!("{}: measure {measure}, flux {flux}", boundary.name);
        if let (Some(u), Some(peak), Some(at)) =
            (boundary.value, boundary.max_gradient, &boundary.max_gradient_at)
        {
            let (u, peak, at) = (number(u), number(peak), coordinates(at));
            text += &format!(", mean u {u}, gradient up to {peak} at {at}");
        }
        entries.push(("boundary", text));
    }
    for material in &report.materials {
        let [volume, mean, min, max] =
            [material.volume, material.mean, material.min, material.max].map(number);
        let text =
            format!("{}: {size} {volume}, u from {min} to {max}, mean {mean}", material.name);
        entries.push(("material", text));
    }
    if !report.materials.is_empty() {
        entries.push(("unclaimed", format!("{size} {}", number(report.unclaimed))));
    }
    for InterfaceReport { between: [first, second], measure, flux } in &report.interfaces {
        let (measure, flux) = (number(*measure), number(*flux));
        entries.push(("interface", format!("{first} | {second}: measure {measure}, flux {flux}")));
    }
    for probe in &report.probes {
        let found = match (probe.value, &probe.gradient) {
            (Some(u), Some(slope)) => format!("u {}, gradient {}", number(u), coordinates(slope)),
            _ => "outside the domain".to_owned(),
        };
        entries.push(("probe", format!("{}: {found}", coordinates(&probe.at))));
    }
    entries.iter().map(|(name, value)| entry(name, value)).collect()
}
