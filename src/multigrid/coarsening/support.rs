//! The support of one coarse basis function: its children, which are the fine DoFs at the 27
//! *places* around its node, x fastest, and their rows of the fine matrix.

use std::array::from_fn;

use crate::grid::{Index, Run, RunSet, Unknown, Window, corner, has_bit, ones};
use crate::operator::{
    CENTRE, CellCoefficients, Operator, Row, Rows, Scheme, add_volume, face_weights,
};
use crate::simd::vectorised;

/// Some of a fine level's matrix: stored rows, plus the operator's elements on a set of cells.
pub(super) type FineMatrix<'a> = (&'a Operator, &'a Rows, &'a RunSet);

/// Calls `visit` for each coarse node whose support holds a fine `node`, with its corner of the
/// coarse cell.
#[inline(always)]
pub(super) fn for_parents(halved: [bool; 3], node: Index, mut visit: impl FnMut(usize, Index)) {
    let lowest = from_fn(|axis| node[axis] >> usize::from(halved[axis]));
    let between = |axis: usize| halved[axis] && node[axis] % 2 == 1;
    for c in (0..8).filter(|&c| (0..3).all(|axis| between(axis) || !has_bit(c, axis))) {
        visit(c, corner(lowest, c));
    }
}

/// The corner that [`for_parents`] gives for this `parent` of a fine `node`.
#[inline(always)]
pub(super) fn corner_of(halved: [bool; 3], node: Index, parent: Index) -> usize {
    (0..3).map(|axis| usize::from(halved[axis] && 2 * parent[axis] > node[axis]) << axis).sum()
}

pub(super) struct Child {
    pub unknown: Unknown,
    pub place: usize,
    pub row: Row,
}

/// One thread's view of one support after another.
pub(super) struct Support<'a> {
    fine: &'a Operator,
    rows: &'a Rows,
    /// The cells whose elements count, the nodes with stored rows, and those with enriched DoFs.
    interior: Window<'a, 4>,
    stored: Window<'a, 3>,
    enriched: Window<'a, 3>,
    pub halved: [bool; 3],
    face_weights: [f64; 3],
    /// The places in a support, as bits: fewer than 27 if an axis is not coarsened.
    covered: u32,
    /// The fine node at the position of the coarse one.
    pub centre: Index,
    /// The diffusion and the reaction on the 25 lines around the centre: five cells of each, or for
    /// an image the whole line, with two cells of zeros before it and three after.
    cells: [Vec<f64>; 2],
    /// The length of those lines, and where each of 27 places lies from the first.
    stride: usize,
    offsets: [usize; 27],
    /// By node and then by enrichment index. Only the first `count` belong to the present support.
    children: Vec<Child>,
    count: usize,
}

/// The index of a place among five along each axis.
#[inline(always)]
pub(super) fn among_five([i, j, k]: Index) -> usize {
    i + 5 * j + 25 * k
}

/// How far each of 27 places lies from the first, among five along each axis.
pub(super) const OFFSETS: [usize; 27] = {
    let (mut offsets, mut i) = ([0; 27], 0);
    while i < 27 {
        offsets[i] = i % 3 + 5 * (i / 3 % 3) + 25 * (i / 9);
        i += 1;
    }
    offsets
};

/// Each of 27 places along the three axes.
const STEPS: [[u8; 3]; 27] = {
    let (mut steps, mut i) = ([[0; 3]; 27], 0);
    while i < 27 {
        steps[i as usize] = [i % 3, i / 3 % 3, i / 9];
        i += 1;
    }
    steps
};

impl<'a> Support<'a> {
    pub fn new((fine, rows, interior): FineMatrix<'a>) -> Self {
        let halved = fine.lattice.halved_axes();
        let is_covered = |place: usize| {
            (0..3).all(|axis| halved[axis] || place / 3usize.pow(axis as u32) % 3 == 1)
        };
        let has_voxels = matches!(fine.scheme, Scheme::Voxels(_) | Scheme::Volumes(_));
        let stride = if has_voxels { fine.lattice.nodes[0] + 5 } else { 5 };
        Self {
            fine,
            rows,
            interior: Window::new(interior, 2),
            stored: Window::new(&rows.unknowns.nodes, 1),
            enriched: Window::new(&fine.layout.enriched.nodes, 1),
            halved,
            face_weights: face_weights(&fine.lattice),
            covered: (0..27).map(|place| u32::from(is_covered(place)) << place).sum(),
            centre: [usize::MAX; 3],
            cells: from_fn(|_| vec![0.0; 25 * stride]),
            stride,
            offsets: OFFSETS.map(|at| at % 5 + at / 5 * stride),
            children: Vec::new(),
            count: 0,
        }
    }

