//! `e = A 1` on each connected component, and so how firmly the constant in `u` is fixed there.

use std::ops::Range;

use crate::dofs::Space;
use crate::error::Result;
use crate::fem::forms::Forms;
use crate::grid::{Run, Vector, corner};
use crate::operator::Scheme;
use crate::system::Conditioning;

/// A constraint is weak if the energy of a constant 1, `Σ e`, is under this fraction of the energy
/// of a field that rises by 1 across the box.
const WEAK: f64 = 1e-4;
/// A cycle in single precision cannot find the constant if `Σ e` is under this times the diffusion.
const SINGULAR: f64 = 1e-11;

/// How firmly the Dirichlet and Robin conditions and the reaction fix a component's constant.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Constraint {
    None,
    /// So slightly that a small residual says little about the constant.
    Weak,
    Firm,
}

/// The constant modes of a matrix.
pub(crate) struct NullSpace {
    kinds: Vec<Constraint>,
    /// `Σ e` on each component.
    pub totals: Vec<f64>,
    /// On all ranks: whether any component is singular, and the least `Σ e` of the weak ones.
    pub any_singular: bool,
    weakest: Option<f64>,
    /// The least diffusion and the largest.
    diffusions: [f64; 2],
    /// `e` at the patch DoFs; zero at the fixed nodes.
    patch_weights: Vec<f64>,
    /// The part of that which does not come from the boundary.
    pub volume_weights: Vec<f64>,
    /// `∫ c φ_i` at the stencil nodes.
    reactions: ModeWeights<Vector<f64>>,
    cell_volume: f64,
}

/// The values of `e` at some stencil nodes.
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

    /// The sum over all `count` nodes.
    fn sum(&self, count: usize) -> f64 {
        match self {
            Self::Uniform(weight) => weight * count as f64,
            Self::Varying(weights) => weights.iter().sum(),
        }
    }
}

impl NullSpace {
    pub fn new(space: &Space, forms: &Forms, scheme: &Scheme) -> Result<Self> {
        let (lattice, ranks) = (space.lattice(), &space.partition().ranks);
        let in_subcells = forms.constants.iter().flatten().map(|at| [at.diffusion; 2]);
        let widen = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let diffusions = in_subcells.fold(scheme.diffusion_range(&space.layout), widen);
        let volume_weights = patch_reactions(space, forms, scheme);
        let mut this = Self {
            kinds: vec![Constraint::Firm; space.components.count],
            totals: Vec::new(),
            any_singular: false,
            weakest: None,
            diffusions: ranks.reduce(diffusions, widen)?,
            patch_weights: row_sums(space, forms, volume_weights.clone()),
            volume_weights,
            reactions: stencil_reactions(space, scheme)?,
            cell_volume: lattice.cell_volume(),
        };
        this.totals = this.weighted_sums(space, None)?;
        // Bit 0: some rank owns the component. Bit 1: it has a fixed node or a conductor, whose
        // potential would change `e · u`. Only one with the first and not the second can be other than firm.
        let joined = &space.components.joined;
        let mut marks = Vec::from_iter(joined.owned.iter().map(|&owned| u8::from(owned)));
        let weak = forms.weak_boundaries.iter().flatten();
        let floating = weak.filter(|at| forms.problem.boundaries[at.condition].is_floating());
        let fixed = forms.fixed_elements.iter().map(|element| element.subcell);
        for subcell in fixed.chain(floating.map(|weak| weak.subcell)) {
            marks[space.components.of_subcell(subcell)] |= 2;
        }
        joined.combine(&mut marks, |a, b| a | b)?;
        let extent = space.grid.extent() / space.grid.unit();
        let firm = WEAK * this.diffusions[0] * extent.powi(lattice.dim as i32 - 2);
        let mut weakest = f64::INFINITY;
        for at in (0..marks.len()).filter(|&at| marks[at] == 1) {
            if this.totals[at] == 0.0 {
                this.kinds[at] = Constraint::None;
            } else if this.totals[at] < firm {
                (this.kinds[at], weakest) = (Constraint::Weak, weakest.min(this.totals[at]));
            }
        }
        this.weakest = Some(ranks.reduce(weakest, f64::min)?).filter(|total| total.is_finite());
        this.any_singular = ranks.any(this.kinds.contains(&Constraint::None))?;
        if this.any_singular {
            for (at, &component) in space.patch_dofs.components.iter().enumerate() {
                if this.is_singular(component) {
                    this.patch_weights[at] = space.patch_dofs.volumes[at];
                    this.volume_weights[at] = space.patch_dofs.volumes[at];
                }
            }
            this.totals = this.weighted_sums(space, None)?;
        }
        Ok(this)
    }

    pub fn is_singular(&self, component: usize) -> bool {
        self.kinds[component] == Constraint::None
    }

    /// Whether no component on any rank is singular or nearly so.
    pub fn is_firm(&self) -> bool {
        !self.any_singular && self.weakest.is_none()
    }

    /// With only a weak Robin or reaction term, `A` is nearly singular: a rounding error `r` in the
    /// residual adds the constant `Σ r / Σ e` to `u`. The cycle rounds that constant to single
    /// precision, which raises the residual's floor by the `floor_factor`.
    pub fn conditioning(&self) -> Conditioning {
        let [least, most] = self.diffusions;
        let (singular_threshold, rounded) = (SINGULAR * least, f64::from(f32::EPSILON) * least);
        let factor = |total: f64| (rounded / total.max(singular_threshold)).max(1.0);
        let floor_factor = self.weakest.map_or(1.0, factor);
        Conditioning { contrast: most / least, singular_threshold, floor_factor }
    }

