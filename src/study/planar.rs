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

fn on_all_grids(example: &'static str, options: &Options) -> [Setting; 4] {
    CELLS.map(|cells| Setting { example, cells, theta: None, options: options.clone() })
}

pub(super) fn rectangle() -> Result<Figure> {
    let mut figure = Figure::new(&["gamma", "cells", "theta", "factor"], 3);
    for gamma in [1.1, 1.3, 1.5, 2.0, 5.0, 10.0] {
        let setting = |cells, theta| Setting {
            example: "rectangle",
            cells,
            theta: Some(("theta", theta)),
            options: paper(Cycle::TwoGrid, gamma, 0),
        };
        let settings: Vec<Setting> = CELLS[1..]
            .iter()
            .flat_map(|&cells| THETAS.map(|theta| setting(cells, theta)))
            .collect();
        for (setting, factor) in settings.iter().zip(factors(&settings)?) {
            let (cells, theta) = (setting.cells, setting.theta());
            figure.row([gamma.into(), cells.into(), theta.into(), factor.into()]);
            let (title, label) = (format!("two-grid, γ = {gamma}"), format!("h = 1/{cells}"));
            figure.plot(&title, |chart| by_theta("θ", chart), &label, (theta, factor));
        }
    }
    Ok(figure)
}

pub(super) fn disk() -> Result<Figure> {
    let mut figure = Figure::new(&["cycle", "penalty", "eta", "gamma", "cells", "factor"], 4);
    let (local, global) = (("local", Penalty::ClosedForm), ("global", Penalty::Global));
    for eta in 0..=4 {
        for (cycle, (name, penalty)) in [
            (Cycle::TwoGrid, local),
            (Cycle::TwoGrid, global),
            (Cycle::W, local),
            (Cycle::W, global),
        ] {
            let gammas = [1.1, 1.2, 1.5, 2.0, 5.0, 10.0].into_iter();
            let settings: Vec<Setting> = gammas
                .flat_map(|gamma| {
                    on_all_grids("disk", &Options { penalty, ..paper(cycle, gamma, eta) })
                })
                .collect();
            for (Setting { cells, options, .. }, factor) in settings.iter().zip(factors(&settings)?)
            {
                figure.row([
                    cycle_name(cycle).into(),
                    name.into(),
                    eta.into(),
                    options.gamma.into(),
                    (*cells).into(),
                    factor.into(),
                ]);
                let title = format!("{}, {name} penalty, η = {eta}", cycle_name(cycle));
                let label = format!("γ = {}", options.gamma);
                figure.plot(&title, by_cells, &label, (*cells as f64, factor));
            }
        }
    }
    Ok(figure)
}

pub(super) fn shapes() -> Result<Figure> {
    let mut figure = Figure::new(&["domain", "cycle", "cells", "factor"], 2);
    for example in &SHAPES[1..] {
        let settings: Vec<Setting> = [Cycle::TwoGrid, Cycle::W]
            .into_iter()
            .flat_map(|cycle| on_all_grids(example, &paper(cycle, 2.0, 4)))
            .collect();
        for (Setting { cells, options, .. }, factor) in settings.iter().zip(factors(&settings)?) {
            let cycle = cycle_name(options.cycle);
            figure.row([(*example).into(), cycle.into(), (*cells).into(), factor.into()]);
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
            let settings = kinds.into_iter().flat_map(|cycle| {
                on_all_grids(
                    example,
                    &Options { backend, smoother, cycle, coarsest: Some(8), ..Options::default() },
                )
            });
            for setting in settings.filter(|setting| [64, 512].contains(&setting.cells)) {
                let measured = match setting.solver() {
                    Err(missing @ Error::NoAdapter(_)) => {
                        figure.warnings =
                            vec![format!("{missing}; the study has only its CPU half")];
                        break;
                    }
                    solver => solver?.factor()?,
                };
                let (cycle, backend) =
                    (cycle_name(setting.options.cycle), measured.backend.as_str());
                let title = format!("{example}, {name}, {backend}");
                figure.plot(&title, by_cells, cycle, (setting.cells as f64, measured.factor));
                figure.row([
                    example.into(),
                    name.into(),
                    cycle.into(),
                    setting.cells.into(),
                    backend.into(),
                    measured.adapter.into(),
                    measured.factor.into(),
                ]);
            }
        }
    }
    Ok(figure)
}
