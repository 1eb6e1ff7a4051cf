//! The `[image]` table.

use super::document::Item;
use super::keys::{IMAGE, Table};
use super::reader::{Attached, Reader, grid_of};
use super::settings::whole;
use crate::error::Result;
use crate::problem::{Image, Problem};

impl Reader<'_> {
    /// A problem on the image, with `cells` in place of its own if given.
    pub fn image(&mut self, item: Item<'_>, cells: Option<&[usize]>) -> Result<Problem> {
        let table = Table::new(item, &IMAGE)?;
        let file = table.require("file")?;
        let shape = table.get("shape").map(|shape| self.cells(shape)).transpose()?;
        let wanted = "a type in quotes, such as \"uint8\"";
        let kind = table.get("type").map(|kind| kind.string(wanted)).transpose()?;
        let mut image = match (self.attachment(file), shape, kind) {
            (Some(Attached::Image(image)), ..) => Ok(image.clone()),
            (_, shape, kind) => Image::read(&self.path(file)?, shape.as_deref(), kind, self.ranks),
        }
        .map_err(|error| file.blame(error))?;
        if let Some(voxel) = table.get("voxel") {
            let sides = self.coordinates(voxel, voxel.one_or_many().len())?;
            image = image.voxel(sides).map_err(|error| voxel.blame(error))?;
        }
        if let Some(refine) = table.get("refine") {
            let count = whole(self.number(refine)?).filter(|&count| count > 0);
            let wrong = || refine.error("refine must be a whole number, at least 1");
            image = image.refine(count.ok_or_else(wrong)?);
        }
        let problem = Problem::on_image(&image).map_err(|error| item.blame(error))?;
        let Some(cells) = cells else { return Ok(problem) };
        let grid = grid_of(problem.grid.min(), problem.grid.max(), cells)?;
        Ok(problem.with_grid(grid))
    }
}
