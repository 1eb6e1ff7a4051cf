//! Each reader against files with known contents, and against damaged ones.

use std::f64::consts::{PI, TAU};
use std::io::Cursor;

use image::codecs::png::PngEncoder;
use image::{DynamicImage, GrayAlphaImage, GrayImage, ImageEncoder, ImageFormat};
use proptest::prelude::*;

use super::*;
use crate::grid::{Grid, Point};
use crate::problem::testing::{block, nodes, seeded, value};

fn source() -> Source {
    Source("file".into())
}

fn unit_square(cells: usize) -> Grid {
    Grid::new([0.0; 2], [1.0; 2], cells).unwrap()
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, expected: &str) {
    let error = result.err().expect("an error");
    assert!(matches!(error, Error::Parse { .. } | Error::TooLarge(_)), "{error:?}");
    assert!(error.to_string().contains(expected), "\"{error}\" lacks \"{expected}\"");
}

fn npy_file(version: u8, descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': {shape}, }}\n");
    let size = (header.len() as u32).to_le_bytes();
    let size = &size[..if version == 1 { 2 } else { 4 }];
    [&b"\x93NUMPY"[..], &[version, 0], size, header.as_bytes(), data].concat()
}

fn read_npy(bytes: &[u8]) -> Result<Field> {
    npy::parse(&source(), bytes, bytes.len() as u64)?.into_field(&source())
}

fn png_file(picture: impl Into<DynamicImage>) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    picture.into().write_to(&mut file, ImageFormat::Png).unwrap();
    file.into_inner()
}

fn mask(size: u32, dark: impl Fn(u32, u32) -> bool) -> GrayImage {
    GrayImage::from_fn(size, size, |i, j| [if dark(i, j) { 0 } else { 255 }].into())
}

fn binary_stl(triangles: &[[Point; 3]]) -> Vec<u8> {
    let mut file = format!("{:80}", "solid, but binary").into_bytes();
    file.extend((triangles.len() as u32).to_le_bytes());
    for triangle in triangles {
        let numbers = [0.0; 3].iter().chain(triangle.as_flattened());
        file.extend(numbers.flat_map(|&x| (x as f32).to_le_bytes()).chain([0, 0]));
    }
    file
}

fn ascii_stl(triangles: &[[Point; 3]]) -> String {
    let facet = |triangle: &[Point; 3]| {
        let corners = triangle.map(|[x, y, z]| format!("  vertex {x:e} {y} {z}\n")).concat();
        format!("facet normal nan 0 0\n outer loop\n{corners} endloop\nendfacet\n")
    };
    format!("solid a vertex\n{}endsolid\n", triangles.iter().map(facet).collect::<String>())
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
        let field = png::parse(&source(), &png_file(picture)).unwrap();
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
    let field = png::parse(&source(), &file).unwrap();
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
    let field = png::parse(&source(), &chunks.concat()).unwrap();
    assert!((value(&field, &unit_square(4), [0.25, 0.5, 0.0]) + 0.25).abs() < 1e-6);
}

#[test]
fn a_pixelated_disk_has_the_area_and_perimeter_of_the_disk() {
    for (size, radius) in [(64, 0.2), (64, 0.4), (200, 0.4), (512, 0.4)] {
        let centred = |i| (f64::from(i) + 0.5) / f64::from(size) - 0.5;
        let picture = mask(size, |i, j| centred(i).hypot(centred(j)) < radius);
        let dark = picture.pixels().filter(|pixel| pixel.0 == [0]).count() as f64;
        let (field, grid) = (png::parse(&source(), &png_file(picture)).unwrap(), unit_square(16));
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
        assert!((perimeter / (4.0 * PI * area).sqrt() - 1.0).abs() < 7e-3, "{perimeter}");
    }
}

#[test]
fn thin_lines_in_a_mask_keep_their_width_to_half_a_pixel() {
    for width in 1..5 {
        let picture = mask(32, |i, _| (10..10 + width).contains(&i));
        let field = png::parse(&source(), &png_file(picture)).unwrap();
        let half = 0.5 * f64::from(width);
        let depth = -32.0 * value(&field, &unit_square(8), [(10.0 + half) / 32.0, 0.5, 0.0]);
        assert!((depth - half).abs() < 0.26, "{depth} of {half}");
    }
}

#[test]
fn grey_pixels_place_an_edge_within_a_pixel() {
    let grey = |i: u32, _| [[0, 191, 255][i.clamp(9, 11) as usize - 9]].into();
    let field = png::parse(&source(), &png_file(GrayImage::from_fn(32, 32, grey))).unwrap();
    assert!(32.0 * value(&field, &unit_square(8), [10.25 / 32.0, 0.5, 0.0]).abs() < 0.03);
}

