//! `ghostmg effective`: the conductivity and the tortuosity of a sample.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::args::{BackendArg, ProblemArgs, SolverArgs};
use super::console::{self, Console};
use super::failure::{CommandResult, Failure};
use super::launch;
use crate::unstable::{check_output, number, output_name};
use crate::{
    Bound, EffectiveOptions, Error, Image, Material, Problem, ProblemFile, Result, Tolerance,
    effective_with,
};

const EXAMPLES: &str = "\
FILE is a TIFF stack, a folder of slices, a .npy, .png or .raw file, or a problem file (.toml).
--tolerance is the relative error in the conductivity, 1e-4 by default.

Examples:
  ghostmg effective scan.tif
  ghostmg effective scan.tif --phase 0=1 --axis z
  ghostmg effective scan.tif --phase 0..89=0.0257 --phase 90..255=12
  ghostmg effective cell.toml --axis x --output field.vti
  ghostmg effective cell.toml --periodic";

/// An image with more labels than this is taken to hold grey levels, which are not listed.
const MOST_LISTED: usize = 16;

/// Find the effective conductivity and the tortuosity of an image or a problem file
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct EffectiveArgs {
    #[command(flatten)]
    problem: ProblemArgs,

    /// A label or a range of labels that conducts, and how well; may be repeated
    #[arg(long, value_name = "LABEL=K", allow_hyphen_values = true)]
    phase: Vec<String>,

    /// The axes, among x, y and z [default: all]
    #[arg(long, value_name = "AXIS,...", value_delimiter = ',')]
    axis: Vec<String>,

    /// Join every pair of faces under a unit mean gradient, in place of plates, and give the full tensor
    #[arg(long)]
    periodic: bool,

    /// both, lower or upper [default: both]
    #[arg(long, value_name = "NAME")]
    bound: Option<String>,

    /// Cells a voxel along each axis [default: 1]
    #[arg(long, value_name = "N")]
    refine: Option<usize>,

    /// The side of a voxel, or one for each axis [default: 1]
    #[arg(long, value_name = "SIDE,...", value_delimiter = ',', allow_hyphen_values = true)]
    voxel: Vec<String>,

    /// The voxels of a .raw file along x, y and z
    #[arg(long, value_name = "NxMxK", value_delimiter = ',')]
    shape: Vec<String>,

    /// The type of a .raw file's voxels, such as uint8
    #[arg(long = "type", value_name = "NAME")]
    kind: Option<String>,

    /// For a problem file: cells along the longest side (N), or along each axis (NxM, NxMxK)
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    cells: Option<String>,

    /// Write the field and its flux density; with several axes, FILE gets -x, -y or -z; may be repeated
    #[arg(long, short, value_name = "FILE")]
    output: Vec<PathBuf>,

    #[command(flatten)]
    backend: BackendArg,

    #[command(flatten)]
    solver: SolverArgs,
}

fn invalid<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Invalid(message.into()))
}

/// The numbers in a list whose items may also be joined by an `x`.
fn numbers<T: std::str::FromStr>(flag: &str, items: &[String]) -> Result<Vec<T>> {
    let words = items.iter().flat_map(|item| item.split(['x', 'X']));
    let refuse = |word| invalid(format!("--{flag} cannot be \"{word}\""));
    words.map(|word| word.trim().parse().or_else(|_| refuse(word))).collect()
}

/// The material of `LABEL=K` or `LOW..HIGH=K`.
fn phase(text: &str) -> Result<Material> {
    let parse = |word: &str| word.trim().parse().ok().filter(|value: &f64| value.is_finite());
    let parts = text.split_once('=').and_then(|(labels, conductivity)| {
        let (low, high) = labels.split_once("..").unwrap_or((labels, labels));
        Some((parse(low)?, parse(high)?, parse(conductivity)?))
    });
    match parts {
        Some((low, high, k)) if k >= 0.0 => {
            Ok(Material::labels(low..=high).diffusion(k).named(format!("--phase {text}")))
        }
        Some(_) => invalid(format!("--phase {text} has a negative conductivity")),
        None => invalid(format!(
            "--phase takes LABEL=K or LOW..HIGH=K in finite numbers, such as 0=1, and not \"{text}\""
        )),
    }
}

