//! A scan and its values, in the width that its file gives them.

use std::collections::HashMap;

use bytemuck::Zeroable;

use crate::error::{Error, Result};
use crate::halo::Ranks;
use crate::io::read::source::SourceFile;
use crate::linalg::ascending;
use crate::problem::Image;
use crate::{memory, parallel};

/// The voxels that a thread takes at a time.
const BLOCK: usize = 1 << 18;

/// The voxels of an image, with their values as the file stores them.
#[derive(Clone, Debug, PartialEq)]
pub struct Scan {
    /// The number of voxels along x and y, and along z unless the image is flat. In a picture, x
    /// runs along a row, y down the rows and z through the pages.
    pub shape: Vec<usize>,
    /// The values, with x fastest and z slowest.
    pub values: Voxels,
}

impl Scan {
    /// A scan of zeros for a reader to fill, if it fits in memory, and the pages that it holds.
    pub(super) fn blank(
        source: &SourceFile,
        shape: Vec<usize>,
        kind: VoxelType,
        ranks: &Ranks,
    ) -> Result<(Self, Vec<usize>)> {
        if !(2..=3).contains(&shape.len()) || shape.contains(&0) {
            return Err(source.error(format!(
                "the shape is {shape:?}, but an image has 2 or 3 axes, and voxels along each"
            )));
        }
        let what = format!("{}: an image of {} voxels", source.0.display(), sides(&shape));
        let pages = shape.get(2).map_or(vec![0], |&count| Image::pages_of(ranks, count));
        let count = shape[0] as f64 * shape[1] as f64 * pages.len() as f64;
        Ok((Self { shape, values: Voxels::zeros(&what, kind, count)? }, pages))
    }
}

/// Declares the enums and methods that have one case for each type of number.
macro_rules! kinds {
    ($($variant:ident($type:ty) = $name:literal,)+) => {
        /// The values of a scan. Pixels of under 8 bits take a byte each.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Voxels {
            $(#[doc = $name] $variant(Vec<$type>),)+
        }

        /// The type of a voxel.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(super) enum VoxelType {
            $($variant,)+
        }

        impl VoxelType {
            /// Every type, with NumPy's name for it.
            pub const ALL: &[(Self, &str)] = &[$((Self::$variant, $name)),+];

            /// The size of a voxel in bytes.
            pub fn size(self) -> usize {
                match self {
                    $(Self::$variant => size_of::<$type>(),)+
                }
            }
        }

        impl Voxels {
            pub(super) fn zeros(what: &str, kind: VoxelType, count: f64) -> Result<Self> {
                match kind {
                    $(VoxelType::$variant => zeros(what, count).map(Self::$variant),)+
                }
            }

            /// The values as bytes, in the byte order of this machine.
            pub(super) fn bytes(&mut self) -> &mut [u8] {
                match self {
                    $(Self::$variant(values) => bytemuck::cast_slice_mut(values),)+
                }
            }

            /// The value of `f` at each voxel, if there is memory for that.
            pub fn map<T: Zeroable + Send>(&self, f: impl Fn(f64) -> T + Sync) -> Result<Vec<T>> {
                let mut mapped = zeros("the image", self.count() as f64)?;
                parallel::for_each(mapped.chunks_mut(BLOCK).enumerate(), |(block, out)| match self {
                    $(Self::$variant(values) => {
                        let values = out.iter_mut().zip(&values[block * BLOCK..]);
                        values.for_each(|(out, &value)| *out = f(value as f64));
                    })+
                });
                Ok(mapped)
            }

            fn count(&self) -> usize {
                match self {
                    $(Self::$variant(values) => values.len(),)+
                }
            }

            /// Calls `visit` with the value and the length of each run of equal voxels in a block.
            fn runs(&self, block: usize, visit: &mut dyn FnMut(f64, usize)) {
                match self {
                    $(Self::$variant(values) => {
                        let block = values.chunks(BLOCK).nth(block).unwrap_or_default();
                        block.chunk_by(|a, b| a == b).for_each(|run| visit(run[0] as f64, run.len()));
                    })+
                }
            }
        }
    };
}

kinds! {
    U8(u8) = "uint8",
    I8(i8) = "int8",
    U16(u16) = "uint16",
    I16(i16) = "int16",
    U32(u32) = "uint32",
    I32(i32) = "int32",
    U64(u64) = "uint64",
    I64(i64) = "int64",
    F32(f32) = "float32",
    F64(f64) = "float64",
}

impl VoxelType {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|(_, known)| *known == name).map(|&(kind, _)| kind)
    }

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

impl Voxels {
    /// Each value in rising order, with its number of voxels; `None` if over `most` values occur.
    pub fn census(&self, most: usize) -> Option<Vec<(f64, usize)>> {
        let in_block = |block| {
            let mut counts = HashMap::<u64, usize>::new();
            // Adding zero makes -0 and 0 one label.
            self.runs(block, &mut |value, length| {
                *counts.entry((value + 0.0).to_bits()).or_default() += length;
            });
            (counts.len() <= most).then_some(counts)
        };
        let mut counts = HashMap::<u64, usize>::new();
        for more in parallel::map(0..self.count().div_ceil(BLOCK), in_block) {
            more?.into_iter().for_each(|(bits, count)| *counts.entry(bits).or_default() += count);
        }
        let census = Vec::from_iter(counts.into_iter().map(|(bits, n)| (f64::from_bits(bits), n)));
        let order = ascending(&mut census.iter().map(|&(value, _)| value));
        (census.len() <= most).then(|| order.into_iter().map(|i| census[i]).collect())
    }
}

/// Allocates `count` zeros. The count is a float, as a header can claim more than an integer holds.
pub(super) fn zeros<T: Zeroable>(what: &str, count: f64) -> Result<Vec<T>> {
    memory::check(what, count * size_of::<T>() as f64)?;
    bytemuck::try_zeroed_vec(count as usize)
        .map_err(|()| Error::TooLarge(format!("{what} does not fit in memory")))
}

/// Brings numbers of `size` bytes from a file's byte order into this machine's.
pub(super) fn to_native(bytes: &mut [u8], size: usize, big_endian: bool) {
    if size > 1 && big_endian != cfg!(target_endian = "big") {
        let reverse = |block: &mut [u8]| block.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        parallel::for_each(bytes.chunks_mut(BLOCK), reverse);
    }
}

/// A shape as messages show it.
pub(super) fn sides(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x")
}
