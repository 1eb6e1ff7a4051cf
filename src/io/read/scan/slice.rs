//! What TIFF pages and PNG files share: how pixels are stored, and how they become voxels.

use std::fmt;

use super::voxels::{VoxelType, zeros};
use crate::error::Result;
use crate::io::read::source::SourceFile;

/// The size of a picture, and how its decoder gives the pixels.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct SliceFormat {
    pub width: usize,
    pub height: usize,
    pub kind: VoxelType,
    /// The bits a channel. Under 8, pixels are packed from the high bit, and a row starts a byte.
    pub bits: usize,
    /// 1 for grey, 2 for grey and alpha, 3 for RGB and 4 for RGBA.
    pub channels: usize,
}

impl SliceFormat {
    /// The shape of a scan of `count` such slices.
    pub fn stacked(&self, count: usize) -> Vec<usize> {
        [self.width, self.height, count][..if count == 1 { 2 } else { 3 }].to_vec()
    }

    /// The bytes of one slice of a scan.
    pub fn bytes(&self) -> usize {
        self.width.saturating_mul(self.height).saturating_mul(self.kind.size())
    }

    /// Requires that the slice called `name` is like this one, which is called `first`.
    pub fn require(&self, source: &SourceFile, first: &str, name: &str, other: Self) -> Result<()> {
        let fault = if (self.width, self.height) != (other.width, other.height) {
            "size"
        } else if (self.kind, self.bits) != (other.kind, other.bits) {
            "type"
        } else {
            return Ok(());
        };
        Err(source.error(format!(
            "the slices are of unequal {fault}: {name} has {other}, but {first} has {self}"
        )))
    }

    /// Fills a slice of a scan with the pixels that `decode` writes in this format.
    pub fn fill(
        &self,
        source: &SourceFile,
        voxels: &mut [u8],
        decode: &mut dyn FnMut(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        if self.channels == 1 && self.bits >= 8 {
            return decode(voxels);
        }
        let row_bytes = (self.width * self.channels * self.bits).div_ceil(8);
        let mut pixels = zeros(&source.called("picture"), (row_bytes * self.height) as f64)?;
        decode(&mut pixels)?;
        if self.bits >= 8 {
            return self.take_grey(source, &pixels, voxels);
        }
        for (packed, row) in pixels.chunks(row_bytes).zip(voxels.chunks_mut(self.width)) {
            for (x, voxel) in row.iter_mut().enumerate() {
                let bit = x * self.bits;
                *voxel = packed[bit / 8] << (bit % 8) >> (8 - self.bits);
            }
        }
        Ok(())
    }

    /// Takes the grey of a picture saved in colour, if its colours are equal and its alpha uniform.
    fn take_grey(&self, source: &SourceFile, pixels: &[u8], voxels: &mut [u8]) -> Result<()> {
        let size = self.kind.size();
        let (stride, colours) =
            (self.channels * size, if self.channels < 3 { size } else { 3 * size });
        for (pixel, voxel) in pixels.chunks(stride).zip(voxels.chunks_mut(size)) {
            voxel.copy_from_slice(&pixel[..size]);
            if pixel[..colours].chunks(size).any(|colour| colour != voxel)
                || pixel[colours..] != pixels[colours..stride]
            {
                return Err(source.error(NOT_GREY));
            }
        }
        Ok(())
    }
}

pub(super) const NOT_GREY: &str = "the picture has colours or transparency, so a pixel is not one \
                                   label; save it in grey levels or with a palette (tifffile takes an \
                                   axis of 3 or 4 for colours, unless photometric=\"minisblack\")";

impl fmt::Display for SliceFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{} pixels of ", self.width, self.height)?;
        if self.bits < 8 { write!(f, "{} bits", self.bits) } else { f.write_str(self.kind.name()) }
    }
}
