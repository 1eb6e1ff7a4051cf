//! Materials: parts of the domain with coefficients of their own.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::fields::Field;
use crate::error::{Error, Result, choices, number};
use crate::grid::Grid;

/// A part of the domain with its own diffusion, reaction and source, and a sharp surface.
///
/// The first material of a [`Problem`](crate::Problem) that contains a point applies there. What a
/// material does not set, it takes from the problem.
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
    pub(crate) place: MaterialPlace,
    pub(crate) diffusion: Option<Field>,
    pub(crate) reaction: Option<Field>,
    pub(crate) source: Option<Field>,
    pub(crate) power: Option<f64>,
    pub(crate) contact: f64,
}

/// Where a material is.
#[derive(Clone, Debug)]
pub(crate) enum MaterialPlace {
    /// Where this level set is negative.
    Region(Field),
    /// In the voxels of an image that have these values.
    Labels(RangeInclusive<f64>),
}

impl Material {
    fn new(place: MaterialPlace) -> Self {
        let (name, diffusion, reaction, source, power) = Default::default();
        Self { name, place, diffusion, reaction, source, power, contact: 0.0 }
    }

    /// The material that lies where `level_set` is negative.
    pub fn region(level_set: impl Into<Field>) -> Self {
        Self::new(MaterialPlace::Region(level_set.into()))
    }

    /// The material of the voxels of an image whose values are among `labels`.
    pub fn labels(labels: RangeInclusive<f64>) -> Self {
        Self::new(MaterialPlace::Labels(labels))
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
    pub(crate) fn check(&self, name: &str, grid: &Grid) -> Result<Vec<String>> {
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
            MaterialPlace::Region(region) => Some(region),
            MaterialPlace::Labels(labels) if labels.is_empty() => {
                let (low, high) = (number(*labels.start()), number(*labels.end()));
                return refuse(format!("has no label from {low} to {high}; give the lower first"));
            }
            MaterialPlace::Labels(_) => None,
        };
        let fields = [
            ("region", region),
            ("diffusion", self.diffusion.as_ref()),
            ("reaction", self.reaction.as_ref()),
            ("source", self.source.as_ref()),
        ];
        let mut warnings = Vec::new();
        for (key, field) in fields.into_iter().filter_map(|(key, field)| Some((key, field?))) {
            warnings.extend(field.check_in_volume(&format!("the {key} of \"{name}\""), grid)?);
        }
        Ok(warnings)
    }
}

/// The numbers of the stated materials, from 1, by name. Several may share a name.
pub(crate) struct MaterialNames(BTreeMap<String, Vec<usize>>);

impl MaterialNames {
    pub(super) fn new(names: impl Iterator<Item = String>) -> Self {
        let mut numbers = BTreeMap::<_, Vec<_>>::new();
        names.zip(1..).for_each(|(name, number)| numbers.entry(name).or_default().push(number));
        Self(numbers)
    }

    pub fn stated(&self) -> impl Iterator<Item = (&str, &[usize])> {
        self.0.iter().map(|(name, numbers)| (&name[..], &numbers[..]))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn get_stated(&self, name: &str) -> Result<&[usize]> {
        self.0.get(name).map(Vec::as_slice).ok_or_else(|| {
            let known = choices(name, "materials", self.stated().map(|(name, _)| name));
            Error::Invalid(format!("unknown material \"{name}\"; {known}"))
        })
    }
}
