//! Where the row of a regular node comes from.
//!
//! In an image most nodes touch a wall, so their rows cannot be stored in the patch. Its finest
//! level makes them from one coefficient a voxel, which is zero outside the domain, and its coarse
//! levels hold them as dense stencils.

use super::patch::is_sliver;
use super::rows::{CENTRE, Row, Rows, neighbour};
use crate::error::Result;
use crate::grid::{Index, LANES, Lattice, Layout, Run, RunSet, Unknown, Vector, split_mut};
use crate::parallel;

pub(crate) enum Scheme {
    /// Q1 elements of the cells around it, which are all whole.
    Elements,
    /// The same, where some of those cells may have no coefficients.
    Voxels,
    /// The node is a voxel's centre, and couples to those across its faces by the harmonic mean of
    /// their diffusions.
    Volumes,
    Dense(Dense),
}

/// Adds the row of a voxel with diffusion `own`, whose neighbour at each offset has `other(offset)`.
#[inline(always)]
pub(crate) fn add_volume(weights: [f64; 3], own: f64, other: impl Fn(usize) -> f64, row: &mut Row) {
    let mut add = |offset: usize, weight: f64| {
        let other = if weight > 0.0 { other(offset) } else { 0.0 };
        let coupling = weight * if other == own { own } else { 2.0 * own * other / (own + other) };
        row.near[offset] -= coupling;
        coupling
    };
    let along_x = add(CENTRE - 1, weights[0]) + add(CENTRE + 1, weights[0]);
    let along_y = add(CENTRE - 3, weights[1]) + add(CENTRE + 3, weights[1]);
    let along_z = add(CENTRE - 9, weights[2]) + add(CENTRE + 9, weights[2]);
    row.near[CENTRE] += along_x + along_y + along_z;
}

/// The area of a cell's faces across each axis, over its side along it.
pub(crate) fn face_weights(lattice: &Lattice) -> [f64; 3] {
    lattice.inverse_sides().map(|inverse| inverse * inverse * lattice.cell_volume())
}

/// A symmetric stencil for each node, in single precision. A node holds the sum of its row, its
/// couplings to the nodes after it, and one over its diagonal, or zero if it is not regular. Its
/// couplings to the nodes before it are theirs.
pub(crate) struct Dense {
    /// Slab by slab, and in each slab one number of all its nodes after another.
    pub numbers: Vector<f32>,
    /// How many a node holds.
    pub count: usize,
}

impl Dense {
    /// The stencils of `rows`, and the nodes whose whole row that is. The others touch an extra or
    /// the box, may be `tied`, or cannot do without their diagonal.
    pub fn new(rows: &Rows, layout: &Layout, tied: &RunSet) -> Result<(Self, RunSet)> {
        let (lattice, nodes) = (*layout.lattice(), &rows.unknowns.nodes);
        let count = 3usize.pow(lattice.dim as u32).div_ceil(2) + 1;
        let mut numbers = Vector::zeros(count * layout.len())?;
        let spans = layout.slab_starts.windows(2).map(|slab| count * slab[0]..count * slab[1]);
        let of_slab = |(slab, numbers): (usize, &mut [f32])| {
            let (span, mut row, mut others) = (layout.slab(slab), Row::default(), Vec::new());
            // A stencil reads the slabs on both sides, and a rank does not hold them all.
            let is_held = |slab: usize| slab < lattice.slabs() && layout.slab(slab).len() > LANES;
            let is_inner = is_held(slab.wrapping_sub(1)) && is_held(slab + 1);
            for (node, rank) in
                nodes.members_on(lattice.lines_of(slab)).zip(nodes.count_before_slab(slab)..)
            {
                row.clear();
                rows.add_ranked(Unknown::first(node), rank, &mut row);
                let on_box = (0..lattice.dim)
                    .any(|axis| node[axis] == 0 || node[axis] + 1 == lattice.nodes[axis]);
                let sizes = row.near.iter().map(|value| value.abs()).sum();
                let is_regular = !on_box
                    && is_inner
                    && !tied.contains(node)
                    && row.far.is_empty()
                    && row.couples()
                    && !is_sliver(row.near[CENTRE], sizes);
                others.extend((!is_regular).then_some(node));
                let inverse = if is_regular { row.near[CENTRE].recip() } else { 0.0 };
                let own = &mut numbers[layout.address(node) - span.start..];
                for (which, &value) in
                    row.near[CENTRE..CENTRE + count - 1].iter().enumerate().skip(1)
                {
                    own[which * span.len()] = value as f32;
                }
                (own[0], own[(count - 1) * span.len()]) = (row.sum as f32, inverse as f32);
            }
            others
        };
        let slabs = split_mut(&mut numbers, spans).into_iter().enumerate();
        let others: Vec<Index> = parallel::flat_map(slabs, of_slab);
        Ok((Self { numbers, count }, nodes.minus(&RunSet::from_members(lattice, others))))
    }

    /// Where number `which` of the nodes of `slab` would start if the slab's first address were 0.
    #[inline(always)]
    pub fn origin(&self, layout: &Layout, slab: usize, which: usize) -> usize {
        let span = layout.slab(slab);
        (self.count - 1) * span.start + which * span.len()
    }

    pub fn add_row(&self, layout: &Layout, node: Index, row: &mut Row) {
        let number = |node: Index, which: usize| {
            let origin = self.origin(layout, node[layout.lattice().slab_axis()], which);
            f64::from(self.numbers[origin + layout.address(node)])
        };
        row.sum += number(node, 0);
        row.near[CENTRE] += number(node, 0);
        for step in 1..self.count - 1 {
            for (offset, holder) in
                [(CENTRE + step, node), (CENTRE - step, neighbour(node, CENTRE - step))]
            {
                row.near[offset] += number(holder, step);
                row.near[CENTRE] -= number(holder, step);
            }
        }
    }

    /// The numbers node by node, as the shaders read them.
    pub fn interleaved(&self, layout: &Layout) -> Result<Vector<f32>> {
        let mut all = Vector::zeros(self.numbers.len())?;
        let spans =
            layout.slab_starts.windows(2).map(|slab| self.count * slab[0]..self.count * slab[1]);
        parallel::for_each(split_mut(&mut all, spans).into_iter().enumerate(), |(slab, part)| {
            for (numbers, address) in part.chunks_mut(self.count).zip(layout.slab(slab)) {
                for (which, number) in numbers.iter_mut().enumerate() {
                    *number = self.numbers[self.origin(layout, slab, which) + address];
                }
            }
        });
        Ok(all)
    }
}

/// A gap of up to this many nodes costs less to sweep than to skip.
const BRIDGED: usize = 40;

/// The `regular` nodes of an image, and the short gaps between them that hold none of the `others`.
/// A node in such a gap has no unknown and a row of zeros, so the kernels can pass over it.
pub(super) fn bridge(regular: &RunSet, others: &RunSet) -> RunSet {
    RunSet::build(regular.lattice, |line, runs| {
        let mut others = others.line(line);
        for (number, &run) in regular.line(line).iter().enumerate() {
            let gap = regular.line(line)[number.saturating_sub(1)].end()..run.start();
            others = &others[others.iter().take_while(|other| other.end() <= gap.start).count()..];
            let is_free = others.first().is_none_or(|other| other.start() >= gap.end);
            let start =
                if number > 0 && gap.len() <= BRIDGED && is_free { gap.start } else { run.start() };
            runs.push(Run::new(start, run.end()));
        }
    })
}
