//! The `[[interface]]` entries.

use super::document::Item;
use super::keys::{INTERFACE, Table};
use super::reader::Reader;
use crate::error::Result;
use crate::grid::Grid;
use crate::problem::InterfaceCondition;

impl Reader<'_> {
    pub fn interface(&mut self, item: Item<'_>, grid: &Grid) -> Result<InterfaceCondition> {
        let table = Table::new(item, &INTERFACE)?;
        let between = table.require("between")?;
        let mut interface = match between.names()?[..] {
            [only] => InterfaceCondition::around(only),
            [first, second] => InterfaceCondition::between(first, second),
            _ => return Err(between.error("between takes the names of one or two materials")),
        };
        for &(key, value) in &table.entries {
            interface = match key {
                "source" => interface.source(self.field(value, grid)?),
                "power" => interface.power(self.number(value)?),
                "jump" => interface.jump(self.field(value, grid)?),
                "contact" => interface.contact(self.number(value)?),
                _ => interface,
            };
        }
        Ok(interface)
    }
}
