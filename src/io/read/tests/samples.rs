//! Arrays, TIFF stacks and pictures.

use std::f64::consts::{PI, TAU};

use image::codecs::png::PngEncoder;
use image::{GrayAlphaImage, ImageBuffer, ImageEncoder, Luma};

use super::*;

fn read_png(bytes: &[u8]) -> Result<Field> {
    png::parse(&source(), bytes, None)
}

fn read_npy(bytes: &[u8]) -> Result<Field> {
    npy::parse(&source(), bytes, bytes.len() as u64)?.into_field(&source(), Samples::Nodes)
}

#[test]
fn npy_takes_every_real_type_in_either_byte_order() {
    let grid = Grid::new([0.0], [1.0], 1).unwrap();
    let cases: [(&str, &[u8], f64); 12] = [
        ("b1", &[1], 1.0),
        ("i1", &[0xFD], -3.0),
        ("u1", &[0xFD], 253.0),
        ("i2", &(-3_i16).to_be_bytes(), -3.0),
        ("u2", &3_u16.to_be_bytes(), 3.0),
        ("i4", &(-3_i32).to_be_bytes(), -3.0),
        ("u4", &3_u32.to_be_bytes(), 3.0),
        ("i8", &(-3_i64).to_be_bytes(), -3.0),
        ("u8", &3_u64.to_be_bytes(), 3.0),
        ("f2", &[0x3E, 0], 1.5),
        ("f4", &1.5_f32.to_be_bytes(), 1.5),
        ("f8", &0.1_f64.to_be_bytes(), 0.1),
    ];
    for (kind, big, expected) in cases {
        let little: Vec<u8> = big.iter().rev().copied().collect();
        for (order, bytes) in [('>', big), ('<', &little)] {
            let file = npy_file(1, &format!("'{order}{kind}'"), false, "(2,)", &bytes.repeat(2));
            assert_eq!(value(&read_npy(&file).unwrap(), &grid, [0.5, 0.0, 0.0]), expected);
        }
    }
}

#[test]
fn npy_refusals_name_the_cause() {
    for (descr, shape, expected) in [
        ("'<c16'", "(2,)", "complex"),
        ("'|O'", "(2,)", "objects"),
        ("[('a', '<f8'), ('b', '<f8')]", "(2,)", "structured"),
        ("'<f8'", "(5, 5)", "truncated"),
        ("'<f8'", "(1, 4)", "file: the array has shape [1, 4]"),
        ("'<f8'", "(100000, 100000)", "limit"),
        ("'<f8'", "(0, 99999999999, 99999999999)", "limit"),
        ("'<f8'", &"(".repeat(500), "damaged"),
    ] {
        assert_refused(read_npy(&npy_file(1, descr, false, shape, &[0; 32])), expected);
    }
    assert_refused(read_npy(b"\x93NUMPY\x02\0\xFF\xFF\xFF\xFF"), "limit");
    assert_refused(read_npy(b"1 2 3"), "not a .npy file");
}

#[test]
fn a_mask_is_upright_and_reaches_the_faces_of_the_box() {
    let top_left = |i, j| i < 20 && j < 10;
    let grey = DynamicImage::from(mask(40, top_left));
    let cut_out =
        GrayAlphaImage::from_fn(40, 40, |i, j| [70, 255 * u8::from(top_left(i, j))].into());
    let grid = Grid::new([2.0, 0.0], [6.0, 4.0], 8).unwrap();
    for picture in [grey.to_rgb8().into(), grey.to_luma16().into(), cut_out.into(), grey] {
        let field = read_png(&png_file(picture)).unwrap();
        assert!((value(&field, &grid, [2.0, 3.25, 0.0]) + 0.25).abs() < 1e-4);
        assert!((value(&field, &grid, [4.25, 4.0, 0.0]) - 0.25).abs() < 1e-4);
        assert!(nodes(&field, &grid).iter().all(|node| node.at[1] > 2.9 || node.value > 0.0));
    }
}

