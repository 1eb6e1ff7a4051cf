//! The values that vary in space: numbers, formulas, data files and shapes.

use std::path::PathBuf;

use super::document::Item;
use super::keys::{DATA, ROTATE, SHAPE, Table, same_word, unknown};
use super::reader::{Attached, Reader};
use crate::error::Result;
use crate::grid::{Grid, Point};
use crate::io::read::{Placement, Sampling};
use crate::problem::{Field, FormulaText, Samples, Shape};

impl Reader<'_> {
    /// A number, a formula or `{ file = "values.npy" }`.
    pub fn field(&mut self, item: Item<'_>, grid: &Grid) -> Result<Field> {
        let field = if let Some(Attached::Field(field)) = self.attachment(item) {
            field.clone()
        } else if let Some(text) = item.text() {
            self.scope.field(&FormulaText { text, locate: &|offset| item.locate(offset) })?
        } else if item.is_table() {
            let table = Table::new(item, &DATA)?;
            let (file, samples) = (table.require("file")?, samples(&table)?.unwrap_or_default());
            Field::from_file_at(self.path(file)?, samples).map_err(|error| file.blame(error))?
        } else {
            item.number("a number, a formula in quotes or { file = \"...\" }")?.into()
        };
        placed(field, item, grid)
    }

    /// An entry of `[domain]`, or the region of a material.
    pub fn level_set(&mut self, item: Item<'_>, grid: &Grid) -> Result<Field> {
        if !item.is_table() {
            return self.field(item, grid);
        }
        let table = Table::new(item, &SHAPE)?;
        let placement = self.placement(&table, grid.dim())?;
        let level = table.get("level").map(|level| self.number(level)).transpose()?;
        let sampling = Sampling { level, samples: samples(&table)? };
        if let Some(materials) = table.get("materials") {
            return Err(
                materials.key_error("only an entry of [domain] can be a union of materials")
            );
        }
        let groups = table.get("group").map(Item::names).transpose()?;
        let shape = match table.one_of(&["file", "polygon"])? {
            ("file", file) => {
                let path = self.path(file)?;
                let shape = self.files.load(&path, groups.as_deref(), placement, sampling);
                shape.map_err(|error| file.blame(error))?
            }
            (_, vertices) if sampling == Sampling::default() && groups.is_none() => {
                self.polygon(vertices, placement)?
            }
            _ => return Err(item.error("group, level and samples do not apply to a polygon")),
        };
        let invert = table.get("invert").map_or(Ok(false), Item::boolean)?;
        placed(if invert { shape.complement() } else { shape }.into(), item, grid)
    }

    pub fn path(&self, file: Item<'_>) -> Result<PathBuf> {
        Ok(self.folder.join(file.string("a path in quotes")?))
    }

    /// The map that scales, then rotates, and then translates.
    fn placement(&mut self, table: &Table<'_>, dim: usize) -> Result<Placement> {
        let mut placement = Placement::default();
        if let Some(scale) = table.get("scale") {
            let factors = match scale.is_list() {
                true => self.coordinates(scale, dim)?,
                false => vec![self.number(scale)?; dim],
            };
            if factors.contains(&0.0) {
                return Err(scale.error("scale must not be zero"));
            }
            placement = Placement::scaling(padded(&factors, 1.0));
        }
        if let Some(rotate) = table.get("rotate") {
            let rotation = self.rotation(rotate, dim).map_err(|error| rotate.blame(error))?;
            placement = placement.then(&rotation);
        }
        if let Some(translate) = table.get("translate") {
            let shift = padded(&self.coordinates(translate, dim)?, 0.0);
            placement = placement.then(&Placement::translation(shift));
        }
        Ok(placement)
    }

    fn rotation(&mut self, item: Item<'_>, dim: usize) -> Result<Placement> {
        let (mut axis, mut degrees) = ([0.0, 0.0, 1.0], item);
        if item.is_table() {
            let table = Table::new(item, &ROTATE)?;
            degrees = table.require("degrees")?;
            if dim == 3 || table.get("axis").is_some() {
                axis = padded(&self.coordinates(table.require("axis")?, 3)?, 0.0);
            }
        } else if dim == 3 {
            return Err(item.mismatch("a table in 3D, such as { axis = [0, 0, 1], degrees = 30 }"));
        }
        let rotation = Placement::rotation(axis, self.number(degrees)?)?;
        rotation.check_within(dim).map(|()| rotation)
    }

    fn polygon(&mut self, item: Item<'_>, placement: Placement) -> Result<Shape> {
        let mut vertices = Vec::new();
        for vertex in item.list("a list of vertices, such as [[0, 0], [1, 0], [0, 1]]")? {
            let [x, y, _] = placement.apply(padded(&self.coordinates(vertex, 2)?, 0.0));
            vertices.push([x, y]);
        }
        Shape::polygon(&vertices).map_err(|error| item.blame(error))
    }
}

fn padded(given: &[f64], rest: f64) -> Point {
    std::array::from_fn(|axis| given.get(axis).copied().unwrap_or(rest))
}

fn samples(table: &Table<'_>) -> Result<Option<Samples>> {
    let Some(item) = table.get("samples") else { return Ok(None) };
    match item.string("\"nodes\" or \"cells\"")? {
        word if same_word(word, "nodes") => Ok(Some(Samples::Nodes)),
        word if same_word(word, "cells") => Ok(Some(Samples::Cells)),
        word => Err(item.error(unknown("value", word, &["nodes", "cells"]))),
    }
}

/// `field`, checked against the grid, and with the place that later messages about it will give.
fn placed(mut field: Field, item: Item<'_>, grid: &Grid) -> Result<Field> {
    field.function.check(grid).map_err(|error| item.blame(error))?;
    field.location.get_or_insert_with(|| Box::new(item.locate(0)));
    Ok(field)
}
