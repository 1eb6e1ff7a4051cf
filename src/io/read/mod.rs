//! Readers of geometry and data files.

mod npy;
mod outline;
mod png;
mod scan;
mod stl;
mod table;
#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{BufReader, Read};
use std::path::Path;

pub use self::scan::{Scan, Voxels};
use super::text::read_text;
use crate::error::{Error, Location, Result};
pub(crate) use crate::problem::Placement;
use crate::problem::{Field, Shape};

/// Room for the largest binary STL file, and for an ASCII one of some four million triangles.
const MAX_BYTES: u64 = 1 << 30;

impl Shape {
    /// Reads a shape, by the file's extension:
    ///
    /// | extension | holds |
    /// | --- | --- |
    /// | `.csv` | the vertices of a [polygon](Shape::polygon) |
    /// | `.stl` | a [mesh](Shape::mesh), ASCII or binary |
    /// | `.png` | a mask that spans the box; dark is inside |
    /// | `.npy` | an [array](Field::array) that spans the box; negative, or `True`, is inside |
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        load_shape(path.as_ref(), Placement::default())
    }
}

impl Field {
    /// Reads an [array](Field::array) of any real type from a NumPy `.npy` file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        load_values(path.as_ref())
    }
}

/// The level set of a geometry file.
pub(crate) fn load_geometry(path: &Path, placement: Placement) -> Result<Field> {
    load_shape(path, placement).map(Field::from)
}

/// The field in a `.npy` file.
pub(crate) fn load_values(path: &Path) -> Result<Field> {
    let source = Source::new(path);
    if extension(path) != "npy" {
        return Err(source.error("values can be read only from a .npy file"));
    }
    let (file, length) = source.open(path)?;
    npy::parse(&source, file, length)?.into_field(&source)
}

fn load_shape(path: &Path, placement: Placement) -> Result<Shape> {
    let source = Source::new(path);
    let shape = match extension(path).as_str() {
        "npy" | "png" if placement != Placement::default() => Err(source.error(
            "this kind of file spans the box, so scale and translate do not apply to it; \
             set the grid's min and max instead",
        )),
        "npy" => {
            let (file, length) = source.open(path)?;
            npy::parse(&source, file, length)?.into_level_set(&source).map(Shape::new)
        }
        "png" => png::parse(&source, &source.read(path)?).map(Shape::new),
        "csv" => {
            let vertices = outline::parse(&source, &read_text(path)?)?;
            Shape::named_polygon(&source.called("polygon"), &vertices)
        }
        "stl" => {
            let triangles = stl::parse(&source, &source.read(path)?)?;
            Shape::named_mesh(&source.called("mesh"), &triangles)
        }
        _ => Err(source.error("a geometry file must end in .npy, .png, .csv or .stl")),
    };
    shape.and_then(|shape| shape.placed(&placement)).map_err(|error| source.blame(error))
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The file that is being read, for messages.
struct Source(String);

impl Source {
    fn new(path: &Path) -> Self {
        Self(path.display().to_string())
    }

    /// A name for what the file holds.
    fn called(&self, kind: &str) -> String {
        format!("the {kind} in {}", self.0)
    }

    fn location(&self, position: Option<(usize, usize)>) -> Box<Location> {
        Box::new(Location { source: self.0.clone(), position })
    }

    fn error(&self, message: impl Into<String>) -> Error {
        Error::Parse { location: self.location(None), message: message.into() }
    }

    fn error_at(&self, line: usize, column: usize, message: impl Into<String>) -> Error {
        Error::Parse { location: self.location(Some((line, column))), message: message.into() }
    }

    fn too_large(&self, message: String) -> Error {
        Error::TooLarge(format!("{}: {message}", self.0))
    }

    fn unreadable(&self, error: std::io::Error) -> Error {
        self.error(format!("cannot read the file: {error}"))
    }

    /// Makes a complaint about the contents an error of this file, which it then names only once.
    fn blame(&self, error: Error) -> Error {
        match error {
            Error::Invalid(text) => self.error(text.replacen(&format!(" in {} ", self.0), " ", 1)),
            other => other,
        }
    }

    /// The file and its length.
    fn open(&self, path: &Path) -> Result<(BufReader<File>, u64)> {
        let metadata = fs::metadata(path).map_err(|error| self.unreadable(error))?;
        if !metadata.is_file() {
            return Err(self.error("cannot read the file: it is a folder, a pipe or a device"));
        }
        let file = File::open(path).map_err(|error| self.unreadable(error))?;
        Ok((BufReader::with_capacity(1 << 16, file), metadata.len()))
    }

    fn read(&self, path: &Path) -> Result<Vec<u8>> {
        let (mut file, length) = self.open(path)?;
        if length > MAX_BYTES {
            let limit = MAX_BYTES >> 20;
            return Err(self.too_large(format!("the file is past the limit of {limit} MiB")));
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).map_err(|error| self.unreadable(error))?;
        Ok(bytes)
    }
}

/// Text from a file as a message quotes it: escaped, and cut short.
fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
