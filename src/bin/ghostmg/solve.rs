//! `ghostmg solve`: one problem, a report, and result files.

use std::path::PathBuf;

use clap::Args;
use ghostmg::unstable::{check_output, coordinates, number};
use ghostmg::{Error, Report};
use serde_json::json;

use crate::args::SingleArgs;
use crate::console::{self, Console};
use crate::failure::{Failure, Outcome};

const EXAMPLES: &str = "\
Examples:
  ghostmg solve --example flower --cells 2048 --output flower.png
  ghostmg solve part.toml --set hot=120 --output u.vti --output u.csv
  ghostmg solve part.toml --backend gpu --tolerance 1e-10 --json";

/// Solve a problem, print a report and write result files
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Solve {
    #[command(flatten)]
    args: SingleArgs,

    /// Write the solution as .vti, .npy, .csv or .png; may be repeated
    #[arg(long, short, value_name = "FILE")]
    output: Vec<PathBuf>,
}

impl Solve {
    pub fn run(&self, console: Console) -> Outcome {
        let (problem, options) = self.args.load()?;
        self.output.iter().try_for_each(|path| check_output(path))?;
        let solution = console::solve_with_progress(&problem, &options).map_err(|error| {
            let Error::NotConverged(last) = &error else { return error.into() };
            console::warn(&last.report().warnings);
            Failure::after(json!(last.report()), error)
        })?;
        let report = solution.report();
        console::warn(&report.warnings);
        let mut text = describe(report);
        for path in &self.output {
            let _spinner = console::spinner(format!("writing {}", path.display()));
            solution.write(path).map_err(|error| Failure::after(json!(report), error))?;
            text += &entry("wrote", &path.display().to_string());
        }
        console.print(&json!(report), text)
    }
}

fn entry(name: &str, value: &str) -> String {
    format!("{name:<10}{}\n", console::printable(value))
}

fn describe(report: &Report) -> String {
    let Report { iterations, unknowns, seconds, .. } = report;
    let residual = report.residuals.last().copied().unwrap_or(0.0);
    let plural = if *iterations == 1 { "" } else { "s" };
    let place = console::place(&report.backend, report.adapter.as_deref());
    let size = ["length", "area", "volume"][report.cells.len() - 1];
    let mut entries = vec![
        ("converged", format!("in {iterations} iteration{plural}, residual {residual:.1e}")),
        ("grid", format!("{} cells, {unknowns} unknowns", console::cells(&report.cells))),
        ("time", format!("set-up {:.3} s, solve {:.3} s on {place}", seconds.setup, seconds.solve)),
        (
            "domain",
            format!("{size} {}, integral of u {}", number(report.volume), number(report.integral)),
        ),
    ];
    if let Some(error) = report.error {
        entries.push((
            "error",
            format!("L2 {:.3e}, H1 {:.3e}, max {:.3e}", error.l2, error.h1, error.max),
        ));
    }
    for boundary in &report.boundaries {
        let (measure, flux) = (number(boundary.measure), number(boundary.flux));
        entries.push(("boundary", format!("{}: measure {measure}, flux {flux}", boundary.name)));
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
