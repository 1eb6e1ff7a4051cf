//! The diffusion and the reaction, one value a cell, and the element of a whole cell.

use std::array::from_fn;

use super::rows::{Near, Row};
use crate::error::{Error, Result};
use crate::geometry::Domain;
use crate::grid::{Grid, Index, Lattice, Layout, Point, RunSet, Vector, has_bit};
use crate::linalg::{Block, Column};
use crate::options::Mass;
use crate::problem::{Field, Points, Problem, Range};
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
        let first = match domain.is_image() {
            true => domain
                .share
                .cells(&domain.active, 0)
                .members()
                .next()
                .map(|cell| (cell, [0.5; 3], domain.material_of(cell))),
            false => domain
                .own_pieces()
                .next()
                .map(|(_, at)| (at.cell, at.moments.centroid(), at.material)),
        };
        let own = first.map(|(cell, local, material)| {
            physical_coefficients(problem, material, &[grid.point(cell, local)])
        });
        let own = own.transpose()?.map(|both| both.map(|values| values[0]));
        let [k, c] = domain.share.ranks.first(own)?.unwrap_or([1.0, 0.0]);
        let length = grid.unit();
        // Beyond the ratio the diffusion no longer matters, but it must not underflow.
        let diffusion = k.max(c * length * length).min(k * WIDEST_RATIO.sqrt());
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

