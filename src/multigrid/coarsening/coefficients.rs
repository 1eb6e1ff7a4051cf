//! The coefficients of the next level: means over the children of each whole cell.

use crate::error::Result;
use crate::grid::{Layout, Run, RunSet, Vector};
use crate::operator::{CellCoefficients, Operator, Scheme};

/// Children whose coefficients differ by less than this fraction are replaced by their mean, which
/// changes the coarse form by far less than the cycle's own error.
const ALIKE: f32 = 0.2;

/// A minimum and a maximum of one instruction each; the standard library's look out for NaN.
#[inline(always)]
fn least(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
fn most(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Moves the coefficients of a scheme to a layout that differs only by its enriched DoFs.
pub(super) fn move_coefficients(mut scheme: Scheme, from: &Layout, to: &Layout) -> Result<Scheme> {
    if let (Scheme::Varying(cells), true) = (&mut scheme, from.len() < to.len()) {
        for values in cells.arrays_mut() {
            let mut moved = Vector::zeros(to.len())?;
            let copy = |(): &mut (), slab, part: &mut [f32]| {
                part[..from.slab(slab).len()].copy_from_slice(&values[from.slab(slab)]);
            };
            to.for_slabs(&mut moved, || (), copy);
            *values = moved;
        }
    }
    Ok(scheme)
}

/// The coarse cells that can be Q1 elements again, since their children are all `interior` and
/// alike, and the scheme with their mean coefficients. An image would have too few, and gets none.
pub(super) fn coarse_elements(
    fine: &Operator,
    layout: &Layout,
    interior: &RunSet,
) -> Result<(Option<Scheme>, RunSet)> {
    // An odd count leaves children past the box, but no interior cell touches the box.
    let whole = || {
        let parents = interior.parent_cells();
        parents.minus(&parents.child_cells(fine.lattice).minus(interior).parent_cells())
    };
    match &fine.scheme {
        &Scheme::Uniform(both) => Ok((Some(Scheme::Uniform(both)), whole())),
        Scheme::Varying(cells) => {
            let (whole, mut reaction) = (whole(), None);
            let mean = |values, k: Option<&[f32]>| average(&fine.layout, values, layout, &whole, k);
            let (diffusion, mut uneven) = mean(&cells.diffusion, None)?;
            if let Some(values) = &cells.reaction {
                let (means, more) = mean(values, Some(&diffusion))?;
                (reaction, uneven) = (Some(means), uneven.union(&more));
            }
            let scheme = Scheme::Varying(CellCoefficients { diffusion, reaction });
            Ok((Some(scheme), whole.minus(&uneven)))
        }
        _ => Ok((None, RunSet::empty(*layout.lattice()))),
    }
}

/// One coefficient's mean over the children of `cells`, and the cells where those are not alike.
/// For a reaction, differences that are small beside the coarse `diffusion / h²` do not count.
fn average(
    fine: &Layout,
    values: &[f32],
    coarse: &Layout,
    cells: &RunSet,
    diffusion: Option<&[f32]>,
) -> Result<(Vector<f32>, RunSet)> {
    let lattice = coarse.lattice();
    // The children of a cell along each axis.
    let [nx, ny, nz] = fine.lattice().halved_axes().map(|halved| 1 + usize::from(halved));
    let per_area = lattice.inverse_sides().into_iter().fold(0.0, f64::max).powi(2) as f32;
    let of_slab = |[buffer, sums, lows, highs]: &mut [Vec<f32>; 4], slab, part: &mut [f32]| {
        let mut uneven = Vec::new();
        for (line, run) in cells.runs_on(lattice.lines_of(slab)) {
            let ([i, j, k], len) = (lattice.node(run.start(), line), nx * run.len());
            sums[..len].fill(0.0);
            lows[..len].fill(f32::INFINITY);
            highs[..len].fill(0.0);
            for child in 0..ny * nz {
                let line = fine.lattice().line([0, ny * j + child % ny, nz * k + child / ny]);
                fine.read(values, line, Run::new(nx * i, nx * i + len), buffer);
                let ranges = lows.iter_mut().zip(highs.iter_mut());
                for ((&value, sum), (low, high)) in buffer[..len].iter().zip(&mut *sums).zip(ranges)
                {
                    (*sum, *low, *high) = (*sum + value, least(*low, value), most(*high, value));
                }
            }
            if nx == 1 {
                // Each entry is doubled, so that a pair of them belongs to each coarse cell.
                for values in [&mut *sums, &mut *lows, &mut *highs] {
                    (0..2 * run.len()).rev().for_each(|i| values[i] = values[i / 2]);
                }
            }
            match diffusion {
                Some(diffusion) => coarse.read(diffusion, line, run, buffer),
                None => buffer[..run.len()].fill(0.0),
            }
            let ranges = lows.as_chunks().0.iter().zip(highs.as_chunks().0);
            let is_uneven = ranges.zip(&buffer[..run.len()]).map(|((&[a, b], &[c, d]), &k)| {
                most(c, d) - least(a, b) > ALIKE * (least(a, b) + k * per_area)
            });
            // Few cells are uneven, and a search for them that cannot stop early is vectorised.
            if is_uneven.clone().fold(false, |any, this| any | this) {
                uneven.extend((i..).zip(is_uneven).filter(|at| at.1).map(|(i, _)| [i, j, k]));
            }
            for (mean, [left, right]) in buffer[..run.len()].iter_mut().zip(sums.as_chunks().0) {
                *mean = (left + right) * (0.5 / (ny * nz) as f32);
            }
            coarse.write((coarse.slab(slab).start, part), line, run, buffer, |mean| mean);
        }
        uneven
    };
    let mut means = Vector::zeros(coarse.len())?;
    let start = || [(); 4].map(|()| vec![0.0; 2 * lattice.nodes[0]]);
    let uneven = coarse.for_slabs(&mut means, start, of_slab).into_iter().flatten();
    Ok((means, RunSet::from_members(*lattice, uneven)))
}
