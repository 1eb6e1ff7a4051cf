//! The whole problem: `-div(k grad u) + c u = f` on a domain, with boundary conditions.

use super::boundary::{Boundary, Condition, FACE_NAMES, Surfaces};
use super::fields::Field;
use super::image::Image;
use super::material::{Material, MaterialPlace};
use crate::error::{Error, Result, closest};
use crate::grid::Grid;

/// The most names in a message. A mesh may have thousands of groups.
const MOST_LISTED: usize = 50;

/// The equation `-div(diffusion grad u) + reaction u = source` on a domain inside a grid.
///
/// A new problem is Laplace's equation on the whole box, insulated all round. Cloning is cheap.
#[derive(Clone, Debug)]
#[must_use]
pub struct Problem {
    pub(crate) grid: Grid,
    pub(crate) image: Option<Image>,
    /// Whether it is a sample for an effective conductivity, whose results hold the flux density.
    #[cfg_attr(not(feature = "files"), expect(dead_code))]
    pub(crate) is_sample: bool,
    pub(crate) domain: Vec<(String, Field)>,
    pub(crate) source: Field,
    pub(crate) diffusion: Field,
    pub(crate) reaction: Field,
    pub(crate) exact: Option<Field>,
    pub(crate) materials: Vec<Material>,
    pub(crate) boundaries: Vec<Boundary>,
    pub(crate) probes: Vec<Vec<f64>>,
    /// The position and the power of each point source.
    pub(crate) points: Vec<(Vec<f64>, f64)>,
    pub(crate) axisymmetric: bool,
    /// The periodic axes, as they were given.
    pub(crate) joined: Vec<usize>,
}

impl Problem {
    /// Laplace's equation on the whole of `grid`.
    pub fn new(grid: Grid) -> Self {
        Self {
            grid,
            image: None,
            is_sample: false,
            domain: Vec::new(),
            source: 0.0.into(),
            diffusion: 1.0.into(),
            reaction: 0.0.into(),
            exact: None,
            materials: Vec::new(),
            boundaries: Vec::new(),
            probes: Vec::new(),
            points: Vec::new(),
            axisymmetric: false,
            joined: Vec::new(),
        }
    }

    /// Laplace's equation on the voxels of `image`, with a cell for each unless it is refined.
    ///
    /// The domain is the voxels of the [materials](Material::labels) that are added. Its surface
    /// inside the box is named `image`. Voxels that meet only at an edge or a corner are not joined.
    ///
    /// # Errors
    /// As for [`Grid::with_cells`].
    pub fn on_image(image: &Image) -> Result<Self> {
        Ok(Self { image: Some(image.clone()), ..Self::new(image.grid()?) })
    }

    /// Keeps only the part of the domain where `level_set` is negative. Boundary conditions refer
    /// to its zero contour by `name`.
    pub fn domain(mut self, name: impl Into<String>, level_set: impl Into<Field>) -> Self {
        self.domain.push((name.into(), level_set.into()));
        self
    }

    /// Sets the source, which is 0 at first.
    pub fn source(mut self, source: impl Into<Field>) -> Self {
        self.source = source.into();
        self
    }

    /// Sets the diffusion, which is 1 at first. It must be positive.
    pub fn diffusion(mut self, diffusion: impl Into<Field>) -> Self {
        self.diffusion = diffusion.into();
        self
    }

    /// Sets the reaction, which is 0 at first. It must not be negative.
    pub fn reaction(mut self, reaction: impl Into<Field>) -> Self {
        self.reaction = reaction.into();
        self
    }

    /// Gives the exact solution, so that the report holds the error norms.
    pub fn exact(mut self, exact: impl Into<Field>) -> Self {
        self.exact = Some(exact.into());
        self
    }

    /// Adds a material, which applies where none of those already there does.
    pub fn material(mut self, material: Material) -> Self {
        self.materials.push(material);
        self
    }

    /// Adds a source at one point, whose integral is `power`.
    pub fn point(mut self, at: impl AsRef<[f64]>, power: f64) -> Self {
        self.points.push((at.as_ref().to_vec(), power));
        self
    }

    /// Makes a 2D problem the section of a body of revolution: x is the radius, and y the axis.
    /// Volumes, fluxes and powers are those of the whole body.
    pub fn axisymmetric(mut self) -> Self {
        self.axisymmetric = true;
        self
    }

    /// Joins the two faces of the box across `axis`, from 0 for x. Level sets and data should then
    /// match on those faces, which take no boundary condition. Call it again for more axes.
    pub fn periodic(mut self, axis: usize) -> Self {
        self.joined.push(axis);
        self
    }

