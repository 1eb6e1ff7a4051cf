//! Exact integrals of polynomials over the part of a cell that lies in the domain.
//!
//! Element matrices and loads are computed for the eight multilinear monomials `m_i`, where the
//! bits of `i` name the variables, and then transformed to the shape functions `φ_i`.

use std::array::from_fn;
use std::hint::select_unpredictable;

use super::facet::Facet;
use super::monomials::{MONOMIAL, add_monomials, weighted_means};
use crate::grid::{Lattice, Point, has_bit};
use crate::linalg::{Block, Column};
use crate::problem::space::{cross, dot};

/// The integrals of `x^a y^b z^c` for `a, b, c <= 2` over a region of the unit cell.
///
/// The coordinates are measured from the corner nearest the region. From any other, the integrals
/// of the far shape functions over a sliver would be lost to cancellation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments {
    /// Indexed by `a + 3 b + 9 c`.
    values: [f64; 27],
    /// The corner from which the coordinates are measured.
    origin: u8,
    /// Whether the stiffness is [stabilised](Moments::stabilised).
    is_stabilised: bool,
}

/// Regions whose moments are worked out together. For a monomial `m` of degree `q`, the divergence
/// theorem gives `∫ m = ∮ m (x · n) / (q + dim)`.
pub(crate) struct Regions {
    dim: usize,
    /// The facets that miss their region's origin, each with `∫ x · n` over it.
    cones: Vec<([Point; 3], f64)>,
    /// The origin of each region, and where its cones end.
    regions: Vec<(u8, usize)>,
}

impl Regions {
    /// With room for about `count`.
    pub fn new(dim: usize, count: usize) -> Self {
        let cones = Vec::with_capacity(dim * dim * count);
        Self { dim, cones, regions: Vec::with_capacity(count) }
    }

    /// Adds the region that `facets` enclose.
    #[inline(always)]
    pub fn push(&mut self, facets: &[Facet]) {
        let (dim, mut offsets) = (self.dim, [0.0; 3]);
        for vertex in facets.iter().flat_map(|facet| &facet.vertices[..dim]) {
            offsets = from_fn(|axis| offsets[axis] + (vertex[axis] - 0.5));
        }
        let origin = (0..3).map(|axis| u8::from(offsets[axis] > 0.0) << axis).sum();
        for facet in facets {
            if facet.face().is_some_and(|(axis, side)| usize::from(origin >> axis & 1) == side) {
                continue;
            }
            let (area, first) = (facet.area(dim), facet.vertices[0]);
            let height = |axis: usize| (first[axis] - f64::from(origin >> axis & 1)) * area[axis];
            let [a, b, c] = facet.vertices;
            let vertices = [mirror(a, origin), mirror(b, origin), mirror(c, origin)];
            self.cones.push((vertices, height(0) + height(1) + height(2)));
        }
        self.regions.push((origin, self.cones.len()));
    }

    /// The moments of each region, in the order of their addition.
    #[inline(always)]
    pub fn moments(self) -> impl Iterator<Item = Moments> {
        let (cones, mut start) = (weighted_means(self.dim, &self.cones), 0);
        let divisors: [f64; 27] = from_fn(|m| (m % 3 + m / 3 % 3 + m / 9 + self.dim) as f64);
        self.regions.into_iter().map(
            #[inline(always)]
            move |(origin, end)| {
                let (mut sums, mut values) = ([0.0; 28], [0.0; 27]);
                for cone in &cones[std::mem::replace(&mut start, end)..end] {
                    add_monomials(&mut sums, 1.0, cone);
                }
                (0..27).for_each(|m| values[m] = sums[m] / divisors[m]);
                Moments { values, origin, is_stabilised: false }
            },
        )
    }
}

/// A rule for `∫ f m` over a region that is exact for linear `f`. Its `2 dim` points lie one
/// standard deviation from the centroid, which is inside any convex region.
pub(crate) struct LoadRule {
    /// In pairs, on opposite sides of the centroid.
    pub points: [Point; 6],
    /// For each monomial, the weight of a pair's sum, and that of each pair's difference.
    mean: Column,
    slopes: [Column; 3],
}

