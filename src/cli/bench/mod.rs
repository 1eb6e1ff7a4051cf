//! `ghostmg bench`: times a problem by grid and back end, and compares the back ends. Each
//! measurement is a `row`, and `text` and `plot` show the rows.

mod plot;
mod row;
mod text;

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Value, json};

use self::row::BenchRow;
use crate::cli::args::{ProblemArgs, SolverArgs};
use crate::cli::console::{self, Console};
use crate::cli::failure::{CommandResult, Failure};
use crate::{Backend, Error, Options, Problem, Result, Solution, unstable};

const EXAMPLES: &str = "\
Examples:
  ghostmg bench --example disk --cells 1024,2048 --backend cpu,gpu --output bench.png
  ghostmg bench --example disk --cells 4096 --backend cpu,gpu --patch cpu,device
  ghostmg bench --example ball --cells 128,256 --tolerance 1e-10 --json";

/// Time set-up and solve by grid and back end, with a profile and the memory bandwidth
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct BenchArgs {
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

enum BenchFormat {
    Plot,
    Json,
    Text,
}

fn format_of(path: &Path) -> Result<BenchFormat> {
    let name = path.display();
    match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("png") => Ok(BenchFormat::Plot),
        Some("json") => Ok(BenchFormat::Json),
        Some("txt") => Ok(BenchFormat::Text),
        _ => Err(Error::Invalid(format!("bench writes .png, .json and .txt files, not {name}"))),
    }
}

/// The values of a list flag, or one `None`, which stands for the file's own setting.
fn or_default(values: &[String]) -> Vec<Option<&String>> {
    if values.is_empty() { vec![None] } else { values.iter().map(Some).collect() }
}

impl BenchArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let (problems, backends) = self.plan()?;
        let outputs = || self.output.iter().filter(|_| super::launch::is_first());
        for path in outputs() {
            format_of(path).and_then(|_| unstable::check_writable(path))?;
        }
        let triad = unstable::triad(&backends[0])?;
        let threads = backends[0].threads.unwrap_or_else(rayon::current_num_threads);
        let object = |rows: &[BenchRow], converged: bool| {
            let runs: Value = rows.iter().map(|row| row.object(triad)).collect();
            json!({ "converged": converged, "threads": threads, "triad_bytes_per_second": triad, "runs": runs })
        };
        let mut rows = Vec::new();
        for problem in &problems {
            let measured = self.measure(problem, &backends, &mut rows);
            measured.map_err(|error| Failure::after(object(&rows, false), error))?;
        }
        let (object, text) = (object(&rows, true), text::tables(&rows, triad, threads));
        for path in outputs() {
            match format_of(path)? {
                BenchFormat::Plot => plot::write(path, &rows)?,
                BenchFormat::Json => unstable::write_text(path, &format!("{object:#}\n"))?,
                BenchFormat::Text => unstable::write_text(path, &text)?,
            }
        }
        console.print(&object, text)
    }

    /// Builds every problem and set of options first, so that a mistake is found before any solve.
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

    fn measure(
        &self,
        problem: &Problem,
        backends: &[Options],
        rows: &mut Vec<BenchRow>,
    ) -> Result<()> {
        let mut first: Option<Solution> = None;
        let cells = console::cells(problem.grid().cells());
        for options in backends {
            let _spinner = console::spinner(&format!("timing {cells} cells"));
            let (measurement, solution) = unstable::measure(problem, options, self.runs.into())?;
            console::warn(&measurement.report.warnings);
            let compare = |first| unstable::largest_difference(first, &solution);
            let difference = first.as_ref().map(compare).transpose()?;
            first.get_or_insert(solution);
            let resident = match self.resident && measurement.report.gpu.is_some() {
                true => unstable::measure_resident(problem, options, self.runs.into())?,
                false => None,
            };
            rows.push(BenchRow { measurement, difference, resident });
        }
        Ok(())
    }
}
