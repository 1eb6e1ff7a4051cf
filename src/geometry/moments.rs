//! Exact integrals of polynomials over the part of a cell that lies in the domain.

use std::array::from_fn;

use super::facet::Facet;
use crate::grid::{Lattice, Point, has_bit};
use crate::linalg::{Block, Column};

/// The integrals of `x^a y^b z^c` for `a, b, c <= 2` over a region of the unit cell.
///
/// The coordinates are measured from the corner nearest the region. From any other, the integrals
/// of the far shape functions over a sliver would be lost to cancellation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments {
    /// Indexed by `a + 3 b + 9 c`.
    values: [f64; 27],
    origin: usize,
    /// Whether the stiffness is [braced](Moments::braced).
    is_braced: bool,
}

/// The index of the monomial that has the variables in the bits of its number.
const MONOMIAL: [usize; 8] = [0, 1, 3, 4, 9, 10, 12, 13];

impl Moments {
    pub fn whole(dim: usize) -> Self {
        let along = |axis: usize, power: usize| {
            if axis < dim { 1.0 / (power + 1) as f64 } else { f64::from(power == 0) }
        };
        Self {
            values: from_fn(|m| along(0, m % 3) * along(1, m / 3 % 3) * along(2, m / 9)),
            origin: 0,
            is_braced: false,
        }
    }

    /// The moments of the region that `facets` enclose. For a monomial `m` of degree `q`, the
    /// divergence theorem gives `∫ m = ∮ m (x · n) / (q + dim)`.
    #[inline(always)]
    pub fn enclosed(dim: usize, facets: &[Facet]) -> Self {
        let vertices = || facets.iter().flat_map(|facet| &facet.vertices[..dim]);
        let upper = |axis: &usize| vertices().map(|vertex| vertex[*axis] - 0.5).sum::<f64>() > 0.0;
        let origin = (0..dim).filter(upper).map(|axis| 1 << axis).sum();
        let mut sums = [[0.0; 4]; 9];
        for facet in facets {
            let area = facet.area(dim);
            let height: f64 = (0..3)
                .map(|axis| {
                    (facet.vertices[0][axis] - f64::from(has_bit(origin, axis))) * area[axis]
                })
                .sum();
            if height == 0.0 {
                continue;
            }
            let mirrored =
                Facet { vertices: facet.vertices.map(|vertex| mirror(vertex, origin)), ..*facet };
            for ([x, y, z], weight) in mirrored.quadrature(dim) {
                let w = weight * height;
                let (xs, ys, zs) = ([w, w * x, w * x * x, 0.0], [1.0, y, y * y], [1.0, z, z * z]);
                for (m, sum) in sums.iter_mut().enumerate() {
                    let yz = ys[m % 3] * zs[m / 3];
                    *sum = from_fn(|a| sum[a] + xs[a] * yz);
                }
            }
        }
        Self {
            values: from_fn(|m| sums[m / 3][m % 3] / (m % 3 + m / 3 % 3 + m / 9 + dim) as f64),
            origin,
            is_braced: false,
        }
    }

    /// The same region, with a stiffness that also resists twisting as a whole cell's does, in
    /// proportion to its volume.
    ///
    /// On a needle away from the corners, the shape functions are nearly dependent, and no
    /// relaxation settles their differences. Linear functions feel nothing of the brace, and smooth
    /// ones no more than their interpolation error.
    pub fn braced(self) -> Self {
        Self { is_braced: true, ..self }
    }

    /// The share of the cell that the region fills.
    pub fn fraction(&self) -> f64 {
        self.values[0]
    }

    pub fn centroid(&self) -> Point {
        mirror(self.mean(), self.origin)
    }

    fn mean(&self) -> Point {
        [1, 3, 9].map(|m| self.values[m] / self.values[0])
    }

    /// `∫ φ_i`, in units of the cell's volume.
    pub fn shape_integrals(&self, dim: usize) -> Column {
        self.to_nodal(dim, MONOMIAL.map(|m| self.values[m]))
    }

    /// `∫ φ_i φ_j`.
    #[inline(always)]
    pub fn mass(&self, lattice: &Lattice) -> Block {
        let volume = lattice.cell_volume();
        self.to_nodal_block(
            lattice.dim,
            Block::from_fn(|i, j| volume * self.values[MONOMIAL[i] + MONOMIAL[j]]),
        )
    }