#[test]
fn csv_files_as_people_save_them_give_the_same_vertices() {
    for text in [
        "0,0\n1.5,0\n0,-2.5",
        "My 2D outline\n\nX,Y\nmm,mm\n0, 0,\n1.5, 0,\n,,\n# top\n0, -2.5 # last\n",
        "Part 7, revision 2\nx (mm);y (mm)\n0;0\n1,5;0\n0;-2,5",
        "NACA 0012 aerofoil\n  0   0\n 1.5  0\n 0 -2.5e0",
        "Outline of part 7\n0,0\n1.5,0\n0,-2.5",
        "sep=|\n0|0\n1.5|0\n0|-2.5",
        "\"x\",\"y\"\n\"0\",\"0\"\n\"1,5\",\"0\"\n\"0\",\"-2,5\"",
        ",y,x\n0,0,0\n1,0,1.5\n2,-2.5,0",
        "name\tPOINT_X\tPOINT_Y\tnote\np 1\t0\t0\tfirst\np 2\t1,5\t0\t\np 3\t0\t-2,5",
        "# y x\n0 0\n0 1,5\n-2,5 0",
        "east,north\n0,\t0\n1.5,\t0\n0,\t-2.5",
        "0\t\t0\n1.5\t0\n0\t\t-2.5",
    ] {
        let vertices = outline::parse(&source(), text).unwrap_or_else(|e| panic!("{text}: {e}"));
        assert_eq!(vertices, [[0.0, 0.0], [1.5, 0.0], [0.0, -2.5]], "{text}");
    }
}

#[test]
fn a_doubtful_csv_row_is_never_dropped() {
    for (text, expected) in [
        ("0,O\n1,0\n0,1\n1,1", "line 1, column 3: y is \"O\""),
        ("abc,0\n1,0\n0,1\n1,1", "line 1, column 1"),
        ("0.5\n1,0\n0,1\n1,1", "line 1, column 4: y is missing"),
        ("x,y\nabc,def\n1,0\n0,1\n1,1", "line 2, column 1"),
        ("0,0\n#N/A,#N/A\n0,1\n1,1", "line 2, column 1"),
        ("0,0\n1,nan\n0,1", "line 2, column 3: y is not finite"),
        ("0,0\n1,0\n0,1\n\nx,y\n2,2", "line 5, column 1"),
        ("0,5,0,5\n1,5,0,5\n0,5,1,5", "decimal commas"),
        ("1 0 0\n2 1 0\n3 0 1", "no header says which"),
        ("0.5;0\n1,000;0\n0;1", "line 2, column 1: \"1,000\" is ambiguous"),
        ("id,x,y\na,0,0\nid,x,y\nb,1,0", "line 3, column 4"),
        ("x,y,x\n0,0,0", "more than once"),
        ("x,y\n", "no rows"),
    ] {
        assert_refused(outline::parse(&source(), text), expected);
    }
}

#[test]
fn stl_refusals_name_the_cause() {
    let cube = block([0.0; 3], [1.0; 3]);
    let (binary, text) = (binary_stl(&cube), ascii_stl(&cube));
    let read = |bytes: &[u8]| stl::parse(&source(), bytes);
    assert_refused(read(&binary[..400]), "truncated: its header claims 12 triangles");
    assert_refused(read(&[&binary[..80], &[0xFF; 4], &binary[84..]].concat()), "limit");
    assert_refused(read(&binary_stl(&[[[f64::NAN; 3]; 3]])), "triangle 1");
    assert_refused(read(text.replacen("0e0", "inf", 1).as_bytes()), "line 4, column 10");
    assert_refused(read(text.replace("endsolid", "").as_bytes()), "truncated");
    assert_refused(read(b""), "not an STL file");
}