    /// Adds a boundary condition, after those already there.
    pub fn boundary(mut self, boundary: Boundary) -> Self {
        self.boundaries.push(boundary);
        self
    }

    /// Asks for the value and the gradient at a point in the report.
    pub fn probe(mut self, at: impl AsRef<[f64]>) -> Self {
        self.probes.push(at.as_ref().to_vec());
        self
    }

    /// The same problem on another grid.
    pub fn with_grid(mut self, grid: Grid) -> Self {
        self.grid = grid;
        self
    }

    /// The grid that the problem is posed on.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The name of boundary condition `condition` in reports and messages.
    pub(crate) fn boundary_name(&self, condition: usize) -> String {
        let name = self.boundaries[condition].name.clone();
        name.unwrap_or_else(|| format!("boundary {}", condition + 1))
    }

    /// The weight of an integral at this abscissa: 2πx if axisymmetric, and otherwise 1.
    #[inline]
    pub(crate) fn weight(&self, x: f64) -> f64 {
        if self.axisymmetric { std::f64::consts::TAU * x } else { 1.0 }
    }

    /// Checks that an axisymmetric problem has a grid that can be revolved.
    pub(crate) fn check_axis(&self) -> Result<()> {
        let fault = match (self.grid.dim(), self.grid.min()[0]) {
            (2, 0.0..) => return Ok(()),
            _ if !self.axisymmetric => return Ok(()),
            (2, least) => {
                format!("x is the radius, which cannot be negative, but it starts at {least}")
            }
            (dim, _) => {
                format!("it must be 2D, with x the radius and y the axis, but it is {dim}D")
            }
        };
        Err(Error::Invalid(format!("the grid is axisymmetric, so {fault}")))
    }

    /// Whether each axis is periodic.
    pub(crate) fn periodic_axes(&self) -> [bool; 3] {
        std::array::from_fn(|axis| self.joined.contains(&axis))
    }

    /// Checks that each periodic axis exists and is not a radius.
    pub(crate) fn check_periodic(&self) -> Result<()> {
        let dim = self.grid.dim();
        let fault = match self.joined.iter().find(|&&axis| axis >= dim) {
            Some(&axis) => {
                let name = "xyz".get(axis..=axis).map_or_else(|| axis.to_string(), String::from);
                format!("the grid is {dim}D, so it has no axis {name} to be periodic along")
            }
            None if self.axisymmetric && self.joined.contains(&0) => {
                "the grid is axisymmetric, so x is the radius and cannot be periodic".into()
            }
            None => return Ok(()),
        };
        Err(Error::Invalid(fault))
    }