impl LoadRule {
    /// `∫ f m` in units of the cell's volume, from the values of `f` at the points.
    #[inline(always)]
    pub fn apply(&self, values: &[f64]) -> Column {
        let mut sums = [0.0; 8];
        for (&[low, high], slope) in values.as_chunks().0.iter().zip(&self.slopes) {
            (0..8).for_each(|m| sums[m] += (high + low) * self.mean[m] + (high - low) * slope[m]);
        }
        sums
    }
}

impl Moments {
    pub fn whole(dim: usize) -> Self {
        let along = |axis: usize, power: usize| {
            if axis < dim { 1.0 / (power + 1) as f64 } else { f64::from(power == 0) }
        };
        let values = from_fn(|m| along(0, m % 3) * along(1, m / 3 % 3) * along(2, m / 9));
        Self { values, origin: 0, is_stabilised: false }
    }

    /// Turns on cell stabilisation: the stiffness gains `v (1 - v)` times a whole cell's stiffness
    /// for the hourglass modes `xy`, `xz`, `yz` and `xyz`, where `v` is the volume fraction.
    ///
    /// On a needle away from the corners the shape functions are nearly dependent, and no smoother
    /// damps their differences. The term vanishes on linear functions, and on smooth ones is no
    /// larger than their interpolation error.
    pub fn stabilised(self) -> Self {
        Self { is_stabilised: true, ..self }
    }

    /// The fraction of the cell that the region fills.
    #[inline]
    pub fn fraction(&self) -> f64 {
        self.values[0]
    }

    #[inline]
    pub fn centroid(&self) -> Point {
        self.local(self.mean())
    }

    #[inline(always)]
    fn mean(&self) -> Point {
        let Self { values, .. } = self;
        [values[1] / values[0], values[3] / values[0], values[9] / values[0]]
    }

    /// The Gram determinant of 1 and the coordinates, each scaled to length 1, over a whole cell's.
    /// It is near 1 on a sliver at a corner, an edge or a face, and falls as `t²` on any other.
    pub fn independence(&self, dim: usize) -> f64 {
        let (mean, steps) = (self.mean(), [1, 3, 9]);
        let product = |a: usize, b: usize| self.values[steps[a] + steps[b]] / self.values[0];
        let [x, y, z]: [Point; 3] = from_fn(|a| {
            let covariance = |b: usize| 4.0 * (product(a, b) - mean[a] * mean[b]) / product(a, a);
            from_fn(|b| if a.max(b) < dim { covariance(b) } else { f64::from(a == b) })
        });
        dot(x, cross(y, z))
    }

    /// A point of the cell in the coordinates of the monomials, or back again.
    #[inline(always)]
    pub fn local(&self, point: Point) -> Point {
        mirror(point, self.origin)
    }

    /// A direction in the coordinates of the monomials, or back again.
    #[inline(always)]
    pub fn local_direction(&self, direction: Point) -> Point {
        from_fn(|axis| direction[axis] * (1.0 - 2.0 * f64::from(self.origin >> axis & 1)))
    }

    /// `∫ φ_i`, in units of the cell's volume.
    #[inline]
    pub fn lumped_mass(&self) -> Column {
        self.nodal(from_fn(|m| self.values[MONOMIAL[m]]))
    }

    /// `∫ m_i m_j`.
    #[inline(always)]
    pub fn mass(&self, lattice: &Lattice) -> Block {
        let volume = lattice.cell_volume();
        Block::from_fn(|i, j| volume * self.values[MONOMIAL[i] + MONOMIAL[j]])
    }

    /// `∫ grad m_i · grad m_j`. An axis's weight is the area of the face across it over its side.
    #[inline(always)]
    pub fn stiffness(&self, weights: Point) -> Block {
        let mut block = Block::default();
        for (axis, weight) in weights.into_iter().enumerate() {
            for i in WITHOUT[axis] {
                for j in WITHOUT[axis] {
                    block[i | 1 << axis][j | 1 << axis] +=
                        weight * self.values[MONOMIAL[i] + MONOMIAL[j]];
                }
            }
        }
        if self.is_stabilised {
            block.add(self.fraction() * (1.0 - self.fraction()).max(0.0), &hourglass(weights));
        }
        block
    }

