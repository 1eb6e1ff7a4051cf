//! Readers of geometry and data files. This file picks a reader by the extension, and every reader
//! opens its file and names it in errors through `source`.
//!
//! Meshes are `stl`, `obj` and `ply`, of which the last two triangulate their `faces`; `groups`
//! takes shapes from them. A polygon's `outline` is a `table` of `numbers` that form `rings`.
//! Samples are `npy`, `png` and `scan`.

mod faces;
mod groups;
mod npy;
mod numbers;
mod obj;
mod outline;
mod ply;
mod png;
mod rings;
mod scan;
mod source;
mod stl;
mod table;
#[cfg(test)]
mod tests;

use std::collections::hash_map::{Entry, HashMap};
use std::path::{Path, PathBuf};

pub use self::groups::MeshFile;
pub use self::scan::{Scan, Voxels};
use self::source::{SourceFile, extension};
use crate::error::Result;
pub(crate) use crate::problem::Placement;
use crate::problem::{Field, SampledArray, Samples, Shape};

/// How a file of samples, such as an array or a picture, gives a shape.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sampling {
    /// The shape is where the values are under this. Without it, the boundary of a mask lies
    /// halfway between its two values, and that of a level set at 0.
    pub level: Option<f64>,
    /// Where the values lie: at nodes by default, and in a `.png` always at cells.
    pub samples: Option<Samples>,
}

impl Sampling {
    /// Sets [`Sampling::level`](#structfield.level).
    #[must_use]
    pub fn level(self, level: f64) -> Self {
        Self { level: Some(level), ..self }
    }

    /// Sets [`Sampling::samples`](#structfield.samples).
    #[must_use]
    pub fn samples(self, samples: Samples) -> Self {
        Self { samples: Some(samples), ..self }
    }
}

impl Shape {
    /// Reads a shape, by the file's extension, which `.gz` may follow:
    ///
    /// | extension | holds |
    /// | --- | --- |
    /// | `.csv`, `.txt`, `.dat` | the vertices of one or more [rings](Shape::rings), or an aerofoil |
    /// | `.stl`, `.obj`, `.ply` | a [mesh](Shape::mesh); solids and groups are [named](Shape::mesh_of_groups) |
    /// | `.png` | a mask that spans the box; dark is inside |
    /// | `.npy`, `.tif`, `.tiff` | an [array](Shape::array) that spans the box; low, or `True`, is inside |
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_file_with(path, Sampling::default())
    }

    /// Reads an array, a TIFF stack or a picture as `sampling` says.
    ///
    /// ```no_run
    /// use ghostmg::{Samples, Sampling, Shape};
    ///
    /// let sampling = Sampling::default().level(90.0).samples(Samples::Cells);
    /// let pores = Shape::from_file_with("scan.tif", sampling)?;
    /// # Ok::<(), ghostmg::Error>(())
    /// ```
    pub fn from_file_with(path: impl AsRef<Path>, sampling: Sampling) -> Result<Self> {
        load_shape(path.as_ref(), sampling)
    }
}

impl Field {
    /// Reads an [array](Field::array) of any real type from a NumPy `.npy` file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_file_at(path, Samples::Nodes)
    }

    /// Reads an array whose values lie where `samples` says.
    pub fn from_file_at(path: impl AsRef<Path>, samples: Samples) -> Result<Self> {
        let source = SourceFile(path.as_ref().into());
        if extension(&source.0) != "npy" {
            return Err(source.error("values can be read only from a .npy file"));
        }
        let (file, length) = source.open()?;
        npy::parse(&source, file, length)?.into_field(&source, samples)
    }
}

/// The shapes in the geometry files of one problem. A file that many entries name is read once.
#[derive(Default)]
pub(crate) struct ShapeFiles {
    meshes: HashMap<PathBuf, MeshFile>,
    /// The shapes that a file has given, before they were placed.
    shapes: HashMap<PathBuf, Vec<(Sampling, Shape)>>,
}

impl ShapeFiles {
    /// The shape in a file, or in some `groups` of it.
    pub fn load(
        &mut self,
        path: &Path,
        groups: Option<&[&str]>,
        placement: Placement,
        sampling: Sampling,
    ) -> Result<Shape> {
        let source = SourceFile(path.into());
        let spans_the_box = matches!(extension(path).as_str(), "npy" | "png" | "tif" | "tiff");
        if spans_the_box && placement != Placement::default() {
            return Err(source.error(
                "this kind of file spans the box, so rotate, scale and translate do not apply to it; \
                 set the grid's min and max instead",
            ));
        }
        let known = self.shapes.entry(path.into()).or_default();
        let shape = match (groups, known.iter().find(|(known, _)| *known == sampling)) {
            (Some(_), _) if sampling != Sampling::default() => {
                return Err(source.error("level and samples do not apply to a group of a mesh"));
            }
            (Some(groups), _) => match self.meshes.entry(path.into()) {
                Entry::Occupied(mesh) => mesh.get().groups(groups)?,
                Entry::Vacant(room) => room.insert(MeshFile::open(path)?).groups(groups)?,
            },
            (None, Some((_, shape))) => shape.clone(),
            (None, None) => {
                let shape = load_shape(path, sampling)?;
                known.push((sampling, shape.clone()));
                shape
            }
        };
        shape.placed(&placement).map_err(|error| source.blame(error))
    }
}

/// The shape in a geometry file.
fn load_shape(path: &Path, sampling: Sampling) -> Result<Shape> {
    let (source, kind) = (SourceFile(path.into()), extension(path));
    let shape = match kind.as_str() {
        "npy" | "png" | "tif" | "tiff" => sampled(&source, sampling).map(Shape::new),
        "csv" | "txt" | "dat" | "stl" | "obj" | "ply" if sampling != Sampling::default() => {
            Err(source.error("level and samples apply only to arrays, TIFF stacks and pictures"))
        }
        "csv" | "txt" | "dat" => {
            let outline = outline::parse(&source, &source.text()?, kind != "csv")?;
            Shape::named_rings(&source.called("polygon"), &outline.rings, outline.warnings)
        }
        "stl" | "obj" | "ply" => MeshFile::open(path)?.shape(),
        _ => Err(source.error(
            "a geometry file must end in .stl, .obj, .ply, .csv, .txt, .dat, .png, .npy, .tif or \
             .tiff, and then perhaps in .gz",
        )),
    };
    shape.map_err(|error| source.blame(error))
}

/// The level set of an array, a TIFF stack or a picture.
fn sampled(source: &SourceFile, Sampling { level, samples }: Sampling) -> Result<Field> {
    if let Some(level) = level.filter(|level| !level.is_finite()) {
        return Err(source.error(format!("level must be finite, but is {level}")));
    }
    match extension(&source.0).as_str() {
        "png" if samples == Some(Samples::Nodes) => {
            Err(source.error("the pixels of a picture are cells, so its samples cannot be nodes"))
        }
        "png" => png::parse(source, &source.read()?, level),
        "npy" => {
            let (file, length) = source.open()?;
            let contents = npy::parse(source, file, length)?;
            contents.into_level_set(source, samples.unwrap_or_default(), level)
        }
        _ => {
            let Scan { shape, values } = Scan::read(&source.0, None, None)?;
            let integers = !matches!(values, Voxels::F32(_) | Voxels::F64(_));
            let (name, values) = (source.called("image"), values.map(std::convert::identity)?);
            let array = SampledArray::new(name, &shape, values, true, samples.unwrap_or_default());
            source.field(array.and_then(|array| array.under(level, integers)))
        }
    }
}
