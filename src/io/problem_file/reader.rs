//! What the readers of all tables share: the parameters, the attachments, and constant values.

use std::path::Path;

use super::document::Item;
use super::settings::{cell_counts, whole};
use crate::error::Result;
use crate::grid::Grid;
use crate::halo::Ranks;
use crate::io::read::ShapeFiles;
use crate::problem::{DECIMAL_COMMA, Field, FormulaText, Scope};

pub(super) struct Reader<'a> {
    pub scope: Scope,
    /// What paths are relative to.
    pub folder: &'a Path,
    pub attached: &'a [Attached],
    pub ranks: &'a Ranks,
    pub files: ShapeFiles,
}

/// Something in memory that the text of a problem file refers to.
pub enum Attached {
    /// A field, in the place of a formula.
    Field(Field),
    /// An image, in the place of the file of `[image]`.
    Image(crate::Image),
}

impl<'a> Reader<'a> {
    /// What `item` refers to, if it is a string such as `"@0"`.
    pub fn attachment(&self, item: Item<'_>) -> Option<&'a Attached> {
        self.attached.get(item.text()?.strip_prefix('@')?.parse::<usize>().ok()?)
    }

    pub fn cells(&mut self, item: Item<'_>) -> Result<Vec<usize>> {
        if let Some(counts) = item.text().and_then(cell_counts) {
            return Ok(counts);
        }
        let count = |item: Item<'_>| {
            let number = self.number(item)?;
            whole(number).ok_or_else(|| {
                item.error(format!("cells must be whole numbers of at least 1, not {number}"))
            })
        };
        item.one_or_many().into_iter().map(count).collect()
    }

    /// A list of `dim` constants. A single one needs no brackets.
    pub fn coordinates(&mut self, item: Item<'_>, dim: usize) -> Result<Vec<f64>> {
        item.check_commas()?;
        let parts = item.one_or_many();
        if parts.len() != dim {
            let mut message = format!(
                "{} needs one number for each axis, {dim} here, but this has {}",
                item.key(),
                parts.len()
            );
            if !(1..=3).contains(&parts.len()) {
                message += "; a grid has 1, 2 or 3 dimensions";
            }
            if parts.len() > dim && item.decimal_comma().is_some() {
                message = format!("{message}; {DECIMAL_COMMA}");
            }
            return Err(item.error(message));
        }
        parts.into_iter().map(|part| self.number(part)).collect()
    }

    /// A number, or a formula of the parameters.
    pub fn number(&mut self, item: Item<'_>) -> Result<f64> {
        let Some(text) = item.text() else { return item.number("numbers or formulas in quotes") };
        let value =
            self.scope.number(&FormulaText { text, locate: &|offset| item.locate(offset) })?;
        let infinite = || item.error(format!("{} must be finite, but this is {value}", item.key()));
        if value.is_finite() { Ok(value) } else { Err(infinite()) }
    }
}

/// The grid with `cells` along its longest side, or along each axis.
pub(super) fn grid_of(min: &[f64], max: &[f64], cells: &[usize]) -> Result<Grid> {
    match *cells {
        [longest] => Grid::new(min, max, longest),
        _ => Grid::with_cells(min, max, cells),
    }
}