/// The diffusion and the reaction of a material, each with its name and the values that it may take.
fn fields(problem: &Problem, material: usize) -> [(&Field, &'static str, Range); 2] {
    let [diffusion, reaction] = problem.coefficients_of(material);
    [(diffusion, "the diffusion", Range::Positive), (reaction, "the reaction", Range::NonNegative)]
}

/// `k` and `c` at some points, times the [weight](Problem::weight) there.
fn physical_coefficients(
    problem: &Problem,
    material: usize,
    at: &[Point],
) -> Result<[Vec<f64>; 2]> {
    let mut values = [Vec::new(), Vec::new()];
    for ((field, name, range), values) in fields(problem, material).into_iter().zip(&mut values) {
        field.evaluate(name, range, Points { grid: &problem.grid, at, normals: &[] }, values)?;
        values.iter_mut().zip(at).for_each(|(value, at)| *value *= problem.weight(at[0]));
    }
    Ok(values)
}

/// `k` and `c` on one level.
pub(crate) enum Coefficients {
    Uniform {
        diffusion: f64,
        reaction: f64,
    },
    /// The values at the centres of the whole cells. Their rounding is part of the discretisation,
    /// so both precisions see the same matrix.
    Varying {
        diffusion: Vector<f32>,
        reaction: Option<Vector<f32>>,
    },
}

impl Coefficients {
    pub fn sample(
        problem: &Problem,
        units: &Units,
        domain: &Domain,
        layout: &Layout,
    ) -> Result<Self> {
        let (grid, scales) = (&problem.grid, units.of_coefficients());
        let constant = |which: usize| {
            let of = |material: usize| fields(problem, material)[which].0.function.constant(grid);
            of(0).filter(|&first| (1..domain.whole.len()).all(|other| of(other) == Some(first)))
        };
        let may_be_uniform = !problem.axisymmetric && !domain.is_image();
        let constants = [constant(0).filter(|_| may_be_uniform), constant(1)];
        if let [Some(k), Some(c)] = constants {
            check_ratio("the reaction", &[c], scales[1], 0.0)?;
            return Ok(Self::Uniform { diffusion: k / units.diffusion, reaction: c * scales[1] });
        }
        let sample = |which: usize| {
            let mut values = Vector::zeros(layout.len())?;
            for (material, cells) in domain.whole.iter().enumerate() {
                sample_cells(
                    fields(problem, material)[which],
                    scales[which],
                    problem,
                    cells,
                    layout,
                    &mut values,
                )?;
            }
            Ok::<_, Error>(values)
        };
        Ok(Self::Varying {
            diffusion: sample(0)?,
            reaction: (constants[1] != Some(0.0)).then(|| sample(1)).transpose()?,
        })
    }

    /// The `diffusion` times `scale` on some `cells`, and zero elsewhere.
    pub fn of_cells(
        diffusion: &Field,
        scale: f64,
        grid: &Grid,
        cells: &RunSet,
        layout: &Layout,
    ) -> Result<Self> {
        let (field, mut values) =
            ((diffusion, "the diffusion", Range::Positive), Vector::zeros(layout.len())?);
        sample_cells(field, scale, &Problem::new(*grid), cells, layout, &mut values)?;
        Ok(Self::Varying { diffusion: values, reaction: None })
    }

    /// Sets those of some `cells` to zero.
    pub fn clear(&mut self, layout: &Layout, cells: &RunSet) {
        let Self::Varying { diffusion, reaction } = self else { return };
        for values in [Some(diffusion), reaction.as_mut()].into_iter().flatten() {
            cells.members().for_each(|cell| values[layout.address(cell)] = 0.0);
        }
    }

    /// `[k, c]` at scattered points, rounded like the values of the whole cells.
    pub fn at_points(
        problem: &Problem,
        material: usize,
        units: &Units,
        at: &[Point],
    ) -> Result<Vec<[f64; 2]>> {
        let ([k, c], scales) =
            (physical_coefficients(problem, material, at)?, units.of_coefficients());
        check_ratio("the diffusion", &k, scales[0], WIDEST_RATIO.recip())?;
        check_ratio("the reaction", &c, scales[1], 0.0)?;
        Ok(k.iter()
            .zip(&c)
            .map(|(k, c)| [k * scales[0], c * scales[1]].map(|value| f64::from(value as f32)))
            .collect())
    }

    pub fn are_uniform(&self) -> bool {
        matches!(self, Self::Uniform { .. })
    }

    /// The reaction, if it is the same everywhere.
    pub fn uniform_reaction(&self) -> Option<f64> {
        match self {
            Self::Uniform { reaction, .. } => Some(*reaction),
            Self::Varying { reaction, .. } => reaction.is_none().then_some(0.0),
        }
    }

    /// The largest `[k, c]` of the whole cells.
    pub fn largest(&self) -> [f64; 2] {
        let largest = |values: &[f32]| f64::from(values.iter().copied().fold(0.0, f32::max));
        match self {
            Self::Uniform { diffusion, reaction } => [*diffusion, *reaction],
            Self::Varying { diffusion, reaction } => {
                [largest(diffusion), reaction.as_deref().map_or(0.0, largest)]
            }
        }
    }

    /// The least diffusion of the whole cells, and the largest.
    pub fn diffusion_range(&self, layout: &Layout) -> [f64; 2] {
        let values = match self {
            Self::Uniform { diffusion, .. } => return [*diffusion; 2],
            Self::Varying { diffusion, .. } => diffusion,
        };
        // Sizes are ordered as their bits are, and taking one off puts the unused zeros last.
        let widen =
            |(low, high): (u32, u32), (less, more): (u32, u32)| (low.min(less), high.max(more));
        let of_slab = |(): &mut (), slab: usize| {
            let bits = values[layout.slab(slab)].iter().map(|value| value.to_bits());
            bits.map(|bits| (bits.wrapping_sub(1), bits)).fold((f32::MAX.to_bits(), 0), widen)
        };
        let (low, high) =
            layout.map_slabs(|| (), of_slab).into_iter().fold((f32::MAX.to_bits(), 0), widen);
        [low + 1, high].map(|bits| f64::from(f32::from_bits(bits)))
    }

    /// `[k, c]` in a whole cell.
    #[inline]
    pub fn of_cell(&self, layout: &Layout, cell: Index) -> [f64; 2] {
        match self {
            Self::Uniform { diffusion, reaction } => [*diffusion, *reaction],
            Self::Varying { diffusion, reaction } => {
                let address = layout.address(cell);
                [diffusion[address], reaction.as_ref().map_or(0.0, |values| values[address])]
                    .map(f64::from)
            }
        }
    }
}

fn sample_cells(
    (field, name, range): (&Field, &str, Range),
    scale: f64,
    problem: &Problem,
    cells: &RunSet,
    layout: &Layout,
    values: &mut [f32],
) -> Result<()> {
    let (grid, xs) = (&problem.grid, problem.grid.abscissae(0.5));
    let least = if matches!(range, Range::Positive) { WIDEST_RATIO.recip() } else { 0.0 };
    let start = || (field.function.rows(grid, &xs), vec![0.0; xs.len()]);
    let slabs = layout.for_slabs(values, start, |(rows, buffer), slab, part| {
        for (line, run) in cells.runs_on(cells.lattice.lines_of(slab)) {
            let ([_, y, z], buffer) =
                (grid.point(cells.lattice.node(0, line), [0.5; 3]), &mut buffer[..run.len()]);
            rows.fill(y, z, run.start(), buffer);
            field.validate(name, range, grid, buffer, |i| [xs[run.start() + i], y, z])?;
            if problem.axisymmetric {
                buffer
                    .iter_mut()
                    .zip(&xs[run.range()])
                    .for_each(|(value, &x)| *value *= problem.weight(x));
            }
            vectorised(
                #[inline(always)]
                || {
                    layout.write((layout.slab(slab).start, part), line, run, buffer, |value| {
                        (value * scale) as f32
                    });
                    check_ratio(name, buffer, scale, least)
                },
            )?;
        }
        Ok(())
    });
    slabs.into_iter().collect()
}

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

/// The element of a whole cell for unit coefficients. An entry depends only on the *class* of its
/// two corners: the axes along which they differ, as bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stencil {
    pub stiffness: Column,
    pub mass: Column,
    /// The stiffness and the mass by the offset between the two corners.
    by_offset: [Near; 2],
    /// The same by the two corners.
    elements: [Block; 2],
    /// The sum of a row of the mass.
    pub share: f64,
    dim: usize,
}

