//! The `[[material]]` entries.

use super::document::Item;
use super::keys::{MATERIAL, Table};
use super::reader::Reader;
use crate::error::Result;
use crate::problem::{Material, Problem};

impl Reader<'_> {
    /// Adds one entry to `problem`.
    pub fn material(&mut self, item: Item<'_>, problem: Problem) -> Result<Problem> {
        let (table, grid) = (Table::new(item, &MATERIAL)?, problem.grid());
        let mut material = match table.one_of(&["region", "label"])? {
            ("region", region) => Material::region(self.level_set(region, grid)?),
            (_, label) => match label.one_or_many()[..] {
                [only] => self.number(only).map(|label| Material::labels(label..=label))?,
                [low, high] => Material::labels(self.number(low)?..=self.number(high)?),
                _ => return Err(label.error("label takes a number, or a range such as [90, 255]")),
            },
        };
        for &(key, value) in &table.entries {
            material = match key {
                "name" => material.named(value.string("a name in quotes")?),
                "diffusion" => material.diffusion(self.field(value, grid)?),
                "reaction" => material.reaction(self.field(value, grid)?),
                "source" => material.source(self.field(value, grid)?),
                "power" => material.power(self.number(value)?),
                "contact" => material.contact(self.number(value)?),
                _ => material,
            };
        }
        let problem = problem.material(material);
        problem.check_material(problem.materials.len() - 1).map_err(|error| item.blame(error))?;
        Ok(problem)
    }
}
