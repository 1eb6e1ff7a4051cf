//! A mesh file, and its named groups as shapes of their own.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;
use std::path::Path;

use super::source::{SourceFile, extension};
use super::{obj, ply, stl};
use crate::error::{Result, choices};
use crate::problem::{Mesh, Shape};

/// The triangles of a file, which is read once however many shapes are taken from it.
///
/// A *group* is a `solid` of an ASCII STL file, or a group (`g`) or an object (`o`) of an OBJ file.
///
/// ```no_run
/// use ghostmg::{Material, MeshFile};
///
/// let package = MeshFile::open("package.obj")?;
/// let lid = Material::region(package.group("lid")?).diffusion(390.0);
/// let solder = Material::region(package.groups(["ball 1", "ball 2"])?).diffusion(50.0);
/// # Ok::<(), ghostmg::Error>(())
/// ```
pub struct MeshFile {
    source: SourceFile,
    mesh: Mesh,
    /// The triangles between one name in the file and the next, with their place in `mesh.groups`.
    runs: Vec<(Range<usize>, usize)>,
    /// The places in `runs` of each group and object.
    named: BTreeMap<String, BTreeSet<usize>>,
}

impl MeshFile {
    /// Reads a `.stl`, `.obj` or `.ply` file, which may be gzipped.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let source = SourceFile(path.as_ref().into());
        let mesh = match extension(&source.0).as_str() {
            "stl" => stl::parse(&source, &source.read()?)?,
            "obj" => obj::parse(&source, &source.read()?)?,
            "ply" => ply::parse(&source, &source.read()?)?,
            _ => return Err(source.error("only a mesh has groups: an .obj or an ASCII .stl file")),
        };
        let firsts = || mesh.groups.iter().map(|(_, first)| *first);
        let spans = firsts().zip(firsts().skip(1).chain([mesh.triangles.len()]));
        let runs = spans.map(|(first, end)| first..end).zip(0..);
        let runs = Vec::from_iter(runs.filter(|(run, _)| !run.is_empty()));
        let mut named = BTreeMap::<_, BTreeSet<_>>::new();
        for (place, (run, group)) in runs.iter().enumerate() {
            let begun = mesh.objects.partition_point(|(_, first)| *first <= run.start);
            let names = mesh.objects[..begun].last().into_iter().chain([&mesh.groups[*group]]);
            for (name, _) in names.filter(|(name, _)| !name.is_empty()) {
                named.entry(name.clone()).or_default().insert(place);
            }
        }
        Ok(Self { source, mesh, runs, named })
    }

    /// The names of its groups, in alphabetical order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.named.keys().map(String::as_str)
    }

    /// What all its triangles bound, as [`Shape::from_file`] gives it.
    pub fn shape(&self) -> Result<Shape> {
        self.solid("mesh", &self.mesh)
    }

    /// What the triangles of one group bound.
    pub fn group(&self, name: &str) -> Result<Shape> {
        self.groups([name])
    }

    /// What the triangles of several groups bound together. They may be bodies, or the patches of
    /// one body's surface.
    pub fn groups(&self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Shape> {
        let (mut places, mut quoted) = (BTreeSet::new(), Vec::new());
        for name in names {
            places.extend(self.runs_of(name.as_ref())?);
            quoted.push(format!("\"{}\"", name.as_ref()));
        }
        let mut part = Mesh { unfinished: self.mesh.unfinished.clone(), ..Mesh::default() };
        for (run, group) in places.into_iter().map(|place| self.runs[place].clone()) {
            part.start_group(&self.mesh.groups[group].0);
            part.triangles.extend(&self.mesh.triangles[run]);
        }
        match &quoted[..] {
            [] => {
                Err(self.source.error("the list of groups is empty; leave it out to take them all"))
            }
            [only] => self.solid(&format!("group {only}"), &part),
            several => self.solid(&format!("mesh of {}", several.join(", ")), &part),
        }
    }

    /// In an OBJ file, `g a b` is one name to some programs and two groups to others. So a name that
    /// does not occur whole is looked for as a word.
    fn runs_of(&self, name: &str) -> Result<BTreeSet<usize>> {
        if let Some(runs) = self.named.get(name) {
            return Ok(runs.clone());
        }
        let is_obj = extension(&self.source.0) == "obj";
        let has_word = |whole: &str| is_obj && whole.split(' ').any(|word| word == name);
        let found = self.named.iter().filter(|(whole, _)| has_word(whole));
        let runs = BTreeSet::from_iter(found.flat_map(|(_, runs)| runs).copied());
        if !runs.is_empty() {
            return Ok(runs);
        }
        let mut known = choices(name, "groups", self.names());
        if self.named.is_empty() {
            known += "; only OBJ files and ASCII STL files can name them";
        }
        Err(self.source.error(format!("unknown group \"{name}\"; {known}")))
    }

    fn solid(&self, kind: &str, mesh: &Mesh) -> Result<Shape> {
        Shape::named_mesh(&self.source.called(kind), mesh).map_err(|error| self.source.blame(error))
    }
}

impl fmt::Debug for MeshFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MeshFile").field("path", &self.source.0).finish_non_exhaustive()
    }
}
