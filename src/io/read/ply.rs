//! PLY meshes, ASCII and binary. Only the places of vertices and the corners of faces are used.

use std::io::ErrorKind;

use ply_rs_bw::parser::{ParseError, Parser};
use ply_rs_bw::ply::{
    ElementDef, Encoding, Header, Property, PropertyAccess, PropertyAccessResult,
};

use super::faces::triangulate;
use super::source::{SourceFile, quoted};
use crate::error::Result;
use crate::grid::Point;
use crate::io::text::decode;
use crate::problem::Mesh;

const AXES: [&str; 3] = ["x", "y", "z"];
const CORNERS: [&str; 2] = ["vertex_indices", "vertex_index"];

/// A vertex or a face.
struct PlyElement {
    at: Point,
    /// A face's vertex indices; `None` unless all are whole and not negative.
    corners: Option<Vec<u32>>,
}

impl PropertyAccess for PlyElement {
    fn new() -> Self {
        Self { at: [f64::NAN; 3], corners: None }
    }

    fn set_property(&mut self, name: &str, property: Property) -> PropertyAccessResult {
        if let Some(axis) = AXES.iter().position(|axis| *axis == name) {
            self.at[axis] = match property {
                Property::Double(x) => x,
                Property::Int(x) => x.into(),
                Property::UInt(x) => x.into(),
                _ => property.to_f32_lossy().map_or(f64::NAN, f64::from),
            };
        } else if CORNERS.contains(&name) {
            self.corners = property.to_u32_list();
        }
        PropertyAccessResult::Set
    }
}

pub(super) fn parse(source: &SourceFile, bytes: &[u8]) -> Result<Mesh> {
    // An editor may have changed the encoding of an ASCII file. A binary file is not decoded.
    let is_binary = bytes.windows(13).take(1 << 16).any(|words| words == b"format binary");
    let text = if is_binary { None } else { decode(bytes).ok() };
    let (header, mut line, mut rest) =
        header(source, text.as_ref().map_or(bytes, String::as_bytes))?;
    let has = |element: &str, property: &str| {
        let found = header.elements.get(element);
        found.is_some_and(|e| e.count > 0 && e.properties.contains_key(property))
    };
    if !AXES.iter().all(|axis| has("vertex", axis)) {
        return Err(source.error("the PLY file has no vertices with x, y and z"));
    }
    if !CORNERS.iter().any(|name| has("face", name)) {
        return Err(source.error("the PLY file has no faces; a cloud of points has no inside"));
    }

    let (mut vertices, mut corners, mut sizes) = (Vec::new(), Vec::new(), Vec::new());
    for kind in header.elements.values().filter(|kind| !kind.properties.is_empty()) {
        for number in 1..=kind.count {
            let element = next(&mut rest, &mut line, header.encoding, kind).map_err(|error| {
                let which = format!("{} {number} of {}", kind.name, kind.count);
                if error.kind() == ErrorKind::UnexpectedEof || rest.is_empty() {
                    return source.error(format!("the file is truncated: it ends at {which}"));
                }
                let message = format!("{which} does not have the numbers that the header lists");
                source.error_at(line, 1, message)
            })?;
            if kind.name == "vertex" {
                vertices.push(element.at);
            } else if kind.name == "face" {
                let face = element.corners.unwrap_or(vec![u32::MAX]);
                sizes.push(face.len() as u32);
                corners.extend(face);
            }
        }
    }
    if header.encoding == Encoding::Ascii && rest.iter().any(u8::is_ascii_digit) {
        return Err(source.error_at(line + 1, 1, "the file has more rows than its header claims"));
    }

    let (mut mesh, mut corners) = (Mesh::default(), corners.into_iter());
    for (size, number) in sizes.into_iter().zip(1..) {
        let face =
            corners.by_ref().take(size as usize).map(|index| vertices.get(index as usize).copied());
        let face: Vec<Point> = face.collect::<Option<_>>().ok_or_else(|| {
            source.error(format!(
                "face {number} uses a vertex that the file does not have; they count from 0"
            ))
        })?;
        triangulate(source, &face, &mut mesh.triangles)?;
    }
    Ok(mesh)
}

/// Takes a line from `rest`, and counts it.
fn take_line<'a>(rest: &mut &'a [u8], line: &mut usize) -> Option<std::borrow::Cow<'a, str>> {
    let taken = rest.split_inclusive(|&byte| byte == b'\n').next()?;
    (*rest, *line) = (&rest[taken.len()..], *line + 1);
    Some(String::from_utf8_lossy(taken.trim_ascii()))
}

/// The header, its number of lines, and the bytes that follow it.
fn header<'a>(source: &SourceFile, mut rest: &'a [u8]) -> Result<(Header, usize, &'a [u8])> {
    if !rest.trim_ascii_start().starts_with(b"ply") {
        return Err(source.error("this is not a PLY file: it does not start with \"ply\""));
    }
    let (parser, mut line, mut clean) = (Parser::<PlyElement>::new(), 0, String::new());
    while !clean.ends_with("end_header\n") {
        let text = take_line(&mut rest, &mut line)
            .ok_or_else(|| source.error("the file is truncated: it ends within its header"))?;
        // Programs leave remarks here without the word "comment", and in any encoding.
        let keywords = ["ply", "format", "element", "property", "end_header"];
        if text.split_whitespace().next().is_some_and(|word| keywords.contains(&word)) {
            let wrong = || format!("{} is no line of a PLY header", quoted(&text));
            parser.read_header_line(&text).map_err(|_| source.error_at(line, 1, wrong()))?;
            clean.extend([&text, "\n"]);
        }
    }
    let header = parser.read_ply_header(&mut clean.as_bytes());
    Ok((header.map_err(|error| source.bad_header(&error))?, line, rest))
}

fn next(
    rest: &mut &[u8],
    line: &mut usize,
    encoding: Encoding,
    kind: &ElementDef,
) -> Result<PlyElement, ParseError> {
    let parser = Parser::new();
    match encoding {
        Encoding::BinaryBigEndian => parser.read_big_endian_element(rest, kind),
        Encoding::BinaryLittleEndian => parser.read_little_endian_element(rest, kind),
        Encoding::Ascii => {
            let text = std::iter::from_fn(|| take_line(rest, line)).find(|text| !text.is_empty());
            // The parser takes neither `1.` nor `.5`, nor the `nan` of a normal that is not known.
            let plain = |word: &str| match word.replace(',', ".").parse::<f64>() {
                Ok(x) if x.is_finite() => format!("{x} "),
                Ok(_) => "1e999 ".to_owned(),
                Err(_) => format!("{word} "),
            };
            let text: String = text.unwrap_or_default().split_whitespace().map(plain).collect();
            parser.read_ascii_element(&text, kind)
        }
    }
}
