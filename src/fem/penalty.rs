//! The Nitsche penalty λ = γ C, where `C ∫ |grad v|² >= ∫ (∂v/∂n)²` for every discrete `v`.

use rayon::prelude::*;
use sprs::{CsMat, TriMat};

use super::closed_form;
use super::nitsche::Rim;
use crate::error::{Error, Result};
use crate::geometry::{Domain, Moments};
use crate::grid::{Index, Numbering, Unknown, corner};
use crate::linalg::{Block, Direct};
use crate::options::{Options, Penalty};

/// The most cells whose stiffness enters the global eigenproblem. A larger domain gives only the
/// layers nearest the boundary, which can only raise the constant.
const MOST_CELLS: usize = 300_000;
/// The top of the spectrum is clustered, but by this step its value has settled.
const LANCZOS_STEPS: usize = 80;

/// How each piece gets its λ.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    Local { gamma: f64, closed_form: bool },
    Everywhere(f64),
}

impl Rule {
    /// `plain` gives the diffusion in the cells off the rim.
    pub fn new(
        options: &Options,
        domain: &Domain,
        rims: &[Rim],
        plain: impl Fn(Index) -> f64,
    ) -> Result<Self> {
        let gamma = options.gamma;
        match options.penalty {
            Penalty::Local => Ok(Self::Local { gamma, closed_form: false }),
            Penalty::ClosedForm => Ok(Self::Local { gamma, closed_form: true }),
            Penalty::Global => Ok(Self::Everywhere(gamma * global_constant(domain, rims, plain)?)),
            Penalty::Fixed(given) => {
                let length = rims[0].units.length;
                let local = |rim: &Rim| {
                    let each = |piece| {
                        Self::Local { gamma: 1.0, closed_form: false }.penalty(
                            rim,
                            piece,
                            &stiffness(rim, piece),
                        )
                    };
                    (0..rim.block.pieces.len()).map(each).fold(0.0, f64::max)
                };
                // No cell's own constant is below the global one, and they are cheap.
                let mut needed = rims.par_iter().map(local).reduce(|| 0.0, f64::max) / length;
                if given <= needed {
                    needed = global_constant(domain, rims, plain)? / length;
                }
                if given <= needed {
                    return Err(Error::PenaltyTooSmall { given, needed });
                }
                Ok(Self::Everywhere(given * length))
            }
        }
    }

    /// λ for one piece, whose stiffness matrix is given.
    #[inline(always)]
    pub fn penalty(self, rim: &Rim, piece: usize, stiffness: &Block) -> f64 {
        let (gamma, closed_form) = match self {
            Self::Everywhere(penalty) => return penalty,
            Self::Local { gamma, closed_form } => (gamma, closed_form),
        };
        let square =
            rim.lattice.dim == 2 && (rim.lattice.sides[0] - rim.lattice.sides[1]).abs() < 1e-12;
        if closed_form && square {
            let chords = rim.facets(piece).filter(|(facet, _)| facet.face().is_none()).count();
            if let [chord] = rim.penalised_facets(piece).collect::<Vec<_>>()[..]
                && chord.face().is_none()
                && chords == 1
            {
                return gamma
                    * closed_form::constant(chord, rim.block.pieces[piece].moments.fraction());
            }
        }
        rim.normal_energy(piece)
            .map_or(0.0, |energy| gamma * local_constant(rim, &energy, stiffness))
    }
}

/// C for one piece, from `∫ ∂φ_i ∂φ_j` over its facets and from its stiffness matrix.
#[inline(always)]
pub(super) fn local_constant(rim: &Rim, energy: &Block, stiffness: &Block) -> f64 {
    match rim.lattice.dim {
        3 => energy.largest_eigenvalue::<8>(stiffness),
        _ => energy.largest_eigenvalue::<4>(stiffness),
    }
}

fn stiffness(rim: &Rim, piece: usize) -> Block {
    rim.block.pieces[piece].moments.stiffness(rim.lattice)
}

/// The largest eigenvalue of the pencil of the whole domain.
fn global_constant(domain: &Domain, rims: &[Rim], plain: impl Fn(Index) -> f64) -> Result<f64> {
    let lattice = &domain.lattice;
    let mut cells = domain.active.clone();
    if cells.len() > MOST_CELLS / lattice.dim.saturating_sub(1).max(1).pow(3) {
        let layers =
            if lattice.dim == 3 { 1 } else { (MOST_CELLS / domain.rim.len()).clamp(1, 16) };
        cells = cells.intersection(&domain.rim.spread(layers, layers, lattice.cells()));
    }
    let nodes = Numbering::new(cells.corner_nodes(), &domain.extras);
    let (mut boundary, mut volume) =
        (TriMat::new((nodes.len(), nodes.len())), TriMat::new((nodes.len(), nodes.len())));
    for rim in rims {
        for (number, (piece, material)) in rim.block.pieces.iter().zip(rim.materials).enumerate() {
            scatter(
                &mut volume,
                &nodes,
                |c| piece.unknown(c),
                material.diffusion,
                &stiffness(rim, number),
            );
            if let Some(energy) = rim.normal_energy(number) {
                scatter(&mut boundary, &nodes, |c| piece.unknown(c), material.diffusion, &energy);
            }
        }
    }
    let whole = Moments::whole(lattice.dim).stiffness(lattice);
    cells.minus(&domain.rim).members().for_each(|cell| {
        scatter(&mut volume, &nodes, |c| Unknown::first(corner(cell, c)), plain(cell), &whole)
    });
    Ok(lanczos(&boundary.to_csr(), &Direct::new(&volume.to_csr(), &vec![0.0; nodes.len()], 0.0)?))
}

fn scatter(
    matrix: &mut TriMat<f64>,
    nodes: &Numbering,
    unknown: impl Fn(usize) -> Unknown,
    weight: f64,
    block: &Block,
) {
    let ranks: Vec<usize> =
        (0..nodes.nodes.lattice.corners()).filter_map(|c| nodes.number(unknown(c))).collect();
    for (i, &row) in ranks.iter().enumerate() {
        ranks
            .iter()
            .enumerate()
            .for_each(|(j, &column)| matrix.add_triplet(row, column, weight * block[i][j]));
    }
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
    // Each step's coupling to the step before, and its diagonal entry.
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
    let (mut low, mut high) =
        (0.0, steps.iter().map(|(beta, alpha)| alpha + 2.0 * beta).sum::<f64>());
    for _ in 0..64 {
        let middle = 0.5 * (low + high);
        *(if above(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
