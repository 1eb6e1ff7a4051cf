//! The Nitsche penalty λ = γ C, where `C ∫ |grad v|² >= ∫ (∂v/∂n)²` for every discrete `v`.

use sprs::{CsMat, TriMat};

use super::block::BlockForms;
use super::closed_form;
use super::traces::Traces;
use crate::error::{Error, Result};
use crate::geometry::{Domain, Interfaces, Moments};
use crate::grid::{Index, Numbering, Unknown, corner};
use crate::linalg::{Block, Direct, FactorLimits, largest_eigenvalues};
use crate::operator::face_weights;
use crate::options::{Options, Penalty};
use crate::parallel;

/// The most cells whose stiffness enters the global eigenproblem. A larger domain gives only the
/// layers nearest the boundary, which can only raise the constant.
const MOST_CELLS: usize = 300_000;
/// The top of the spectrum is clustered, but by this step its value has settled.
const LANCZOS_STEPS: usize = 80;

/// How each sub-cell gets its λ.
#[derive(Clone, Copy)]
pub(super) enum PenaltyRule {
    /// γ times the largest eigenvalue of the sub-cell's own pencil.
    Local,
    /// Like `Local`, by the paper's closed forms where they apply.
    ClosedForm,
    /// One λ for all, in grid units.
    Everywhere(f64),
}

impl PenaltyRule {
    /// `interior` gives the diffusion in an interior cell.
    pub fn new(
        options: &Options,
        domain: &Domain,
        blocks: &[BlockForms],
        interior: &dyn Fn(Index) -> f64,
    ) -> Result<Self> {
        let global = || global_constant(domain, blocks, interior);
        match options.penalty {
            Penalty::Local => Ok(Self::Local),
            Penalty::ClosedForm => Ok(Self::ClosedForm),
            Penalty::Global => {
                let own = if blocks.is_empty() { 0.0 } else { global()? };
                Ok(Self::Everywhere(options.gamma * domain.partition.ranks.max(own)?))
            }
            Penalty::Fixed(given) if blocks.is_empty() => Ok(Self::Everywhere(given)),
            Penalty::Fixed(given) => {
                let length = blocks[0].units.length;
                let local = |block_forms: &BlockForms| {
                    let (pencils, size) =
                        (pencils(domain, block_forms), block_forms.lattice.corners());
                    let pencils: Vec<_> = pencils.iter().map(<[Block; 2]>::each_ref).collect();
                    largest_eigenvalues(size, &pencils).into_iter().fold(0.0, f64::max)
                };
                // The largest local constant bounds the global one from above, and is cheap.
                let mut needed =
                    parallel::map(blocks, local).into_iter().fold(0.0, f64::max) / length;
                if given <= needed {
                    needed = global()? / length;
                }
                if given <= needed {
                    return Err(Error::PenaltyTooSmall { given, needed });
                }
                Ok(Self::Everywhere(given * length))
            }
        }
    }

    /// λ for some `subcells` of a block, whose stiffness matrices are given.
    #[inline(always)]
    pub fn penalties(
        self,
        gamma: f64,
        (block_forms, traces): (&BlockForms, &Traces),
        subcells: &[usize],
        stiffnesses: &[Block],
    ) -> Vec<f64> {
        let (mut penalties, mut open) = (Vec::new(), Vec::new());
        let mut energies = Vec::with_capacity(subcells.len());
        for (number, &subcell) in subcells.iter().enumerate() {
            let given = match self {
                Self::Everywhere(penalty) => Some(penalty),
                Self::Local => None,
                Self::ClosedForm => closed_constant(block_forms, subcell).map(|c| gamma * c),
            };
            penalties.push(given.unwrap_or(0.0));
            // A sub-cell's stiffness must bound its boundary and interface terms together.
            if !traces.of(subcell).is_empty() && (given.is_none() || traces.is_coupled(subcell)) {
                energies.push(traces.normal_energy(subcell));
                open.push(number);
            }
        }
        let pencils: Vec<_> =
            open.iter().zip(&energies).map(|(&at, energy)| [energy, &stiffnesses[at]]).collect();
        let constants = largest_eigenvalues(block_forms.lattice.corners(), &pencils);
        for (&at, constant) in open.iter().zip(constants) {
            penalties[at] = penalties[at].max(gamma * constant);
        }
        penalties
    }
}

/// C for one sub-cell, if it has a closed form.
fn closed_constant(block_forms: &BlockForms, subcell: usize) -> Option<f64> {
    let BlockForms { problem, lattice, block, .. } = block_forms;
    let is_square = lattice.dim == 2 && (lattice.sides[0] - lattice.sides[1]).abs() < 1e-12;
    let chords = block_forms.facets(subcell).filter(|(facet, _)| facet.face().is_none()).count();
    let [(chord, _)] = Vec::from_iter(block_forms.penalised_facets(subcell))[..] else {
        return None;
    };
    (is_square && !problem.axisymmetric && chord.face().is_none() && chords == 1)
        .then(|| closed_form::constant(chord, block.subcells[subcell].moments.fraction()))
}