    pub fn children(&self) -> &[Child] {
        &self.children[..self.count]
    }

    /// For finite volumes: the places in the support of coarse `node` that have a voxel, as bits,
    /// and whether one of them has a neighbour along x outside the support. It makes no rows.
    #[inline(always)]
    pub fn voxels(&mut self, node: Index) -> (u32, bool) {
        let centre: Index = from_fn(|axis| node[axis] << usize::from(self.halved[axis]));
        if centre[1..] != self.centre[1..] {
            self.read_lines(centre);
        }
        (self.centre, self.count) = (centre, 0);
        let (mut places, mut leaving) = (0, 0);
        for (number, line) in [6, 7, 8, 11, 12, 13, 16, 17, 18].into_iter().enumerate() {
            let five = &self.cells[0][centre[0] + line * self.stride..][..5];
            let bits = (0..5).fold(0u32, |bits, i| bits | u32::from(five[i] > 0.0) << i);
            places |= (bits >> 1 & 7) << (3 * number);
            leaving |= ((bits & bits >> 1 & 1) | (bits & bits >> 1 & 8) >> 1) << (3 * number);
        }
        (places & self.covered, leaving & self.covered != 0)
    }

    /// Gathers the children of coarse `node`. It is large, so its callers share one copy.
    #[inline(never)]
    pub fn move_to(&mut self, node: Index) {
        vectorised(
            #[inline(always)]
            || self.gather(node),
        );
    }

    #[inline(always)]
    fn gather(&mut self, node: Index) {
        let centre: Index = from_fn(|axis| node[axis] << usize::from(self.halved[axis]));
        let (origin, beside_cells) = self.gather_cells(centre);
        (self.centre, self.count) = (centre, 0);
        self.stored.move_to(centre);
        self.enriched.move_to(centre);
        let (stored, has_enriched) = (self.stored.members() as u32, self.enriched.members() as u32);
        let (Operator { stencil, scheme, layout, uniform_rows, .. }, rows) = (self.fine, self.rows);
        let cells = if matches!(scheme, Scheme::Uniform(_)) { self.interior.members() } else { 0 };
        let enriched = &layout.enriched;
        let has_reaction = scheme.uniform_reaction().is_none();

        for place in ones(((stored | has_enriched | beside_cells) & self.covered).into()) {
            let steps = STEPS[place].map(usize::from);
            let standard = Unknown::standard(from_fn(|axis| centre[axis] + steps[axis] - 1));
            let row = next(&mut self.children, &mut self.count, standard, place);
            if stored >> place & 1 == 1 {
                rows.add_by_ordinal(standard, self.stored.ordinal(steps), row);
            }
            let ([diffusions, reactions], lowest) = (&self.cells, origin + self.offsets[place]);
            let at = |offset: usize| lowest + self.offsets[offset];
            match scheme {
                _ if beside_cells >> place & 1 == 0 => {}
                Scheme::Uniform(_) => {
                    // The eight cells around the node, from the 4 × 4 × 4 bits of the window.
                    let around = cells >> (steps[0] + 4 * steps[1] + 16 * steps[2]) & 0x33_0033;
                    let planes = (around | around >> 2) & 0xf_000f;
                    let (near, sum) = &uniform_rows[(planes | planes >> 12) as usize & 0xff];
                    row.add_near(near, *sum);
                }
                Scheme::Volumes(_) => {
                    let diffusion = |offset| diffusions[at(offset)];
                    add_volume(self.face_weights, diffusion(CENTRE), diffusion, row);
                }
                _ => {
                    // The cells around the node, by the corner that it is of each.
                    let around = |cells: &[f64]| {
                        let pair = |offset: usize| &cells[at(offset)..][..2];
                        let (a, b, c, d) = (pair(12), pair(9), pair(3), pair(0));
                        [a[1], a[0], b[1], b[0], c[1], c[0], d[1], d[0]]
                    };
                    let reactions = if has_reaction { around(reactions) } else { [0.0; 8] };
                    stencil.add_cells([around(diffusions), reactions], row);
                }
            }
            if has_enriched >> place & 1 == 1 {
                let ordinal = self.enriched.ordinal(steps);
                let numbers = enriched.first_of(ordinal)..enriched.first_of(ordinal + 1);
                for (enrichment, number) in (1..).zip(numbers) {
                    let dof = Unknown { enrichment, ..standard };
                    let row = next(&mut self.children, &mut self.count, dof, place);
                    rows.add_by_ordinal(dof, number, row);
                }
            }
        }
    }

