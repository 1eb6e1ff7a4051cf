//! One run of an experiment, and the choices and axes that the experiments have in common.

use crate::error::Result;
use crate::io::{Chart, ProblemFile, Scale};
use crate::options::{Backend, Cycle, Options, Penalty, Smoother, Snapping};
use crate::parallel;
use crate::solver::Solver;

/// The factor that the paper calls optimal.
pub(super) const OPTIMAL: f64 = 0.1;

#[derive(Clone)]
pub(super) struct Setting {
    pub example: &'static str,
    pub cells: usize,
    /// The example's parameter that places the boundary, and its value.
    pub theta: Option<(&'static str, f64)>,
    pub options: Options,
}

/// The paper's choices for a 2D problem.
pub(super) fn paper(cycle: Cycle, gamma: f64, eta: usize) -> Options {
    Options {
        backend: Backend::Cpu,
        cycle,
        gamma,
        eta,
        smoother: Smoother::Lexicographic,
        penalty: Penalty::ClosedForm,
        snapping: Snapping::Raw,
        coarsest: Some(8),
        ..Options::default()
    }
}

/// The axes of a panel of convergence factors against the boundary's position, called `name`.
pub(super) fn by_theta(name: &str, chart: Chart) -> Chart {
    let chart = chart.x(name, Scale::Linear).y("convergence factor", Scale::Linear);
    chart.guide("0.1", [(0.0, OPTIMAL), (1.0, OPTIMAL)])
}

pub(super) fn cycle_name(cycle: Cycle) -> &'static str {
    match cycle {
        Cycle::F => "F-cycle",
        Cycle::V => "V-cycle",
        Cycle::W => "W-cycle",
        Cycle::TwoGrid => "two-grid",
    }
}

impl Setting {
    pub fn solver(&self) -> Result<Solver> {
        let mut file = ProblemFile::example(self.example)?;
        file.set_option("cells", &self.cells.to_string())?;
        if let Some((name, value)) = self.theta {
            file.set(name, &value.to_string())?;
        }
        Solver::new(&file.problem()?, &self.options)
    }

    pub fn theta(&self) -> f64 {
        self.theta.map_or(f64::NAN, |(_, value)| value)
    }
}

/// The convergence factor of each setting. The lexicographic smoother has one thread, so several
/// settings run at once.
pub(super) fn factors(settings: &[Setting]) -> Result<Vec<f64>> {
    parallel::map(settings, |setting| Ok(setting.solver()?.factor()?.factor)).into_iter().collect()
}
