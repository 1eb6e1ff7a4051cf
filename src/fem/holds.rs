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

use super::coefficients::Coefficients;
use super::forms::Forms;
use super::space::Space;
use crate::error::Result;

use crate::grid::{Run, Vector, corner};

/// A hold is loose under this share of the energy of a function that spans the box.
const LOOSE: f64 = 1e-4;
/// A cycle in single precision cannot find a level that less than this holds.
const UNSEEN: f64 = 1e-11;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hold {
    Floating,
    /// So slight that a small residual says little about the level.
    Loose,
    Firm,
}

pub(crate) struct Holds {
    pub kinds: Vec<Hold>,
    /// `Σ e` on each part.
    pub totals: Vec<f64>,
    /// On all ranks: whether any part floats, and the least hold of those that are loose.
    any_floats: bool,
    loosest: Option<f64>,
    /// The least diffusion and the largest.
    diffusions: [f64; 2],
    /// `e` on the edge; zero at the fixed nodes.
    edge: Vec<f64>,
    /// The share of that which does not come from the boundary.
    pub edge_in_volume: Vec<f64>,
    /// `∫ c φ_i` at the regular nodes.
    reactions: Weights<Vector<f64>>,
    cell_volume: f64,
}

/// One number for each of some nodes.
pub(super) enum Weights<V> {
    Uniform(f64),
    Varying(V),
}

impl Weights<&[f64]> {
    #[inline(always)]
    pub fn at(&self, i: usize) -> f64 {
        match self {
            Self::Uniform(weight) => *weight,
            Self::Varying(weights) => weights[i],
        }
    }
}

impl Holds {
    pub fn new(space: &Space, forms: &Forms, coefficients: &Coefficients) -> Result<Self> {
        let (lattice, ranks, joined) = (space.lattice(), &space.share().ranks, &space.parts.joined);
        let on_rim = forms.materials.iter().flatten().map(|material| [material.diffusion; 2]);
        let widen = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let diffusions = on_rim.fold(coefficients.diffusion_range(&space.layout), widen);
        let edge_in_volume = edge_reactions(space, forms, coefficients);
        let mut holds = Self {
            kinds: vec![Hold::Firm; space.parts.count],
            totals: Vec::new(),
            any_floats: false,
            loosest: None,
            diffusions: ranks.reduce(diffusions, widen)?,
            edge: row_sums(space, forms, edge_in_volume.clone()),
            edge_in_volume,
            reactions: regular_reactions(space, coefficients)?,
            cell_volume: lattice.cell_volume(),
        };
        holds.totals = holds.weighted_sums(space, None)?;
        // Whether any rank owns a part, and whether it has a fixed node. One that lies in the halo
        // alone is left as it is.
        let mut marks: Vec<u8> = joined.leads.iter().map(|&leads| leads.into()).collect();
        forms.pinned.iter().for_each(|at| marks[space.parts.of_piece(at.piece)] |= 2);
        joined.combine(&mut marks, |a, b| a | b)?;
        let extent = space.grid.extent() / space.grid.unit();
        let firm = LOOSE * holds.diffusions[0] * extent.powi(lattice.dim as i32 - 2);
        let mut loosest = f64::INFINITY;
        for ((kind, &total), _) in
            holds.kinds.iter_mut().zip(&holds.totals).zip(marks).filter(|at| at.1 == 1)
        {
            if total == 0.0 {
                *kind = Hold::Floating;
            } else if total < firm {
                (*kind, loosest) = (Hold::Loose, loosest.min(total));
            }
        }
        holds.loosest = Some(ranks.reduce(loosest, f64::min)?).filter(|hold| hold.is_finite());
        holds.any_floats = ranks.any(holds.kinds.contains(&Hold::Floating))?;
        if holds.any_floats {
            for (at, &part) in space.edge.parts.iter().enumerate() {
                if holds.floats(part) {
                    (holds.edge[at], holds.edge_in_volume[at]) =
                        (space.edge.volumes[at], space.edge.volumes[at]);
                }
            }
            holds.totals = holds.weighted_sums(space, None)?;
        }
        Ok(holds)
    }

    pub fn floats(&self, part: usize) -> bool {
        self.kinds[part] == Hold::Floating
    }