    /// The part of the boundary that `name` stands for.
    pub(crate) fn surfaces(&self, name: &str) -> Result<Surfaces<'_>> {
        let faces = &FACE_NAMES[..2 * self.grid.dim()];
        let first_set = FACE_NAMES.len();
        let sets = || self.domain.iter().zip(first_set..);
        let mut known: Vec<(String, Surfaces<'_>)> = Vec::new();
        let mut add =
            |name: &str, numbers, group| known.push((name.into(), Surfaces { numbers, group }));
        sets().for_each(|((name, _), number)| add(name, number..number + 1, None));
        faces.iter().zip(0..).for_each(|(face, number)| add(face, number..number + 1, None));
        add("box", 0..faces.len(), None);
        add("all", 0..self.surface_count(), None);
        if self.image.is_some() {
            add("image", first_set..first_set + 1, None);
        }
        for ((name, set), number) in sets() {
            for group in set.function.groups() {
                add(&format!("{name}.{group}"), number..number + 1, Some((set, group)));
            }
        }
        let found = (known.iter().find(|(known, _)| known == name))
            .or_else(|| known.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)));
        let is_periodic = |face: usize| face < faces.len() && self.joined.contains(&(face / 2));
        if found.is_some_and(|(_, surfaces)| surfaces.numbers.clone().all(is_periodic)) {
            return Err(Error::Invalid(format!(
                "\"{name}\" is periodic, so it is no boundary and takes no condition; remove the condition, or that axis from periodic"
            )));
        }
        found.map(|(_, surfaces)| surfaces.clone()).ok_or_else(|| {
            let known: Vec<&str> = known.iter().map(|(name, _)| name.as_str()).collect();
            let hint = closest(name, known.iter().copied())
                .map_or_else(String::new, |near| format!(" did you mean \"{near}\"?"));
            let more = if known.len() > MOST_LISTED { " and more" } else { "" };
            Error::Invalid(format!(
                "unknown boundary name \"{name}\";{hint} the names here are {}{more}",
                known[..known.len().min(MOST_LISTED)].join(", ")
            ))
        })
    }

    /// The number of surfaces: the box's faces, and the level sets or the image's surface.
    pub(crate) fn surface_count(&self) -> usize {
        FACE_NAMES.len() + self.domain.len() + usize::from(self.image.is_some())
    }

    /// Checks all that needs no sampling, and returns warnings for the report. Warnings about the
    /// source, the boundary values and the exact solution are left to the code that sets them.
    pub(crate) fn check(&self) -> Result<Vec<String>> {
        self.check_axis()?;
        self.check_periodic()?;
        let mut warnings = Vec::new();
        for (i, (name, level_set)) in self.domain.iter().enumerate() {
            if self.domain[..i].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::Invalid(format!("two level sets are named \"{name}\"")));
            }
            warnings
                .extend(self.check_volume_field(&format!("the level set \"{name}\""), level_set)?);
        }
        warnings.extend(self.check_volume_field("the diffusion", &self.diffusion)?);
        warnings.extend(self.check_volume_field("the reaction", &self.reaction)?);
        self.check_volume_field("the source", &self.source)?;
        if let Some(exact) = &self.exact {
            self.check_volume_field("the exact solution", exact)?;
        }
        for number in 0..self.materials.len() {
            warnings.extend(self.check_material(number)?);
        }
        for boundary in &self.boundaries {
            for name in &boundary.on {
                self.surfaces(name)?;
            }
            boundary.value.function.check(&self.grid)?;
            if let Some(test) = &boundary.test {
                warnings.extend(test.function.check(&self.grid)?);
            }
            if let Condition::Robin { coefficient } = &boundary.condition {
                warnings.extend(coefficient.function.check(&self.grid)?);
            }
        }
        let dim = self.grid.dim();
        for (at, power) in &self.points {
            if at.len() != dim || at.iter().chain([power]).any(|x| !x.is_finite()) {
                return Err(Error::Invalid(format!(
                    "the point source at {at:?} must have {dim} finite coordinates and a finite power"
                )));
            }
        }
        let is_wrong = |at: &&Vec<f64>| at.len() != dim || at.iter().any(|x| !x.is_finite());
        let Some(at) = self.probes.iter().find(is_wrong) else { return Ok(warnings) };
        Err(Error::Invalid(format!("the probe {at:?} must have {dim} finite coordinates")))
    }

    /// Checks a field that is evaluated away from the boundary.
    pub(crate) fn check_volume_field(&self, name: &str, field: &Field) -> Result<Vec<String>> {
        field.check_in_volume(name, &self.grid)
    }
}

/// Inside the solver, material 0 is what no stated material covers, and the stated ones follow it.
/// The level sets are numbered likewise: those of the domain, and then the regions.
impl Problem {
    /// The name of `materials[number]` in reports and messages.
    pub(crate) fn material_name(&self, number: usize) -> String {
        self.materials[number].name.clone().unwrap_or_else(|| format!("material {}", number + 1))
    }

    /// Checks `materials[number]`, and returns warnings for the report.
    pub(crate) fn check_material(&self, number: usize) -> Result<Vec<String>> {
        self.materials[number].check(&self.material_name(number), &self.grid)
    }

    /// What the user stated for a material, unless it is material 0.
    pub(crate) fn stated(&self, material: usize) -> Option<&Material> {
        self.materials.get(material.checked_sub(1)?)
    }

    /// The diffusion and the reaction of a material.
    pub(crate) fn coefficients_of(&self, material: usize) -> [&Field; 2] {
        let own = self.stated(material);
        [
            own.and_then(|own| own.diffusion.as_ref()).unwrap_or(&self.diffusion),
            own.and_then(|own| own.reaction.as_ref()).unwrap_or(&self.reaction),
        ]
    }

    pub(crate) fn level_sets(&self) -> impl Iterator<Item = &Field> {
        let regions = self.materials.iter().filter_map(|material| match &material.place {
            MaterialPlace::Region(region) => Some(region),
            MaterialPlace::Labels(_) => None,
        });
        self.domain.iter().map(|(_, set)| set).chain(regions)
    }

    pub(crate) fn level_set(&self, number: usize) -> &Field {
        self.level_sets().nth(number).expect("the problem has that level set")
    }

    /// What messages call a level set.
    pub(crate) fn level_set_name(&self, number: usize) -> String {
        match number.checked_sub(self.domain.len()) {
            Some(region) => format!("the region of \"{}\"", self.material_name(region)),
            None => format!("the level set \"{}\"", self.domain[number].0),
        }
    }
}
