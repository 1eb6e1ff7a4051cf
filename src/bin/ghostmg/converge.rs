//! `ghostmg converge`: the error and its observed order on a series of grids.

use clap::Args;
use ghostmg::{Error, ErrorNorms, Options, Problem, Report, Result};
use serde_json::{Value, json};

use crate::args::{BackendArg, ProblemArgs, SolverArgs};
use crate::console::{self, Console};
use crate::failure::{Failure, Outcome};

const EXAMPLES: &str = "\
Examples:
  ghostmg converge --example disk --cells 64,128,256
  ghostmg converge plate.toml --cells 64x16,128x32 --json";

/// Show the error and its observed order by grid; the problem must give `exact`
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Converge {
    #[command(flatten)]
    problem: ProblemArgs,

    /// The grids, each as N, NxM or NxMxK
    #[arg(long, value_name = "N,N,...", value_delimiter = ',')]
    #[arg(required = true, allow_hyphen_values = true)]
    cells: Vec<String>,

    #[command(flatten)]
    backend: BackendArg,

    #[command(flatten)]
    solver: SolverArgs,
}

/// The solve on one grid.
struct Row {
    report: Report,
    /// The longest side of a cell.
    h: f64,
    /// In L2, in H1 and at the nodes.
    errors: [f64; 3],
    /// `log(e' / e) / log(h' / h)` against the row before, where that is a number.
    orders: [Option<f64>; 3],
}

impl Converge {
    pub fn run(&self, console: Console) -> Outcome {
        let mut file = self.problem.open()?;
        self.backend.apply(&mut file)?;
        self.solver.apply(&mut file)?;
        // A mistake in the last grid should not wait for the solves before it.
        let on_grid =
            |cells: &String| file.set_option("cells", cells).and_then(|()| file.problem());
        let problems = self.cells.iter().map(on_grid).collect::<Result<Vec<_>>>()?;

        let mut rows = Vec::new();
        for problem in &problems {
            let row = Row::solve(problem, &file.options(), rows.last());
            rows.push(row.map_err(|error| Failure::after(object(&rows, false), error))?);
        }
        let header =
            ["cells", "unknowns", "iterations", "L2", "order", "H1", "order", "max", "order"];
        let lines: Vec<_> = rows.iter().map(Row::columns).collect();
        console.print(&object(&rows, true), console::table(header, &lines, 0))
    }
}

fn object(rows: &[Row], converged: bool) -> Value {
    json!({ "converged": converged, "grids": rows.iter().map(Row::object).collect::<Value>() })
}

impl Row {
    fn solve(problem: &Problem, options: &Options, before: Option<&Self>) -> Result<Self> {
        let report = console::solve_with_progress(problem, options)?.report().clone();
        let Some(ErrorNorms { l2, h1, max, .. }) = report.error else {
            let message = "converge needs the exact solution: add exact = \"...\" under [equation]";
            return Err(Error::Invalid(message.into()));
        };
        if before.is_none_or(|before| before.report.warnings != report.warnings) {
            console::warn(&report.warnings);
        }
        let errors = [l2, h1, max];
        let h = problem.grid().spacing().into_iter().fold(0.0, f64::max);
        let orders = std::array::from_fn(|norm| {
            let order = before.map(|before| (before.errors[norm] / errors[norm]).log(before.h / h));
            order.filter(|order| order.is_finite())
        });
        Ok(Self { report, h, errors, orders })
    }

    /// The report of `solve`, with `h` and `order` added.
    fn object(&self) -> Value {
        let [l2, h1, max] = self.orders;
        let mut object = json!(self.report);
        object["h"] = json!(self.h);
        object["order"] = json!({ "l2": l2, "h1": h1, "max": max });
        object
    }

    fn columns(&self) -> [String; 9] {
        let [l2, h1, max] = self.errors.map(|error| format!("{error:.3e}"));
        let [l2_order, h1_order, max_order] =
            self.orders.map(|order| order.map_or("-".into(), |order| format!("{order:.2}")));
        let cells = console::cells(&self.report.cells);
        let [unknowns, iterations] =
            [self.report.unknowns, self.report.iterations].map(|count| count.to_string());
        [cells, unknowns, iterations, l2, l2_order, h1, h1_order, max, max_order]
    }
}
