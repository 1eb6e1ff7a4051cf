//! Each reader against files with known contents, and against damaged ones.

mod meshes;
mod mutations;
mod outlines;
mod samples;

use std::fs;
use std::io::{Cursor, Write};
use std::path::PathBuf;

use flate2::write::GzEncoder;
use image::{DynamicImage, GrayImage, ImageFormat};
use proptest::prelude::*;
use tiff::encoder::{Compression, TiffEncoder, colortype};

use super::*;
use crate::error::Error;
use crate::grid::{Grid, Point};
use crate::problem::Mesh;
use crate::problem::testing::{assert_same, block, flipped, nodes, seeded, value, warnings};

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn file(&self, name: &str, bytes: &[u8]) -> PathBuf {
        fs::write(self.0.path().join(name), bytes).unwrap();
        self.0.path().join(name)
    }

    fn shape(&self, name: &str, bytes: &[u8], sampling: Sampling) -> Result<Shape> {
        Shape::from_file_with(self.file(name, bytes), sampling)
    }
}

fn source() -> SourceFile {
    SourceFile("file".into())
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

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Two pages of 4 by 3 pixels, which count up in tens.
fn tiff_file(compressed: bool) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let compression = if compressed { Compression::Lzw } else { Compression::Uncompressed };
    let mut encoder = TiffEncoder::new(&mut file).unwrap().with_compression(compression);
    for page in 0..2 {
        let pixels: Vec<u16> = (0..12).map(|n| 10 * (12 * page + n)).collect();
        encoder.write_image::<colortype::Gray16>(4, 3, &pixels).unwrap();
    }
    file.into_inner()
}

/// The vertices and faces of a prism on an L. A fan from the first corner would overhang its ends.
fn prism() -> (Vec<[f32; 3]>, Vec<Vec<u8>>) {
    let outline = [[2.0, 1.0], [1.0, 1.0], [1.0, 2.0], [0.0, 2.0], [0.0, 0.0], [2.0, 0.0]];
    let vertices = [0.0, 1.0].map(|z| outline.map(|[x, y]| [x, y, z])).concat();
    let walls = (0..6).map(|i| vec![i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6]);
    (vertices, [vec![0, 5, 4, 3, 2, 1], (6..12).collect()].into_iter().chain(walls).collect())
}

fn obj_file() -> String {
    let (vertices, faces) = prism();
    let vertex = |[x, y, z]: &[f32; 3]| format!("v {x} {y} {z}\n");
    let face = |face: &Vec<u8>| {
        face.iter().fold("f".to_owned(), |line, i| format!("{line} {}", i + 1)) + "\n"
    };
    let lines = |faces: &[Vec<u8>]| faces.iter().map(face).collect::<String>();
    let vertices: String = vertices.iter().map(vertex).collect();
    format!("o prism\n{vertices}g ends\n{}g walls\n{}", lines(&faces[..2]), lines(&faces[2..]))
}

fn ply_file(format: &str) -> Vec<u8> {
    let (vertices, faces) = prism();
    let mut file = format!(
        "ply\nformat {format} 1.0\ncomment a prism\nelement vertex 12\nproperty float x\n\
         property float y\nproperty float z\nelement face 8\n\
         property list uchar uchar vertex_indices\nend_header\n"
    )
    .into_bytes();
    for vertex @ [x, y, z] in vertices {
        match format {
            "ascii" => writeln!(file, "{x} {y} {z}").unwrap(),
            "binary_big_endian" => file.extend(vertex.map(f32::to_be_bytes).concat()),
            _ => file.extend(vertex.map(f32::to_le_bytes).concat()),
        }
    }
    for face in faces {
        let row = [&[face.len() as u8], &face[..]].concat();
        let text = row.iter().map(|n| format!("{n} ")).collect::<String>() + "\n";
        file.extend(if format == "ascii" { text.into_bytes() } else { row });
    }
    file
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
fn files_are_chosen_by_extension_and_placed() {
    let folder = Folder::new();
    let file = |name: &str, bytes: &[u8]| folder.file(name, bytes);
    let load_geometry = |path: &Path, placement| {
        ShapeFiles::default().load(path, None, placement, Sampling::default()).map(Field::from)
    };
    let placement = Placement::scaling([1e-3; 3]).then(&Placement::translation([0.25; 3]));
    let cube = block([0.0; 3], [500.0; 3]);
    let mesh = load_geometry(&file("part.STL", &binary_stl(&cube)), placement).unwrap();
    let grid = Grid::new([0.0; 3], [1.0; 3], 4).unwrap();
    assert!((value(&mesh, &grid, [0.5; 3]) + 0.25).abs() < 1e-12);
    let polygon =
        load_geometry(&file("a.Txt.gz", &gzipped(b"0,0\r\n500,0\r\n0,500")), placement).unwrap();
    assert!((value(&polygon, &unit_square(4), [0.3, 0.4, 0.0]) + 0.05).abs() < 1e-12);

    let flags = file("flags.npy", &npy_file(1, "'|b1'", false, "(2, 2)", &[1, 1, 0, 0]));
    let at_origin = |field: Field| value(&field, &unit_square(4), [0.0; 3]);
    assert_eq!(at_origin(Field::from_file(&flags).unwrap()), 1.0);
    assert_eq!(at_origin(Shape::from_file(&flags).unwrap().into()), -0.5);

    assert_refused(load_geometry(&flags, placement), "scale and translate do not apply");
    let levelled = Sampling::default().level(1.0);
    assert_refused(folder.shape("a.stl", b"", levelled), "apply only to arrays");
    let packed = gzipped(&binary_stl(&cube));
    let cut = file("a.stl.gz", &packed[..packed.len() - 9]);
    assert_refused(Shape::from_file(cut), "gzip file is truncated");
    let open = file("open.stl", &binary_stl(&cube[..2]));
    assert_refused(Shape::from_file(open), "open.stl: the mesh is an open sheet");
    assert_refused(Shape::from_file(file("a.step", b"")), "must end in");
    assert_refused(Shape::from_file(folder.0.path().join("none.png")), "none.png: cannot read");
}
