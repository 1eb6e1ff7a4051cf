//! The `[[boundary]]` entries.

use super::document::Item;
use super::keys::{BOUNDARY, ROBIN, Table};
use super::reader::Reader;
use crate::error::Result;
use crate::grid::Grid;
use crate::problem::{Boundary, SurfaceNames};

impl Reader<'_> {
    /// Reads one condition, which may name any of the `surfaces`.
    pub fn boundary(
        &mut self,
        item: Item<'_>,
        grid: &Grid,
        surfaces: &SurfaceNames<'_>,
    ) -> Result<Boundary> {
        let is_subtable =
            |entry: &Item<'_>| entry.is_table() && BOUNDARY.find(entry.key()).is_none();
        if let Some(entry) = item.entries()?.into_iter().find(is_subtable)
            && surfaces.get(entry.key()).is_ok()
        {
            let name = entry.key();
            return Err(entry.key_error(format!(
                "in place of [boundary.{name}], write [[boundary]] and then on = \"{name}\""
            )));
        }
        let table = Table::new(item, &BOUNDARY)?;
        let mut boundary =
            match table.one_of(&["dirichlet", "neumann", "robin", "power", "floating"])? {
                ("dirichlet", value) => Boundary::dirichlet(self.field(value, grid)?),
                ("neumann", value) => Boundary::neumann(self.field(value, grid)?),
                ("power", total) => Boundary::power(self.number(total)?),
                ("floating", total) => Boundary::floating(self.number(total)?),
                (_, robin) => self.robin(robin, grid)?,
            };
        if let Some(name) = table.get("name") {
            boundary = boundary.named(name.string("a name in quotes")?);
        }
        if let Some(on) = table.get("on") {
            for surface in on.one_or_many() {
                let name = surface.string("a name in quotes, or a list of names")?;
                surfaces.get(name).map_err(|error| surface.blame(error))?;
                boundary = boundary.on(name);
            }
            if boundary.on.is_empty() {
                return Err(on.error("on is an empty list; leave it out to mean all the boundary"));
            }
        }
        if let Some(test) = table.get("where") {
            test.string("a test in quotes, such as \"x > 0\"")?;
            boundary.test = Some(self.field(test, grid)?);
        }
        Ok(boundary)
    }

    fn robin(&mut self, item: Item<'_>, grid: &Grid) -> Result<Boundary> {
        if !item.is_table() {
            return Err(item.mismatch("a table, such as { coefficient = 5, value = 0 }"));
        }
        let table = Table::new(item, &ROBIN)?;
        let coefficient = self.field(table.require("coefficient")?, grid)?;
        let value = table.get("value").map_or(Ok(0.0.into()), |value| self.field(value, grid))?;
        Ok(Boundary::robin(coefficient, value))
    }
}
