//! Scans: 2D and 3D images whose values are labels or grey levels.
//!
//! Every reader works in the same three steps: it reads the headers and checks them against each
//! other and against the length of the file, then allocates the voxels once, and then decodes
//! straight into them. This file picks the reader: `dump`, `tiff`, or a `folder` of `tiff` or `png`
//! slices. The pictures share `slice`, and all fill the storage in `voxels`.

mod dump;
mod folder;
mod png;
mod slice;
#[cfg(test)]
mod tests;
mod tiff;
mod voxels;

use std::path::Path;

pub use self::voxels::{Scan, Voxels};
use super::source::{SourceFile, extension};
use crate::error::Result;
use crate::halo::Ranks;
use crate::problem::{Image, Labels};

impl Scan {
    /// Reads a TIFF stack, a folder of TIFF or PNG slices, a `.png`, a `.npy` indexed `[x, y, z]`,
    /// or a `.raw` with x fastest. Only the last takes a `shape` and a `kind`, such as `uint8`.
    pub fn read(path: &Path, shape: Option<&[usize]>, kind: Option<&str>) -> Result<Self> {
        Self::read_own_pages(path, shape, kind, &Ranks::default())
    }

    /// Like [`Scan::read`], with values for only the [pages of](Image::pages_of) one rank.
    fn read_own_pages(
        path: &Path,
        shape: Option<&[usize]>,
        kind: Option<&str>,
        ranks: &Ranks,
    ) -> Result<Self> {
        let source = SourceFile(path.into());
        match (!path.is_dir()).then(|| extension(path)).as_deref() {
            Some("raw") => dump::read_raw(&source, shape, kind, ranks),
            None | Some("tif" | "tiff" | "png" | "npy") if shape.is_some() || kind.is_some() => {
                Err(source.error("shape and type are for .raw files only; this states its own"))
            }
            None => folder::read(&source, ranks),
            Some("tif" | "tiff") => tiff::read(&source, ranks),
            Some("png") => folder::stack(&source, &[path.to_owned()], ranks),
            Some("npy") => dump::read_npy(&source, ranks),
            Some(_) => Err(source.open().err().unwrap_or_else(|| {
                source.error("an image must end in .tif, .tiff, .png, .npy or .raw, or be a folder of slices")
            })),
        }
    }
}

impl Image {
    /// Reads a TIFF stack, a folder of TIFF or PNG slices, a `.png`, or a `.npy` indexed
    /// `[x, y, z]`. In a picture, x runs along a row, y down the rows and z through the pages.
    ///
    /// # Errors
    /// [`Error::Parse`](crate::Error::Parse) if it cannot be read, and
    /// [`Error::TooLarge`](crate::Error::TooLarge) if it does not fit in memory.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(path.as_ref(), None, None, &Ranks::default())
    }

    /// Like [`Image::from_file`], but each of `ranks` reads only the pages that it will need.
    pub fn from_file_on(path: impl AsRef<Path>, ranks: &Ranks) -> Result<Self> {
        ranks.together(|| Self::read(path.as_ref(), None, None, ranks))
    }

    /// Reads a `.raw` file of this `shape`, with x fastest, whose voxels are of a `kind` such as
    /// `uint8`. It fails as [`Image::from_file`] does.
    pub fn from_raw_file(
        path: impl AsRef<Path>,
        shape: impl AsRef<[usize]>,
        kind: &str,
    ) -> Result<Self> {
        Self::read(path.as_ref(), Some(shape.as_ref()), Some(kind), &Ranks::default())
    }

    pub(crate) fn read(
        path: &Path,
        shape: Option<&[usize]>,
        kind: Option<&str>,
        ranks: &Ranks,
    ) -> Result<Self> {
        let Scan { shape, values } = Scan::read_own_pages(path, shape, kind, ranks)?;
        let labels = match values {
            Voxels::U8(labels) => Labels::Bytes(labels),
            Voxels::U16(labels) => Labels::Shorts(labels),
            values => {
                let values = values.map(std::convert::identity)?;
                Labels::narrowest(values.len(), |at| values[at])?
            }
        };
        Ok(Self::of_pages(shape, labels, ranks))
    }
}
