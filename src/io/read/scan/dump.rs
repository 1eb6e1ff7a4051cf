//! Files that hold the voxels one after another: `.raw`, and `.npy` behind its header.

use std::fs::File;
use std::io::{self, BufReader, Read};

use npyz::{DType, Endianness, Order, TypeChar};

use super::voxels::{Scan, VoxelType, sides, to_native, zeros};
use crate::error::Result;
use crate::halo::Ranks;
use crate::io::read::npy;
use crate::io::read::source::SourceFile;
use crate::parallel;

/// The bytes of a cache line, which is how much of a row is transposed at a time.
const LINE: usize = 64;
/// The slices that are written side by side. More would evict each other from the cache.
const STREAMS: usize = 8;

/// How the voxels lie in a file.
pub(super) struct Dump {
    pub shape: Vec<usize>,
    pub kind: VoxelType,
    pub big_endian: bool,
    /// Whether x varies fastest; otherwise the last axis does.
    pub x_fastest: bool,
}

/// Reads a `.raw` file. `kind` is a name such as `uint16`, or `uint16be` for big-endian numbers.
pub(super) fn read_raw(
    source: &SourceFile,
    shape: Option<&[usize]>,
    kind: Option<&str>,
    ranks: &Ranks,
) -> Result<Scan> {
    let (file, length) = source.open()?;
    let Some(shape) = shape else {
        return Err(source.error(format!(
            "a .raw file needs its shape, the number of voxels along x, y and z; it has {length} bytes"
        )));
    };
    let name = kind.unwrap_or("uint8").to_lowercase();
    let Some(kind) = VoxelType::named(name.strip_suffix("be").unwrap_or(&name)) else {
        let known: Vec<&str> = VoxelType::ALL.iter().map(|&(_, name)| name).collect();
        return Err(source.error(format!(
            "unknown type \"{name}\"; the types are {}, with \"be\" after the name for big-endian",
            known.join(", ")
        )));
    };
    let dump =
        Dump { shape: shape.to_vec(), kind, big_endian: name.ends_with("be"), x_fastest: true };
    dump.check_length(source, length, "the file's length does not fit its shape and type")?;
    dump.read(source, file, ranks)
}

pub(super) fn read_npy(source: &SourceFile, ranks: &Ranks) -> Result<Scan> {
    let (mut file, length) = source.open()?;
    let (header, header_length) = npy::header(source, &mut file)?;
    let refusal = || {
        source.error(format!(
            "the array has dtype {}, but an image holds booleans, integers, float32 or float64",
            header.dtype().descr()
        ))
    };
    let DType::Plain(number) = header.dtype() else { return Err(refusal()) };
    let family = match number.type_char() {
        TypeChar::Bool | TypeChar::Uint => "uint",
        TypeChar::Int => "int",
        TypeChar::Float => "float",
        _ => return Err(refusal()),
    };
    let dump = Dump {
        shape: header.shape().iter().map(|&side| side as usize).collect(),
        kind: VoxelType::named(&format!("{family}{}", 8 * number.size_field()))
            .ok_or_else(refusal)?,
        big_endian: number.endianness() == Endianness::Big,
        x_fastest: header.order() == Order::Fortran,
    };
    let present = length.saturating_sub(header_length);
    let fault =
        if dump.bytes() > present.into() { "is truncated" } else { "holds more than one array" };
    dump.check_length(source, present, &format!("the file {fault}"))?;
    dump.read(source, file, ranks)
}

impl Dump {
    pub fn bytes(&self) -> u128 {
        let size = self.kind.size() as u128;
        self.shape.iter().fold(size, |all, &side| all.saturating_mul(side as u128))
    }

    /// Requires that the voxels take just the bytes that are `present`.
    pub fn check_length(&self, source: &SourceFile, present: u64, fault: &str) -> Result<()> {
        let (needed, shape, kind) = (self.bytes(), sides(&self.shape), self.kind.name());
        if needed == present.into() {
            return Ok(());
        }
        Err(source.error(format!(
            "{fault}: {shape} voxels of {kind} need {needed} bytes, but there are {present}"
        )))
    }

    /// Reads the voxels, which start where `file` stands.
    pub fn read(
        self,
        source: &SourceFile,
        mut file: BufReader<File>,
        ranks: &Ranks,
    ) -> Result<Scan> {
        let (mut scan, pages) = Scan::blank(source, self.shape.clone(), self.kind, ranks)?;
        let (bytes, size) = (scan.values.bytes(), self.kind.size());
        let read = if self.x_fastest {
            let (length, mut next) = (bytes.len() / pages.len(), 0);
            bytes.chunks_mut(length).zip(pages).try_for_each(|(voxels, page)| {
                file.seek_relative(((page - next) * length) as i64)?;
                next = page + 1;
                file.read_exact(voxels)
            })
        } else {
            let (shape, pages) = match self.shape[..] {
                [nx, ny, nz] => ([nx, ny, nz], pages),
                _ => ([self.shape[0], 1, self.shape[1]], (0..self.shape[1]).collect()),
            };
            // The buffer holds no more voxels than this rank's pages do.
            let planes = (shape[0] * pages.len() / shape[2]).clamp(1, LINE / size);
            let mut band =
                zeros(&source.called("image"), (size * shape[1] * shape[2] * planes) as f64)?;
            let transpose = match size {
                1 => read_transposed::<1>,
                2 => read_transposed::<2>,
                4 => read_transposed::<4>,
                _ => read_transposed::<8>,
            };
            transpose(&mut file, (shape, &pages), &mut band, bytes)
        };
        read.map_err(|error| source.unreadable(error))?;
        to_native(bytes, size, self.big_endian);
        Ok(scan)
    }
}

/// Reads numbers of `SIZE` bytes that have z fastest, and stores some `pages` with x fastest. They
/// pass through `band` a few planes at a time, so that the image is never in memory twice.
fn read_transposed<const SIZE: usize>(
    file: &mut dyn Read,
    ([nx, ny, nz], pages): ([usize; 3], &[usize]),
    band: &mut [u8],
    out: &mut [u8],
) -> io::Result<()> {
    let (band, out) = (band.as_chunks_mut::<SIZE>().0, out.as_chunks_mut::<SIZE>().0);
    let planes = band.len() / (ny * nz);
    for first in (0..nx).step_by(planes) {
        let band = &mut band[..planes.min(nx - first) * ny * nz];
        file.read_exact(band.as_flattened_mut())?;
        parallel::for_each(out.chunks_mut(STREAMS * nx * ny).enumerate(), |(group, slices)| {
            for y in 0..ny {
                for (x, plane) in (first..).zip(band.chunks(ny * nz)) {
                    let column = slices[y * nx + x..].iter_mut().step_by(nx * ny);
                    let column = column.zip(&pages[group * STREAMS..]);
                    column.for_each(|(to, z)| *to = plane[y * nz + z]);
                }
            }
        });
    }
    Ok(())
}
