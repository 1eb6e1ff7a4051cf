//! Writers of the files that the tests read.

use npyz::WriterBuilder;

/// No two sides are alike, and a row of single bits does not fill its last byte.
pub const SHAPE: [usize; 3] = [11, 5, 12];
pub const PAGE: usize = SHAPE[0] * SHAPE[1];

/// Values of `bits` bits with no pattern, x fastest.
pub fn noise(count: usize, bits: usize) -> Vec<u32> {
    (1..=count as u32)
        .map(|n| n.wrapping_mul(n).wrapping_mul(2_654_435_761) >> (32 - bits))
        .collect()
}

/// Rows of `SHAPE[0]` values as TIFF and PNG pack them.
pub fn packed(values: &[u32], bits: usize, big_endian: bool) -> Vec<u8> {
    if bits >= 8 {
        return values
            .iter()
            .flat_map(|&value| number(value.into(), bits / 8, big_endian))
            .collect();
    }
    let byte = |values: &[u32]| (1..).zip(values).map(|(i, v)| (v << (8 - i * bits)) as u8).sum();
    values.chunks(SHAPE[0]).flat_map(|row| row.chunks(8 / bits).map(byte)).collect()
}

fn number(value: u64, size: usize, big_endian: bool) -> Vec<u8> {
    if big_endian {
        value.to_be_bytes()[8 - size..].to_vec()
    } else {
        value.to_le_bytes()[..size].to_vec()
    }
}

/// An uncompressed TIFF file, in forms that the encoder of the `tiff` crate does not offer.
#[derive(Clone, Copy)]
pub struct Plain {
    pub big_endian: bool,
    pub big_tiff: bool,
    pub bits: usize,
    pub photometric: u64,
    pub description: &'static str,
    /// The pages that get a directory.
    pub listed: usize,
    /// The last page's width and height.
    pub last: [usize; 2],
}

pub const PLAIN: Plain = Plain {
    big_endian: false,
    big_tiff: false,
    bits: 8,
    photometric: 1,
    description: "a plain stack",
    listed: SHAPE[2],
    last: [SHAPE[0], SHAPE[1]],
};

impl Plain {
    /// The header, the description, the directories, and then all pixels.
    pub fn write(self, values: &[u32]) -> Vec<u8> {
        let put = |value: usize, size| number(value as u64, size, self.big_endian);
        let (word, counter) = if self.big_tiff { (8, 8) } else { (4, 2) };
        let text = format!("{}\0", self.description);
        let (first, directory) = (2 * word + text.len(), counter + 7 * (4 + 2 * word) + word);
        let (pixels, start) =
            (packed(values, self.bits, self.big_endian), first + self.listed * directory);
        let strip = pixels.len() * PAGE / values.len();

        let mut file = if self.big_endian { b"MM".to_vec() } else { b"II".to_vec() };
        file.extend(if self.big_tiff {
            [put(43, 2), put(8, 2), put(0, 2)].concat()
        } else {
            put(42, 2)
        });
        file.extend([put(first, word), text.clone().into_bytes()].concat());
        for page in 0..self.listed {
            let is_last = page + 1 == self.listed;
            let [width, height] = if is_last { self.last } else { PLAIN.last };
            file.extend(put(7, counter));
            for (tag, kind, count, value, size) in [
                (256, 4, 1, width, 4),
                (257, 4, 1, height, 4),
                (258, 3, 1, self.bits, 2),
                (262, 3, 1, self.photometric as usize, 2),
                (270, 2, text.len(), 2 * word, word),
                (273, 4, 1, start + page * strip, 4),
                (279, 4, 1, strip, 4),
            ] {
                file.extend(
                    [put(tag, 2), put(kind, 2), put(count, word), put(value, size)].concat(),
                );
                file.extend(vec![0; word - size]);
            }
            file.extend(put(if is_last { 0 } else { first + (page + 1) * directory }, word));
        }
        [file, pixels].concat()
    }
}

pub fn png_file(values: &[u32], bits: usize, colour: png::ColorType) -> Vec<u8> {
    let (mut file, rows) = (Vec::new(), values.len() / SHAPE[0] / colour.samples());
    let mut encoder = png::Encoder::new(&mut file, SHAPE[0] as u32, rows as u32);
    encoder.set_color(colour);
    encoder.set_depth(png::BitDepth::from_u8(bits as u8).unwrap());
    if colour == png::ColorType::Indexed {
        encoder.set_palette(vec![7; 3 << bits]);
    }
    encoder.write_header().unwrap().write_image_data(&packed(values, bits, true)).unwrap();
    file
}

pub fn npy_file<T: npyz::Serialize>(
    dtype: &str,
    shape: &[usize],
    order: npyz::Order,
    values: Vec<T>,
) -> Vec<u8> {
    let (mut file, shape): (_, Vec<u64>) = (Vec::new(), shape.iter().map(|&n| n as u64).collect());
    let options = npyz::WriteOptions::new().dtype(npyz::DType::Plain(dtype.parse().unwrap()));
    let mut writer = options.shape(&shape).order(order).writer(&mut file).begin_nd().unwrap();
    writer.extend(values).unwrap();
    writer.finish().unwrap();
    file
}