#[test]
fn a_mask_turns_as_its_exif_orientation_says() {
    // One tag: orientation 6, a quarter turn clockwise, which takes the left side to the top.
    let exif = b"MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let mut file = Vec::new();
    let mut encoder = PngEncoder::new(&mut file);
    encoder.set_exif_metadata(exif.to_vec()).unwrap();
    mask(40, |i, _| i < 10).write_with_encoder(encoder).unwrap();
    let field = read_png(&file).unwrap();
    for node in nodes(&field, &unit_square(7)) {
        assert_eq!(node.value < 0.0, node.at[1] > 0.75, "{:?}", node.at);
    }
}

#[test]
fn a_one_bit_palette_may_have_a_transparent_entry() {
    // Eight pixels in a row, all black; the last four use the transparent entry.
    let chunks: [&[u8]; 6] = [
        b"\x89PNG\x0D\x0A\x1A\x0A",
        b"\0\0\0\x0DIHDR\0\0\0\x08\0\0\0\x01\x01\x03\0\0\0\xD9\xCE\x7D\0",
        b"\0\0\0\x06PLTE\0\0\0\0\0\0\xA5g\xB9\xCF",
        b"\0\0\0\x01tRNS\0\x40\xE6\xD8f",
        b"\0\0\0\x0AIDATx\x9Cc\xF8\0\0\0\xF2\0\xF1\x9C\xF1\x1D\xE6",
        b"\0\0\0\0IEND\xAEB\x60\x82",
    ];
    let field = read_png(&chunks.concat()).unwrap();
    assert!((value(&field, &unit_square(4), [0.25, 0.5, 0.0]) + 0.25).abs() < 1e-6);
}

#[test]
fn a_pixelated_disk_has_the_area_and_perimeter_of_the_disk() {
    for (size, radius, excess) in
        [(64, 0.2, 6e-3), (64, 0.4, 7e-3), (200, 0.4, 6e-3), (512, 0.4, 7e-3)]
    {
        let centred = |i| (f64::from(i) + 0.5) / f64::from(size) - 0.5;
        let picture = mask(size, |i, j| centred(i).hypot(centred(j)) < radius);
        let dark = picture.pixels().filter(|pixel| pixel.0 == [0]).count() as f64;
        let (field, grid) = (read_png(&png_file(picture)).unwrap(), unit_square(16));
        let on_outline = |i| {
            let (sin, cos) = (TAU * f64::from(i) / 2000.0).sin_cos();
            let closer = |r, _| r - value(&field, &grid, [0.5 + r * cos, 0.5 + r * sin, 0.0]);
            let r: f64 = (0..4).fold(radius, closer);
            [r * cos, r * sin]
        };
        let edges = || (0..2000).map(|i| (on_outline(i), on_outline(i + 1)));
        let area: f64 = edges().map(|(a, b)| 0.5 * (a[0] * b[1] - a[1] * b[0])).sum();
        let perimeter: f64 = edges().map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])).sum();
        assert!((area * f64::from(size * size) / dark - 1.0).abs() < 2e-3, "{area}");
        assert!((perimeter / (4.0 * PI * area).sqrt() - 1.0).abs() < excess, "{perimeter}");
    }
}

#[test]
fn thin_lines_in_a_mask_keep_their_width_to_half_a_pixel() {
    for width in 1..5 {
        let picture = mask(32, |i, _| (10..10 + width).contains(&i));
        let field = read_png(&png_file(picture)).unwrap();
        let half = 0.5 * f64::from(width);
        let depth = -32.0 * value(&field, &unit_square(8), [(10.0 + half) / 32.0, 0.5, 0.0]);
        assert!((depth - half).abs() < 0.26, "{depth} of {half}");
    }
}

#[test]
fn grey_pixels_place_an_edge_within_a_pixel() {
    let grey = |i: u32, _| [[0, 191, 255][i.clamp(9, 11) as usize - 9]].into();
    let field = read_png(&png_file(GrayImage::from_fn(32, 32, grey))).unwrap();
    assert!(32.0 * value(&field, &unit_square(8), [10.25 / 32.0, 0.5, 0.0]).abs() < 0.03);
}