impl EffectiveArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let is_toml =
            |path: &&Path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml"));
        let scan = self.problem.path().filter(|path| !is_toml(path));
        let mut file =
            if scan.is_some() { self.problem.without_file()? } else { self.problem.open()? };
        let options = self.options(&mut file)?;
        let phases = self.phase.iter().map(|text| phase(text)).collect::<Result<Vec<_>>>()?;
        let problem = match scan {
            Some(path) if phases.is_empty() => return Err(list_labels(path, &self.image(path)?)?),
            Some(path) => {
                phases.into_iter().fold(Problem::on_image(&self.image(path)?)?, Problem::material)
            }
            None => self.stated(&mut file)?,
        };
        let outputs = self.outputs(&problem, &options.axes)?;

        let bar = console::spinner("");
        console::show_bar(&bar);
        let report = effective_with(&problem, &options, |now| {
            let iteration = now.solve.map(|solve| solve.iteration);
            bar.set_length(10 * now.total as u64);
            let tenths = iteration.map_or(0, |count| 9.min(5 + count));
            bar.set_position((10 * now.done + tenths) as u64);
            let state = iteration.map_or("setting up".into(), |count| format!("iteration {count}"));
            let bound = match now.bound {
                Bound::Both => String::new(),
                bound => format!(", {} bound", bound.name()),
            };
            bar.set_message(format!("along {}{bound}: {state}", now.axis));
            ControlFlow::Continue(())
        })?;
        drop(bar);
        console::warn(&report.warnings);
        let mut text = describe(&report);
        for (axis, paths) in outputs.iter().filter(|(_, paths)| !paths.is_empty()) {
            let write = || {
                let (axis, options) = (*axis, &options.solver);
                let solution = match self.periodic {
                    true => crate::effective::periodic_field(&problem, options, axis)?,
                    false => console::solve_with_progress(&problem.between_plates(axis)?, options)?,
                };
                paths.iter().try_for_each(|path| solution.write(path))
            };
            write().map_err(|error| Failure::after(json!(report), error))?;
            for path in paths {
                text += &console::printable(&format!("wrote {}\n", path.display()));
            }
        }
        console.print(&json!(report), text)
    }

    fn options(&self, file: &mut ProblemFile) -> Result<EffectiveOptions> {
        // The file's own tolerance bounds a residual, while this one bounds the conductivity's
        // error.
        file.set_option("tolerance", "auto")?;
        self.backend.apply(file)?;
        self.solver.apply(file)?;
        let mut options = EffectiveOptions { solver: file.options(), ..Default::default() };
        options.periodic = self.periodic;
        if let Tolerance::Relative(given) = options.solver.tolerance {
            options.tolerance = given;
        }
        options.solver.tolerance = Tolerance::Auto;
        let words = self.axis.iter().map(|word| word.trim().to_lowercase());
        for word in words.filter(|word| word != "all") {
            let axes: Option<Vec<usize>> = word.chars().map(|letter| "xyz".find(letter)).collect();
            let Some(axes) = axes.filter(|axes| !axes.is_empty()) else {
                return invalid(format!("--axis takes x, y or z, and not \"{word}\""));
            };
            options.axes.extend(axes);
        }
        if let Some(word) = &self.bound {
            let mut bounds = [Bound::Both, Bound::Lower, Bound::Upper].into_iter();
            let Some(bound) = bounds.find(|bound| word.eq_ignore_ascii_case(bound.name())) else {
                return invalid(format!("--bound takes both, lower or upper, and not \"{word}\""));
            };
            options.bound = bound;
        }
        Ok(options)
    }

    fn image(&self, path: &Path) -> Result<Image> {
        if self.cells.is_some() {
            return invalid("an image has a cell for each voxel; use --refine in place of --cells");
        }
        let shape: Vec<usize> = numbers("shape", &self.shape)?;
        let shape = (!shape.is_empty()).then_some(&shape[..]);
        self.sized(Image::read(path, shape, self.kind.as_deref(), launch::ranks())?)
    }

    fn sized(&self, mut image: Image) -> Result<Image> {
        if !self.voxel.is_empty() {
            image = image.voxel(numbers("voxel", &self.voxel)?)?;
        }
        Ok(if let Some(refine) = self.refine { image.refine(refine) } else { image })
    }

    /// The problem of a problem file.
    fn stated(&self, file: &mut ProblemFile) -> Result<Problem> {
        self.cells.iter().try_for_each(|cells| file.set_option("cells", cells))?;
        let problem = file.problem()?;
        if !self.phase.is_empty() || !self.shape.is_empty() || self.kind.is_some() {
            return invalid(
                "--phase, --shape and --type are for an image; a problem file states its own",
            );
        }
        match (problem.image.clone(), self.refine.is_some() || !self.voxel.is_empty()) {
            (_, false) => Ok(problem),
            (Some(image), true) => {
                let Problem { grid, image, .. } = Problem::on_image(&self.sized(image)?)?;
                Ok(Problem { grid, image, ..problem })
            }
            (None, true) => invalid("--refine and --voxel are for an image; use --cells"),
        }
    }

    /// The result files of each `wanted` axis, or of all, once they are known to be writable.
    fn outputs(&self, problem: &Problem, wanted: &[usize]) -> Result<Vec<(usize, Vec<PathBuf>)>> {
        let is_wanted = |axis: &usize| wanted.is_empty() || wanted.contains(axis);
        let axes: Vec<usize> = (0..problem.grid().dim()).filter(is_wanted).collect();
        let named = |path: &PathBuf, axis: usize| {
            let mut name = path.file_stem().unwrap_or_default().to_owned();
            name.push(["-x.", "-y.", "-z."][axis]);
            name.push(path.extension().unwrap_or_default());
            let path = if axes.len() == 1 { path.clone() } else { path.with_file_name(name) };
            check_output(&path, launch::ranks()).map(|()| output_name(&path, launch::ranks()))
        };
        let files = |axis| self.output.iter().map(|path| named(path, axis)).collect::<Result<_>>();
        axes.iter().map(|&axis| Ok((axis, files(axis)?))).collect()
    }
}