impl Stencil {
    pub fn new(lattice: &Lattice, mass: Mass) -> Self {
        let Lattice { dim, sides, .. } = *lattice;
        let product = |class: usize, derived: Option<usize>| -> f64 {
            let factor = |axis: usize| match (derived == Some(axis), has_bit(class, axis)) {
                (true, false) => 1.0 / sides[axis],
                (true, true) => -1.0 / sides[axis],
                (false, false) => sides[axis] / 3.0,
                (false, true) => sides[axis] / 6.0,
            };
            if class < 1 << dim { (0..dim).map(factor).product() } else { 0.0 }
        };
        let stiffness: Column =
            from_fn(|class| (0..dim).map(|axis| product(class, Some(axis))).sum());
        let share = lattice.cell_volume() / lattice.corners() as f64;
        let mass: Column = from_fn(|class| match mass {
            Mass::Consistent => product(class, None),
            Mass::Lumped => share * f64::from(class == 0),
        });
        let class = |at: usize| {
            (0..3).map(|axis| usize::from(at / 3usize.pow(axis) % 3 != 1) << axis).sum::<usize>()
        };
        let by_offset = [stiffness, mass].map(|entries| from_fn(|at| entries[class(at)]));
        let elements = [stiffness, mass].map(|entries| Block::from_fn(|i, j| entries[i ^ j]));
        Self { stiffness, mass, by_offset, elements, share, dim }
    }

    /// The row of corner `corner` in the element for `[k, c]`.
    #[inline(always)]
    pub fn row(&self, [k, c]: [f64; 2], corner: usize) -> Column {
        let (stiffness, mass) = (&self.elements[0][corner], &self.elements[1][corner]);
        from_fn(|other| k * stiffness[other] + c * mass[other])
    }

    /// Adds what the cells around a node give to its row. Their `k` and `c` are listed by the corner
    /// that the node is of each, with zeros for a cell that gives nothing.
    #[inline(always)]
    pub fn add_cells(&self, [k, c]: [Column; 2], row: &mut Row) {
        add_shared(&self.by_offset[0], k, &mut row.near);
        if c != [0.0; 8] {
            add_shared(&self.by_offset[1], c, &mut row.near);
            row.sum += self.share * c.iter().sum::<f64>();
        }
    }

    /// For uniform `coefficients`, what each set of the cells around a node gives to its row, with the
    /// sum. The cells are the bits of the set's number, x fastest.
    pub fn tabulate(&self, coefficients: &Coefficients) -> Vec<(Near, f64)> {
        let &Coefficients::Uniform { diffusion, reaction } = coefficients else {
            return Vec::new();
        };
        let of_set = |cells: usize| {
            let only = |value: f64| from_fn(|corner| value * f64::from(has_bit(cells, 7 - corner)));
            let mut row = Row::default();
            self.add_cells([only(diffusion), only(reaction)], &mut row);
            (row.near, row.sum)
        };
        (0..256).map(of_set).collect()
    }

    /// A regular node's coupling to a neighbour of each class, for uniform `[k, c]`. Class 0 is
    /// the diagonal.
    pub fn couplings(&self, coefficients: [f64; 2]) -> Column {
        let row = self.row(coefficients, 0);
        from_fn(|class| row[class] * f64::from((1 << self.dim) >> class.count_ones()))
    }

    /// Jacobi's weight `4 / (3 Λ)`, with Λ the largest eigenvalue of the element over its diagonal.
    pub fn jacobi_weight(&self, coefficients: [f64; 2]) -> f64 {
        let row = self.row(coefficients, 0);
        let sign = |bits: usize| if bits.count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
        let eigenvalue =
            |mode: usize| (0..8).map(|class| sign(class & mode) * row[class]).sum::<f64>();
        4.0 * row[0] / (3.0 * (0..8).map(eigenvalue).fold(0.0, f64::max))
    }
}

/// Adds to each of a node's couplings its weight times the sum of the `cells` that hold both nodes.
#[inline(always)]
fn add_shared(weights: &Near, cells: Column, near: &mut Near) {
    let [a, b, c, d, e, f, g, h] = cells;
    let mut add_plane = |first: usize, [a, b, c, d]: [f64; 4]| {
        let (below, above) = (c + d, a + b);
        let sums = [d, below, c, b + d, below + above, a + c, b, above, a];
        for i in 0..9 {
            near[first + i] += weights[first + i] * sums[i];
        }
    };
    add_plane(0, [e, f, g, h]);
    add_plane(9, [a + e, b + f, c + g, d + h]);
    add_plane(18, [a, b, c, d]);
}
