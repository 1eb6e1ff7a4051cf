//! Scans that are written here in each way, and read back.

mod write;

use std::fs;
use std::io::Cursor;
use std::path::Path;

use ::tiff::encoder::{Compression, DeflateLevel, TiffEncoder, colortype};

use self::write::*;
use super::*;
use crate::error::Error;

fn read_as(name: &str, bytes: &[u8], shape: Option<&[usize]>, kind: Option<&str>) -> Result<Scan> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), bytes).unwrap();
    Scan::read(&folder.path().join(name), shape, kind)
}

fn read(name: &str, bytes: &[u8]) -> Result<Scan> {
    read_as(name, bytes, None, None)
}

#[track_caller]
fn assert_holds(scan: Result<Scan>, shape: &[usize], values: &[u32], size: usize) {
    let mut scan = scan.unwrap();
    assert_eq!(scan.shape, shape);
    assert_eq!(scan.values.map(|value| value as u32).unwrap(), values);
    assert_eq!(scan.values.bytes().len(), size * values.len());
}

#[track_caller]
fn assert_refused(scan: Result<Scan>, cause: &str) {
    let error = scan.unwrap_err();
    assert!(error.is_input() && error.to_string().contains(cause), "{error}");
}

#[test]
fn a_tiff_stack_gives_its_stored_values_in_every_layout() {
    for (big_endian, big_tiff) in [(false, false), (true, false), (false, true), (true, true)] {
        // Zero is white, zero is black, and a palette.
        for (bits, photometric) in
            [1, 4, 8, 16, 32].into_iter().flat_map(|n| [(n, 0), (n, 1), (n, 3)])
        {
            let values = noise(PAGE * SHAPE[2], bits);
            let file = Plain { big_endian, big_tiff, bits, photometric, ..PLAIN }.write(&values);
            assert_holds(read("a.TIF", &file), &SHAPE, &values, bits.div_ceil(8));
        }
    }
}

#[test]
fn compressed_pages_in_several_strips_are_read() {
    let values = noise(PAGE * SHAPE[2], 3);
    for compression in
        [Compression::Lzw, Compression::Deflate(DeflateLevel::Fast), Compression::Packbits]
    {
        let mut file = Cursor::new(Vec::new());
        let mut encoder = TiffEncoder::new(&mut file).unwrap().with_compression(compression);
        for page in values.chunks(PAGE) {
            let mut image = encoder.new_image::<colortype::Gray32Float>(11, 5).unwrap();
            image.rows_per_strip(2).unwrap();
            image.write_data(&page.iter().map(|&value| value as f32).collect::<Vec<_>>()).unwrap();
        }
        assert_holds(read("a.tiff", file.get_ref()), &SHAPE, &values, 4);
    }
}

