//! The materials of an image's voxels, and the fields that are pieced together from them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::fields::{Field, Function, LineSampler, Points, is_sampled};
use super::image::{Image, Labels};
use super::material::{Material, MaterialPlace};
use super::statement::Problem;
use crate::error::{Error, Result, number};
use crate::grid::{Grid, Point, Run, RunSet};
use crate::halo::Partition;

/// The phase of a voxel that no material has.
const NONE: u16 = u16::MAX;

/// The material of each voxel of a problem's image. A phase is a material's number.
pub(crate) struct Phases {
    image: Image,
    /// The image's box, and the problem's cells.
    grid: Grid,
    labels: Vec<RangeInclusive<f64>>,
    /// The phase of each label, for labels that are 8- or 16-bit integers.
    table: Vec<u16>,
    /// Whether each material is part of the domain. One that does not conduct at all is not.
    present: Vec<bool>,
}

impl Phases {
    /// `None` if the problem has no image.
    pub fn of(problem: &Problem) -> Result<Option<Arc<Self>>> {
        let (grid, invalid) = (problem.grid, |message: &str| Err(Error::Invalid(message.into())));
        let labels = |material: &Material| match &material.place {
            MaterialPlace::Labels(labels) => Some(labels.clone()),
            MaterialPlace::Region(_) => None,
        };
        let labels: Vec<_> = problem.materials.iter().filter_map(labels).collect();
        let Some(image) = &problem.image else {
            let message = "a material has a label, but there is no image";
            return if labels.is_empty() { Ok(None) } else { invalid(message) };
        };
        if labels.len() < problem.materials.len() || !problem.domain.is_empty() {
            return invalid(
                "on an image, the domain and the materials are given by labels, not by level sets",
            );
        }
        if labels.is_empty() || labels.len() > usize::from(NONE) {
            return invalid(
                "an image needs 1 to 65535 materials, each with a label; voxels of no material are outside the domain",
            );
        }
        if problem.materials.iter().any(|material| material.contact > 0.0) {
            return invalid(
                "a contact resistance needs a material given by a region; on an image, give the contact layer a label of its own",
            );
        }
        let own = image.grid()?;
        let divides =
            grid.cells().iter().zip(image.shape()).all(|(cells, voxels)| cells % voxels == 0);
        if (grid.min(), grid.max()) != (own.min(), own.max()) || !divides {
            return invalid(&format!(
                "the grid of an image has its box, and a whole number of cells for each of its {:?} voxels; set refine",
                image.shape()
            ));
        }
        let is_zero = |field: &Field| field.function.constant(&grid) == Some(0.0);
        let conducts = |material: &Material| !material.diffusion.as_ref().is_some_and(is_zero);
        if problem.materials.iter().any(|own| own.power.is_some() && !conducts(own)) {
            return invalid(
                "a material with no diffusion is outside the domain, so it can have no power",
            );
        }
        let present = problem.materials.iter().map(conducts).collect();
        let mut phases = Self { image: image.clone(), grid, labels, table: Vec::new(), present };
        let most =
            if matches!(*image.labels, Labels::Bytes(_)) { u8::MAX.into() } else { u16::MAX };
        phases.table = (0..=most).map(|label| phases.of_label(label.into())).collect();
        Ok(Some(Arc::new(phases)))
    }

    fn of_label(&self, label: f64) -> u16 {
        let phase = self.labels.iter().position(|labels| labels.contains(&label));
        phase.map_or(NONE, |phase| phase as u16)
    }

    /// Calls `visit(&mut out[i], phase)` for the voxel `columns[i]` of the line through `(y, z)`.
    #[inline(always)]
    fn along<T>(
        &self,
        [y, z]: [f64; 2],
        columns: &[usize],
        out: &mut [T],
        visit: impl Fn(&mut T, u16),
    ) {
        let index = |axis, coordinate| self.image.index(&self.grid, axis, coordinate);
        let first = self.image.place([0, index(1, y), index(2, z)]);
        let places = out.iter_mut().zip(columns.iter().map(|column| first + column));
        match &*self.image.labels {
            Labels::Bytes(labels) => {
                places.for_each(|(out, at)| visit(out, self.table[usize::from(labels[at])]))
            }
            Labels::Shorts(labels) => {
                places.for_each(|(out, at)| visit(out, self.table[usize::from(labels[at])]))
            }
            Labels::Numbers(labels) => {
                places.for_each(|(out, at)| visit(out, self.of_label(labels[at])))
            }
        }
    }

    fn columns(&self, xs: &[f64]) -> Vec<usize> {
        xs.iter().map(|&x| self.image.index(&self.grid, 0, x)).collect()
    }

    /// The material at a point, if it has one.
    pub fn at(&self, [x, y, z]: Point) -> Option<usize> {
        let (column, mut found) = (self.image.index(&self.grid, 0, x), [NONE]);
        self.along([y, z], &[column], &mut found, |out, phase| *out = phase);
        (found[0] != NONE).then_some(found[0].into())
    }

    /// The cells of the materials that `wanted` names, among those that this rank samples.
    pub fn cells(&self, partition: &Partition, wanted: impl Fn(usize) -> bool) -> RunSet {
        self.flagged_cells(partition, &Vec::from_iter((0..self.labels.len()).map(wanted)))
    }