    #[inline(always)]
    pub fn load_rule(&self, dim: usize) -> LoadRule {
        // Gram-Schmidt on the centred coordinates gives the Cholesky factor of their covariance.
        // `tested[a][m]` is the integral of coordinate `a` times monomial `m`.
        let (mean, per_volume, weight) = (self.mean(), self.values[0].recip(), 0.5 / dim as f64);
        let (mut tested, mut integrals, mut points) = ([[0.0; 8]; 3], [0.0; 8], [[0.0; 3]; 6]);
        for (m, at) in MONOMIAL.into_iter().enumerate() {
            integrals[m] = weight * self.values[at];
            for (a, step) in [1, 3, 9].into_iter().enumerate() {
                tested[a][m] = self.values[at + step] - mean[a] * self.values[at];
            }
        }
        for a in 0..3 {
            let inverse = (tested[a][1 << a] * per_volume).max(1e-30).sqrt().recip();
            let unit: Column = from_fn(|m| tested[a][m] * inverse);
            let direction: Point = from_fn(|b| unit[1 << b] * per_volume);
            for b in a + 1..3 {
                tested[b] = from_fn(|m| tested[b][m] - direction[b] * unit[m]);
            }
            tested[a] = from_fn(|m| 0.5 * unit[m]);
            points[2 * a] = self.local(from_fn(|b| mean[b] - direction[b]));
            points[2 * a + 1] = self.local(from_fn(|b| mean[b] + direction[b]));
        }
        LoadRule { points, mean: integrals, slopes: tested }
    }

    /// From integrals against the monomials to integrals against the shape functions.
    #[inline(always)]
    pub fn nodal(&self, mut column: Column) -> Column {
        for (axis, without) in WITHOUT.into_iter().enumerate() {
            let is_mirrored = self.origin >> axis & 1 == 1;
            for m in without {
                let (near, far) = (column[m] - column[m | 1 << axis], column[m | 1 << axis]);
                column[m] = select_unpredictable(is_mirrored, far, near);
                column[m | 1 << axis] = select_unpredictable(is_mirrored, near, far);
            }
        }
        column
    }

    /// Applies [`Moments::nodal`] to the rows and the columns of a matrix.
    #[inline(always)]
    pub fn nodal_block(&self, block: Block) -> Block {
        self.nodal_rows(self.nodal_rows(block).transposed())
    }

    #[inline(always)]
    fn nodal_rows(&self, mut block: Block) -> Block {
        for (axis, without) in WITHOUT.into_iter().enumerate() {
            for m in without {
                block.add_to_row(m, -1.0, block[m | 1 << axis]);
            }
        }
        let mut nodal = Block::default();
        for (m, row) in block.0.into_iter().enumerate() {
            nodal[(m ^ usize::from(self.origin)) & 7] = row;
        }
        nodal
    }
}

/// The monomials without each axis's variable, which are the derivatives of those with it.
pub(crate) const WITHOUT: [[usize; 4]; 3] = [[0, 2, 4, 6], [0, 1, 4, 5], [0, 1, 2, 3]];

/// A whole cell's stiffness for the hourglass modes `xy`, `xz`, `yz` and `xyz` about its centre, in
/// the monomial basis. `weights` are as in [`Moments::stiffness`].
fn hourglass(weights: Point) -> Block {
    let (mut block, axes) = (Block::default(), |m: usize| (0..3).filter(move |&a| has_bit(m, a)));
    let exists = |m: usize| axes(m).all(|axis| weights[axis] > 0.0);
    for mode in [3, 5, 6, 7].into_iter().filter(|&mode| exists(mode)) {
        // Each further variable of a monomial is a half at the centre.
        let part = |m: usize| match m & mode == mode && exists(m) {
            true => 1.0 / f64::from(1 << (m ^ mode).count_ones()),
            false => 0.0,
        };
        let weight: f64 = axes(mode).map(|axis| weights[axis]).sum();
        let (weight, parts) = (weight / if mode == 7 { 144.0 } else { 12.0 }, from_fn(part));
        (0..8).for_each(|m| block.add_to_row(m, weight * parts[m], parts));
    }
    block
}

/// The coordinates of `point` measured from corner `origin` into the cell, or back again.
#[inline(always)]
fn mirror(point: Point, origin: u8) -> Point {
    // Arithmetic instead of a branch, which could not be predicted.
    let upper = |axis: usize| f64::from(origin >> axis & 1);
    from_fn(|axis| upper(axis) + (1.0 - 2.0 * upper(axis)) * point[axis])
}
