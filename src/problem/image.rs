//! Data that are constant on each voxel: segmented images, and fields given cell by cell.

use std::array::from_fn;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::fields::{Field, Function, Order, Points};
use crate::error::{Error, Result};
use crate::grid::{Grid, Index, Point};
use crate::halo::{Partition, Ranks};
use crate::linalg::ascending;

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
    /// If this rank has read only some pages (slices along z), where each page is stored.
    pages: Option<Arc<[Option<usize>]>>,
    voxel: Point,
    refine: usize,
}

/// Labels in rising order, each with its volume fraction.
type LabelShares = Vec<(f64, f64)>;

/// The labels with x running fastest, in the narrowest type that represents them all.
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
    /// Stores `label(i)` for each `i` below `count`.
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

    fn of_any_dimension<T: Copy + Into<f64> + Sync>(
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
        let [nx, ny, nz] = from_fn(|axis| shape.get(axis).copied().unwrap_or(1));
        let value = |at: usize| match order {
            Order::C => values[(at % nx * ny + at / nx % ny) * nz + at / (nx * ny)].into(),
            _ => values[at].into(),
        };
        Ok(Self::of_labels(shape.to_vec(), Labels::narrowest(values.len(), value)?))
    }

    pub(crate) fn of_labels(shape: Vec<usize>, labels: Labels) -> Self {
        Self { shape, labels: Arc::new(labels), pages: None, voxel: [1.0; 3], refine: 1 }
    }

    /// The pages among `count` that one of `ranks` samples, if the last axis is periodic.
    #[cfg(feature = "files")]
    pub(crate) fn pages_of(ranks: &Ranks, count: usize) -> Vec<usize> {
        let cuts = Partition::even_bounds(ranks, count);
        let own = cuts[ranks.number()]..cuts[ranks.number() + 1];
        let is_wanted = |&page: &usize| {
            Partition::is_within(own.clone(), count, true, page, Partition::SAMPLED)
        };
        // A rank that owns nothing still needs the format.
        if own.is_empty() { vec![0] } else { (0..count).filter(is_wanted).collect() }
    }

    /// The image whose `labels` cover only the [pages of](Image::pages_of) this rank.
    #[cfg(feature = "files")]
    pub(crate) fn of_pages(shape: Vec<usize>, labels: Labels, ranks: &Ranks) -> Self {
        let pages = shape.get(2).filter(|_| !ranks.is_alone()).map(|&count| {
            let stored = Self::pages_of(ranks, count);
            (0..count).map(|page| stored.binary_search(&page).ok()).collect()
        });
        Self { pages, ..Self::of_labels(shape, labels) }
    }

    /// The number of voxels that this rank stores.
    pub(super) fn stored(&self) -> usize {
        let Some(pages) = &self.pages else { return self.shape.iter().product() };
        self.shape[0] * self.shape[1] * pages.iter().flatten().count()
    }

    /// The first of `cells` slabs that each rank owns, if the slabs of voxels are split evenly.
    ///
    /// # Errors
    /// If this rank has not read all the pages that it then needs.
    pub(crate) fn cuts(&self, ranks: &Ranks, cells: usize) -> Result<Vec<usize>> {
        let count = self.shape[self.shape.len() - 1];
        let cuts = Partition::even_bounds(ranks, count);
        let own = cuts[ranks.number()]..cuts[ranks.number() + 1];
        let is_needed =
            |page: usize| Partition::is_within(own.clone(), count, true, page, Partition::SAMPLED);
        let lacks =
            |pages: &[Option<usize>]| (0..count).any(|at| pages[at].is_none() && is_needed(at));
        if self.pages.as_deref().is_some_and(lacks) {
            let message = "the image was read for other ranks than those of the options";
            return Err(Error::Invalid(message.into()));
        }
        Ok(cuts.into_iter().map(|cut| cut * cells / count).collect())
    }

    /// Sets the sides of a voxel, which are 1 at first: one number, or one for each axis.
    ///
    /// # Errors
    /// [`Error::Invalid`] for another count, or a side that is not positive and finite.
    pub fn voxel(mut self, sides: impl AsRef<[f64]>) -> Result<Self> {
        let (sides, dim) = (sides.as_ref(), self.shape.len());
        let are_positive = sides.iter().all(|side| *side > 0.0 && side.is_finite());
        if ![1, dim].contains(&sides.len()) || !are_positive {
            return Err(Error::Invalid(format!(
                "voxel is {sides:?}, but it must be one positive number, or one for each of the {dim} axes"
            )));
        }
        self.voxel = from_fn(|axis| sides[axis.min(sides.len() - 1)]);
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

    /// Each label in rising order, with its share of the voxels; `None` if over `most` occur. Of an
    /// image that several ranks have read, it tells of this rank's pages.
    pub fn shares(&self, most: usize) -> Option<Vec<(f64, f64)>> {
        shares(&self.counts(0..self.stored(), most), most)
    }

    /// [`Image::shares`] of the whole image.
    pub(crate) fn shares_among(&self, ranks: &Ranks, most: usize) -> Result<Option<LabelShares>> {
        if self.pages.is_none() {
            return Ok(self.shares(most));
        }
        let (cuts, page) =
            (Partition::even_bounds(ranks, self.shape[2]), self.shape[0] * self.shape[1]);
        let (first, end) = (cuts[ranks.number()], cuts[ranks.number() + 1]);
        let start = self.place([0, 0, first]);
        let own = self.counts(start..start + page * (end - first), most);
        Ok(shares(&ranks.gather(&own)?.concat(), most))
    }

    /// Pairs of a label's bits and its count among `places`. It stops at `most + 1` labels.
    fn counts(&self, places: Range<usize>, most: usize) -> Vec<[u64; 2]> {
        let (mut counts, mut start) = (BTreeMap::new(), places.start);
        for end in places.start + 1..=places.end {
            let label = self.labels.at(start);
            if end == places.end || self.labels.at(end) != label {
                // Adding zero makes -0 and 0 one label.
                *counts.entry((label + 0.0).to_bits()).or_insert(0) += (end - start) as u64;
                start = end;
                if counts.len() > most {
                    break;
                }
            }
        }
        counts.into_iter().map(<[u64; 2]>::from).collect()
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
        let fraction = (coordinate - grid.min()[axis]) / (grid.max()[axis] - grid.min()[axis]);
        ((fraction * count as f64) as usize).min(count - 1)
    }

    /// The place among the labels of the voxel with these indices.
    #[inline]
    pub(super) fn place(&self, [i, j, k]: Index) -> usize {
        let page =
            self.pages.as_ref().map_or(k, |pages| pages.get(k).copied().flatten().unwrap_or(0));
        i + self.shape[0] * (j + self.shape.get(1).unwrap_or(&1) * page)
    }
}

