//! A folder with a file for each slice.

use std::fs;
use std::path::{Path, PathBuf};

use super::slice::SliceFormat;
use super::voxels::Scan;
use super::{png, tiff};
use crate::error::Result;
use crate::halo::Ranks;
use crate::io::read::source::{SourceFile, extension};
use crate::parallel;

/// Stacks the TIFF or the PNG files of a folder in natural order. Other files are left out.
pub(super) fn read(source: &SourceFile, ranks: &Ranks) -> Result<Scan> {
    let unreadable = |error| source.error(format!("cannot read the folder: {error}"));
    let mut paths = Vec::new();
    for entry in fs::read_dir(&source.0).map_err(unreadable)? {
        let path = entry.map_err(unreadable)?.path();
        // macOS leaves a hidden `._name.tif` beside each file on a foreign disk.
        if matches!(&*extension(&path), "tif" | "tiff" | "png") && !name(&path).starts_with('.') {
            paths.push(path);
        }
    }
    paths.sort_by_cached_key(|path| (natural(&name(path)), name(path)));
    let first = paths
        .first()
        .ok_or_else(|| source.error("the folder holds no .tif, .tiff or .png slices"))?;
    match paths.iter().find(|path| is_png(path) != is_png(first)) {
        Some(other) => Err(source.error(format!(
            "the folder holds both TIFF and PNG files, such as {} and {}; keep the slices apart",
            name(first),
            name(other)
        ))),
        None => stack(source, &paths, ranks),
    }
}

/// The scan whose slices are these files, of which there is at least one.
pub(super) fn stack(source: &SourceFile, paths: &[PathBuf], ranks: &Ranks) -> Result<Scan> {
    let format = |path: &PathBuf| {
        let read = if is_png(path) { png::format } else { tiff::format };
        read(&SourceFile(path.clone()))
    };
    // All results are collected first, so that the fault reported is always that of the first file.
    let formats: Vec<Result<SliceFormat>> = parallel::map(paths, format);
    let formats = formats.into_iter().collect::<Result<Vec<_>>>()?;
    for (path, &format) in paths.iter().zip(&formats) {
        formats[0].require(source, &name(&paths[0]), &name(path), format)?;
    }
    let shape = formats[0].stacked(paths.len());
    let (mut scan, pages) = Scan::blank(source, shape, formats[0].kind, ranks)?;
    let slices = scan.values.bytes().chunks_mut(formats[0].bytes());
    let filled = parallel::map(slices.zip(pages), |(voxels, page)| {
        let source = SourceFile(paths[page].clone());
        let decode = if is_png(&source.0) { png::decode } else { tiff::decode };
        formats[page].fill(&source, voxels, &mut |pixels| decode(&source, pixels))
    });
    filled.into_iter().collect::<Result<()>>()?;
    Ok(scan)
}

fn is_png(path: &Path) -> bool {
    extension(path) == "png"
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// A key that sorts runs of digits by their value, so that 2 comes before 10.
fn natural(name: &str) -> Vec<(usize, Vec<u8>)> {
    let name = name.to_ascii_lowercase();
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let key = |run: &[u8]| {
        if !run[0].is_ascii_digit() {
            return (usize::MAX, run.to_vec());
        }
        let digits: Vec<u8> = run.iter().copied().skip_while(|&digit| digit == b'0').collect();
        (digits.len(), digits)
    };
    runs.map(key).collect()
}
