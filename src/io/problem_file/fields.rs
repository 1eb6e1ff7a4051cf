//! The values that vary in space: numbers, formulas, data files and shapes.

use std::path::PathBuf;

use super::document::Item;
use super::keys::{DATA, SHAPE, Table, same_word, unknown};
use super::reader::{Attached, Reader};
use crate::error::Result;
use crate::grid::Grid;
use crate::io::read::{Placement, Sampling, load_shape};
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

    /// An entry of `[domain]`.
    pub fn level_set(&mut self, item: Item<'_>, grid: &Grid) -> Result<Field> {
        if !item.is_table() {
            return self.field(item, grid);
        }
        let table = Table::new(item, &SHAPE)?;
        let placement = self.placement(&table, grid.dim())?;
        let level = table.get("level").map(|level| self.number(level)).transpose()?;
        let sampling = Sampling { level, samples: samples(&table)? };
        let shape = match table.one_of(&["file", "polygon"])? {
            ("file", file) => load_shape(&self.path(file)?, placement, sampling)
                .map_err(|error| file.blame(error))?,
            (_, vertices) if sampling == Sampling::default() => {
                self.polygon(vertices, placement)?
            }
            _ => return Err(item.error("level and samples do not apply to a polygon")),
        };
        let invert = table.get("invert").map_or(Ok(false), Item::boolean)?;
        placed(if invert { shape.complement() } else { shape }.into(), item, grid)
    }

    pub fn path(&self, file: Item<'_>) -> Result<PathBuf> {
        Ok(self.folder.join(file.string("a path in quotes")?))
    }

    fn placement(&mut self, table: &Table<'_>, dim: usize) -> Result<Placement> {
        let mut placement = Placement::default();
        if let Some(scale) = table.get("scale") {
            let factors = if scale.is_list() {
                self.coordinates(scale, dim)?
            } else {
                vec![self.number(scale)?; dim]
            };
            if factors.contains(&0.0) {
                return Err(scale.error("scale must not be zero"));
            }
            placement.scale[..dim].copy_from_slice(&factors);
        }
        if let Some(translate) = table.get("translate") {
            placement.translate[..dim].copy_from_slice(&self.coordinates(translate, dim)?);
        }
        Ok(placement)
    }

    fn polygon(&mut self, item: Item<'_>, placement: Placement) -> Result<Shape> {
        let Placement { scale, translate } = placement;
        let mut vertices = Vec::new();
        for vertex in item.list("a list of vertices, such as [[0, 0], [1, 0], [0, 1]]")? {
            let at = self.coordinates(vertex, 2)?;
            vertices.push([0, 1].map(|axis| at[axis] * scale[axis] + translate[axis]));
        }
        Shape::polygon(&vertices).map_err(|error| item.blame(error))
    }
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