/// Adds up the `counts` of equal labels; `None` if there are over `most` labels.
fn shares(counts: &[[u64; 2]], most: usize) -> Option<LabelShares> {
    let order = ascending(&mut counts.iter().map(|count| f64::from_bits(count[0])));
    let total = |places: &[usize]| places.iter().map(|&i| counts[i][1]).sum::<u64>() as f64;
    let all = total(&order);
    let share = |alike: &[usize]| (f64::from_bits(counts[alike[0]][0]), total(alike) / all);
    let shares = Vec::from_iter(order.chunk_by(|&a, &b| counts[a][0] == counts[b][0]).map(share));
    (shares.len() <= most).then_some(shares)
}

/// A function that is constant on each of the equal cells into which an image divides the box.
struct ByCell(Image);

impl Function for ByCell {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        let Self(image) = self;
        for (out, at) in out.iter_mut().zip(points.at) {
            let voxel = from_fn(|axis| image.index(points.grid, axis, at[axis]));
            *out = image.labels.at(image.place(voxel));
        }
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let (shape, cells) = (self.0.shape(), grid.cells());
        if shape.len() != cells.len() {
            return Err(Error::Invalid(format!(
                "the values by cell have the shape {shape:?}, but the grid has {} dimensions",
                cells.len()
            )));
        }
        let warning = format!(
            "values given on {shape:?} cells jump inside the grid's {cells:?}, which is first order"
        );
        let jumps = cells.iter().zip(shape).any(|(cells, given)| cells % given != 0);
        Ok(Vec::from_iter(jumps.then_some(warning)))
    }
}

impl Field {
    /// A field that is constant on each of `shape` equal cells of the box, such as a coefficient
    /// given cell by cell. The `values` are in this `order`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the shape does not fit the values.
    pub fn by_cell(shape: impl AsRef<[usize]>, values: &[f64], order: Order) -> Result<Self> {
        Ok(Self::new(ByCell(Image::of_any_dimension(shape.as_ref(), values, order)?)))
    }
}
