//! Conditions where two materials touch.

use std::collections::HashMap;

use super::fields::Field;
use crate::error::{Error, Result, number};
use crate::grid::Grid;

/// What conditions and reports call the part of the domain that no material holds.
pub(crate) const UNCLAIMED: &str = "equation";

/// A source, a jump in `u` or a resistance where two materials touch.
///
/// Materials go by their names, and what none of them holds is named `equation`. The first
/// interface of a [`Problem`](crate::Problem) that matches a pair of materials applies there. The
/// normal of a [field](Field::with_normal) points out of the material that is named first.
///
/// ```
/// use ghostmg::Interface;
///
/// let paste = Interface::between("lid", "die").contact(1e-5).power(2.0);
/// let membrane = Interface::around("cell").jump(-0.07);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct InterfaceCondition {
    pub(crate) first: String,
    /// Without it, every material of another name than the first.
    pub(crate) second: Option<String>,
    pub(crate) source: Option<Field>,
    pub(crate) power: Option<f64>,
    pub(crate) jump: Option<Field>,
    pub(crate) contact: Option<f64>,
}

impl InterfaceCondition {
    /// Where the material `first` touches `second`.
    pub fn between(first: impl Into<String>, second: impl Into<String>) -> Self {
        Self { second: Some(second.into()), ..Self::around(first) }
    }

    /// Where `material` touches any other.
    pub fn around(material: impl Into<String>) -> Self {
        let (second, source, power, jump, contact) = Default::default();
        Self { first: material.into(), second, source, power, jump, contact }
    }

    /// Sets the flux density that is made there, such as a surface charge. With a contact
    /// resistance, it is made halfway through that.
    pub fn source(mut self, source: impl Into<Field>) -> Self {
        self.source = Some(source.into());
        self
    }

    /// In place of a source, gives the source's integral, which is spread evenly.
    pub fn power(mut self, power: f64) -> Self {
        self.power = Some(power);
        self
    }

    /// Sets `u` in the first material less `u` in the second. The drop across a contact resistance
    /// comes on top of it.
    pub fn jump(mut self, jump: impl Into<Field>) -> Self {
        self.jump = Some(jump.into());
        self
    }

    /// Sets the resistance there, in place of [those of the materials](crate::Material::contact).
    pub fn contact(mut self, resistance: f64) -> Self {
        self.contact = Some(resistance);
        self
    }

    /// What messages call it.
    pub(crate) fn title(&self) -> String {
        match &self.second {
            Some(second) => format!("the interface between \"{}\" and \"{second}\"", self.first),
            None => format!("the interface around \"{}\"", self.first),
        }
    }

    /// The error for a `fault` of it, which completes a sentence.
    pub(crate) fn refuse(&self, fault: &str) -> Error {
        Error::Invalid(format!("{} {fault}", self.title()))
    }

    /// Checks its values, and returns warnings for the report.
    pub(super) fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        if self.power.is_some() && self.source.is_some() {
            return Err(self.refuse("has both power and source; give the total or the density"));
        }
        if let Some(power) = self.power.filter(|power| !power.is_finite()) {
            return Err(self.refuse(&format!("has a power of {power}, but it must be finite")));
        }
        if let Some(contact) = self.contact.filter(|value| !(0.0..f64::INFINITY).contains(value)) {
            return Err(self.refuse(&format!(
                "has a contact resistance of {}, but it must be finite and not negative",
                number(contact)
            )));
        }
        if self.jump.is_some() && self.second.as_ref() == Some(&self.first) {
            return Err(self.refuse("has a jump, whose sign needs two different names"));
        }
        let fields = self.source.iter().chain(&self.jump).map(|field| field.function.check(grid));
        Ok(fields.collect::<Result<Vec<_>>>()?.concat())
    }
}

/// The numbers of a problem's interface conditions, by the names that they give.
#[derive(Default)]
pub(crate) struct InterfaceNames<'a>(HashMap<(&'a str, Option<&'a str>), usize>);

impl<'a> InterfaceNames<'a> {
    /// Adds the next condition, unless one has the same names.
    pub(super) fn add(&mut self, condition: &'a InterfaceCondition) -> Result<()> {
        let (key, number) = (key(&condition.first, condition.second.as_deref()), self.0.len());
        match self.0.insert(key, number) {
            Some(_) => Err(condition.refuse("is given twice; put all its keys in one entry")),
            None => Ok(()),
        }
    }

    /// The conditions that match where materials of these names touch.
    pub fn matching(&self, [a, b]: [&'a str; 2]) -> impl Iterator<Item = usize> {
        let keys = [key(a, Some(b)), (a, None), (b, None)];
        let keys = keys.into_iter().take(if a == b { 1 } else { 3 });
        keys.filter_map(|key| self.0.get(&key).copied())
    }
}

/// The same for either order of two names.
fn key<'a>(first: &'a str, second: Option<&'a str>) -> (&'a str, Option<&'a str>) {
    second.map_or((first, None), |second| (first.min(second), Some(first.max(second))))
}
