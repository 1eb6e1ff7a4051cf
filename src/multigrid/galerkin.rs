//! The coarse levels: `R A P`, cell by cell.
//!
//! A coarse cell whose children are all plain and alike is plain again, so only the cells at the
//! boundary and at jumps of the coefficients need the product. The level set is never cut again,
//! which would lose the thin walls and small holes.

use std::sync::Arc;

use rayon::prelude::*;

use crate::backend::Levels;
use crate::error::Result;
use crate::fem::{Coefficients, Elements, Operator};
use crate::geometry::RIM_BLOCK;
use crate::grid::{Index, Lattice, Layout, Run, RunSet, Vector, has_bit};
use crate::linalg::Block;
use crate::options::{Cycle, Options};
use crate::simd::vectorised;

/// By dimension, the unknowns at which a direct solve costs less than the levels below would.
/// In 1D it is the paper's eight cells.
const DIRECT_UNKNOWNS: [usize; 3] = [9, 800, 1200];
/// Children whose coefficients differ by less than this share are replaced by their mean, which
/// changes the coarse form by far less than the cycle's own error.
const ALIKE: f32 = 0.2;

/// Coarsens until a direct solve is cheap, and factors the last level.
pub(crate) fn build_levels(
    finest: Arc<Operator>,
    mut elements: Elements,
    options: &Options,
) -> Result<Levels> {
    let mut operators = vec![finest];
    loop {
        let operator;
        (operator, elements) = coarsen(&operators[operators.len() - 1], &elements)?;
        let cells = operator.lattice.cells().into_iter().max().unwrap_or(1);
        let small = match options.coarsest {
            Some(most) => cells <= most,
            None => cells == 1 || operator.unknowns() <= DIRECT_UNKNOWNS[operator.lattice.dim - 1],
        };
        operators.push(Arc::new(operator));
        if small || options.cycle == Cycle::TwoGrid {
            return Levels::new(operators);
        }
    }
}

fn coarsen(fine: &Operator, elements: &Elements) -> Result<(Operator, Elements)> {
    let (lattice, layout, active) =
        (fine.lattice.coarser(), fine.layout.coarser(), elements.active.parent_cells());
    // An odd count leaves children past the box, which are as missing as those outside the domain.
    let halved = fine.lattice.halved_axes();
    let plain = elements.active.minus(&elements.irregular);
    let whole = RunSet::block(fine.lattice, 0, fine.lattice.cells());
    let complete = RunSet::block(
        lattice,
        0,
        std::array::from_fn(|axis| fine.lattice.cells()[axis] >> usize::from(halved[axis])),
    );
    let all_plain = complete.minus(&whole.minus(&plain).parent_cells());
    let (coefficients, uneven) = coarsen_coefficients(fine, &layout, &all_plain)?;
    let irregular = active.minus(&all_plain).union(&uneven);

    let (cells, n): (Vec<Index>, _) = (irregular.members().collect(), lattice.corners());
    let mut matrices = Vector::zeros(n * n * cells.len())?;
    cells
        .par_chunks(RIM_BLOCK)
        .zip(matrices.par_chunks_mut(n * n * RIM_BLOCK))
        .with_max_len(4)
        .for_each(|(cells, packed)| {
            vectorised(
                #[inline(always)]
                || {
                    for (&cell, packed) in cells.iter().zip(packed.chunks_mut(n * n)) {
                        galerkin_element(fine, elements, halved, cell).pack(packed, n);
                    }
                },
            );
        });
    let elements = Elements { active, irregular, matrices };
    Ok((Operator::new(&elements, layout, coefficients, None)?, elements))
}

/// The fine cells in a coarse one, each with the corner of the parent that it lies in.
#[inline(always)]
fn children(halved: [bool; 3], cell: Index) -> impl Iterator<Item = (Index, usize)> {
    let exists = move |&c: &usize| (0..3).all(|axis| halved[axis] || !has_bit(c, axis));
    (0..8).filter(exists).map(move |c| {
        (std::array::from_fn(|axis| (cell[axis] << usize::from(halved[axis])) + (c >> axis & 1)), c)
    })
}

/// `Σ Pᵀ A P` over the children of a coarse cell.
#[inline(always)]
fn galerkin_element(fine: &Operator, elements: &Elements, halved: [bool; 3], cell: Index) -> Block {
    let mut sum = Block::default();
    for (child, corner) in children(halved, cell) {
        let mut block = match elements.stored(child) {
            Some(block) => block,
            None if elements.active.contains(child) => fine.plain_element(child),
            None => continue,
        };
        for _side in 0..2 {
            for axis in (0..3).filter(|&axis| halved[axis]) {
                // The child's corners in the middle of the parent give half to each end.
                for middle in (0..8).filter(|&row| has_bit(row, axis) != has_bit(corner, axis)) {
                    block[middle] = block[middle].map(|entry| 0.5 * entry);
                    block.add_to_row(middle ^ 1 << axis, 1.0, block[middle]);
                }
            }
            block = block.transposed();
        }
        sum.add(1.0, &block);
    }
    sum
}

/// The mean coefficients of the coarse `cells`, and those of them whose children are not alike.
fn coarsen_coefficients(
    fine: &Operator,
    layout: &Layout,
    cells: &RunSet,
) -> Result<(Coefficients, RunSet)> {
    let (diffusion, reaction) = match &fine.coefficients {
        &Coefficients::Uniform { diffusion, reaction } => {
            return Ok((
                Coefficients::Uniform { diffusion, reaction },
                RunSet::from_members(cells.lattice, []),
            ));
        }
        Coefficients::Varying { diffusion, reaction } => (diffusion, reaction),
    };
    let (diffusion, mut uneven) = average(&fine.layout, diffusion, layout, cells, None)?;
    let reaction = reaction
        .as_ref()
        .map(|reaction| average(&fine.layout, reaction, layout, cells, Some(&diffusion)))
        .transpose()?;
    let reaction = reaction.map(|(means, more)| {
        uneven = uneven.union(&more);
        means
    });
    Ok((Coefficients::Varying { diffusion, reaction }, uneven))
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
                for (sum, (low, high)) in
                    sums[..len].iter_mut().zip(lows.iter_mut().zip(highs.iter_mut()))
                {
                    (*sum, *low, *high) = (0.0, f32::INFINITY, 0.0);
                }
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
                        (*sum, *low, *high) = (*sum + value, low.min(value), high.max(value));
                    }
                }
                match diffusion {
                    Some(diffusion) => coarse.read(diffusion, line, run, line_values),
                    None => line_values[..run.len()].fill(0.0),
                }
                for i in 0..run.len() {
                    let (left, right) = (width * i, width * i + width - 1);
                    let (low, high) = (lows[left].min(lows[right]), highs[left].max(highs[right]));
                    if high - low > ALIKE * (low + line_values[i] * per_area) {
                        uneven.push([first[0] + i, first[1], first[2]]);
                    }
                    sums[i] = (sums[left] + sums[right]) * (0.5 * width as f32 / count as f32);
                }
                coarse.write((coarse.slab(slab).start, part), line, run, sums, |mean| mean);
            }
            uneven
        });
    Ok((means, RunSet::from_members(*lattice, uneven.into_iter().flatten())))
}
