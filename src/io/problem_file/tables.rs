//! From the tables of a file to a [`Problem`].

use super::document::Item;
use super::keys::{EQUATION, GRID, IMAGE, OUTPUT, POINT, SHAPE, Table, same_word};
use super::reader::{Reader, grid_of};
use crate::error::Result;
use crate::grid::Grid;
use crate::linalg::ascending;
use crate::problem::{Problem, SurfaceNames};

/// The most level sets, or entries of one list.
const MAX_ENTRIES: usize = 10_000;

impl Reader<'_> {
    /// The problem in the top-level table `file`, with `cells` in place of its own if given.
    pub fn problem(&mut self, file: &Table<'_>, cells: Option<&[usize]>) -> Result<Problem> {
        let mut problem = match (file.get("grid"), file.get("image")) {
            (Some(grid), None) => {
                let table = Table::new(grid, &GRID)?;
                let mut problem = Problem::new(self.grid(&table, cells)?);
                if let Some(item) = table.get("axisymmetric") {
                    problem.axisymmetric = item.boolean()?;
                    problem.check_axis().map_err(|error| item.blame(error))?;
                }
                if let Some(item) = table.get("glue") {
                    problem = problem.glue(self.number(item)?);
                    problem.check_glue().map_err(|error| item.blame(error))?;
                }
                periodic(&table, problem)?
            }
            (None, Some(image)) => {
                periodic(&Table::new(image, &IMAGE)?, self.image(image, cells)?)?
            }
            (Some(_), Some(image)) => {
                return Err(image.key_error("[image] takes the place of [grid], so give only one"));
            }
            (None, None) => {
                let message =
                    "the file needs a [grid] table, with min, max and cells, or an [image]";
                return Err(file.item.error(message));
            }
        };
        let grid = problem.grid;

        let entries = limited(file.get("domain").map_or(Ok(Vec::new()), Item::entries)?)?;
        for &item in &entries {
            if let Some(materials) = united_materials(item)? {
                problem = match materials.text().is_some_and(|word| same_word(word, "all")) {
                    true => problem.domain_of_all_materials(item.key()),
                    false => problem.domain_of_materials(item.key(), materials.names()?),
                };
                continue;
            }
            let level_set = self.level_set(item, &grid)?;
            let name = format!("the level set \"{}\"", item.key());
            problem.check_volume_field(&name, &level_set).map_err(|error| item.blame(error))?;
            problem = problem.domain(item.key(), level_set);
        }
        if let Some(equation) = file.get("equation") {
            problem = self.equation(equation, problem)?;
        }
        for item in listed(file, "material")? {
            problem = self.material(item, problem)?;
        }
        for assembly in &problem.unions {
            let union = problem.union_of(assembly);
            problem.domain[assembly.entry].1 =
                union.map_err(|error| entries[assembly.entry].blame(error))?.into();
        }
        let interfaces = listed(file, "interface")?;
        for &item in &interfaces {
            problem = problem.interface(self.interface(item, &grid)?);
        }
        problem.check_interfaces().map_err(|(at, error)| interfaces[at].blame(error))?;
        for item in listed(file, "point")? {
            let table = Table::new(item, &POINT)?;
            let at = self.coordinates(table.require("at")?, grid.dim())?;
            problem = problem.point(at, self.number(table.require("power")?)?);
        }
        let (surfaces, conditions) = (SurfaceNames::new(&problem), listed(file, "boundary")?);
        let conditions = conditions.into_iter().map(|item| self.boundary(item, &grid, &surfaces));
        problem.boundaries = conditions.collect::<Result<_>>()?;
        if let Some(output) = file.get("output")
            && let Some(probes) = Table::new(output, &OUTPUT)?.get("probes")
        {
            problem.probes = self.probes(probes, grid.dim())?;
        }
        Ok(problem)
    }

    fn grid(&mut self, table: &Table<'_>, cells: Option<&[usize]>) -> Result<Grid> {
        let (low, high) = (table.require("min")?, table.require("max")?);
        let min = self.coordinates(low, low.one_or_many().len().clamp(1, 3))?;
        let max = self.coordinates(high, min.len())?;
        // With one cell, only the box itself can be at fault.
        Grid::new(&min, &max, 1).map_err(|error| low.blame(error))?;
        if let Some(counts) = cells {
            return grid_of(&min, &max, counts);
        }
        let item = table.require("cells")?;
        grid_of(&min, &max, &self.cells(item)?).map_err(|error| item.blame(error))
    }

    fn equation(&mut self, item: Item<'_>, mut problem: Problem) -> Result<Problem> {
        for (key, item) in Table::new(item, &EQUATION)?.entries {
            let field = self.field(item, &problem.grid)?;
            problem.check_volume_field(key, &field).map_err(|error| item.blame(error))?;
            problem = match key {
                "source" => problem.source(field),
                "diffusion" => problem.diffusion(field),
                "reaction" => problem.reaction(field),
                _ => problem.exact(field),
            };
        }
        Ok(problem)
    }

    fn probes(&mut self, item: Item<'_>, dim: usize) -> Result<Vec<Vec<f64>>> {
        let wanted = "a list of points, such as [[0.5, 0.5]]";
        let probe = |point: Item<'_>| {
            if dim > 1 && !point.is_list() {
                return Err(point.mismatch(wanted));
            }
            self.coordinates(point, dim)
        };
        item.list(wanted)?.into_iter().map(probe).collect()
    }
}

/// The value of `materials`, if an entry of `[domain]` is `{ materials = ... }`.
fn united_materials(item: Item<'_>) -> Result<Option<Item<'_>>> {
    let table = item.is_table().then(|| Table::new(item, &SHAPE)).transpose()?;
    let Some(table) = table.filter(|table| table.get("materials").is_some()) else {
        return Ok(None);
    };
    match table.entries.iter().find(|(key, _)| *key != "materials") {
        Some((key, other)) => Err(other.key_error(format!(
            "{key} does not apply to a union of materials, which takes their regions as they are"
        ))),
        None => Ok(table.get("materials")),
    }
}

/// The `[[key]]` entries, in the order of the file.
fn listed<'a>(file: &Table<'a>, key: &str) -> Result<Vec<Item<'a>>> {
    let items: Vec<_> = file.all(key).flat_map(Item::one_or_many).collect();
    let order = ascending(&mut items.iter().map(|item| item.start() as f64));
    limited(order.into_iter().map(|i| items[i]).collect())
}

fn limited(items: Vec<Item<'_>>) -> Result<Vec<Item<'_>>> {
    match items.get(MAX_ENTRIES) {
        Some(item) => Err(item.error(format!("this entry is past the limit of {MAX_ENTRIES}"))),
        None => Ok(items),
    }
}

/// Makes `problem` periodic along the axes that `table` names.
fn periodic(table: &Table<'_>, mut problem: Problem) -> Result<Problem> {
    for item in table.get("periodic").map_or(Vec::new(), Item::one_or_many) {
        let word = item.string("an axis in quotes, as in periodic = [\"x\", \"y\"]")?;
        let axis = ["x", "y", "z"].iter().position(|axis| word.trim().eq_ignore_ascii_case(axis));
        let wrong =
            || item.error(format!("periodic lists axes among x, y and z, and not \"{word}\""));
        problem = problem.periodic(axis.ok_or_else(wrong)?);
        problem.check_periodic().map_err(|error| item.blame(error))?;
    }
    Ok(problem)
}
