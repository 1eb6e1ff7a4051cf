//! Wavefront OBJ meshes: only vertices, faces, and the names of groups and objects are read.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};

use tobj::{LoadError, LoadOptions};

use super::faces::triangulate;
use super::source::SourceFile;
use crate::error::Result;
use crate::grid::Point;
use crate::io::text::decode;
use crate::problem::Mesh;

pub(super) fn parse(source: &SourceFile, bytes: &[u8]) -> Result<Mesh> {
    let text = decode(bytes).map_err(|message| source.error(message))?;
    let mut statements = Statements {
        lines: text.lines(),
        line: 0,
        pending: Vec::new(),
        taken: 0,
        names: Vec::new(),
    };
    let options = LoadOptions { ignore_points: true, ignore_lines: true, ..Default::default() };
    let loaded = tobj::load_obj_buf(&mut statements, &options, |_| Err(LoadError::OpenFileFailed));
    let here = |message: &str| source.error_at(statements.line, 1, message);
    let (models, _) = loaded.map_err(|error| match error {
        LoadError::PositionParseError => {
            here("a vertex needs three numbers; is the file truncated?")
        }
        LoadError::FaceParseError => here("a face must list the numbers of its vertices"),
        LoadError::FaceVertexOutOfBounds => {
            source.error("a face uses a vertex that the file does not have; they count from 1")
        }
        error => source.error(format!("the OBJ file is damaged: {error}")),
    })?;
    let mut mesh = Mesh::default();
    for tobj::Model { name, mesh: faces } in models {
        if let Some([object, group]) =
            name.parse().ok().and_then(|at: usize| statements.names.get(at))
        {
            mesh.objects.push((object.clone(), mesh.triangles.len()));
            mesh.start_group(group);
        }
        let vertices: &[Point] = faces.positions.as_chunks().0;
        // There are no sizes if all faces are triangles.
        let mut sizes = faces.face_arities.iter().map(|&size| size as usize);
        let mut rest = &faces.indices[..];
        while !rest.is_empty() {
            let face;
            (face, rest) = rest.split_at(sizes.next().unwrap_or(3));
            let corners: Vec<Point> = face.iter().map(|&index| vertices[index as usize]).collect();
            triangulate(source, &corners, &mut mesh.triangles)?;
        }
    }
    if mesh.triangles.is_empty() {
        return Err(source.error(
            "the OBJ file has no faces; points, lines and free-form surfaces bound nothing",
        ));
    }
    let last = text.rsplit('\n').next().unwrap_or_default();
    if last.starts_with('f') && last.split_whitespace().count() < 4 {
        return Err(source.error("the file is truncated: it ends in the middle of a face"));
    }
    Ok(mesh)
}

/// Feeds tobj the statements that give the shape, one at a time, so that a fault has a line.
struct Statements<'a> {
    lines: std::str::Lines<'a>,
    line: usize,
    pending: Vec<u8>,
    taken: usize,
    /// The object and the group after each `o` or `g`. tobj keeps one name, so it gets a place here.
    names: Vec<[String; 2]>,
}

impl Statements<'_> {
    /// Sets `pending` to the next statement, without what a shape has no use for.
    fn advance(&mut self) -> Option<()> {
        let mut text = Cow::from(self.lines.next()?);
        self.line += 1;
        while text.ends_with('\\') && !text.starts_with('#') {
            text.to_mut().pop();
            text.to_mut().extend([" ", self.lines.next().unwrap_or_default()]);
            self.line += 1;
        }
        let mut words = text.split_whitespace().take_while(|word| !word.starts_with('#'));
        let (keyword, most) = match words.next() {
            Some("v") => ("v", 3),
            Some("f") => ("f", usize::MAX),
            Some(keyword @ ("g" | "o")) => {
                let name = Vec::from_iter(words).join(" ");
                let last = self.names.last().map(|[object, _]| object.clone()).unwrap_or_default();
                self.pending.extend(format!("g {}\n", self.names.len()).bytes());
                self.names.push([if keyword == "o" { name.clone() } else { last }, name]);
                return Some(());
            }
            _ => return Some(()),
        };
        self.pending.extend(keyword.bytes());
        for word in words.take(most) {
            self.pending.push(b' ');
            match keyword {
                // Some programs write the decimal comma of their user's language.
                "v" => self.pending.extend(word.bytes().map(|c| if c == b',' { b'.' } else { c })),
                // No vertex has a number of twelve digits, and tobj would overflow on more.
                _ => self.pending.extend(word.bytes().take_while(|&c| c != b'/').take(12)),
            }
        }
        self.pending.push(b'\n');
        Some(())
    }
}

impl BufRead for Statements<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.taken == self.pending.len() {
            self.pending.clear();
            self.taken = 0;
            while self.pending.is_empty() && self.advance().is_some() {}
        }
        Ok(&self.pending[self.taken..])
    }

    fn consume(&mut self, count: usize) {
        self.taken += count;
    }
}

impl Read for Statements<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