    pub fn any_floats(&self) -> bool {
        self.any_floats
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
    pub(super) fn weights(&self, part: usize, span: Range<usize>) -> Weights<&[f64]> {
        match &self.reactions {
            _ if self.floats(part) => Weights::Uniform(self.cell_volume),
            Weights::Uniform(weight) => Weights::Uniform(*weight),
            Weights::Varying(weights) => Weights::Varying(&weights[span]),
        }
    }

    /// `Σ e` on each part; or given `u`, `e · u` on those that are not firmly held.
    fn weighted_sums(&self, space: &Space, u: Option<&[f64]>) -> Result<Vec<f64>> {
        let regular = |part: usize, span: Range<usize>| match (u, self.weights(part, span.clone()))
        {
            (None, Weights::Uniform(weight)) => weight * span.len() as f64,
            (None, Weights::Varying(weights)) => weights.iter().sum(),
            (Some(_), _) if self.kinds[part] == Hold::Firm => 0.0,
            (Some(u), weights) => u[span].iter().enumerate().map(|(i, u)| weights.at(i) * u).sum(),
        };
        let edge =
            |at: usize| self.edge[at] * u.map_or(1.0, |u| u[space.edge.addresses[at] as usize]);
        Ok(space.sum_by_part(|part, span| [regular(part, span)], |at| [edge(at)])?.into_flattened())
    }

    /// What to add to `u` on each part. `shift` gives that for a firmly held part, and for any other
    /// the mean, weighted by `e`, that it should have.
    pub(super) fn shifts(
        &self,
        space: &Space,
        u: &[f64],
        shift: impl Fn(usize) -> (f64, f64),
    ) -> Result<Vec<f64>> {
        let all_firm = !self.any_floats && self.loosest.is_none();
        let sums = if all_firm { Vec::new() } else { self.weighted_sums(space, Some(u))? };
        let of_part = |part: usize| match (self.kinds[part], shift(part)) {
            (Hold::Firm, (firm, _)) => firm,
            (_, (_, mean)) => mean - sums[part] / self.totals[part],
        };
        Ok((0..self.kinds.len()).map(of_part).collect())
    }
}

/// `e` on the edge, from the reaction's share of it.
fn row_sums(space: &Space, forms: &Forms, mut sums: Vec<f64>) -> Vec<f64> {
    for (piece, contact) in forms.all_contacts(space) {
        space.edge_numbers(piece).zip(contact.response).for_each(|(at, term)| sums[at] += term);
    }
    forms.eliminate_fixed(space, &mut sums, |_| 1.0);
    sums
}

/// `∫ c φ_i` on the edge.
fn edge_reactions(space: &Space, forms: &Forms, coefficients: &Coefficients) -> Vec<f64> {
    let lattice = space.lattice();
    if let Some(reaction) = coefficients.uniform_reaction() {
        return space.edge.volumes.iter().map(|volume| reaction * volume).collect();
    }
    let share = lattice.cell_volume() / lattice.corners() as f64;
    let mut reactions = space.edge.unknowns.map(|unknown| {
        let cells = lattice.cells_around(unknown.node).map(|(cell, _)| cell);
        let plain = cells.filter(|&cell| unknown.slot == 0 && space.parts.plain.contains(cell));
        share * plain.map(|cell| coefficients.of_cell(&space.layout, cell)[1]).sum::<f64>()
    });
    let pieces = space.domain.pieces().zip(forms.materials.iter().flatten());
    for (number, (piece, material)) in pieces.enumerate() {
        for (at, share) in space.edge_numbers(number).zip(piece.moments.shares()) {
            reactions[at] += material.reaction * share * lattice.cell_volume();
        }
    }
    reactions
}

/// `∫ c φ_i` at the regular nodes.
fn regular_reactions(space: &Space, coefficients: &Coefficients) -> Result<Weights<Vector<f64>>> {
    let (lattice, layout) = (space.lattice(), &space.layout);
    let Coefficients::Varying { reaction: Some(cells), .. } = coefficients else {
        return Ok(Weights::Uniform(coefficients.largest()[1] * lattice.cell_volume()));
    };
    let share = lattice.cell_volume() / lattice.corners() as f64;
    let mut weights = Vector::zeros(layout.len())?;
    let start = || (vec![0.0; lattice.nodes[0]], vec![0.0; lattice.nodes[0]]);
    layout.for_slabs(&mut weights, start, |(values, sums), slab, part| {
        for (line, run) in space.regular.runs_on(lattice.lines_of(slab)) {
            let node = lattice.node(run.start(), line);
            let lowest = std::array::from_fn(|axis| node[axis] - usize::from(axis < lattice.dim));
            sums[..run.len()].fill(0.0);
            for first in (0..lattice.corners()).step_by(2).map(|c| corner(lowest, c)) {
                layout.read(cells, lattice.line(first), Run::new(first[0], run.end()), values);
                for (sum, pair) in sums[..run.len()].iter_mut().zip(values.windows(2)) {
                    *sum += f64::from(pair[0]) + f64::from(pair[1]);
                }
            }
            layout.write((layout.slab(slab).start, part), line, run, sums, |sum| share * sum);
        }
    });
    Ok(Weights::Varying(weights))
}
