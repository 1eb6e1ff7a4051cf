//! What lies where: the domain and the materials together, as one list of rules.

use crate::problem::{Csg, SetMembership, SetOperation};

/// What lies at a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Label {
    /// The material with this number.
    Inside(usize),
    /// No domain: the level set with this number excludes the point.
    Outside(usize),
}

/// A decision list over numbered primitives: the first region that holds a point gives its label.
#[derive(Clone)]
pub(crate) struct Rules {
    /// What each level set of the domain excludes, and then the regions of the materials.
    pub regions: Vec<(Label, Csg<usize>)>,
    pub otherwise: Label,
}

impl Label {
    pub fn is_outside(self) -> bool {
        matches!(self, Self::Outside(_))
    }
}

impl Rules {
    /// The rules with each primitive replaced, and without those that then decide nothing. Near any
    /// one place, thousands of primitives come down to two or three.
    pub fn substitute(&self, by: &mut dyn FnMut(&usize) -> Csg<usize>) -> Self {
        let (mut regions, mut otherwise) = (Vec::new(), self.otherwise);
        for (label, region) in &self.regions {
            match region.substitute(by) {
                Csg::Constant(false) => {}
                Csg::Constant(true) => {
                    otherwise = *label;
                    break;
                }
                region => regions.push((*label, region)),
            }
        }
        if otherwise.is_outside() {
            regions.clear();
        }
        Self { regions, otherwise }
    }

    /// The rules where it is known of some primitives whether each `is_negative` throughout.
    pub fn given(&self, is_negative: &mut dyn FnMut(usize) -> Option<bool>) -> Self {
        self.substitute(&mut |&at| is_negative(at).map_or(Csg::Primitive(at), Csg::Constant))
    }

    /// The primitives that they use, in rising order.
    pub fn primitives(&self) -> Vec<usize> {
        let mut all = Vec::new();
        self.regions.iter().for_each(|(_, region)| region.for_each(&mut |&at| all.push(at)));
        all.sort_unstable();
        all.dedup();
        all
    }

    /// The label where these signs of the primitives hold.
    ///
    /// # Errors
    /// The first primitive whose sign is unknown and matters.
    pub fn label(&self, is_negative: &impl Fn(&usize) -> Option<bool>) -> Result<Label, usize> {
        for (label, region) in &self.regions {
            let mut open = match region.evaluate(is_negative) {
                Some(true) => return Ok(*label),
                Some(false) => continue,
                None => region,
            };
            while let Some(next) =
                open.operands().iter().find(|at| at.evaluate(is_negative).is_none())
            {
                open = next;
            }
            if let Csg::Primitive(primitive) = open {
                return Err(*primitive);
            }
        }
        Ok(self.otherwise)
    }

    /// The level set that has a hole of no thickness on a facet, given whether each primitive is
    /// negative on either of its `sides`.
    pub fn slit(&self, sides: &impl Fn(&usize) -> [bool; 2]) -> Option<usize> {
        let across = |primitive: &usize| {
            let sides = sides(primitive);
            AcrossFacet { sides, on: sides[0] || sides[1] }
        };
        self.regions.iter().find_map(|(label, region)| match *label {
            Label::Outside(set) if region.evaluate(&across).on => Some(set),
            _ => None,
        })
    }

    /// Whether the domain may have a [slit](Rules::slit): it excludes an intersection.
    pub fn may_slit(&self) -> bool {
        fn intersects(tree: &Csg<usize>, is_complemented: bool) -> bool {
            let flips = matches!(tree, Csg::Complement(_));
            matches!(tree, Csg::Combination(SetOperation::Intersection, _) if !is_complemented)
                || tree.operands().iter().any(|at| intersects(at, is_complemented != flips))
        }
        self.regions.iter().any(|(label, region)| label.is_outside() && intersects(region, false))
    }
}

/// Whether a region holds the two sides of a facet, and the facet itself.
///
/// A primitive includes its surface, so two that only touch intersect in a solid of no thickness,
/// and the complement of that is a slit. Any other two regions that touch are joined by a union.
#[derive(Clone, Copy)]
struct AcrossFacet {
    sides: [bool; 2],
    on: bool,
}

impl SetMembership for AcrossFacet {
    fn constant(holds: bool) -> Self {
        Self { sides: [holds; 2], on: holds }
    }

    fn complement(self) -> Self {
        Self { sides: self.sides.map(|holds| !holds), on: !self.on }
    }

    fn union(self, other: Self) -> Self {
        let touch = self.sides[0] != self.sides[1] && other.sides == self.complement().sides;
        let sides = [0, 1].map(|side| self.sides[side] || other.sides[side]);
        Self { sides, on: self.on || other.on || touch }
    }

    fn intersection(self, other: Self) -> Self {
        let sides = [0, 1].map(|side| self.sides[side] && other.sides[side]);
        Self { sides, on: self.on && other.on }
    }
}