#[test]
fn a_picture_may_use_any_part_of_its_range() {
    let depth = |tones: [u16; 3], sampling| {
        let picture = ImageBuffer::from_fn(48, 48, |i, _| Luma([tones[i as usize / 16]]));
        let field = Folder::new().shape("a.png", &png_file(picture), sampling).unwrap().into();
        -48.0 * value(&field, &unit_square(4), [0.25, 0.5, 0.0])
    };
    for [dark, light] in [[0, 1], [0, 4095], [65_000, 65_535], [30_000, 30_002]] {
        assert!((depth([dark, light, light], Sampling::default()) - 4.0).abs() < 0.01);
    }
    assert!((depth([0, 100, 102], Sampling::default().level(101.0)) - 20.0).abs() < 0.6);
}

#[test]
fn the_boundary_of_an_array_of_two_values_lies_halfway() {
    let (folder, grid) = (Folder::new(), Grid::new([0.0], [4.0], 4).unwrap());
    let boundary = |descr: &str, data: &[u8], sampling| {
        let file = npy_file(1, descr, false, "(2,)", data);
        let field = folder.shape("a.npy", &file, sampling).unwrap().into();
        let [a, b] = [1.0, 3.0].map(|x| value(&field, &grid, [x, 0.0, 0.0]));
        assert!(a < b);
        1.0 + 2.0 * a / (a - b)
    };
    let (plain, floats) =
        (Sampling::default(), |pair: [f32; 2]| pair.map(f32::to_le_bytes).concat());
    for (descr, data) in
        [("'|u1'", [0, 1]), ("'|u1'", [1, 255]), ("'|i1'", [255, 0]), ("'|b1'", [1, 0])]
    {
        assert_eq!(boundary(descr, &data, plain), 2.0);
    }
    assert_eq!(boundary("'<f4'", &floats([0.0, 1.0]), plain), 2.0);
    assert_eq!(boundary("'<f4'", &floats([-1.0, 3.0]), plain), 1.0);
    assert_eq!(boundary("'|u1'", &[0, 8], plain.level(6.0)), 3.0);
    assert_eq!(boundary("'|u1'", &[0, 8], plain.level(6.0).samples(Samples::Cells)), 2.5);
    let labels = folder.shape("a.npy", &npy_file(1, "'|u1'", false, "(3,)", &[0, 1, 2]), plain);
    assert!(warnings(labels.unwrap(), &grid).contains("give a level"));
}

#[test]
fn a_tiff_stack_is_inside_under_its_level() {
    let sampling = Sampling::default().level(100.0).samples(Samples::Cells);
    let grid = Grid::new([0.0; 3], [4.0, 3.0, 2.0], 4).unwrap();
    for (name, file) in [("a.tif", tiff_file(false)), ("a.tiff.gz", gzipped(&tiff_file(true)))] {
        let field = Folder::new().shape(name, &file, sampling).unwrap().into();
        assert_eq!(value(&field, &grid, [3.5, 1.5, 1.5]), 10.0 * (3.0 + 4.0 + 12.0) - 100.0);
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn npy_round_trips(nodes_along in [2..5_usize, 2..5, 2..5], version in 1..4_u8, fortran: bool) {
        let [nx, ny, nz] = nodes_along;
        let data: Vec<u8> = (0..(nx * ny * nz) as u8).collect();
        let file = npy_file(version, "'|u1'", fortran, &format!("({nx}, {ny}, {nz})"), &data);
        let cells = nodes_along.map(|n| n - 1);
        let grid = Grid::with_cells([0.0; 3], cells.map(|n| n as f64), cells).unwrap();
        for node in nodes(&read_npy(&file).unwrap(), &grid) {
            let [i, j, k] = node.at.map(|x| x.round() as usize);
            let index = if fortran { i + nx * (j + ny * k) } else { k + nz * (j + ny * i) };
            prop_assert_eq!(node.value, index as f64);
        }
    }

    #[test]
    fn every_pixel_of_a_mask_keeps_its_side(bits: u64) {
        let dark = |i: u32, j: u32| bits >> (8 * j + i) & 1 == 1;
        let field = read_png(&png_file(mask(8, dark))).unwrap();
        for (i, j) in (0..64).map(|n| (n % 8, n / 8)) {
            let centre = [(f64::from(i) + 0.5) / 8.0, (7.5 - f64::from(j)) / 8.0, 0.0];
            prop_assert_eq!(value(&field, &unit_square(8), centre) < 0.0, dark(i, j));
        }
    }
}
