//! What holds the level of `u` in each part of the domain.
//!
//! Testing the equations with a constant gives `e · u = Σ b` on each part, where `e = A 1`. So the
//! part's *level*, `Σ b / Σ e`, is known before the solve, and the solver finds only the rest:
//! `A w = b - level e`. Then rounding cannot decide a level that little holds, an offset in the
//! data costs no digits, and a part where nothing flows costs no iterations.
//!
//! A part that nothing holds *floats*. There `e` is `∫ φ_i` and the level is zero, so the same
//! steps take the imbalance out of its load and give `u` zero mean.

use std::ops::Range;

use crate::dofs::Space;
use crate::error::Result;
use crate::fem::forms::Forms;
use crate::operator::Scheme;

use crate::grid::{Run, Vector, corner};

/// A hold is loose under this share of the energy of a function that spans the box.
const LOOSE: f64 = 1e-4;
/// A cycle in single precision cannot find a level that less than this holds.
const UNSEEN: f64 = 1e-11;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Constraint {
    None,
    /// So slight that a small residual says little about the level.
    Weak,
    Firm,
}

pub(crate) struct NullSpace {
    pub kinds: Vec<Constraint>,
    /// `Σ e` on each part.
    pub totals: Vec<f64>,
    /// On all ranks: whether any part floats, and the least hold of those that are loose.
    any_singular: bool,
    loosest: Option<f64>,
    /// The least diffusion and the largest.
    diffusions: [f64; 2],
    /// `e` on the edge; zero at the fixed nodes.
    patch_dofs: Vec<f64>,
    /// The share of that which does not come from the boundary.
    pub edge_in_volume: Vec<f64>,
    /// `∫ c φ_i` at the regular nodes.
    reactions: ModeWeights<Vector<f64>>,
    cell_volume: f64,
}

/// One number for each of some nodes.
pub(crate) enum ModeWeights<V> {
    Uniform(f64),
    Varying(V),
}

impl ModeWeights<&[f64]> {
    #[inline(always)]
    pub fn at(&self, i: usize) -> f64 {
        match self {
            Self::Uniform(weight) => *weight,
            Self::Varying(weights) => weights[i],
        }
    }
}

impl NullSpace {
    pub fn new(space: &Space, forms: &Forms, scheme: &Scheme) -> Result<Self> {
        let (lattice, ranks, joined) =
            (space.lattice(), &space.partition().ranks, &space.components.joined);
        let on_boundary_cells =
            forms.materials.iter().flatten().map(|material| [material.diffusion; 2]);
        let widen = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let diffusions = on_boundary_cells.fold(scheme.diffusion_range(&space.layout), widen);
        let edge_in_volume = edge_reactions(space, forms, scheme);
        let mut null_space = Self {
            kinds: vec![Constraint::Firm; space.components.count],
            totals: Vec::new(),
            any_singular: false,
            loosest: None,
            diffusions: ranks.reduce(diffusions, widen)?,
            patch_dofs: row_sums(space, forms, edge_in_volume.clone()),
            edge_in_volume,
            reactions: stencil_reactions(space, scheme)?,
            cell_volume: lattice.cell_volume(),
        };
        null_space.totals = null_space.weighted_sums(space, None)?;
        // Whether any rank owns a part, and whether it has a fixed node. One that lies in the halo
        // alone is left as it is.
        let mut marks: Vec<u8> = joined.owned.iter().map(|&owned| owned.into()).collect();
        forms.pinned.iter().for_each(|at| marks[space.components.of_subcell(at.subcell)] |= 2);
        joined.combine(&mut marks, |a, b| a | b)?;
        let extent = space.grid.extent() / space.grid.unit();
        let firm = LOOSE * null_space.diffusions[0] * extent.powi(lattice.dim as i32 - 2);
        let mut loosest = f64::INFINITY;
        for ((kind, &total), _) in
            null_space.kinds.iter_mut().zip(&null_space.totals).zip(marks).filter(|at| at.1 == 1)
        {
            if total == 0.0 {
                *kind = Constraint::None;
            } else if total < firm {
                (*kind, loosest) = (Constraint::Weak, loosest.min(total));
            }
        }
        null_space.loosest = Some(ranks.reduce(loosest, f64::min)?).filter(|hold| hold.is_finite());
        null_space.any_singular = ranks.any(null_space.kinds.contains(&Constraint::None))?;
        if null_space.any_singular {
            for (at, &component) in space.patch_dofs.components.iter().enumerate() {
                if null_space.is_singular(component) {
                    (null_space.patch_dofs[at], null_space.edge_in_volume[at]) =
                        (space.patch_dofs.volumes[at], space.patch_dofs.volumes[at]);
                }
            }
            null_space.totals = null_space.weighted_sums(space, None)?;
        }
        Ok(null_space)
    }

    pub fn is_singular(&self, component: usize) -> bool {
        self.kinds[component] == Constraint::None
    }

    pub fn any_singular(&self) -> bool {
        self.any_singular
    }

    /// The largest diffusion over the least.
    pub fn contrast(&self) -> f64 {
        self.diffusions[1] / self.diffusions[0]
    }

    /// What the largest diagonal entry is multiplied by to bound the rounding of the residual: away
    /// from any conductor, and everywhere. A loose hold turns rounding into a large constant, whose
    /// own rounding in the cycle returns to the residual.
    pub fn rounding(&self) -> [f64; 2] {
        let single = f64::from(f32::EPSILON) * self.diffusions[0];
        let factor = self.loosest.map_or(1.0, |total| (single / total.max(self.least())).max(1.0));
        [factor / self.contrast(), factor]
    }

