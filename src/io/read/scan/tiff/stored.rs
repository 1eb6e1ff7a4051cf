//! Getting a page's values as they are stored, whatever colours they stand for.
//!
//! The decoder refuses a page with a palette, and inverts one whose zero is white. A label is the
//! stored number in both cases, so the decoder is shown such a page as one of plain grey levels.

use std::io::{self, Read, Seek, SeekFrom};

use tiff::TiffResult;
use tiff::decoder::Decoder;
use tiff::tags::{ByteOrder, PhotometricInterpretation, Tag};

/// A file in which the byte at one place reads as "black is zero".
pub(super) struct GreyView<R> {
    file: R,
    position: u64,
    altered: Option<u64>,
}

impl<R> GreyView<R> {
    pub fn new(file: R) -> Self {
        Self { file, position: 0, altered: None }
    }
}

impl<R: Read> Read for GreyView<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        let ahead = self.altered.and_then(|place| place.checked_sub(self.position));
        if let Some(ahead) = ahead.filter(|&ahead| ahead < count as u64) {
            buffer[ahead as usize] = PhotometricInterpretation::BlackIsZero.to_u16() as u8;
        }
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Seek> Seek for GreyView<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to).inspect(|&position| self.position = position)
    }
}

/// Moves the decoder to a page, which it will then give as it is stored.
pub(super) fn seek_as_stored<R: Read + Seek>(
    decoder: &mut Decoder<GreyView<R>>,
    page: usize,
) -> TiffResult<()> {
    use PhotometricInterpretation::{RGBPalette, WhiteIsZero};
    decoder.seek_to_image(page)?;
    let meaning = decoder.get_tag_unsigned(Tag::PhotometricInterpretation)?;
    if matches!(PhotometricInterpretation::from_u16(meaning), Some(RGBPalette | WhiteIsZero)) {
        decoder.inner().altered = low_byte_of(decoder, Tag::PhotometricInterpretation)?;
        decoder.seek_to_image(page)?;
    }
    Ok(())
}

/// Where the present page keeps the low byte of a tag that is one small integer.
fn low_byte_of<R: Read + Seek>(decoder: &mut Decoder<R>, tag: Tag) -> io::Result<Option<u64>> {
    const BIG_TIFF: u16 = 43;
    const LONG: u16 = 4;
    let Some(directory) = decoder.ifd_pointer() else { return Ok(None) };
    decoder.goto_offset(2)?;
    let is_big = decoder.read_short()? == BIG_TIFF;
    decoder.goto_offset_u64(directory.0)?;
    // The number of entries comes first. An entry is a tag, a type, a count and a value, of which
    // the last two are a word each.
    let (entries, first, word) =
        if is_big { (decoder.read_long8()?, 8, 8) } else { (decoder.read_short()?.into(), 2, 4) };
    for entry in (0..entries).map(|index| directory.0 + first + index * (4 + 2 * word)) {
        decoder.goto_offset_u64(entry)?;
        if decoder.read_short()? == tag.to_u16() {
            let size = if decoder.read_short()? == LONG { 4 } else { 2 };
            let low = if decoder.byte_order() == ByteOrder::BigEndian { size - 1 } else { 0 };
            return Ok(Some(entry + 4 + word + low));
        }
    }
    Ok(None)
}
