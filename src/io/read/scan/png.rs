//! A PNG file as a slice. A palette picture gives its indices.

use std::fs::File;
use std::io::BufReader;

use png::{Decoder, DecodingError, Reader};

use super::slice::SliceFormat;
use super::voxels::{VoxelType, to_native};
use crate::error::{Error, Result};
use crate::io::read::source::SourceFile;

pub(super) fn format(source: &SourceFile) -> Result<SliceFormat> {
    open(source).map(|(format, _)| format)
}

pub(super) fn decode(source: &SourceFile, pixels: &mut [u8]) -> Result<()> {
    let (format, mut reader) = open(source)?;
    reader.next_frame(pixels).map_err(|error| damaged(source, error))?;
    to_native(pixels, format.kind.size(), true);
    Ok(())
}

fn open(source: &SourceFile) -> Result<(SliceFormat, Reader<BufReader<File>>)> {
    let decoder = Decoder::new(source.open()?.0);
    let reader = decoder.read_info().map_err(|error| damaged(source, error))?;
    let info = reader.info();
    let bits = info.bit_depth as usize;
    let format = SliceFormat {
        width: info.width as usize,
        height: info.height as usize,
        kind: if bits == 16 { VoxelType::U16 } else { VoxelType::U8 },
        bits,
        channels: info.color_type.samples(),
    };
    Ok((format, reader))
}

fn damaged(source: &SourceFile, error: DecodingError) -> Error {
    match error {
        DecodingError::LimitsExceeded => {
            source.too_large("the header claims a huge picture".into())
        }
        error => source.error(format!("the PNG file is truncated or damaged: {error}")),
    }
}
