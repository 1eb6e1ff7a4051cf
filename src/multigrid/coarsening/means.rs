//! The coefficients of the next level: means over the children of each whole cell.

use crate::error::Result;
use crate::grid::{Index, Lattice, Layout, Run, RunSet, Vector, has_bit};
use crate::operator::{CellCoefficients, Operator, Scheme};

/// Children whose coefficients differ by less than this share are replaced by their mean, which
/// changes the coarse form by far less than the cycle's own error.
const ALIKE: f32 = 0.2;

/// These two take one instruction, where those of the standard library look out for NaN.
#[inline(always)]
fn least(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
fn most(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The fine cells in a coarse one, each with the corner of the parent that it lies in.
#[inline(always)]
fn children(halved: [bool; 3], cell: Index) -> impl Iterator<Item = (Index, usize)> {
    let exists = move |&c: &usize| (0..3).all(|axis| halved[axis] || !has_bit(c, axis));
    (0..8).filter(exists).map(move |c| {
        (std::array::from_fn(|axis| (cell[axis] << usize::from(halved[axis])) + (c >> axis & 1)), c)
    })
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
            let (diffusion, mut uneven) =
                average(&fine.layout, &cells.diffusion, layout, &whole, None)?;
            if let Some(values) = &cells.reaction {
                let (means, more) =
                    average(&fine.layout, values, layout, &whole, Some(&diffusion))?;
                (reaction, uneven) = (Some(means), uneven.union(&more));
            }
            let scheme = Scheme::Varying(CellCoefficients { diffusion, reaction });
            Ok((Some(scheme), whole.minus(&uneven)))
        }
        _ => Ok((None, RunSet::from_members(*layout.lattice(), []))),
    }
}

/// One coefficient's mean over the children of `cells`, and the cells where it is uneven. For a
/// reaction, what is small beside the coarse `diffusion` over the side squared does not count.
fn average(
    fine: &Layout,
    values: &[f32],
    coarse: &Layout,
    cells: &RunSet,
    diffusion: Option<&[f32]>,
) -> Result<(Vector<f32>, RunSet)> {
    let (lattice, halved): (&Lattice, _) = (coarse.lattice(), fine.lattice().halved_axes());
    let (width, count) = (1 + usize::from(halved[0]), children(halved, [0; 3]).count());
    let per_area = lattice.inverse_sides().into_iter().fold(0.0, f64::max).powi(2) as f32;
    let mut means = Vector::zeros(coarse.len())?;
    let start = || [(); 4].map(|()| vec![0.0f32; 2 * lattice.nodes[0]]);
    let uneven =
        coarse.for_slabs(&mut means, start, |[line_values, sums, lows, highs], slab, part| {
            let mut uneven = Vec::new();
            for (line, run) in cells.runs_on(lattice.lines_of(slab)) {
                let (first, len) = (lattice.node(run.start(), line), width * run.len());
                sums[..len].fill(0.0);
                lows[..len].fill(f32::INFINITY);
                highs[..len].fill(0.0);
                for (child, _) in children(halved, first).filter(|&(_, corner)| !has_bit(corner, 0))
                {
                    fine.read(
                        values,
                        fine.lattice().line(child),
                        Run::new(child[0], child[0] + len),
                        line_values,
                    );
                    for ((&value, sum), (low, high)) in line_values[..len]
                        .iter()
                        .zip(sums.iter_mut())
                        .zip(lows.iter_mut().zip(highs.iter_mut()))
                    {
                        (*sum, *low, *high) =
                            (*sum + value, least(*low, value), most(*high, value));
                    }
                }
                match diffusion {
                    Some(diffusion) => coarse.read(diffusion, line, run, line_values),
                    None => line_values[..run.len()].fill(0.0),
                }
                // Few cells are uneven, and a search for them that cannot stop early is vectorised.
                let is_uneven = |[a, b]: [f32; 2], [c, d]: [f32; 2], diffusion: f32| {
                    most(c, d) - least(a, b) > ALIKE * (least(a, b) + diffusion * per_area)
                };
                if width == 1 {
                    for values in [&mut *sums, &mut *lows, &mut *highs] {
                        (0..2 * run.len()).rev().for_each(|i| values[i] = values[i / 2]);
                    }
                }
                let (pairs, diffusions) =
                    (lows.as_chunks().0.iter().zip(highs.as_chunks().0), &line_values[..run.len()]);
                let verdicts =
                    pairs.zip(diffusions).map(|((&low, &high), &k)| is_uneven(low, high, k));
                if verdicts.clone().fold(false, |any, verdict| any | verdict) {
                    let found = (first[0]..).zip(verdicts).filter(|at| at.1);
                    uneven.extend(found.map(|(i, _)| [i, first[1], first[2]]));
                }
                for (mean, [left, right]) in
                    line_values[..run.len()].iter_mut().zip(sums.as_chunks().0)
                {
                    *mean = (left + right) * (0.5 * width as f32 / count as f32);
                }
                coarse.write((coarse.slab(slab).start, part), line, run, line_values, |mean| mean);
            }
            uneven
        });
    Ok((means, RunSet::from_members(*lattice, uneven.into_iter().flatten())))
}
