//! The units of the discrete problem, and the diffusion and the reaction sampled in them.

use std::borrow::Cow;

use super::piecewise::{Piece, Piecewise, Samplers};
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::geometry::Domain;
use crate::grid::{Layout, Point, RunSet, Vector};
use crate::operator::{CellCoefficients, Scheme};
use crate::problem::{Points, Problem, Range};
use crate::simd::vectorised;

/// The scales that make a box of nanometres and one of kilometres the same problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Units {
    /// The shortest side of a cell.
    pub length: f64,
    /// The larger of `k` and `c length²` at one point, so that the matrix there is of size one.
    pub diffusion: f64,
    dim: usize,
}

/// Single precision must hold each coefficient, and its products with small element entries.
const WIDEST_RATIO: f64 = 1e24;

impl Units {
    pub fn new(problem: &Problem, domain: &Domain) -> Result<Self> {
        let grid = &problem.grid;
        // The scales are taken at the first cell of the domain.
        let first = if domain.is_image() {
            let cell = domain.partition.cells(&domain.active, 0).members().next();
            cell.map(|cell| (cell, [0.5; 3], domain.material_of(cell)))
        } else {
            let subcell = domain.own_subcells().next();
            subcell.map(|(_, at)| (at.cell, at.moments.centroid(), at.material))
        };
        let own = first.map(|(cell, local, material)| {
            let at = grid.point(cell, local);
            weighted(problem, material, &[at]).map(|[k, c]| [k[0], c[0], problem.weight(at[0])])
        });
        let [k, c, weight] =
            domain.partition.ranks.first(own.transpose()?)?.unwrap_or([1.0, 0.0, 1.0]);
        let length = grid.unit();
        // From the axis, the weights of the columns are odd multiples of one number. If the unit is
        // that number times a power of two, single precision holds them exactly.
        let least = problem.weight(0.5 * grid.spacing()[0]);
        let k = k / weight * least * (weight / least).log2().round().exp2();
        // Beyond the ratio the diffusion no longer matters, but it must not underflow.
        let diffusion = k.max(c * length * length).min(k * WIDEST_RATIO.sqrt());
        // The two bounds of an image must round its diffusion alike, and a power of two rounds nothing.
        let diffusion =
            if domain.is_spanning { diffusion.log2().round().exp2() } else { diffusion };
        Ok(Self { length, diffusion, dim: grid.dim() })
    }

    /// Takes a reaction or a source to grid units.
    pub fn per_volume(&self) -> f64 {
        self.length * self.per_surface()
    }

    /// Takes a Robin coefficient or a flux density to grid units.
    pub fn per_surface(&self) -> f64 {
        self.length / self.diffusion
    }

    /// Takes a measure of `dim` dimensions from grid units.
    pub fn measure(&self, dim: usize) -> f64 {
        self.length.powi(dim as i32)
    }

    /// Takes a flux, a load or a matrix entry from grid units.
    pub fn flux(&self) -> f64 {
        self.diffusion * self.length.powi(self.dim as i32 - 2)
    }

    /// The factors that take the diffusion and the reaction to grid units.
    fn of_coefficients(&self) -> [f64; 2] {
        [self.diffusion.recip(), self.per_volume()]
    }
}

/// The names of the diffusion and the reaction, and the values that each may take.
const KINDS: [(&str, Range); 2] =
    [("the diffusion", Range::Positive), ("the reaction", Range::NonNegative)];

/// `k` and `c` at some points, times the [weight](Problem::weight) there.
fn weighted(problem: &Problem, material: usize, at: &[Point]) -> Result<[Vec<f64>; 2]> {
    let mut values = [Vec::new(), Vec::new()];
    let fields = problem.coefficients_of(material).into_iter().zip(KINDS);
    for ((field, (name, range)), values) in fields.zip(&mut values) {
        field.evaluate(name, range, Points { grid: &problem.grid, at, normals: &[] }, values)?;
        values.iter_mut().zip(at).for_each(|(value, at)| *value *= problem.weight(at[0]));
    }
    Ok(values)
}

