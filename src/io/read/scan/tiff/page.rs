//! The pages of a TIFF file, one at a time.

use std::fs::File;
use std::io::{BufReader, ErrorKind};

use tiff::decoder::{ChunkType, Decoder, DecodingResult, Limits};
use tiff::tags::{PlanarConfiguration, SampleFormat, Tag};
use tiff::{ColorType, TiffError, TiffFormatError, TiffResult, TiffUnsupportedError};

use super::stored::{GreyView, seek_as_stored};
use crate::error::{Error, Result};
use crate::io::read::scan::slice::{NOT_GREY, SliceFormat};
use crate::io::read::scan::voxels::VoxelType;
use crate::io::read::source::SourceFile;

/// The decoder ignores these tags, and would give wrong pixels unless they are 1.
const IGNORED_TAGS: [(Tag, &str); 2] = [
    (Tag::FillOrder, "the bits of each byte are in reverse order"),
    (Tag::Unknown(32997), "one page holds a whole volume"),
];

/// An open file. Pages count from 0 here, and from 1 in messages.
pub(super) struct Pages<'a> {
    pub source: &'a SourceFile,
    pub decoder: Decoder<GreyView<BufReader<File>>>,
    length: u64,
}

impl<'a> Pages<'a> {
    pub fn open(source: &'a SourceFile) -> Result<Self> {
        let (file, length) = source.open()?;
        // A strip is decoded straight into the scan, so a long one costs no memory.
        let mut limits = Limits::default();
        limits.intermediate_buffer_size = usize::MAX;
        let file = GreyView::new(BufReader::new(file.into_inner()));
        let decoder = Decoder::new(file).map_err(|error| refusal(source, 0, error))?;
        Ok(Self { source, decoder: decoder.with_limits(limits), length })
    }

    /// The number and the format of each page but the thumbnails. There is at least one.
    pub fn slices(&mut self) -> Result<Vec<(usize, SliceFormat)>> {
        let mut slices = Vec::new();
        for page in 0.. {
            self.seek(page)?;
            let is_thumbnail = self.number(Tag::NewSubfileType).is_some_and(|flags| flags & 1 == 1);
            if !is_thumbnail {
                slices.push((page, self.format(page)?));
            }
            if !self.decoder.more_images() {
                break;
            }
        }
        if slices.is_empty() {
            return Err(self.source.error("every page is marked as a thumbnail of another image"));
        }
        Ok(slices)
    }

    /// The format of a page, which must lie wholly within the file.
    pub fn format(&mut self, page: usize) -> Result<SliceFormat> {
        self.seek(page)?;
        let source = self.source;
        let refuse = |error| refusal(source, page, error);
        let (width, height) = self.decoder.dimensions().map_err(refuse)?;
        let in_planes =
            self.number(Tag::PlanarConfiguration) == Some(PlanarConfiguration::Planar.to_u16());
        let (bits, channels) = match self.decoder.colortype().map_err(refuse)? {
            ColorType::Gray(bits) => (usize::from(bits), 1),
            ColorType::RGB(bits @ 8..) if !in_planes => (usize::from(bits), 3),
            ColorType::RGBA(bits @ 8..) if !in_planes => (usize::from(bits), 4),
            _ => return Err(source.error(NOT_GREY)),
        };
        let family = match self.number(Tag::SampleFormat).map(SampleFormat::from_u16_exhaustive) {
            None | Some(SampleFormat::Uint) => "uint",
            Some(SampleFormat::Int) => "int",
            Some(SampleFormat::IEEEFP) => "float",
            Some(_) => "complex",
        };
        let name = format!("{family}{bits}");
        let is_packed = family == "uint" && [1, 2, 4].contains(&bits);
        let Some(kind) = VoxelType::named(if is_packed { "uint8" } else { &name }) else {
            return Err(source
                .error(format!("pixels of {name} cannot be read; save them as uint8 or uint16")));
        };
        for (tag, meaning) in IGNORED_TAGS {
            if self.number(tag).is_some_and(|value| value > 1) {
                return Err(source.error(format!("{meaning}; save the file as a plain stack")));
            }
        }
        self.check_length(page)?;
        Ok(SliceFormat { width: width as usize, height: height as usize, kind, bits, channels })
    }

