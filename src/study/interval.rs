//! The experiments in 1D.

use super::figure::Figure;
use super::setting::{self, Setting, by_theta, cycle_name, paper};
use crate::error::Result;
use crate::io::{Chart, Scale};
use crate::options::{Cycle, Options, Penalty};

/// The fractions of the first cell that lie in the domain.
pub(super) const THETAS: [f64; 11] = [0.0099, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 0.9, 0.99, 1.0];
pub(super) const CELLS: [usize; 4] = [128, 256, 512, 1024];

fn settings(cycle: Cycle, penalty: impl Fn(f64) -> Penalty) -> Vec<Setting> {
    let setting = |cells: usize, theta: f64| {
        let options =
            Options { alpha: 2.0, penalty: penalty(1.0 / cells as f64), ..paper(cycle, 1.1, 0) };
        Setting { example: "interval", cells, theta: Some(("theta1", theta)), options }
    };
    CELLS.into_iter().flat_map(|cells| THETAS.map(|theta| setting(cells, theta))).collect()
}

pub(super) fn factors() -> Result<Figure> {
    let mut figure = Figure::new(&["cycle", "penalty", "cells", "theta1", "factor"], 3);
    for (cycle, optimal) in [(Cycle::TwoGrid, false), (Cycle::TwoGrid, true), (Cycle::W, true)] {
        // The local constant is 1 / (θ1 h), and γ is 1.1.
        let settings =
            settings(cycle, |h| if optimal { Penalty::Local } else { Penalty::Fixed(h.powi(-2)) });
        let (name, shown) =
            if optimal { ("1.1/(theta1 h)", "1.1/(θ1 h)") } else { ("1/h^2", "1/h²") };
        for (setting, factor) in settings.iter().zip(setting::factors(&settings)?) {
            let (cycle, cells, theta) = (cycle_name(cycle), setting.cells, setting.theta());
            figure.table.push(&[&cycle, &name, &cells, &theta, &factor]);
            let (title, label) = (format!("{cycle}, λ = {shown}"), format!("h = 1/{cells}"));
            figure.plot(&title, |chart| by_theta("θ1", chart), &label, (theta, factor));
        }
    }
    Ok(figure)
}

pub(super) fn constants() -> Result<Figure> {
    let mut figure = Figure::new(&["cells", "theta1", "constant", "constant_times_theta1_h"], 2);
    for setting in settings(Cycle::TwoGrid, |_| Penalty::Global) {
        let constant =
            setting.solver()?.discretisation.forms.largest_penalty() / setting.options.gamma;
        let (cells, theta, h) = (setting.cells, setting.theta(), 1.0 / setting.cells as f64);
        figure.table.push(&[&cells, &theta, &constant, &(constant * theta * h)]);
        let by_theta = |chart: Chart| chart.x("θ1", Scale::Log).y("C", Scale::Log);
        let by_h = |chart: Chart| chart.x("h", Scale::Log).y("C", Scale::Log);
        figure.plot("C against θ1", by_theta, &format!("h = 1/{cells}"), (theta, constant));
        figure.plot("C against h", by_h, &format!("θ1 = {theta}"), (h, constant));
    }
    Ok(figure)
}