/// The scheme of the finest level, with the coefficients of its whole cells.
pub(super) fn sample_scheme(problem: &Problem, units: &Units, space: &Space) -> Result<Scheme> {
    let Space { domain, layout, .. } = space;
    let (grid, scales) = (&problem.grid, units.of_coefficients());
    let constant = |which: usize| {
        let of = |material: usize| problem.coefficients_of(material)[which].function.constant(grid);
        of(0).filter(|&first| (1..domain.whole.len()).all(|other| of(other) == Some(first)))
    };
    let may_be_uniform = !problem.axisymmetric && !domain.is_image();
    let constants = [constant(0).filter(|_| may_be_uniform), constant(1)];
    if let [Some(k), Some(c)] = constants {
        check_ratio("the reaction", &[c], scales[1], 0.0)?;
        return Ok(Scheme::Uniform([k / units.diffusion, c * scales[1]]));
    }
    let sample = |which: usize| {
        let mut values = Vector::zeros(layout.len())?;
        let Piecewise { pieces, .. } =
            Piecewise::new(domain, |material| problem.coefficients_of(material)[which].clone());
        sample_cells(&pieces, KINDS[which], scales[which], problem, layout, &mut values)?;
        Ok::<_, Error>(values)
    };
    let diffusion = sample(0)?;
    let reaction = (constants[1] != Some(0.0)).then(|| sample(1)).transpose()?;
    let cells = CellCoefficients { diffusion, reaction };
    Ok(if domain.is_image() { Scheme::Voxels(cells) } else { Scheme::Varying(cells) })
}

/// The problem's common diffusion times `scale` on some `cells`, and zero elsewhere.
pub(crate) fn sample_diffusion(
    problem: &Problem,
    scale: f64,
    cells: &RunSet,
    layout: &Layout,
) -> Result<CellCoefficients> {
    let mut values = Vector::zeros(layout.len())?;
    let piece = Piece { field: problem.diffusion.clone(), cells: Cow::Borrowed(cells) };
    sample_cells(&[piece], KINDS[0], scale, problem, layout, &mut values)?;
    Ok(CellCoefficients { diffusion: values, reaction: None })
}

/// `[k, c]` at scattered points, rounded like the values of the whole cells. In a body of revolution
/// each column has its own rounding, so there `k` is best left as it is.
pub(super) fn coefficients_at(
    problem: &Problem,
    material: usize,
    units: &Units,
    at: &[Point],
) -> Result<Vec<[f64; 2]>> {
    let ([k, c], scales) = (weighted(problem, material, at)?, units.of_coefficients());
    check_ratio("the diffusion", &k, scales[0], WIDEST_RATIO.recip())?;
    check_ratio("the reaction", &c, scales[1], 0.0)?;
    let rounded = |(k, c): (f64, f64)| {
        let (k, c) = (k * scales[0], c * scales[1]);
        [if problem.axisymmetric { k } else { f64::from(k as f32) }, f64::from(c as f32)]
    };
    Ok(k.into_iter().zip(c).map(rounded).collect())
}

/// Writes `scale` times a field at the centres of its cells to their `values`.
fn sample_cells(
    pieces: &[Piece],
    (name, range): (&str, Range),
    scale: f64,
    problem: &Problem,
    layout: &Layout,
    values: &mut [f32],
) -> Result<()> {
    let (grid, xs) = (&problem.grid, problem.grid.abscissae(0.5));
    let least = if matches!(range, Range::Positive) { WIDEST_RATIO.recip() } else { 0.0 };
    let start = || (Samplers::new(pieces, grid, &xs), vec![0.0; xs.len()]);
    let slabs = layout.for_slabs(values, start, |(samplers, buffer), slab, part| {
        for (piece, line, run) in Piece::runs_in(pieces, slab) {
            let [_, y, z] = grid.point(layout.lattice().node(0, line), [0.5; 3]);
            let (buffer, xs) = (&mut buffer[..run.len()], &xs[run.range()]);
            samplers.of(piece).fill(y, z, run.start(), buffer);
            pieces[piece].field.validate(name, range, grid, buffer, |i| [xs[i], y, z])?;
            if problem.axisymmetric {
                buffer.iter_mut().zip(xs).for_each(|(value, &x)| *value *= problem.weight(x));
            }
            vectorised(
                #[inline(always)]
                || {
                    let part = (layout.slab(slab).start, &mut *part);
                    layout.write(part, line, run, buffer, |value| (value * scale) as f32);
                    check_ratio(name, buffer, scale, least)
                },
            )?;
        }
        Ok(())
    });
    slabs.into_iter().collect()
}

/// Refuses `values` that `scale` takes under `least` or over [`WIDEST_RATIO`].
#[inline(always)]
fn check_ratio(name: &str, values: &[f64], scale: f64, least: f64) -> Result<()> {
    let outside = |value: &f64| u64::from((value * scale < least) | (value * scale > WIDEST_RATIO));
    if values.iter().map(outside).sum::<u64>() == 0 {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "{name} makes some matrix entries over {WIDEST_RATIO:e} times as large as others, a contrast that is past the limit of \
         double precision; one of 1e6 already acts as a perfect conductor or insulator"
    )))
}