/// The failure for an image with no `--phase`, which lists the labels to choose from.
fn list_labels(path: &Path, image: &Image) -> Result<Failure> {
    let (name, size) = (path.display(), console::cells(image.shape()));
    let Some(shares) = image.shares_among(launch::ranks(), MOST_LISTED)? else {
        let message = format!(
            "no --phase says what conducts. The {size} voxels have over {MOST_LISTED} values, so give ranges of them, as in\n  \
             ghostmg effective {name} --phase 0..127=1"
        );
        return Ok(Error::Invalid(message).into());
    };
    let row = |&(label, share): &(f64, f64)| vec![number(label), percent(share)];
    let rows: Vec<_> = shares.iter().map(row).collect();
    let message = format!(
        "no --phase says what conducts. The {size} voxels have these labels:\n{}\
         Give each one that conducts its conductivity, as in\n  ghostmg effective {name} --phase {}=1",
        console::table(&["label", "share"], &rows, 0),
        rows[0][0]
    );
    let labels: Vec<_> =
        shares.iter().map(|(label, share)| json!({ "label": label, "share": share })).collect();
    Ok(Failure::after(json!({ "converged": false, "labels": labels }), Error::Invalid(message)))
}

fn percent(fraction: f64) -> String {
    format!("{:.2}%", 100.0 * fraction)
}

fn describe(report: &crate::Effective) -> String {
    let or_none = |value: Option<f64>| value.map_or("-".into(), number);
    let row = |axis: &crate::AxisReport| {
        let mut row = vec![axis.axis.into(), number(axis.value)];
        row.extend([axis.lower, axis.upper, axis.tortuosity].map(or_none));
        row.extend([percent(axis.connected), axis.iterations.to_string()]);
        row
    };
    let header =
        ["axis", "conductivity", "lower", "upper", "tortuosity", "connected", "iterations"];
    let entries = |row: &Vec<f64>| {
        row.iter().map(|&entry| format!("{:>14}", number(entry))).collect::<String>() + "\n"
    };
    let tensor = |rows: &Vec<_>| format!("tensor\n{}", String::from_iter(rows.iter().map(entries)));
    format!(
        "{} cells, of which {} conduct; set-up {:.2} s, solve {:.2} s on {}\n{}{}",
        console::cells(&report.cells),
        percent(report.fraction),
        report.seconds.setup,
        report.seconds.solve,
        console::place(&report.backend, report.adapter.as_deref()),
        console::table(&header, &Vec::from_iter(report.axes.iter().map(row)), 1),
        report.tensor.as_ref().map(tensor).unwrap_or_default()
    )
}
