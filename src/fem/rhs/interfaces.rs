//! The load of the sources and the jumps on material interfaces.

use std::array::from_fn;
use std::iter::zip;

use crate::dofs::Space;
use crate::error::Result;
use crate::fem::forms::{Forms, InterfaceForms, InterfaceLoad, shifted_points};
use crate::geometry::BLOCK_CELLS;
use crate::linalg::Column;
use crate::parallel;
use crate::problem::{Field, InterfaceCondition, Points, Range};
use crate::sort;

/// What the interface conditions give besides [sources](super::load::PatchTerms::sources).
#[derive(Clone, Default)]
pub(crate) struct InterfaceTerms {
    /// The load of the jumps at the patch DoFs; empty if no interface has data. It sums to zero on
    /// each component, and is kept apart so that its large terms hide no imbalance of the others.
    pub jumps: Vec<f64>,
    /// The sum of the load on each side of each interface; empty likewise.
    pub totals: Vec<[f64; 2]>,
}

impl InterfaceTerms {
    /// Integrates the [`fields`](super::Data::interfaces) of the conditions, and adds their sources to
    /// those at the patch DoFs.
    pub(super) fn new(
        space: &Space,
        forms: &Forms,
        mut fields: Vec<[Option<Field>; 2]>,
        sources: &mut [f64],
    ) -> Result<Self> {
        let (interfaces, conditions) = (&space.domain.interfaces.all, &forms.problem.interfaces);
        for (at, [source, _]) in fields.iter_mut().enumerate() {
            // A power is spread evenly over its interface.
            let total = source.as_ref().and_then(|source| source.function.constant(&space.grid));
            if let Some(total) = total.filter(|_| conditions[at].power.is_some()) {
                let measure = forms.pairs.measures[at] * forms.units.measure(space.grid.dim() - 1);
                *source = Some((total / measure).into());
            }
        }
        let has_data = |condition: &usize| fields[*condition].iter().any(Option::is_some);
        let loaded = (0..interfaces.len())
            .filter_map(|at| Some((forms.pairs.of(at).condition.filter(has_data)?, at)));
        let groups = sort::groups(loaded);
        if groups.is_empty() {
            return Ok(Self::default());
        }
        let batches = groups.iter().flat_map(|(condition, numbers)| {
            numbers.chunks(BLOCK_CELLS).map(move |numbers| (*condition, numbers))
        });
        let loads = parallel::map(batches, |(condition, numbers)| {
            integrate((space, forms), &conditions[condition], &fields[condition], numbers)
        });
        let (mut jumps, mut totals) = (vec![0.0; sources.len()], vec![[0.0; 2]; interfaces.len()]);
        for batch in loads {
            for (number, InterfaceLoad { of_source, of_jump }) in batch? {
                for (side, subcell) in interfaces[number].subcells.into_iter().enumerate() {
                    for (c, at) in space.patch_numbers(subcell).enumerate() {
                        sources[at] += of_source[side][c];
                        jumps[at] += of_jump[side][c];
                    }
                }
                let sum = |column: &Column| column.iter().sum::<f64>();
                totals[number] = from_fn(|side| sum(&of_source[side]) + sum(&of_jump[side]));
            }
        }
        Ok(Self { jumps, totals })
    }

    /// The load of the jumps at one patch DoF.
    #[inline]
    pub fn jump(&self, dof: usize) -> f64 {
        self.jumps.get(dof).copied().unwrap_or(0.0)
    }
}

/// The load on each of the interfaces with these `numbers`, which have one `condition`. `fields` are
/// its source and its jump.
fn integrate(
    (space, forms): (&Space, &Forms),
    condition: &InterfaceCondition,
    fields: &[Option<Field>; 2],
    numbers: &[usize],
) -> Result<Vec<(usize, InterfaceLoad)>> {
    let (Space { grid, domain, .. }, mut at, mut normals) = (space, Vec::new(), Vec::new());
    // The forms look from an interface's first side, and the data from the first material.
    let sign = |number: usize| [1.0, -1.0][forms.pairs.place(number).1];
    let mut starts = Vec::with_capacity(numbers.len());
    for &number in numbers {
        let interface = &domain.interfaces.all[number];
        let (first, share) = (
            domain.subcell(interface.subcells[0]),
            forms.constants_of(space, interface.subcells[0]).share,
        );
        let place = grid.placer(first.cell);
        starts.push(at.len());
        for facet in &interface.facets {
            at.extend(
                shifted_points(&domain.lattice, first, share, facet).map(|(_, local)| place(local)),
            );
            let normal = facet.normal_and_measure(&domain.lattice).0;
            normals.resize(at.len(), normal.map(|part| sign(number) * part));
        }
    }
    let mut values = [vec![0.0; at.len()], vec![0.0; at.len()]];
    for ((field, key), values) in zip(fields, ["source", "jump"]).zip(&mut values) {
        let Some(field) = field else { continue };
        let name = format!("the {key} on {}", condition.title());
        field.evaluate(
            &name,
            Range::Finite,
            Points { grid, at: &at, normals: &normals },
            values,
        )?;
    }
    let load = |(&number, start): (&usize, usize)| {
        let data = zip(&values[0][start..], &values[1][start..]);
        let data = data.map(|(&source, jump)| [source, sign(number) * jump]);
        (number, InterfaceForms::new(space, forms, number).load(data))
    };
    Ok(zip(numbers, starts).map(load).collect())
}