    /// Fills `pixels`, which has just the size of the page's format.
    pub fn decode(&mut self, page: usize, pixels: &mut [u8]) -> Result<()> {
        self.seek(page)?;
        let decoded = match self.decoder.get_chunk_type() {
            ChunkType::Strip => self.decoder.read_image_bytes(pixels),
            ChunkType::Tile => self.decode_tiles(pixels),
        };
        decoded.map_err(|error| refusal(self.source, page, error))
    }

    /// Left to itself the decoder takes a tile row by row, and then can lose the end of LZW data.
    fn decode_tiles(&mut self, pixels: &mut [u8]) -> TiffResult<()> {
        let (decoder, mut tile) = (&mut self.decoder, DecodingResult::U8(Vec::new()));
        let (page, (width, height)) = (decoder.dimensions()?, decoder.chunk_dimensions());
        let colour = decoder.colortype()?;
        let bits = usize::from(colour.bit_depth()) * usize::from(colour.num_samples());
        let [page_row, tile_row] = [page.0, width].map(|width| (width as usize * bits).div_ceil(8));
        let across = page.0.div_ceil(width) as usize;
        for index in 0..decoder.tile_count()? {
            decoder.read_chunk_to_buffer(&mut tile, index, tile_row)?;
            let (left, top) =
                (index as usize % across * tile_row, index as usize / across * height as usize);
            let (mut tile, count) = (tile.as_buffer(0), tile_row.min(page_row - left));
            let rows = pixels.chunks_mut(page_row).skip(top);
            for (row, part) in rows.zip(tile.as_bytes_mut().chunks(tile_row)) {
                row[left..][..count].copy_from_slice(&part[..count]);
            }
        }
        Ok(())
    }

    /// The first value of a tag of the present page.
    pub fn number(&mut self, tag: Tag) -> Option<u16> {
        self.decoder.find_tag_unsigned_vec(tag).ok()??.first().copied()
    }

    fn seek(&mut self, page: usize) -> Result<()> {
        seek_as_stored(&mut self.decoder, page).map_err(|error| refusal(self.source, page, error))
    }

    fn check_length(&mut self, page: usize) -> Result<()> {
        let mut list = |strips, tiles| {
            let found = self.decoder.get_tag_u64_vec(strips);
            found.or_else(|_| self.decoder.get_tag_u64_vec(tiles)).unwrap_or_default()
        };
        let starts = list(Tag::StripOffsets, Tag::TileOffsets);
        let lengths = list(Tag::StripByteCounts, Tag::TileByteCounts);
        let ends = starts.iter().zip(lengths).map(|(start, length)| start.saturating_add(length));
        match ends.max() {
            Some(end) if end > self.length => Err(self.source.error(format!(
                "the file is truncated: page {} ends at byte {end}, but there are {}",
                page + 1,
                self.length
            ))),
            _ => Ok(()),
        }
    }
}

fn refusal(source: &SourceFile, page: usize, error: TiffError) -> Error {
    use TiffFormatError::{TiffSignatureInvalid, TiffSignatureNotFound};
    let page = page + 1;
    source.error(match error {
        TiffError::FormatError(TiffSignatureInvalid | TiffSignatureNotFound) => {
            "this is not a TIFF file".into()
        }
        TiffError::IoError(cause) if cause.kind() == ErrorKind::UnexpectedEof => {
            format!("the file is truncated: it ends before page {page} is complete")
        }
        TiffError::UnsupportedError(TiffUnsupportedError::UnsupportedCompressionMethod(method)) => {
            format!("the compression {method:?} cannot be read; use none, LZW, Deflate or PackBits")
        }
        TiffError::UnsupportedError(cause) => format!("page {page} cannot be read: {cause}"),
        cause => format!("page {page} is damaged: {cause}"),
    })
}
