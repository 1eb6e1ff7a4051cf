//! `ghostmg bench`: times a problem by grid and back end, and compares the back ends.

mod plot;
mod text;

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use crate::cli::args::{ProblemArgs, SolverArgs};
use crate::cli::console::{self, Console};
use crate::cli::failure::{Failure, Outcome};
use crate::unstable::{self, Measurement, Resident};
use crate::{Backend, Options, Problem, Result, Solution};

const EXAMPLES: &str = "\
Examples:
  ghostmg bench --example disk --cells 1024,2048 --backend cpu,gpu --output bench.png
  ghostmg bench --example disk --cells 4096 --backend cpu,gpu --patch cpu,device
  ghostmg bench --example ball --cells 128,256 --tolerance 1e-10 --json";

/// Time set-up and solve by grid and back end, with a profile and the memory bandwidth
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Bench {
    #[command(flatten)]
    problem: ProblemArgs,

    /// The grids, each as N, NxM or NxMxK [default: the problem's]
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', allow_hyphen_values = true)]
    cells: Vec<String>,

    /// The back ends: cpu, gpu, auto [default: the problem's]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    backend: Vec<String>,

    /// Who sweeps the patch on the GPU: cpu, device [default: the problem's]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    patch: Vec<String>,

    /// Also time a repeated solve whose source and answer stay on the GPU
    #[arg(long)]
    resident: bool,

    /// Timed runs after the warm-up; the median is shown
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,

    /// Write a plot (.png), the JSON (.json) or the tables (.txt); may be repeated
    #[arg(long, short, value_name = "FILE")]
    output: Vec<PathBuf>,

    #[command(flatten)]
    solver: SolverArgs,
}

/// One grid on one back end.
struct Row {
    measurement: Measurement,
    /// From the first back end's answer on this grid, over the largest value.
    difference: Option<f64>,
    resident: Option<Resident>,
}

enum Format {
    Plot,
    Json,
    Text,
}

fn format_of(path: &std::path::Path) -> Result<Format> {
    match path
        .extension()
        .map(|extension| extension.to_ascii_lowercase())
        .as_ref()
        .and_then(|extension| extension.to_str())
    {
        Some("png") => Ok(Format::Plot),
        Some("json") => Ok(Format::Json),
        Some("txt") => Ok(Format::Text),
        _ => Err(crate::Error::Invalid(format!(
            "bench writes .png, .json and .txt files, not {}",
            path.display()
        ))),
    }
}

/// Each of `values`, or with none of them, the file's own setting.
fn or_default(values: &[String]) -> Vec<Option<&String>> {
    if values.is_empty() { vec![None] } else { values.iter().map(Some).collect() }
}

impl Bench {
    pub fn run(&self, console: Console) -> Outcome {
        let (problems, backends) = self.plan()?;
        let outputs = || self.output.iter().filter(|_| super::launch::is_first());
        for path in outputs() {
            format_of(path).and_then(|_| unstable::check_writable(path))?;
        }
        let triad = unstable::triad(&backends[0])?;
        let threads = backends[0].threads.unwrap_or_else(rayon::current_num_threads);
        let object = |rows: &[Row], converged: bool| {
            let runs: Value = rows.iter().map(|row| row.object(triad)).collect();
            json!({ "converged": converged, "threads": threads, "triad_bytes_per_second": triad, "runs": runs })
        };
        let mut rows = Vec::new();
        for problem in &problems {
            self.measure(problem, &backends, &mut rows)
                .map_err(|error| Failure::after(object(&rows, false), error))?;
        }
        let (object, text) = (object(&rows, true), text::tables(&rows, triad, threads));
        for path in outputs() {
            match format_of(path)? {
                Format::Plot => plot::write(path, &rows)?,
                Format::Json => unstable::write_text(path, &format!("{object:#}\n"))?,
                Format::Text => unstable::write_text(path, &text)?,
            }
        }
        console.print(&object, text)
    }

    /// All grids and back ends, so that a mistake in the last does not wait for the first.
    fn plan(&self) -> Result<(Vec<Problem>, Vec<Options>)> {
        let (mut file, mut problems, mut backends) = (self.problem.open()?, Vec::new(), Vec::new());
        self.solver.apply(&mut file)?;
        for cells in or_default(&self.cells) {
            cells.map_or(Ok(()), |cells| file.set_option("cells", cells))?;
            problems.push(file.problem()?);
        }
        for backend in or_default(&self.backend) {
            backend.map_or(Ok(()), |backend| file.set_option("backend", backend))?;
            for (number, patch) in or_default(&self.patch).into_iter().enumerate() {
                patch.map_or(Ok(()), |patch| file.set_option("patch", patch))?;
                if number == 0 || file.options().backend != Backend::Cpu {
                    backends.push(file.options());
                }
            }
        }
        Ok((problems, backends))
    }

    fn measure(&self, problem: &Problem, backends: &[Options], rows: &mut Vec<Row>) -> Result<()> {
        let mut first: Option<Solution> = None;
        for options in backends {
            let _spinner = console::spinner(format!(
                "timing {} cells",
                console::cells(problem.grid().cells())
            ));
            let (measurement, solution) = unstable::measure(problem, options, self.runs.into())?;
            console::warn(&measurement.report.warnings);
            let difference = first
                .as_ref()
                .map(|first| unstable::largest_difference(first, &solution))
                .transpose()?;
            first.get_or_insert(solution);
            let resident = match self.resident && measurement.report.gpu.is_some() {
                true => unstable::measure_resident(problem, options, self.runs.into())?,
                false => None,
            };
            rows.push(Row { measurement, difference, resident });
        }
        Ok(())
    }
}

impl Row {
    fn total(&self) -> f64 {
        self.measurement.report.seconds.setup + self.measurement.report.seconds.solve
    }

    /// What the triad moves for each unknown in the time of set-up and solve.
    fn triad_bytes(&self, triad: f64) -> f64 {
        triad / self.measurement.unknowns_per_second
    }

    /// Whether the adapter is a program on the CPU, whose times say nothing about a GPU.
    fn is_software(&self) -> bool {
        let name = self.measurement.report.adapter.as_ref();
        name.is_some_and(|name| {
            crate::devices().iter().any(|adapter| adapter.software && adapter.name == *name)
        })
    }

    fn place(&self) -> String {
        let place = console::place(
            &self.measurement.report.backend,
            self.measurement.report.adapter.as_deref(),
        );
        let place =
            if self.is_software() { place.replacen("gpu", "software gpu", 1) } else { place };
        place + self.schedule()
    }

    /// What follows the name of the back end.
    fn schedule(&self) -> &'static str {
        if self.measurement.patch == Some("device") { ", device patch" } else { "" }
    }

    fn object(&self, triad: f64) -> Value {
        let mut object = json!(self.measurement);
        object["software_adapter"] = json!(self.is_software());
        object["triad_bytes_per_unknown"] = json!(self.triad_bytes(triad));
        object["resident"] = json!(self.resident);
        object["difference"] = json!(self.difference);
        object
    }
}