#[test]
fn files_are_chosen_by_extension_and_placed() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, bytes: &[u8]| {
        fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    };
    let placement = Placement { scale: [1e-3; 3], translate: [0.25; 3] };
    let cube = block([0.0; 3], [500.0; 3]);
    let mesh = load_geometry(&file("part.STL", &binary_stl(&cube)), placement).unwrap();
    let grid = Grid::new([0.0; 3], [1.0; 3], 4).unwrap();
    assert!((value(&mesh, &grid, [0.5; 3]) + 0.25).abs() < 1e-12);
    let polygon = load_geometry(&file("a.Csv", b"0,0\r\n500,0\r\n0,500"), placement).unwrap();
    assert!((value(&polygon, &unit_square(4), [0.3, 0.4, 0.0]) + 0.05).abs() < 1e-12);

    let flags = file("flags.npy", &npy_file(1, "'|b1'", false, "(2, 2)", &[1, 1, 0, 0]));
    let at_origin = |field: Field| value(&field, &unit_square(4), [0.0; 3]);
    assert_eq!(at_origin(Field::from_file(&flags).unwrap()), 1.0);
    assert_eq!(at_origin(Shape::from_file(&flags).unwrap().into()), -0.5);

    assert_refused(load_geometry(&flags, placement), "scale and translate do not apply");
    let open = file("open.stl", &binary_stl(&cube[1..]));
    assert_refused(Shape::from_file(open), "open.stl: the mesh has holes");
    assert_refused(Shape::from_file(file("a.obj", b"")), "must end in");
    assert_refused(Shape::from_file(folder.path().join("none.png")), "none.png: cannot read");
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
        let field = png::parse(&source(), &png_file(mask(8, dark))).unwrap();
        for (i, j) in (0..64).map(|n| (n % 8, n / 8)) {
            let centre = [(f64::from(i) + 0.5) / 8.0, (7.5 - f64::from(j)) / 8.0, 0.0];
            prop_assert_eq!(value(&field, &unit_square(8), centre) < 0.0, dark(i, j));
        }
    }

    #[test]
    fn csv_round_trips(
        vertices in prop::collection::vec([-1e6..1e6, -1e-3..1e-3], 3..9),
        (separator, mark) in prop::sample::select(vec![(",", "."), (", ", "."), (";", ","), ("\t", ","), (" ", ","), (" ", ".")]),
        header: bool,
    ) {
        let row = |[x, y]: &[f64; 2]| format!("{x}{separator}{y:e}\n").replace('.', mark);
        let header = if header { format!("x{separator}y\n") } else { String::new() };
        let text = header + &vertices.iter().map(row).collect::<String>();
        prop_assert_eq!(outline::parse(&source(), &text).unwrap(), vertices);
    }

    #[test]
    fn stl_round_trips(triangles in prop::collection::vec(any::<[[i16; 3]; 3]>(), 1..5)) {
        let triangles: Vec<_> = triangles.iter().map(|t| t.map(|p| p.map(|x| f64::from(x) / 64.0))).collect();
        let (first, rest) = triangles.split_at(1);
        let dressed = format!("\u{feff}{}{}", ascii_stl(first), ascii_stl(rest)).to_uppercase().replace('\n', "\r\n");
        for file in [binary_stl(&triangles), ascii_stl(&triangles).into(), dressed.into()] {
            prop_assert_eq!(&stl::parse(&source(), &file).unwrap(), &triangles);
        }
    }

    #[test]
    fn damaged_files_are_read_or_refused_as_input(
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), 32..64_u8]), 1..6),
        kept in prop::option::weighted(0.3, any::<prop::sample::Index>()),
    ) {
        let damaged = |mut file: Vec<u8>| {
            edits.iter().for_each(|(at, byte)| *at.get_mut(&mut file) = *byte);
            file.truncate(kept.map_or(usize::MAX, |kept| kept.index(file.len())));
            file
        };
        let cube = block([0.0; 3], [1.0; 3]);
        let mesh = |file| Shape::mesh(&stl::parse(&source(), &damaged(file))?).map(Field::from);
        let text = damaged("sep=;\n\"x\";y\n0;0\n1,5;0 # a\n0;2\n".into());
        let polygon = outline::parse(&source(), &String::from_utf8_lossy(&text));
        for (dim, result) in [
            (2, read_npy(&damaged(npy_file(1, "'<f4'", false, "(2, 3)", &[0; 24])))),
            (2, png::parse(&source(), &damaged(png_file(mask(4, |i, j| i < j))))),
            (2, polygon.and_then(|vertices| Shape::polygon(&vertices)).map(Field::from)),
            (3, mesh(binary_stl(&cube))),
            (3, mesh(ascii_stl(&cube).into())),
        ] {
            let grid = Grid::new(vec![0.0; dim], vec![1.0; dim], 2).unwrap();
            match result.and_then(|field| field.function.check(&grid).map(|_| field)) {
                Ok(field) => prop_assert_eq!(nodes(&field, &grid).len(), 3_usize.pow(dim as u32)),
                Err(error) => prop_assert!(error.is_input(), "{error}"),
            }
        }
    }
}
