//! PNG masks.

use std::io::Cursor;

use image::codecs::png::PngDecoder;
use image::{DynamicImage, ImageDecoder, ImageError, Limits};

use super::source::SourceFile;
use crate::error::Result;
use crate::problem::{Field, Mask};

/// Smoothing takes 12 bytes a pixel.
const MAX_PIXELS: u64 = 100_000_000;

/// The level set of the dark, opaque part of a picture, or of what is under the grey `level`.
pub(super) fn parse(source: &SourceFile, bytes: &[u8], level: Option<f64>) -> Result<Field> {
    if !bytes.starts_with(b"\x89PNG") {
        return Err(source.error("this is not a PNG file"));
    }
    let too_large = |size: &str| {
        source.too_large(format!("the header claims {size}, past the limit of {MAX_PIXELS} pixels"))
    };
    let refusal = |error| match error {
        ImageError::Limits(_) => too_large("a huge picture"),
        error => source.error(format!("the PNG file is truncated or damaged: {error}")),
    };
    let mut decoder =
        PngDecoder::with_limits(Cursor::new(bytes), Limits::default()).map_err(refusal)?;
    let (width, height) = decoder.dimensions();
    if u64::from(width) * u64::from(height) > MAX_PIXELS {
        return Err(too_large(&format!("{width} by {height}")));
    }
    let orientation = decoder.orientation().map_err(refusal)?;
    let mut picture = DynamicImage::from_decoder(decoder).map_err(refusal)?;
    picture.apply_orientation(orientation);
    let colour = picture.color();
    let white = if colour.bytes_per_pixel() == colour.channel_count() { 255.0 } else { 65535.0 };
    let (width, picture) = (picture.width(), picture.into_luma_alpha16());
    // A picture's first row is at the top, and y runs upward.
    let pixels =
        picture.rows().rev().flatten().map(|pixel| pixel.0.map(|v| f32::from(v) / 65535.0));
    let darkness = pixels.map(|[grey, alpha]| (1.0 - grey) * alpha).collect();
    drop(picture);
    let threshold = level.map(|level| 1.0 - level as f32 / white);
    Mask::new(&source.called("mask"), width as usize, darkness, threshold).map(Field::new)
}