    /// `e` at a `span` of stencil nodes of a component.
    #[inline]
    pub fn weights(&self, component: usize, span: Range<usize>) -> ModeWeights<&[f64]> {
        match &self.reactions {
            _ if self.is_singular(component) => ModeWeights::Uniform(self.cell_volume),
            ModeWeights::Uniform(weight) => ModeWeights::Uniform(*weight),
            ModeWeights::Varying(weights) => ModeWeights::Varying(&weights[span]),
        }
    }

    /// `∫ c` on each component that is not singular.
    pub fn reactions(&self, space: &Space) -> Result<Vec<[f64; 1]>> {
        let of_span =
            |at: usize, span: Range<usize>| [self.weights(at, span.clone()).sum(span.len())];
        space.sum_by_component(&of_span, |at| [self.volume_weights[at]])
    }

    /// `Σ e` on each component; or given `u`, `e · u` on those that are not firm.
    fn weighted_sums(&self, space: &Space, u: Option<&[f64]>) -> Result<Vec<f64>> {
        let of_span = |at: usize, span: Range<usize>| match (u, self.weights(at, span.clone())) {
            (None, e) => [e.sum(span.len())],
            (Some(_), _) if self.kinds[at] == Constraint::Firm => [0.0],
            (Some(u), e) => [u[span].iter().enumerate().map(|(i, u)| e.at(i) * u).sum()],
        };
        let value = |at: usize| u.map_or(1.0, |u| u[space.patch_dofs.addresses[at] as usize]);
        let sums = space.sum_by_component(&of_span, |at| [self.patch_weights[at] * value(at)])?;
        Ok(sums.into_flattened())
    }

    /// The constant to add to `u` on each component: the `firm` one if it is firmly constrained,
    /// and otherwise the one that gives `u` this `e`-weighted `mean`.
    pub fn shifts(&self, space: &Space, u: &[f64], firm: &[f64], mean: &[f64]) -> Result<Vec<f64>> {
        let sums = if self.is_firm() { Vec::new() } else { self.weighted_sums(space, Some(u))? };
        let shift = |at: usize| match self.kinds[at] {
            Constraint::Firm => firm[at],
            _ => mean[at] - sums[at] / self.totals[at],
        };
        Ok((0..self.kinds.len()).map(shift).collect())
    }
}

/// `e` at the patch DoFs: the reaction's `sums`, and what the boundary conditions add.
fn row_sums(space: &Space, forms: &Forms, mut sums: Vec<f64>) -> Vec<f64> {
    for weak in forms.weak_boundaries.iter().flatten() {
        space.patch_numbers(weak.subcell).zip(weak.response).for_each(|(at, e)| sums[at] += e);
    }
    forms.eliminate_fixed(space, &mut sums, |_| 1.0);
    sums
}

/// `∫ c φ_i` at the patch DoFs.
fn patch_reactions(space: &Space, forms: &Forms, scheme: &Scheme) -> Vec<f64> {
    let lattice = space.lattice();
    if let Some(reaction) = scheme.uniform_reaction() {
        return space.patch_dofs.volumes.iter().map(|volume| reaction * volume).collect();
    }
    let corner_volume = lattice.cell_volume() / lattice.corners() as f64;
    let mut reactions = space.patch_dofs.unknowns.map(|unknown| {
        let cells = lattice.cells_around(unknown.node).map(|(cell, _)| cell);
        let interior = cells
            .filter(|&cell| unknown.enrichment == 0 && space.components.interior.contains(cell));
        corner_volume * interior.map(|cell| scheme.of_cell(&space.layout, cell)[1]).sum::<f64>()
    });
    let subcells = space.domain.subcells().zip(forms.constants.iter().flatten());
    for (number, (subcell, constants)) in subcells.enumerate() {
        for (at, mass) in space.patch_numbers(number).zip(subcell.moments.lumped_mass()) {
            reactions[at] += constants.reaction * mass * lattice.cell_volume();
        }
    }
    reactions
}

/// `∫ c φ_i` at the stencil nodes.
fn stencil_reactions(space: &Space, scheme: &Scheme) -> Result<ModeWeights<Vector<f64>>> {
    let (lattice, layout) = (space.lattice(), &space.layout);
    let Some(cells) = scheme.cell_coefficients().and_then(|cells| cells.reaction.as_ref()) else {
        return Ok(ModeWeights::Uniform(scheme.largest()[1] * lattice.cell_volume()));
    };
    let corner_volume = lattice.cell_volume() / lattice.corners() as f64;
    let mut weights = Vector::zeros(layout.len())?;
    let start = || (vec![0.0; lattice.nodes[0]], vec![0.0; lattice.nodes[0]]);
    layout.for_slabs(&mut weights, start, |(values, sums), slab, part| {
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
            let part = (layout.slab(slab).start, &mut *part);
            layout.write(part, line, run, sums, |sum| corner_volume * sum);
        }
    });
    Ok(ModeWeights::Varying(weights))
}