/// For the monomials of each sub-cell: `∫ ∂m_i ∂m_j` over its boundary, and its stiffness.
fn pencils(domain: &Domain, block_forms: &BlockForms) -> Vec<[Block; 2]> {
    let traces = Traces::new(block_forms, &Interfaces::default());
    let weights = face_weights(block_forms.lattice);
    let pencil = |at: usize| [traces.normal_energy(at), block_forms.stiffness(domain, at, weights)];
    (0..block_forms.block.subcells.len()).map(pencil).collect()
}

/// The largest eigenvalue of the pencil of the whole domain.
fn global_constant(
    domain: &Domain,
    blocks: &[BlockForms],
    interior: &dyn Fn(Index) -> f64,
) -> Result<f64> {
    let lattice = &domain.lattice;
    let mut cells = domain.active.clone();
    if cells.len() > MOST_CELLS / lattice.dim.saturating_sub(1).max(1).pow(3) {
        let layers = match lattice.dim {
            3 => 1,
            _ => (MOST_CELLS / domain.boundary_cells.len()).clamp(1, 16),
        };
        cells = cells.intersection(&domain.boundary_cells.spread(layers, layers, lattice.cells()));
    }
    let nodes = Numbering::new(cells.corner_nodes(), &domain.enriched);
    let [mut boundary, mut volume] = [(); 2].map(|()| TriMat::new((nodes.len(), nodes.len())));
    let scatter = |to: &mut TriMat<f64>, dof: &dyn Fn(usize) -> Unknown, k: f64, block: &Block| {
        let numbers = Vec::from_iter((0..lattice.corners()).filter_map(|c| nodes.number(dof(c))));
        for (i, &row) in numbers.iter().enumerate() {
            for (j, &column) in numbers.iter().enumerate() {
                to.add_triplet(row, column, k * block[i][j]);
            }
        }
    };
    for block_forms in blocks {
        let subcells = block_forms.block.subcells.iter().zip(block_forms.constants);
        for ((subcell, constants), pencil) in subcells.zip(pencils(domain, block_forms)) {
            for (matrix, block) in [&mut boundary, &mut volume].into_iter().zip(pencil) {
                let block = subcell.moments.nodal_block(block);
                scatter(matrix, &|c| subcell.unknown(c), constants.diffusion, &block);
            }
        }
    }
    let whole = Moments::whole(lattice.dim);
    let whole = whole.nodal_block(whole.stiffness(face_weights(lattice)));
    for cell in cells.minus(&domain.boundary_cells).members() {
        scatter(&mut volume, &|c| Unknown::standard(corner(cell, c)), interior(cell), &whole);
    }
    let factor = Direct::new(&volume.to_csr(), &vec![0.0; nodes.len()], FactorLimits::default())?;
    Ok(lanczos(&boundary.to_csr(), &factor))
}

/// The largest eigenvalue of `M⁻¹ K`, by Lanczos's method in the inner product of `M`. It carries
/// `w = M v` along, so it needs no products with `M`.
fn lanczos(k: &CsMat<f64>, m: &Direct) -> f64 {
    let times_k = |v: &[f64]| {
        let mut product = vec![0.0; v.len()];
        sprs::prod::mul_acc_mat_vec_csr(k.view(), v, &mut product);
        product
    };
    let inner = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    // A start with no symmetry, so that it has a part of every eigenvector.
    let start: Vec<f64> =
        (0..k.rows()).map(|i| ((i * i) as f64 * 0.618_033_988_75).fract()).collect();
    let (mut w, mut previous) = (times_k(&start), vec![0.0; start.len()]);
    // The tridiagonal matrix `T`: each row's subdiagonal entry β and diagonal entry α.
    let mut steps: Vec<(f64, f64)> = Vec::new();
    for _ in 0..LANCZOS_STEPS {
        let mut v = w.clone();
        m.solve(&mut v);
        let beta = inner(&v, &w).max(0.0).sqrt();
        if beta <= 1e-7 * steps.first().map_or(0.0, |step| step.1) {
            break;
        }
        v.iter_mut().chain(&mut w).for_each(|value| *value /= beta);
        let mut next = times_k(&v);
        let alpha = inner(&next, &v);
        for (next, (w, previous)) in next.iter_mut().zip(w.iter().zip(&previous)) {
            *next -= alpha * w + beta * previous;
        }
        steps.push((if steps.is_empty() { 0.0 } else { beta }, alpha));
        previous = std::mem::replace(&mut w, next);
    }
    // Bisection: `shift` is above the spectrum when every pivot of `shift - T` is positive.
    let above = |shift: f64| {
        let pivot = |last: f64, &(beta, alpha): &(f64, f64)| {
            Some(shift - alpha - beta * beta / last).filter(|&pivot| pivot > 0.0)
        };
        steps.iter().try_fold(1.0, pivot).is_some()
    };
    let mut low = 0.0;
    let mut high: f64 = steps.iter().map(|(beta, alpha)| alpha + 2.0 * beta).sum();
    for _ in 0..64 {
        let middle = 0.5 * (low + high);
        *(if above(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