    fn flagged_cells(&self, partition: &Partition, wanted: &[bool]) -> RunSet {
        let lattice = partition.lattice;
        let columns = self.columns(&self.grid.abscissae(0.5)[..lattice.cells()[0]]);
        let fill = |flags: &mut Vec<bool>, line: usize, runs: &mut Vec<Run>| {
            let cell = lattice.node(0, line);
            let has_cells = (1..3).all(|axis| cell[axis] < lattice.cells()[axis]);
            if has_cells && is_sampled(partition, [cell, cell.map(|index| index + 1)]) {
                let [_, y, z] = self.grid.point(cell, [0.5; 3]);
                self.along([y, z], &columns, flags, |out, phase| {
                    *out = wanted.get(usize::from(phase)) == Some(&true)
                });
                flags.chunk_by(|a, b| a == b).fold(0, |start, alike| {
                    runs.extend(alike[0].then(|| Run::new(start, start + alike.len())));
                    start + alike.len()
                });
            }
            Ok::<(), std::convert::Infallible>(())
        };
        let Ok(cells) = RunSet::try_build(lattice, &|| vec![false; columns.len()], &fill);
        cells
    }

    /// The cells of the domain.
    ///
    /// # Errors
    /// If a material has no voxel, which is most likely a mistake in its label.
    pub fn domain(&self, problem: &Problem, partition: &Partition) -> Result<RunSet> {
        let mut missing: Vec<usize> = (0..self.labels.len()).collect();
        let mut line = vec![NONE; self.image.shape()[0]];
        for first in (0..self.image.stored()).step_by(line.len()) {
            let places = line.iter_mut().zip(first..);
            places.for_each(|(phase, at)| *phase = self.of_label(self.image.labels.at(at)));
            missing.retain(|&phase| !line.contains(&(phase as u16)));
            if missing.is_empty() {
                break;
            }
        }
        let elsewhere = partition.ranks.gather(&missing)?;
        missing.retain(|phase| elsewhere.iter().all(|missing| missing.contains(phase)));
        if missing.is_empty() {
            return Ok(self.cells(partition, |phase| self.present[phase]));
        }
        let listed =
            self.image.shares_among(&partition.ranks, 12)?.map_or(String::new(), |shares| {
                let labels: Vec<String> = shares.iter().map(|&(label, _)| number(label)).collect();
                format!("; the image has the labels {}", labels.join(", "))
            });
        let (name, labels) = (problem.material_name(missing[0]), &self.labels[missing[0]]);
        let [low, high] = [labels.start(), labels.end()].map(|&label| number(label));
        let labels = match low == high {
            true => format!("the label {low}"),
            false => format!("a label from {low} to {high}"),
        };
        let taken = if missing[0] > 0 { " that no earlier one has taken" } else { "" };
        Err(Error::Invalid(format!(
            "\"{name}\" matches no voxel: none{taken} has {labels}{listed}"
        )))
    }

    /// The field that is `of(material)` in each material, or where that is `None`, `otherwise`.
    pub fn field(
        self: &Arc<Self>,
        problem: &Problem,
        of: impl Fn(usize, &Material) -> Option<Field>,
        otherwise: &Field,
    ) -> Field {
        let own = problem.materials.iter().enumerate().map(|(phase, material)| of(phase, material));
        let fields: Vec<Field> =
            own.map(|field| field.unwrap_or_else(|| otherwise.clone())).collect();
        let constants = fields.iter().map(|field| field.function.constant(&self.grid)).collect();
        let location = fields.iter().find(|field| field.function.constant(&self.grid).is_none());
        let location = location.and_then(|field| field.location.clone());
        Field { location, ..Field::new(ByPhase { phases: Arc::clone(self), fields, constants }) }
    }
}

/// A field for each phase, and zero where there is none.
struct ByPhase {
    phases: Arc<Phases>,
    fields: Vec<Field>,
    constants: Vec<Option<f64>>,
}

impl ByPhase {
    /// The phases whose fields vary.
    fn varying(&self) -> impl Iterator<Item = (u16, &Field)> {
        (0..).zip(&self.fields).filter(|&(phase, _)| self.constants[usize::from(phase)].is_none())
    }
}

impl Function for ByPhase {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        let phases: Vec<Option<usize>> = points.at.iter().map(|&at| self.phases.at(at)).collect();
        for (out, phase) in out.iter_mut().zip(&phases) {
            *out = phase.and_then(|phase| self.constants[phase]).unwrap_or(0.0);
        }
        for (phase, field) in self.varying() {
            let own: Vec<usize> =
                (0..out.len()).filter(|&i| phases[i] == Some(phase.into())).collect();
            let at: Vec<Point> = own.iter().map(|&i| points.at[i]).collect();
            let (grid, mut values) = (&self.phases.grid, vec![0.0; own.len()]);
            field.function.at(Points { at: &at, normals: &[], grid }, &mut values);
            own.into_iter().zip(values).for_each(|(i, value)| out[i] = value);
        }
    }

    fn rows<'a>(&'a self, _grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        let (phases, columns, mut values) = (&self.phases, self.phases.columns(xs), Vec::new());
        let constants: Vec<f64> = self.constants.iter().map(|value| value.unwrap_or(0.0)).collect();
        let rows =
            |(phase, field): (u16, &'a Field)| (phase, field.function.rows(&phases.grid, xs));
        let mut varying: Vec<_> = self.varying().map(rows).collect();
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let constant = |phase: u16| constants.get(usize::from(phase)).copied().unwrap_or(0.0);
            phases.along([y, z], &columns[first..], out, |out, phase| *out = constant(phase));
            for (own, rows) in &mut varying {
                values.resize(out.len(), 0.0);
                rows.fill(y, z, first, &mut values);
                let mut pairs: Vec<_> = out.iter_mut().zip(&values).collect();
                phases.along([y, z], &columns[first..], &mut pairs, |(out, value), phase| {
                    **out = if phase == *own { **value } else { **out };
                });
            }
        })
    }

    fn constant(&self, _grid: &Grid) -> Option<f64> {
        self.constants.iter().all(|&value| value == Some(0.0)).then_some(0.0)
    }
}
