//! The parts of the boundary that a condition can name.

use std::collections::HashMap;
use std::ops::Range;

use super::fields::Field;
use super::statement::Problem;
use crate::error::{Error, Result, choices};

/// The faces of the box, two for each axis.
const FACE_NAMES: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

/// What one name in [`Boundary::on`](super::Boundary::on) stands for.
pub(crate) struct Surfaces<'a> {
    /// The six faces of the box are numbered first, and the level sets after them.
    pub numbers: Range<usize>,
    pub(super) portion: Portion<'a>,
}

/// How much of a surface is meant.
pub(super) enum Portion<'a> {
    All,
    /// One group of a mesh.
    Group(&'a Field, &'a str),
    /// What bounds these materials, which share a name.
    Materials(Vec<usize>),
}

/// All the names of a problem's surfaces. Of two that are spelt alike, the first counts.
pub(crate) struct SurfaceNames<'a> {
    problem: &'a Problem,
    known: Vec<(String, Surfaces<'a>)>,
    /// The places in `known` of the names that are alike in lower case.
    places: HashMap<String, Vec<usize>>,
}

impl<'a> SurfaceNames<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let mut names = Self { problem, known: Vec::new(), places: HashMap::new() };
        let mut add = |name: String, numbers, portion| {
            names.places.entry(name.to_ascii_lowercase()).or_default().push(names.known.len());
            names.known.push((name, Surfaces { numbers, portion }));
        };
        let of_entry = |entry: usize| FACE_NAMES.len() + entry..FACE_NAMES.len() + entry + 1;
        for (entry, (name, _)) in problem.domain.iter().enumerate() {
            add(name.clone(), of_entry(entry), Portion::All);
        }
        let faces = 2 * problem.grid.dim();
        (0..faces).for_each(|face| add(FACE_NAMES[face].into(), face..face + 1, Portion::All));
        add("box".into(), 0..faces, Portion::All);
        add("all".into(), 0..problem.surface_count(), Portion::All);
        if problem.image.is_some() {
            add("image".into(), of_entry(0), Portion::All);
        }
        let materials = problem.material_names();
        for entry in problem.unions.iter().map(|assembly| assembly.entry) {
            for (material, numbers) in materials.stated() {
                let name = format!("{}.{material}", problem.domain[entry].0);
                add(name, of_entry(entry), Portion::Materials(numbers.to_vec()));
            }
        }
        for (entry, (name, set)) in problem.domain.iter().enumerate() {
            for group in set.function.groups() {
                add(format!("{name}.{group}"), of_entry(entry), Portion::Group(set, group));
            }
        }
        names
    }

    /// The part of the boundary that `name` stands for.
    pub fn get(&self, name: &str) -> Result<&Surfaces<'a>> {
        let Some(places) = self.places.get(&name.to_ascii_lowercase()) else {
            let known = choices(name, "names", self.known.iter().map(|(known, _)| &known[..]));
            return Err(Error::Invalid(format!("unknown boundary name \"{name}\"; {known}")));
        };
        let place = places.iter().find(|&&place| self.known[place].0 == name);
        let (surfaces, periodic) =
            (&self.known[*place.unwrap_or(&places[0])].1, self.problem.periodic_axes());
        if surfaces.numbers.clone().all(|face| periodic.get(face / 2) == Some(&true)) {
            return Err(Error::Invalid(format!(
                "\"{name}\" is periodic, so it is no boundary and takes no condition; remove the condition, or that axis from periodic"
            )));
        }
        Ok(surfaces)
    }
}

impl Problem {
    /// The number of surfaces: the box's faces, and the level sets or the image's surface.
    pub(crate) fn surface_count(&self) -> usize {
        FACE_NAMES.len() + self.domain.len() + usize::from(self.image.is_some())
    }
}
