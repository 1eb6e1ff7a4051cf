//! Materials: parts of the domain with coefficients of their own.

use std::ops::RangeInclusive;

use super::field::Field;
use super::statement::Problem;
use crate::error::{Error, Result, number};

/// A part of the domain with its own diffusion, reaction and source, and a sharp surface.
///
/// The first material of a [`Problem`] that holds a point applies there. What a material does not
/// set, it takes from the problem.
///
/// ```
/// use ghostmg::{Material, Point};
///
/// let core = Material::region(|[x, y, _]: Point| x.hypot(y) - 0.4)
///     .named("core")
///     .diffusion(20.0)
///     .power(10.0)
///     .contact(0.25);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Material {
    pub(crate) name: Option<String>,
    pub(crate) place: Place,
    pub(crate) diffusion: Option<Field>,
    pub(crate) reaction: Option<Field>,
    pub(crate) source: Option<Field>,
    pub(crate) power: Option<f64>,
    pub(crate) contact: f64,
}

/// Where a material is.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    /// Where this level set is negative.
    Region(Field),
    /// In the voxels of an image that have these values.
    Labels(RangeInclusive<f64>),
}

impl Material {
    fn new(place: Place) -> Self {
        Self {
            name: None,
            place,
            diffusion: None,
            reaction: None,
            source: None,
            power: None,
            contact: 0.0,
        }
    }

    /// The material that lies where `level_set` is negative.
    pub fn region(level_set: impl Into<Field>) -> Self {
        Self::new(Place::Region(level_set.into()))
    }

    /// The material of the voxels of an image whose values are among `labels`.
    pub fn labels(labels: RangeInclusive<f64>) -> Self {
        Self::new(Place::Labels(labels))
    }

    /// Names it in the report. Without a name it is `material 1`, `material 2`, and so on.
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Sets its diffusion, which must be positive.
    pub fn diffusion(mut self, diffusion: impl Into<Field>) -> Self {
        self.diffusion = Some(diffusion.into());
        self
    }

    /// Sets its reaction, which must not be negative.
    pub fn reaction(mut self, reaction: impl Into<Field>) -> Self {
        self.reaction = Some(reaction.into());
        self
    }

    /// Sets its source.
    pub fn source(mut self, source: impl Into<Field>) -> Self {
        self.source = Some(source.into());
        self
    }

    /// In place of a source, gives the source's integral, which is spread evenly.
    pub fn power(mut self, power: f64) -> Self {
        self.power = Some(power);
        self
    }

    /// Puts a resistance where it touches another material: the jump in `u` over the flux density.
    /// Where both have one, the two add up.
    pub fn contact(mut self, resistance: f64) -> Self {
        self.contact = resistance;
        self
    }

    /// Checks all that needs no sampling, and returns warnings for the report.
    pub(crate) fn check(&self, name: &str, problem: &Problem) -> Result<Vec<String>> {
        let refuse =
            |fault: String| Err(Error::Invalid(format!("the material \"{name}\" {fault}")));
        if self.power.is_some() && self.source.is_some() {
            return refuse("has both power and source; give the total or the density".into());
        }
        if let Some(power) = self.power.filter(|power| !power.is_finite()) {
            return refuse(format!("has a power of {power}, but it must be finite"));
        }
        if !(0.0..f64::INFINITY).contains(&self.contact) {
            return refuse(format!(
                "has a contact resistance of {}, but it must be finite and not negative",
                number(self.contact)
            ));
        }
        let region = match &self.place {
            Place::Region(region) => Some(region),
            Place::Labels(labels) if labels.is_empty() => {
                let (low, high) = (number(*labels.start()), number(*labels.end()));
                return refuse(format!("has no label from {low} to {high}; give the lower first"));
            }
            Place::Labels(_) => None,
        };
        let fields = [
            ("region", region),
            ("diffusion", self.diffusion.as_ref()),
            ("reaction", self.reaction.as_ref()),
            ("source", self.source.as_ref()),
        ];
        let mut warnings = Vec::new();
        for (key, field) in fields.into_iter().filter_map(|(key, field)| Some((key, field?))) {
            warnings
                .extend(problem.check_volume_field(&format!("the {key} of \"{name}\""), field)?);
        }
        Ok(warnings)
    }
}

/// Inside the solver, material 0 is what no stated material covers, and the stated ones follow it.
/// The level sets are numbered likewise: those of the domain, and then the regions.
impl Problem {
    /// The name in reports and messages of the stated material with this place in the list.
    pub(crate) fn material_name(&self, number: usize) -> String {
        self.materials[number].name.clone().unwrap_or_else(|| format!("material {}", number + 1))
    }

    /// Checks the stated material with this place in the list, and returns warnings for the report.
    pub(crate) fn check_material(&self, number: usize) -> Result<Vec<String>> {
        self.materials[number].check(&self.material_name(number), self)
    }

    /// The statement of a material, unless it is material 0.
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
            Place::Region(region) => Some(region),
            Place::Labels(_) => None,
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