    /// Brings `cells` to a new centre. Returns where the five around it start on a line, and the
    /// places whose rows they add to, as bits.
    #[inline(always)]
    fn gather_cells(&mut self, centre: Index) -> (usize, u32) {
        let Operator { scheme, layout, .. } = self.fine;
        let origin = match scheme {
            Scheme::Stored(_) => return (0, 0),
            Scheme::Voxels(_) | Scheme::Volumes(_) => {
                if centre[1..] != self.centre[1..] {
                    self.read_lines(centre);
                }
                centre[0]
            }
            Scheme::Uniform(_) | Scheme::Varying(_) => {
                self.interior.move_to(centre);
                let mut cells = self.interior.members();
                if let Scheme::Varying(_) = scheme {
                    self.cells.iter_mut().for_each(|cells| cells.fill(0.0));
                    for place in ones(cells).map(|at| [at % 4, at / 4 % 4, at / 16]) {
                        let cell = from_fn(|axis| centre[axis] + place[axis] - 2);
                        let at = among_five(place);
                        [self.cells[0][at], self.cells[1][at]] = scheme.of_cell(layout, cell);
                    }
                }
                [1, 4, 16].into_iter().for_each(|step| cells |= cells >> step);
                let line =
                    |line: usize| (cells >> (4 * (line % 3) + 16 * (line / 3)) & 7) << (3 * line);
                return (0, (0..9).fold(0, |places, at| places | line(at) as u32));
            }
        };
        let mut nodes = 0u128;
        for line in [0, 1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13, 15, 16, 17, 18] {
            let four = &self.cells[0][origin + line * self.stride..][..4];
            let bits =
                four.iter().enumerate().fold(0u8, |bits, (i, &k)| bits | u8::from(k > 0.0) << i);
            nodes |= u128::from(bits) << (5 * line);
        }
        if !matches!(scheme, Scheme::Volumes(_)) {
            [1, 5, 25].into_iter().for_each(|step| nodes |= nodes << step);
        }
        let places =
            (0..9).map(|line| ((nodes >> (31 + OFFSETS[3 * line])) as u32 & 7) << (3 * line));
        (origin, places.sum::<u32>() & self.covered)
    }

    /// Reads an image's `cells`. Its layout holds whole slabs, zero outside the interior cells.
    fn read_lines(&mut self, centre: Index) {
        let Operator { scheme, layout, lattice, .. } = self.fine;
        let Some(CellCoefficients { diffusion, reaction }) = scheme.cell_coefficients() else {
            return;
        };
        let (whole, mut line) = (Run::new(0, lattice.nodes[0]), vec![0.0; lattice.nodes[0]]);
        for (cells, values) in self.cells.iter_mut().zip([Some(diffusion), reaction.as_ref()]) {
            let Some(values) = values else { continue };
            for (number, cells) in cells.chunks_mut(self.stride).enumerate() {
                let [j, k] =
                    [centre[1] + number % 5, centre[2] + number / 5].map(|at| at.wrapping_sub(2));
                let is_in_box = j < lattice.nodes[1] && k < lattice.nodes[2];
                match is_in_box && !layout.pairs.line(lattice.line([0, j, k])).is_empty() {
                    true => layout.read(values, lattice.line([0, j, k]), whole, &mut line),
                    false => line.fill(0.0),
                }
                cells[2..].iter_mut().zip(&line).for_each(|(cell, &value)| *cell = value.into());
            }
        }
    }
}

/// Adds a child with an empty row.
#[inline(always)]
fn next<'a>(
    children: &'a mut Vec<Child>,
    count: &mut usize,
    unknown: Unknown,
    place: usize,
) -> &'a mut Row {
    if *count == children.len() {
        children.push(Child { unknown, place, row: Row::default() });
    }
    let child = &mut children[*count];
    (child.unknown, child.place, *count) = (unknown, place, *count + 1);
    child.row.clear();
    &mut child.row
}