    /// `∫ grad φ_i · grad φ_j`.
    #[inline(always)]
    pub fn stiffness(&self, lattice: &Lattice) -> Block {
        let weights =
            lattice.inverse_sides().map(|inverse| inverse * inverse * lattice.cell_volume());
        let mut block = Block::default();
        for (axis, weight) in weights.into_iter().enumerate() {
            // The monomials without this axis's variable, which are the derivatives of those with it.
            let without = [[0, 2, 4, 6], [0, 1, 4, 5], [0, 1, 2, 3]][axis];
            for i in without {
                for j in without {
                    block[i | 1 << axis][j | 1 << axis] +=
                        weight * self.values[MONOMIAL[i] + MONOMIAL[j]];
                }
            }
        }
        let mut stiffness = self.to_nodal_block(lattice.dim, block);
        if self.is_braced {
            let share = self.fraction() * (1.0 - self.fraction()).max(0.0);
            stiffness.add(share, &twisting(lattice.dim, weights));
        }
        stiffness
    }

    /// A rule for `∫ f φ_i` in units of the cell's volume that is exact for linear `f`: `2 dim`
    /// points, each with its weights. They lie one standard deviation from the centroid, which is
    /// inside any convex region.
    pub fn load_rule(&self, dim: usize) -> impl Iterator<Item = (Point, Column)> + use<> {
        let (mean, integrals) = (self.mean(), self.shape_integrals(dim));
        // Gram-Schmidt on the centred coordinates gives the Cholesky factor of their covariance.
        // `tested[a][m]` is the integral of coordinate `a` times monomial `m`.
        let step = [1, 3, 9];
        let mut tested: [Column; 3] =
            from_fn(|a| MONOMIAL.map(|m| self.values[m + step[a]] - mean[a] * self.values[m]));
        let mut rule = [([0.0; 3], [0.0; 8]); 6];
        for a in 0..dim {
            let deviation = (tested[a][1 << a] / self.values[0]).max(1e-30).sqrt();
            let unit = tested[a].map(|integral| integral / deviation);
            let direction: Point = from_fn(|b| unit[1 << b] / self.values[0]);
            for b in a + 1..dim {
                tested[b] = from_fn(|m| tested[b][m] - direction[b] * unit[m]);
            }
            let slope = self.to_nodal(dim, unit);
            for (side, sign) in [-1.0, 1.0].into_iter().enumerate() {
                let point = mirror(from_fn(|b| mean[b] + sign * direction[b]), self.origin);
                rule[2 * a + side] =
                    (point, from_fn(|i| 0.5 * (integrals[i] / dim as f64 + sign * slope[i])));
            }
        }
        rule.into_iter().take(2 * dim)
    }

    /// From integrals against the monomials to integrals against the shape functions.
    #[inline(always)]
    fn to_nodal(self, dim: usize, mut column: Column) -> Column {
        for axis in 0..3 {
            column = from_fn(|m| {
                if has_bit(m, axis) { column[m] } else { column[m] - column[m | 1 << axis] }
            });
        }
        from_fn(|corner| if corner < 1 << dim { column[(corner ^ self.origin) & 7] } else { 0.0 })
    }

    #[inline(always)]
    fn to_nodal_block(self, dim: usize, block: Block) -> Block {
        let half = Block(block.0.map(|row| self.to_nodal(dim, row))).transposed();
        Block(half.0.map(|row| self.to_nodal(dim, row)))
    }
}

/// The part of a whole cell's stiffness that comes from `xy`, `xz`, `yz` and `xyz`, measured from
/// its centre. `weights` are those of the derivatives along the axes.
fn twisting(dim: usize, weights: Point) -> Block {
    let mut block = Block::default();
    for monomial in (0..1_usize << dim).filter(|monomial| monomial.count_ones() > 1) {
        let degree = monomial.count_ones() as i32;
        let weight: f64 =
            (0..dim).filter(|&axis| has_bit(monomial, axis)).map(|axis| weights[axis]).sum();
        // The monomial's coefficient is a difference along its own axes and a mean along the rest.
        let size = 0.5_f64.powi(dim as i32 - degree);
        let coefficient: Column = from_fn(|c| {
            f64::from(c < 1 << dim) * [size, -size][(c & monomial).count_ones() as usize % 2]
        });
        block.add(
            weight / 12_f64.powi(degree - 1),
            &Block::sum_of_outer_products(&[[coefficient; 2]]),
        );
    }
    block
}

/// The coordinates of `point` measured from corner `origin` into the cell, or back again.
#[inline(always)]
fn mirror(point: Point, origin: usize) -> Point {
    from_fn(|axis| if has_bit(origin, axis) { 1.0 - point[axis] } else { point[axis] })
}
