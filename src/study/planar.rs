//! The experiments in 2D.

use super::figure::Figure;
use super::setting::{OPTIMAL, Setting, by_theta, cycle_name, factors, paper};
use crate::error::{Error, Result};
use crate::io::{Chart, Scale};
use crate::options::{Backend, Cycle, Options, Penalty, Smoother};

const CELLS: [usize; 4] = [64, 128, 256, 512];
const SHAPES: [&str; 5] = ["disk", "annulus", "flower", "leaf", "hourglass"];
/// The paper lets θ range over `[0, 1]` and lists no values.
const THETAS: [f64; 8] = [0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0];

fn by_cells(chart: Chart) -> Chart {
    let guide = [CELLS[0], CELLS[3]].map(|cells| (cells as f64, OPTIMAL));
    chart.x("cells a side", Scale::Log2).y("convergence factor", Scale::Linear).guide("0.1", guide)
}

/// An example with each of some `options`, on each of some grids.
fn on_grids(example: &'static str, options: &[Options], grids: &[usize]) -> Vec<Setting> {
    let mut settings = Vec::new();
    for options in options {
        let setting = |&cells| Setting { example, cells, theta: None, options: options.clone() };
        settings.extend(grids.iter().map(setting));
    }
    settings
}

pub(super) fn rectangle() -> Result<Figure> {
    let mut figure = Figure::new(&["gamma", "cells", "theta", "factor"], 3);
    for gamma in [1.1, 1.3, 1.5, 2.0, 5.0, 10.0] {
        let mut settings = Vec::new();
        for plain in on_grids("rectangle", &[paper(Cycle::TwoGrid, gamma, 0)], &CELLS[1..]) {
            let placed = |theta| Setting { theta: Some(("theta", theta)), ..plain.clone() };
            settings.extend(THETAS.map(placed));
        }
        for (setting, factor) in settings.iter().zip(factors(&settings)?) {
            let (cells, theta) = (setting.cells, setting.theta());
            figure.table.push(&[&gamma, &cells, &theta, &factor]);
            let (title, label) = (format!("two-grid, γ = {gamma}"), format!("h = 1/{cells}"));
            figure.plot(&title, |chart| by_theta("θ", chart), &label, (theta, factor));
        }
    }
    Ok(figure)
}

pub(super) fn disk() -> Result<Figure> {
    let mut figure = Figure::new(&["cycle", "penalty", "eta", "gamma", "cells", "factor"], 4);
    let penalties = [("local", Penalty::ClosedForm), ("global", Penalty::Global)];
    let columns = [Cycle::TwoGrid, Cycle::W].map(|cycle| penalties.map(|named| (cycle, named)));
    for eta in 0..=4 {
        for &(cycle, (name, penalty)) in columns.as_flattened() {
            let options = |gamma| Options { penalty, ..paper(cycle, gamma, eta) };
            let settings = on_grids("disk", &[1.1, 1.2, 1.5, 2.0, 5.0, 10.0].map(options), &CELLS);
            for (setting, factor) in settings.iter().zip(factors(&settings)?) {
                let (cycle, gamma, cells) =
                    (cycle_name(cycle), setting.options.gamma, setting.cells);
                figure.table.push(&[&cycle, &name, &eta, &gamma, &cells, &factor]);
                let title = format!("{cycle}, {name} penalty, η = {eta}");
                figure.plot(&title, by_cells, &format!("γ = {gamma}"), (cells as f64, factor));
            }
        }
    }
    Ok(figure)
}

pub(super) fn shapes() -> Result<Figure> {
    let mut figure = Figure::new(&["domain", "cycle", "cells", "factor"], 2);
    for example in &SHAPES[1..] {
        let options = [paper(Cycle::TwoGrid, 2.0, 4), paper(Cycle::W, 2.0, 4)];
        let settings = on_grids(example, &options, &CELLS);
        for (Setting { cells, options, .. }, factor) in settings.iter().zip(factors(&settings)?) {
            let cycle = cycle_name(options.cycle);
            figure.table.push(&[example, &cycle, cells, &factor]);
            figure.plot(example, by_cells, cycle, (*cells as f64, factor));
        }
    }
    Ok(figure)
}

pub(super) fn cycles() -> Result<Figure> {
    let mut figure =
        Figure::new(&["domain", "smoother", "cycle", "cells", "backend", "adapter", "factor"], 5);
    let [red_black, jacobi] = [("red-black", Smoother::RedBlack), ("jacobi", Smoother::Jacobi)];
    let columns = [
        (Backend::Cpu, ("lexicographic", Smoother::Lexicographic)),
        (Backend::Cpu, red_black),
        (Backend::Gpu, red_black),
        (Backend::Cpu, jacobi),
        (Backend::Gpu, jacobi),
    ];
    let kinds = [Cycle::TwoGrid, Cycle::W, Cycle::F, Cycle::V];
    for example in SHAPES {
        for (backend, (name, smoother)) in columns {
            let usual = Options { backend, smoother, coarsest: Some(8), ..Options::default() };
            let options = kinds.map(|cycle| Options { cycle, ..usual.clone() });
            for setting in on_grids(example, &options, &[64, 512]) {
                let measured = match setting.solver() {
                    Err(missing @ Error::NoAdapter(_)) => {
                        figure.warnings =
                            vec![format!("{missing}; the study has only its CPU half")];
                        break;
                    }
                    solver => solver?.factor()?,
                };
                let (cycle, cells) = (cycle_name(setting.options.cycle), setting.cells);
                let (backend, adapter) = (measured.backend.as_str(), measured.adapter.as_deref());
                let (title, factor) = (format!("{example}, {name}, {backend}"), measured.factor);
                figure.plot(&title, by_cells, cycle, (cells as f64, factor));
                figure.table.push(&[&example, &name, &cycle, &cells, &backend, &adapter, &factor]);
            }
        }
    }
    Ok(figure)
}