#[test]
fn a_stack_that_lists_one_page_is_read_whole() {
    let values = noise(PAGE * SHAPE[2], 16);
    for description in
        ["ImageJ=1.54f\nimages=12\nslices=12\n", r#"{"shape": [12, 5, 11], "truncated": true}"#]
    {
        let file =
            Plain { big_endian: true, bits: 16, description, listed: 1, ..PLAIN }.write(&values);
        assert_holds(read("a.tif", &file), &SHAPE, &values, 2);
        assert_refused(read("a.tif", &file[..file.len() - 1]), "truncated");
    }
}

#[test]
fn channels_and_frames_are_not_taken_for_slices() {
    for description in [
        "ImageJ=1.54f\nimages=12\nchannels=2\nslices=6\n",
        r#"{"shape": [6, 1, 2, 5, 11]}"#,
        r#"<OME><Pixels SizeX="11" SizeY="5" SizeC="1" SizeZ="2" SizeT="6"/></OME>"#,
    ] {
        let file = Plain { description, ..PLAIN }.write(&noise(PAGE * SHAPE[2], 8));
        assert_refused(read("a.tif", &file), "hyperstack of 2x6");
    }
}

#[test]
fn tiles_that_overhang_the_page_are_read() {
    use ::tiff::encoder::compression::{CompressionAlgorithm, Lzw};
    use ::tiff::tags::Tag;
    for (width, height) in (17..32).map(|width| (width, 49 - width)) {
        let values = noise(32 * 32 + width, 8).split_off(width);
        let mut file = Cursor::new(Vec::new());
        let mut encoder = TiffEncoder::new(&mut file).unwrap();
        let mut page = encoder.image_directory().unwrap();
        let tiles = [0, 16, 512, 528].map(|corner| {
            let pixels: Vec<u8> =
                (0..256).map(|n| values[corner + n / 16 * 32 + n % 16] as u8).collect();
            let mut data = Vec::new();
            Lzw.write_to(&mut data, &pixels).unwrap();
            (page.write_data(&data[..]).unwrap() as u32, data.len() as u32)
        });
        page.write_tag(Tag::TileOffsets, &tiles.map(|tile| tile.0)[..]).unwrap();
        page.write_tag(Tag::TileByteCounts, &tiles.map(|tile| tile.1)[..]).unwrap();
        for (tag, value) in
            [(256, width), (257, height), (258, 8), (259, 5), (262, 1), (322, 16), (323, 16)]
        {
            page.write_tag(Tag::from_u16_exhaustive(tag), value as u16).unwrap();
        }
        page.finish().unwrap();
        let shown: Vec<u32> =
            values.chunks(32).take(height).flat_map(|row| row[..width].to_vec()).collect();
        assert_holds(read("a.tif", file.get_ref()), &[width, height], &shown, 1);
    }
}

#[test]
fn a_png_gives_its_stored_values() {
    use ::png::ColorType::{Grayscale, Indexed, Rgb, Rgba};
    for (bits, colour) in
        [(1, Grayscale), (8, Grayscale), (16, Grayscale), (2, Indexed), (8, Indexed)]
    {
        let values = noise(PAGE, bits);
        let scan = read("a.png", &png_file(&values, bits, colour));
        assert_holds(scan, &SHAPE[..2], &values, bits.div_ceil(8));
    }
    let values = noise(PAGE, 8);
    let pixels = |pixel: fn(u32) -> [u32; 4]| -> Vec<u32> {
        values.iter().flat_map(|&v| pixel(v)).collect()
    };
    assert_holds(
        read("a.png", &png_file(&pixels(|v| [v, v, v, 255]), 8, Rgba)),
        &SHAPE[..2],
        &values,
        1,
    );
    assert_refused(read("a.png", &png_file(&pixels(|v| [0, 0, 0, v]), 8, Rgba)), "transparency");
    assert_refused(read("a.png", &png_file(&noise(3 * PAGE, 8), 8, Rgb)), "colours");
}

#[test]
fn a_folder_is_stacked_in_natural_order() {
    let values = noise(PAGE * SHAPE[2], 8);
    let tiff: fn(&[u32]) -> Vec<u8> = |page| Plain { listed: 1, ..PLAIN }.write(page);
    let png: fn(&[u32]) -> Vec<u8> = |page| png_file(page, 8, ::png::ColorType::Grayscale);
    for (extension, encode) in [("tif", tiff), ("png", png)] {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
        let read = || Scan::read(folder.path(), None, None);
        write("notes.txt", b"");
        write(&format!("._s7_1.{extension}"), b"");
        assert_refused(read(), "no .tif");
        for (z, page) in values.chunks(PAGE).enumerate() {
            write(&format!("s7_{}{z}.{extension}", "0".repeat(z % 2)), &encode(page));
        }
        assert_holds(read(), &SHAPE, &values, 1);

        if extension == "png" {
            write("s7_4.png", &png(&values[..2 * PAGE]));
            assert_refused(read(), "unequal size: s7_4.png has 11x10 pixels");
            write("view.tif", b"");
            assert_refused(read(), "both TIFF and PNG");
        } else {
            write("s7_4.tif", &Plain { listed: 1, bits: 16, ..PLAIN }.write(&values[..PAGE]));
            assert_refused(read(), "unequal type");
            write("s7_4.tif", &PLAIN.write(&values));
            assert_refused(read(), "has 12");
        }
    }
}

#[test]
fn an_array_is_indexed_x_y_z_in_either_order() {
    use npyz::Order::{C, Fortran};
    // Longer than one band along x, and than one group of slices along z.
    for shape in [&[70, 3, 11][..], &[70, 11]] {
        let values = noise(shape.iter().product(), 7);
        let (ny, nz) = (values.len() / 70 / 11, 11);
        let z_fastest = || {
            (0..values.len()).map(|n| values[n / (ny * nz) + 70 * (n / nz % ny + ny * (n % nz))])
        };
        for (file, size) in [
            (npy_file("|u1", shape, C, z_fastest().map(|v| v as u8).collect()), 1),
            (npy_file(">i2", shape, C, z_fastest().map(|v| v as i16).collect()), 2),
            (npy_file("<f4", shape, C, z_fastest().map(|v| v as f32).collect()), 4),
            (npy_file("<i8", shape, C, z_fastest().map(i64::from).collect()), 8),
            (npy_file(">u4", shape, Fortran, values.clone()), 4),
        ] {
            assert_holds(read("a.npy", &file), shape, &values, size);
        }
    }
    let mask = npy_file("|b1", &[2, 2], C, vec![true, true, false, true]);
    assert_holds(read("a.npy", &mask), &[2, 2], &[1, 0, 1, 1], 1);
    assert_refused(read("a.npy", &npy_file("|u1", &[4], C, vec![0_u8; 4])), "2 or 3 axes");
}

#[test]
fn a_raw_file_must_fit_its_shape_and_type() {
    let values = noise(PAGE * SHAPE[2], 8);
    for (kind, size) in [(None, 1), (Some("uint16"), 2), (Some("Int32BE"), 4)] {
        let file = packed(&values, 8 * size, size == 4);
        assert_holds(read_as("a.raw", &file, Some(&SHAPE), kind), &SHAPE, &values, size);
    }
    let read_raw = |shape, kind| read_as("a.raw", &[0; 24], shape, kind);
    assert_refused(read_raw(Some(&[2, 3, 5]), None), "need 30 bytes, but there are 24");
    assert_refused(read_raw(Some(&[2, 3, 2]), None), "need 12 bytes, but there are 24");
    assert_refused(read_raw(Some(&[usize::MAX; 3]), None), "does not fit");
    assert_refused(read_raw(None, None), "needs its shape");
    assert_refused(read_raw(Some(&[4, 6]), Some("byte")), "uint8");
    assert_refused(read_as("a.tif", &[], Some(&[4, 6]), None), ".raw files only");
}

#[test]
fn a_file_that_is_cut_anywhere_is_called_truncated() {
    let values = noise(2 * PAGE, 8);
    let png = png_file(&values, 8, ::png::ColorType::Grayscale);
    for (name, file) in [
        ("a.tif", &Plain { listed: 2, ..PLAIN }.write(&values)[..]),
        ("a.npy", &npy_file("<u4", &[11, 10], npyz::Order::C, values.clone())),
        // Its last 12 bytes only mark the end.
        ("a.png", &png[..png.len() - 12]),
    ] {
        for length in (8..file.len()).step_by(7) {
            assert_refused(read(name, &file[..length]), "truncated");
        }
    }
}

#[test]
fn other_faults_are_named_before_anything_is_allocated() {
    let values = noise(PAGE * SHAPE[2], 8);
    let uneven = Plain { last: [5, 11], ..PLAIN }.write(&values);
    assert_refused(read("a.tif", &uneven), "unequal size: page 12 has 5x11 pixels");
    let huge = Plain { listed: 1, last: [u32::MAX as usize; 2], ..PLAIN }.write(&values);
    assert!(matches!(read("a.tif", &huge), Err(Error::TooLarge(text)) if text.contains("memory")));
    assert_refused(read("a.tif", b"GIF89a"), "not a TIFF");
    assert_refused(read("a.jpg", b""), "must end in");
    assert_refused(Scan::read(Path::new("no such folder"), None, None), "cannot read");
}

#[test]
fn the_census_counts_each_label_across_blocks() {
    let voxels =
        Voxels::F32((0..1_000_000).map(|n| [2.5, -0.0, 0.0, 0.0, -7.0][n / 1000 % 5]).collect());
    assert_eq!(voxels.census(3).unwrap(), [(-7.0, 200_000), (0.0, 600_000), (2.5, 200_000)]);
    assert_eq!(voxels.census(2), None);
    assert_eq!(voxels.map(|value| value as i8).unwrap()[999_999], -7);
}
