//! The pairs of materials that touch, and which interface condition applies to each.

use std::collections::BTreeMap;

use crate::dofs::Space;
use crate::error::Result;
use crate::geometry::Interface;
use crate::problem::Problem;

/// Materials that share less of a cell's face than this meet only in an edge or a point.
const LEAST_SHARED: f64 = 1e-9;

/// Two materials that have an interface on some rank.
pub(crate) struct MaterialPair {
    /// In the order of their condition, or else in that of the problem, with material 0 last.
    pub materials: [usize; 2],
    /// The first interface condition that matches them.
    pub condition: Option<usize>,
    /// In grid units; zero if they meet only in an edge or a point.
    pub measure: f64,
    /// The contact resistance, in the problem's units.
    pub resistance: f64,
}

pub(crate) struct MaterialPairs {
    pub all: Vec<MaterialPair>,
    /// The measure of each interface condition, in grid units.
    pub measures: Vec<f64>,
    /// For each interface of the domain: its pair, and the side that has the pair's first material.
    places: Vec<(u32, u8)>,
}

impl MaterialPairs {
    pub fn new(problem: &Problem, space: &Space) -> Result<Self> {
        let (domain, names) = (&space.domain, problem.interface_names()?);
        let materials_of = |at: &Interface| at.subcells.map(|at| domain.subcell(at).material);
        let sides = Vec::from_iter(domain.interfaces.all.iter().map(materials_of));
        let shared = shared_measures(problem, space, &sides)?;
        let titles = Vec::from_iter((0..domain.whole.len()).map(|at| problem.holder_name(at)));

        let count = problem.interfaces.len();
        let (mut all, mut measures, mut is_matched) =
            (Vec::new(), vec![0.0; count], vec![false; count]);
        for (&key, &[in_section, measure]) in &shared {
            let mut materials = key.map(|rank| rank.wrapping_add(1));
            if key[0] == key[1] {
                // The arms of one thin layer.
                all.push(MaterialPair {
                    materials,
                    condition: None,
                    measure: 0.0,
                    resistance: 0.0,
                });
                continue;
            }
            let matching = || names.matching(materials.map(|material| &titles[material][..]));
            let condition = matching().min();
            let measure = if in_section > LEAST_SHARED { measure } else { 0.0 };
            matching().for_each(|condition| is_matched[condition] |= measure > 0.0);
            condition.iter().for_each(|&condition| measures[condition] += measure);
            let stated = condition.map(|condition| &problem.interfaces[condition]);
            if stated.is_some_and(|stated| stated.first != titles[materials[0]]) {
                materials.reverse();
            }
            let own = materials.iter().filter_map(|&at| Some(problem.stated(at)?.contact));
            let resistance = stated.and_then(|at| at.contact).unwrap_or_else(|| own.sum());
            all.push(MaterialPair { materials, condition, measure, resistance });
        }
        if let Some(unused) = measures.iter().position(|&measure| measure == 0.0) {
            let condition = &problem.interfaces[unused];
            return Err(condition.refuse(&match is_matched[unused] {
                true => {
                    "applies nowhere, since earlier interfaces have all of it; put it before them"
                        .into()
                }
                false => never_touch(&condition.first, &all, &titles),
            }));
        }
        let keys = Vec::from_iter(shared.into_keys());
        let place = |sides: [usize; 2]| {
            let pair = keys.partition_point(|&other| other < key(sides));
            (pair as u32, u8::from(all[pair].materials != sides))
        };
        let places = sides.into_iter().map(place).collect();
        Ok(Self { all, measures, places })
    }

    /// The number of an interface's pair, and the side that has the pair's first material.
    pub fn place(&self, interface: usize) -> (usize, usize) {
        let (pair, first_side) = self.places[interface];
        (pair as usize, first_side.into())
    }

    pub fn of(&self, interface: usize) -> &MaterialPair {
        &self.all[self.place(interface).0]
    }
}

/// Orders the pairs, and the two materials of each, as the problem does, with material 0 last.
fn key(materials: [usize; 2]) -> [usize; 2] {
    let [a, b] = materials.map(|material| material.wrapping_sub(1));
    [a.min(b), a.max(b)]
}

/// For the [`key`] of each pair, its measure on all ranks: in the grid, and with the weight of a
/// body of revolution. `sides` has the materials of each interface.
fn shared_measures(
    problem: &Problem,
    Space { grid, domain, .. }: &Space,
    sides: &[[usize; 2]],
) -> Result<BTreeMap<[usize; 2], [f64; 2]>> {
    let add = |sums: &mut BTreeMap<_, [f64; 2]>, key: [usize; 2], terms: [f64; 2]| {
        let sum = sums.entry(key).or_default();
        *sum = [sum[0] + terms[0], sum[1] + terms[1]];
    };
    let (mut own, mut all) = (BTreeMap::new(), BTreeMap::new());
    for (interface, &sides) in domain.interfaces.all.iter().zip(sides) {
        let (cell, mut sums) = (domain.subcell(interface.subcells[0]).cell, [0.0; 2]);
        for facet in interface.facets.iter().filter(|_| domain.partition.owns(cell)) {
            let measure = facet.normal_and_measure(&domain.lattice).1;
            let weight = problem.weight(grid.point(cell, facet.centre(grid.dim()))[0]);
            sums = [sums[0] + measure, sums[1] + weight * measure];
        }
        add(&mut own, key(sides), sums);
    }
    let (keys, sums): (Vec<[usize; 2]>, Vec<[f64; 2]>) = own.into_iter().unzip();
    let ranks = &domain.partition.ranks;
    for (key, sums) in ranks.gather(&keys)?.concat().into_iter().zip(ranks.gather(&sums)?.concat())
    {
        add(&mut all, key, sums);
    }
    Ok(all)
}

/// What to say of a condition on the material `name` that matches none of the `pairs`.
fn never_touch(name: &str, pairs: &[MaterialPair], names: &[String]) -> String {
    const MOST_LISTED: usize = 10;
    let touching = pairs.iter().filter(|pair| pair.measure > 0.0);
    let other = |pair: &MaterialPair| {
        let [a, b] = pair.materials.map(|material| &names[material]);
        [(a, b), (b, a)]
            .into_iter()
            .find(|both| both.0 == name)
            .map(|both| format!("\"{}\"", both.1))
    };
    let mut others = Vec::from_iter(touching.filter_map(other).take(MOST_LISTED));
    others.dedup();
    let touched = if others.is_empty() { "no other material".into() } else { others.join(", ") };
    format!(
        "does not exist, since those materials never touch in a surface: \"{name}\" touches \
         {touched}; if a thin gap lies between them, close it with glue"
    )
}
