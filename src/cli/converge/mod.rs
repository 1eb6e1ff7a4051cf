//! `ghostmg converge`: the error on a series of grids, measured if the problem gives its exact
//! solution, and estimated if not. `estimate` collects the quantities to `extrapolate`.

mod estimate;
mod extrapolate;

use clap::Args;
use serde_json::{Value, json};

use self::estimate::{Estimate, GridValues};
use crate::cli::args::{BackendArg, ProblemArgs, SolverArgs};
use crate::cli::console::{self, Console};
use crate::cli::failure::{CommandResult, Failure};
use crate::linalg::ascending;
use crate::{Error, ErrorNorms, Options, Problem, Report, Result};

const EXAMPLES: &str = "\
Examples:
  ghostmg converge --example disk --cells 64,128,256
  ghostmg converge plate.toml --cells 64x16,128x32,256x64 --json";

/// Solve on a series of grids, and estimate the error of each flux, probe and the integral; with
/// `exact`, show the true error and its order
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ConvergeArgs {
    #[command(flatten)]
    problem: ProblemArgs,

    /// The grids, each as N, NxM or NxMxK; three that each double the last are best
    #[arg(long, value_name = "N,N,...", value_delimiter = ',')]
    #[arg(required = true, allow_hyphen_values = true)]
    cells: Vec<String>,

    #[command(flatten)]
    backend: BackendArg,

    #[command(flatten)]
    solver: SolverArgs,
}

/// The solve on one grid.
struct GridSolve {
    report: Report,
    h: f64,
    /// The orders `log(e' / e) / log(h' / h)` from the grid before, in L2, in H1 and at the nodes.
    orders: [Option<f64>; 3],
}

impl ConvergeArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let mut file = self.problem.open()?;
        self.backend.apply(&mut file)?;
        self.solver.apply(&mut file)?;
        // A mistake in the last grid should not wait for the solves before it.
        let on_grid =
            |cells: &String| file.set_option("cells", cells).and_then(|()| file.problem());
        let problems = self.cells.iter().map(on_grid).collect::<Result<Vec<_>>>()?;
        let finest = finest_three(&problems);
        let has_exact = problems[0].exact.is_some();
        if finest.len() < 2 && !has_exact {
            let message = "converge needs grids of at least two sizes, and better three, as in \
                           --cells 64,128,256; or else exact = \"...\" under [equation]";
            return Err(Error::Invalid(message.into()).into());
        }

        let (options, mut rows) = (file.options(), Vec::new());
        for problem in &problems {
            let row = GridSolve::solve(problem, &options, rows.last());
            rows.push(row.map_err(|error| Failure::after(object(&rows, false), error))?);
        }
        if has_exact {
            let header =
                ["cells", "unknowns", "iterations", "L2", "order", "H1", "order", "max", "order"];
            let lines: Vec<_> = rows.iter().map(GridSolve::columns).collect();
            return console.print(&object(&rows, true), console::table(&header, &lines, 0));
        }

        let samples = finest.iter().map(|&i| GridValues::solve(&problems[i], &options, rows[i].h));
        let samples = samples.collect::<Result<Vec<_>>>();
        let samples = samples.map_err(|error| Failure::after(object(&rows, false), error))?;
        let report = &rows[finest[finest.len() - 1]].report;
        let estimates = estimate::estimates(report, &samples);
        let warnings = caveats(&estimates, samples.len());
        console::warn(&warnings);
        let mut object = object(&rows, true);
        (object["estimates"], object["warnings"]) = (json!(estimates), json!(warnings));
        console.print(&object, describe(&estimates, report))
    }
}

/// The longest side of a cell.
fn spacing(problem: &Problem) -> f64 {
    problem.grid().spacing().into_iter().fold(0.0, f64::max)
}

/// The indices of up to three grids of different sizes, with the finest of all last.
fn finest_three(problems: &[Problem]) -> Vec<usize> {
    let mut places = ascending(&mut problems.iter().map(|problem| -spacing(problem)));
    places.dedup_by_key(|place| spacing(&problems[*place]));
    places.split_off(places.len().saturating_sub(3))
}

fn object(rows: &[GridSolve], converged: bool) -> Value {
    json!({ "converged": converged, "grids": rows.iter().map(GridSolve::object).collect::<Value>() })
}

fn caveats(estimates: &[Estimate], grids: usize) -> Vec<String> {
    let doubtful = estimates.iter().filter(|estimate| !estimate.reliable);
    let names: Vec<String> = doubtful.map(|estimate| format!("\"{}\"", estimate.name)).collect();
    let mut warnings = Vec::new();
    if !names.is_empty() {
        warnings.push(format!(
            "the grids are too coarse to extrapolate {} from: the changes from grid to grid are \
             large or do not shrink steadily, so the error given is only a guess; use finer grids",
            names.join(", ")
        ));
    }
    if grids < 3 {
        warnings.push(
            "two grids cannot show the order, or whether they are too coarse; the estimates take \
         it to be 2, and a third grid would check that"
                .into(),
        );
    }
    warnings
}

fn describe(estimates: &[Estimate], finest: &Report) -> String {
    let line = |estimate: &Estimate| {
        // Show the digits that the error does not affect, and two more.
        let digits = ((estimate.value / estimate.error).abs().log10() as usize).min(9) + 2;
        let rounded = |x: f64| format!("{:?}", format!("{x:.digits$e}").parse().unwrap_or(x));
        vec![
            estimate.name.clone(),
            rounded(estimate.finest),
            format!("{:.1e}", estimate.error),
            if estimate.reliable { rounded(estimate.value) } else { "too coarse".into() },
            order_text(estimate.order),
        ]
    };
    let header =
        ["", &format!("on {}", console::cells(&finest.cells)), "error", "extrapolated", "order"];
    console::table(&header, &estimates.iter().map(line).collect::<Vec<_>>(), 1)
}

fn order_text(order: Option<f64>) -> String {
    order.map_or("-".into(), |order| format!("{order:.2}"))
}

/// The errors in L2, in H1 and at the nodes; NaN with no exact solution.
fn errors(report: &Report) -> [f64; 3] {
    report.error.map_or([f64::NAN; 3], |ErrorNorms { l2, h1, max, .. }| [l2, h1, max])
}

impl GridSolve {
    fn solve(problem: &Problem, options: &Options, before: Option<&Self>) -> Result<Self> {
        let report = console::solve_with_progress(problem, options)?.report().clone();
        if before.is_none_or(|before| before.report.warnings != report.warnings) {
            console::warn(&report.warnings);
        }
        let h = spacing(problem);
        let orders = std::array::from_fn(|norm| {
            let ratio = errors(&before?.report)[norm] / errors(&report)[norm];
            Some(ratio.log(before?.h / h)).filter(|order| order.is_finite())
        });
        Ok(Self { report, h, orders })
    }

    /// The report of `solve`, with `h` and `order` added.
    fn object(&self) -> Value {
        let [l2, h1, max] = self.orders;
        let mut object = json!(self.report);
        object["h"] = json!(self.h);
        object["order"] = json!({ "l2": l2, "h1": h1, "max": max });
        object
    }

    fn columns(&self) -> Vec<String> {
        let Report { cells, unknowns, iterations, .. } = &self.report;
        let mut columns = vec![console::cells(cells), unknowns.to_string(), iterations.to_string()];
        for (error, order) in errors(&self.report).into_iter().zip(self.orders) {
            columns.extend([format!("{error:.3e}"), order_text(order)]);
        }
        columns
    }
}
