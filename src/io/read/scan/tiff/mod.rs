//! TIFF stacks, and TIFF files as single slices. `page` decodes one page, and `stored` keeps the
//! decoder from changing its values.

mod page;
mod stored;

use std::io::{Seek, SeekFrom};

use tiff::tags::{ByteOrder, CompressionMethod, Tag};

use self::page::Pages;
use super::dump::Dump;
use super::slice::SliceFormat;
use super::voxels::{Scan, sides};
use crate::error::Result;
use crate::halo::Ranks;
use crate::io::read::source::SourceFile;
use crate::parallel;

pub(super) fn read(source: &SourceFile, ranks: &Ranks) -> Result<Scan> {
    let mut pages = Pages::open(source)?;
    if let Some(scan) = read_unlisted(&mut pages, ranks)? {
        return Ok(scan);
    }
    let slices = pages.slices()?;
    let (first, format) = slices[0];
    let name = |page: usize| format!("page {}", page + 1);
    for &(page, other) in &slices {
        format.require(source, &name(first), &name(page), other)?;
    }
    let (mut scan, wanted) = Scan::blank(source, format.stacked(slices.len()), format.kind, ranks)?;
    let slices: Vec<_> = wanted.into_iter().map(|page| slices[page]).collect();
    // Pages form a chain, which each band must walk from the start, so there are few bands.
    let band = slices.len().div_ceil(2 * rayon::current_num_threads());
    let bands = scan.values.bytes().chunks_mut(band * format.bytes());
    let filled = parallel::map(bands.zip(slices.chunks(band)), |(voxels, slices)| {
        let mut pages = Pages::open(source)?;
        voxels.chunks_mut(format.bytes()).zip(slices).try_for_each(|(voxels, &(page, format))| {
            format.fill(source, voxels, &mut |pixels| pages.decode(page, pixels))
        })
    });
    filled.into_iter().collect::<Result<()>>()?;
    Ok(scan)
}

/// The format of a file that is one slice of a folder.
pub(super) fn format(source: &SourceFile) -> Result<SliceFormat> {
    match Pages::open(source)?.slices()?[..] {
        [(_, format)] => Ok(format),
        ref all => Err(source.error(format!(
            "a slice in a folder has one page, but this has {}; to read this stack, name the file",
            all.len()
        ))),
    }
}

pub(super) fn decode(source: &SourceFile, pixels: &mut [u8]) -> Result<()> {
    let mut pages = Pages::open(source)?;
    let (page, _) = pages.slices()?[0];
    pages.decode(page, pixels)
}

/// Reads a stack that lists only its first page, and holds the others straight after it, as ImageJ
/// does past 4 GB. `None` if the file is not of that kind.
fn read_unlisted(pages: &mut Pages<'_>, ranks: &Ranks) -> Result<Option<Scan>> {
    let (source, format) = (pages.source, pages.format(0)?);
    let description = pages.decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let count = stated_slices(source, &description, format)?;
    let is_compressed =
        pages.number(Tag::Compression).is_some_and(|code| code != CompressionMethod::None.to_u16());
    let is_plain = format.channels == 1 && format.bits >= 8 && !is_compressed;
    let strips = pages.decoder.get_tag_u64_vec(Tag::StripOffsets).unwrap_or_default();
    // Past 4 GB the pointer to the second page has overflowed, and leads to no page.
    let is_candidate = count >= 2 && is_plain && !strips.is_empty();
    if !is_candidate || Pages::open(source)?.decoder.next_image().is_ok() {
        return Ok(None);
    }
    let big_endian = pages.decoder.byte_order() == ByteOrder::BigEndian;
    let dump =
        Dump { shape: format.stacked(count), kind: format.kind, big_endian, x_fastest: true };
    let (mut file, length) = source.open()?;
    let present = length.saturating_sub(strips[0]);
    if dump.bytes() > present.into() {
        dump.check_length(source, present, "the file is truncated")?;
    }
    file.seek(SeekFrom::Start(strips[0])).map_err(|error| source.unreadable(error))?;
    dump.read(source, file, ranks).map(Some)
}

/// The number of slices that the first page's description gives, or 1 if it says nothing of that.
fn stated_slices(source: &SourceFile, description: &str, format: SliceFormat) -> Result<usize> {
    let count = |key: &str| {
        let digits = description.split_once(key)?.1.split(|c: char| !c.is_ascii_digit()).next();
        digits?.parse::<usize>().ok()
    };
    // The axes that run through the pages, as ImageJ, tifffile and OME state them.
    let mut axes: Vec<usize> = if description.starts_with("ImageJ=") {
        ["channels=", "slices=", "frames="].into_iter().filter_map(count).collect()
    } else if let Some(shape) = description.strip_prefix("{\"shape\": [") {
        let sides = shape.split(']').next().unwrap_or_default().rsplit(',');
        let sides = sides.filter_map(|side| side.trim().parse().ok()).filter(|&side| side > 1);
        let in_page = [format.width, format.height, format.channels];
        sides.skip(in_page.iter().filter(|&&side| side > 1).count()).collect()
    } else {
        let channels = count(" SizeC=\"").map(|count| count / format.channels);
        [channels, count(" SizeZ=\""), count(" SizeT=\"")].into_iter().flatten().collect()
    };
    axes.retain(|&side| side > 1);
    if axes.len() > 1 {
        return Err(source.error(format!(
            "the pages form a hyperstack of {} channels, slices or frames; save one channel of one frame",
            sides(&axes)
        )));
    }
    // An OME description may count the slices of other files too.
    let truncated = axes.pop().filter(|_| description.contains("\"truncated\": true"));
    Ok(count("\nimages=").or(truncated).unwrap_or(1))
}
