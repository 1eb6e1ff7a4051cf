//! Segmented images: a label for each voxel.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::array::Order;
use crate::error::{Error, Result};
use crate::grid::{Grid, Index, Point};

/// A segmented scan in 2D or 3D. Its box starts at the origin. Cloning is cheap.
///
/// ```
/// use ghostmg::{Boundary, Image, Material, Options, Order, Problem, Solver};
///
/// // Three voxels along x by two along y: a channel of label 7 beside a wall of label 0.
/// let image = Image::new([3, 2], &[7u8, 0, 7, 0, 7, 0], Order::C)?.voxel([0.5])?;
/// let problem = Problem::on_image(&image)?
///     .material(Material::labels(7.0..=7.0).diffusion(6.0))
///     .boundary(Boundary::dirichlet(1.0).on("xmin").named("hot"))
///     .boundary(Boundary::dirichlet(0.0).on("xmax"));
/// let flux = Solver::new(&problem, &Options::default())?.solve()?.flux("hot");
/// assert!((flux.unwrap() - 2.0).abs() < 1e-6);
/// # Ok::<(), ghostmg::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Image {
    shape: Vec<usize>,
    pub(super) labels: Arc<Labels>,
    voxel: Point,
    refine: usize,
}

/// With x fastest, each in the least width that holds them all.
pub(crate) enum Labels {
    Bytes(Vec<u8>),
    Shorts(Vec<u16>),
    Numbers(Vec<f64>),
}

impl std::fmt::Debug for Labels {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Labels").finish_non_exhaustive()
    }
}

impl Labels {
    /// The `count` labels that `label` gives by their place.
    pub fn narrowest(count: usize, label: impl Fn(usize) -> f64 + Sync) -> Result<Self> {
        let all = || (0..count).into_par_iter().with_min_len(1 << 14).map(&label);
        let fit = |most: u16| all().all(|value| value == f64::from((value as u16).min(most)));
        Ok(if fit(u8::MAX.into()) {
            Self::Bytes(all().map(|value| value as u8).collect())
        } else if fit(u16::MAX) {
            Self::Shorts(all().map(|value| value as u16).collect())
        } else {
            crate::memory::check("the image", 8.0 * count as f64)?;
            Self::Numbers(all().collect())
        })
    }

    #[inline]
    pub fn at(&self, voxel: usize) -> f64 {
        match self {
            Self::Bytes(labels) => labels[voxel].into(),
            Self::Shorts(labels) => labels[voxel].into(),
            Self::Numbers(labels) => labels[voxel],
        }
    }
}

impl Image {
    /// An image with `shape` voxels along x, y and perhaps z, whose `labels` are in this `order`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the shape has not 2 or 3 axes, or does not fit the labels.
    pub fn new<T: Copy + Into<f64> + Sync>(
        shape: impl AsRef<[usize]>,
        labels: &[T],
        order: Order,
    ) -> Result<Self> {
        let shape = shape.as_ref();
        if !(2..=3).contains(&shape.len()) {
            return Err(Error::Invalid(format!(
                "the shape is {shape:?}, but an image has 2 or 3 axes"
            )));
        }
        Self::of_any_dimension(shape, labels, order)
    }

    pub(super) fn of_any_dimension<T: Copy + Into<f64> + Sync>(
        shape: &[usize],
        values: &[T],
        order: Order,
    ) -> Result<Self> {
        let count = shape.iter().try_fold(1usize, |count, &side| count.checked_mul(side));
        if count != Some(values.len()) || values.is_empty() || !(1..=3).contains(&shape.len()) {
            return Err(Error::Invalid(format!(
                "the shape {shape:?} does not fit the {} values; it needs 1 to 3 axes, none of them empty",
                values.len()
            )));
        }
        let [nx, ny, nz] = std::array::from_fn(|axis| shape.get(axis).copied().unwrap_or(1));
        let value = |at: usize| match order {
            Order::C => values[(at % nx * ny + at / nx % ny) * nz + at / (nx * ny)].into(),
            _ => values[at].into(),
        };
        Ok(Self::of_labels(shape.to_vec(), Labels::narrowest(values.len(), value)?))
    }

    pub(crate) fn of_labels(shape: Vec<usize>, labels: Labels) -> Self {
        Self { shape, labels: Arc::new(labels), voxel: [1.0; 3], refine: 1 }
    }

    /// Sets the sides of a voxel, which are 1 at first: one number, or one for each axis.
    ///
    /// # Errors
    /// [`Error::Invalid`] for another count, or a side that is not positive and finite.
    pub fn voxel(mut self, sides: impl AsRef<[f64]>) -> Result<Self> {
        let (sides, dim) = (sides.as_ref(), self.shape.len());
        if ![1, dim].contains(&sides.len())
            || !sides.iter().all(|side| *side > 0.0 && side.is_finite())
        {
            return Err(Error::Invalid(format!(
                "voxel is {sides:?}, but it must be one positive number, or one for each of the {dim} axes"
            )));
        }
        self.voxel = std::array::from_fn(|axis| sides[axis.min(sides.len() - 1)]);
        Ok(self)
    }

    /// Divides each voxel into this many cells along each axis. The default is 1.
    pub fn refine(mut self, cells: usize) -> Self {
        self.refine = cells;
        self
    }

    /// The number of voxels along each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Each label in rising order, with its share of the voxels; `None` if over `most` occur.
    pub fn shares(&self, most: usize) -> Option<Vec<(f64, f64)>> {
        let (count, mut counts) = (self.shape.iter().product(), BTreeMap::new());
        let mut start = 0;
        for end in 1..=count {
            let label = self.labels.at(start);
            if end == count || self.labels.at(end) != label {
                // Adding zero makes -0 and 0 one label.
                *counts.entry((label + 0.0).to_bits()).or_insert(0) += end - start;
                start = (counts.len() <= most).then_some(end)?;
            }
        }
        let share = |(bits, voxels)| (f64::from_bits(bits), voxels as f64 / count as f64);
        let mut shares: Vec<(f64, f64)> = counts.into_iter().map(share).collect();
        shares.sort_by(|a, b| a.0.total_cmp(&b.0));
        Some(shares)
    }

    pub(super) fn grid(&self) -> Result<Grid> {
        if self.refine == 0 {
            return Err(Error::Invalid("refine must be at least 1".into()));
        }
        let max: Vec<f64> =
            self.shape.iter().zip(self.voxel).map(|(&count, side)| count as f64 * side).collect();
        let cells: Vec<usize> =
            self.shape.iter().map(|count| count.saturating_mul(self.refine)).collect();
        Grid::with_cells(vec![0.0; max.len()], max, cells)
    }

    /// The index along `axis` of the voxel at a coordinate, if the image spans the box of `grid`.
    #[inline]
    pub(super) fn index(&self, grid: &Grid, axis: usize, coordinate: f64) -> usize {
        let Some(&count) = self.shape.get(axis) else { return 0 };
        let share = (coordinate - grid.min()[axis]) / (grid.max()[axis] - grid.min()[axis]);
        ((share * count as f64) as usize).min(count - 1)
    }

    /// The place among the labels of the voxel with these indices.
    #[inline]
    pub(super) fn place(&self, [i, j, k]: Index) -> usize {
        i + self.shape[0] * (j + self.shape.get(1).unwrap_or(&1) * k)
    }
}