    /// The hold under which the coarse levels take a part to float.
    pub fn least(&self) -> f64 {
        UNSEEN * self.diffusions[0]
    }

    /// `e` at a span of regular nodes of `part`.
    #[inline]
    pub(crate) fn weights(&self, component: usize, span: Range<usize>) -> ModeWeights<&[f64]> {
        match &self.reactions {
            _ if self.is_singular(component) => ModeWeights::Uniform(self.cell_volume),
            ModeWeights::Uniform(weight) => ModeWeights::Uniform(*weight),
            ModeWeights::Varying(weights) => ModeWeights::Varying(&weights[span]),
        }
    }

    /// `Σ e` on each part; or given `u`, `e · u` on those that are not firmly held.
    fn weighted_sums(&self, space: &Space, u: Option<&[f64]>) -> Result<Vec<f64>> {
        let stencil_nodes =
            |component: usize, span: Range<usize>| match (u, self.weights(component, span.clone()))
            {
                (None, ModeWeights::Uniform(weight)) => weight * span.len() as f64,
                (None, ModeWeights::Varying(weights)) => weights.iter().sum(),
                (Some(_), _) if self.kinds[component] == Constraint::Firm => 0.0,
                (Some(u), weights) => {
                    u[span].iter().enumerate().map(|(i, u)| weights.at(i) * u).sum()
                }
            };
        let patch_dofs = |at: usize| {
            self.patch_dofs[at] * u.map_or(1.0, |u| u[space.patch_dofs.addresses[at] as usize])
        };
        Ok(space
            .sum_by_component(
                |component, span| [stencil_nodes(component, span)],
                |at| [patch_dofs(at)],
            )?
            .into_flattened())
    }

    /// What to add to `u` on each part. `shift` gives that for a firmly held part, and for any other
    /// the mean, weighted by `e`, that it should have.
    pub(crate) fn shifts(
        &self,
        space: &Space,
        u: &[f64],
        shift: impl Fn(usize) -> (f64, f64),
    ) -> Result<Vec<f64>> {
        let all_firm = !self.any_singular && self.loosest.is_none();
        let sums = if all_firm { Vec::new() } else { self.weighted_sums(space, Some(u))? };
        let of_component = |component: usize| match (self.kinds[component], shift(component)) {
            (Constraint::Firm, (firm, _)) => firm,
            (_, (_, mean)) => mean - sums[component] / self.totals[component],
        };
        Ok((0..self.kinds.len()).map(of_component).collect())
    }
}

/// `e` on the edge, from the reaction's share of it.
fn row_sums(space: &Space, forms: &Forms, mut sums: Vec<f64>) -> Vec<f64> {
    for (subcell, weak) in forms.all_weak_boundaries(space) {
        space.patch_numbers(subcell).zip(weak.response).for_each(|(at, term)| sums[at] += term);
    }
    forms.eliminate_fixed(space, &mut sums, |_| 1.0);
    sums
}

/// `∫ c φ_i` on the edge.
fn edge_reactions(space: &Space, forms: &Forms, scheme: &Scheme) -> Vec<f64> {
    let lattice = space.lattice();
    if let Some(reaction) = scheme.uniform_reaction() {
        return space.patch_dofs.volumes.iter().map(|volume| reaction * volume).collect();
    }
    let share = lattice.cell_volume() / lattice.corners() as f64;
    let mut reactions = space.patch_dofs.unknowns.map(|unknown| {
        let cells = lattice.cells_around(unknown.node).map(|(cell, _)| cell);
        let interior = cells
            .filter(|&cell| unknown.enrichment == 0 && space.components.interior.contains(cell));
        share * interior.map(|cell| scheme.of_cell(&space.layout, cell)[1]).sum::<f64>()
    });
    let subcells = space.domain.subcells().zip(forms.materials.iter().flatten());
    for (number, (subcell, material)) in subcells.enumerate() {
        for (at, share) in space.patch_numbers(number).zip(subcell.moments.shares()) {
            reactions[at] += material.reaction * share * lattice.cell_volume();
        }
    }
    reactions
}

/// `∫ c φ_i` at the regular nodes.
fn stencil_reactions(space: &Space, scheme: &Scheme) -> Result<ModeWeights<Vector<f64>>> {
    let (lattice, layout) = (space.lattice(), &space.layout);
    let Some(cells) = scheme.cell_coefficients().and_then(|cells| cells.reaction.as_ref()) else {
        return Ok(ModeWeights::Uniform(scheme.largest()[1] * lattice.cell_volume()));
    };
    let share = lattice.cell_volume() / lattice.corners() as f64;
    let mut weights = Vector::zeros(layout.len())?;
    let start = || (vec![0.0; lattice.nodes[0]], vec![0.0; lattice.nodes[0]]);
    layout.for_slabs(&mut weights, start, |(values, sums), slab, component| {
        for (line, run) in space.stencil_nodes.runs_on(lattice.lines_of(slab)) {
            let node = lattice.node(run.start(), line);
            let lowest = std::array::from_fn(|axis| node[axis] - usize::from(axis < lattice.dim));
            sums[..run.len()].fill(0.0);
            for first in (0..lattice.corners()).step_by(2).map(|c| corner(lowest, c)) {
                layout.read(cells, lattice.line(first), Run::new(first[0], run.end()), values);
                for (sum, pair) in sums[..run.len()].iter_mut().zip(values.windows(2)) {
                    *sum += f64::from(pair[0]) + f64::from(pair[1]);
                }
            }
            layout.write((layout.slab(slab).start, component), line, run, sums, |sum| share * sum);
        }
    });
    Ok(ModeWeights::Varying(weights))
}
