//! NumPy's `.npy` format.

use std::io::Read;

use npyz::{DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar, half::f16};

use super::source::SourceFile;
use crate::error::Result;
use crate::problem::{Field, SampledArray, Samples};

/// The limit is twice the nodes of a 16384² grid, or four times those of 512³.
const MAX_VALUES: u64 = 1 << 29;

/// NumPy's own limit. The header of an array of numbers takes 128 bytes.
const MAX_HEADER_BYTES: usize = 10_000;

const TRUNCATED_HEADER: &str = "the file is truncated: it ends within its header";

/// The contents of a file.
pub(super) struct Contents {
    shape: Vec<usize>,
    values: Vec<f64>,
    fortran_order: bool,
    kind: TypeChar,
}

impl Contents {
    pub fn into_field(self, source: &SourceFile, samples: Samples) -> Result<Field> {
        source.field(self.into_array(source, samples))
    }

    /// The level set of where the values are under `level`. With no level, true is inside.
    pub fn into_level_set(
        mut self,
        source: &SourceFile,
        samples: Samples,
        mut level: Option<f64>,
    ) -> Result<Field> {
        if self.kind == TypeChar::Bool && level.is_none() {
            self.values.iter_mut().for_each(|value| *value = 1.0 - *value);
            level = Some(0.5);
        }
        let integers = self.kind != TypeChar::Float;
        let array = self.into_array(source, samples);
        source.field(array.and_then(|array| array.under(level, integers)))
    }

    fn into_array(self, source: &SourceFile, samples: Samples) -> Result<SampledArray> {
        let Self { shape, values, fortran_order, .. } = self;
        SampledArray::new(source.called("array"), &shape, values, fortran_order, samples)
    }
}

/// Reads a file of `length` bytes.
pub(super) fn parse(source: &SourceFile, mut file: impl Read, length: u64) -> Result<Contents> {
    let (header, header_length) = header(source, &mut file)?;
    let (dtype, shape, count) = (header.dtype(), header.shape().to_vec(), header.len());
    let refuse = |what: &str| {
        let name = dtype.descr();
        Err(source.error(format!("the array holds {what} (dtype {name}); save it as float64")))
    };
    let DType::Plain(kind) = &dtype else { return refuse("structured records") };
    let read: fn(_, &mut Vec<f64>) -> _ = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Bool, 1) => |file, out| convert::<bool>(file, out, f64::from),
        (TypeChar::Int, 1) => |file, out| convert::<i8>(file, out, f64::from),
        (TypeChar::Int, 2) => |file, out| convert::<i16>(file, out, f64::from),
        (TypeChar::Int, 4) => |file, out| convert::<i32>(file, out, f64::from),
        (TypeChar::Int, 8) => |file, out| convert(file, out, |value: i64| value as f64),
        (TypeChar::Uint, 1) => |file, out| convert::<u8>(file, out, f64::from),
        (TypeChar::Uint, 2) => |file, out| convert::<u16>(file, out, f64::from),
        (TypeChar::Uint, 4) => |file, out| convert::<u32>(file, out, f64::from),
        (TypeChar::Uint, 8) => |file, out| convert(file, out, |value: u64| value as f64),
        (TypeChar::Float, 2) => |file, out| convert::<f16>(file, out, f64::from),
        (TypeChar::Float, 4) => |file, out| convert::<f32>(file, out, f64::from),
        (TypeChar::Float, 8) => |file, out| convert::<f64>(file, out, f64::from),
        (TypeChar::Float, _) => return refuse("long doubles, whose layout depends on the machine"),
        (TypeChar::Complex, _) => return refuse("complex numbers"),
        (TypeChar::Object, _) => return refuse("pickled Python objects"),
        _ => return refuse("something other than real numbers"),
    };
    if count > MAX_VALUES {
        return Err(source.too_large(format!(
            "the header claims shape {shape:?}, past the limit of {MAX_VALUES} values"
        )));
    }
    let (needed, present) = (count * kind.size_field(), length.saturating_sub(header_length));
    if present != needed {
        let fault = if present < needed { "is truncated" } else { "holds more than one array" };
        return Err(source.error(format!(
            "the file {fault}: shape {shape:?} needs {needed} bytes of data, but there are {present}"
        )));
    }
    let mut values = Vec::new();
    if values.try_reserve_exact(count as usize).is_err() {
        return Err(source.too_large(format!("there is no memory for {count} values")));
    }
    let fortran_order = header.order() == Order::Fortran;
    read(NpyFile::with_header(header, file), &mut values).map_err(|e| source.unreadable(e))?;
    let shape = shape.into_iter().map(|length| length as usize).collect();
    Ok(Contents { shape, values, fortran_order, kind: kind.type_char() })
}

fn convert<T: Deserialize>(
    file: NpyFile<impl Read>,
    out: &mut Vec<f64>,
    to_f64: impl Fn(T) -> f64,
) -> std::io::Result<()> {
    for value in file.data().map_err(std::io::Error::other)? {
        out.push(to_f64(value?));
    }
    Ok(())
}

/// The header and its length. npyz trusts a header's size, nesting and shape, so they are
/// checked before it sees them.
pub(super) fn header(source: &SourceFile, file: &mut dyn Read) -> Result<(NpyHeader, u64)> {
    let (mut bytes, mut file) = (Vec::new(), file.take(0));
    let mut read_up_to = |bytes: &mut Vec<u8>, length: usize| {
        file.set_limit(length.saturating_sub(bytes.len()) as u64);
        file.read_to_end(bytes).map_err(|error| source.unreadable(error))
    };
    read_up_to(&mut bytes, 12)?;
    let (start, size) = match bytes.strip_prefix(b"\x93NUMPY") {
        Some(&[1, 0, a, b, _, _]) => (10, usize::from(u16::from_le_bytes([a, b]))),
        Some(&[2 | 3, 0, a, b, c, d]) => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        Some(&[major, minor, _, _, _, _]) => {
            return Err(source.error(format!("version {major}.{minor} of .npy is not known")));
        }
        Some(_) => return Err(source.error(TRUNCATED_HEADER)),
        None if bytes.starts_with(b"PK") => {
            return Err(source.error("this is an .npz archive; save one array with numpy.save"));
        }
        None => return Err(source.error("this is not a .npy file; write one with numpy.save")),
    };
    if size > MAX_HEADER_BYTES {
        return Err(source.too_large(format!(
            "the header claims {size} bytes, past the limit of {MAX_HEADER_BYTES}"
        )));
    }
    read_up_to(&mut bytes, start + size)?;
    let text = bytes.get(start..start + size).ok_or_else(|| source.error(TRUNCATED_HEADER))?;
    let text = String::from_utf8_lossy(text);
    if text.contains("[(") {
        return Err(source.error("the array holds structured records; save one field as float64"));
    }
    let plain = |c: char| c.is_ascii_alphanumeric() || " \t\n{}()[]'\":,_<>|=".contains(c);
    if !text.chars().all(plain) || text.matches(['{', '(', '[']).count() > 4 {
        return Err(source.error("the header is damaged: it does not describe a plain array"));
    }
    // The product of all numbers in the header must not overflow, so that no product in npyz can.
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let mut numbers = words.filter(|word| word.starts_with(|c: char| c.is_ascii_digit()));
    let times = |all: u64, word: &str| all.checked_mul(word.parse::<u64>().ok()?.max(1));
    if numbers.try_fold(1, times).is_none() {
        return Err(source.too_large(format!(
            "the header's shape is damaged, or past the limit of {MAX_VALUES} values"
        )));
    }
    let header = NpyHeader::from_reader(&bytes[..]).map_err(|error| source.bad_header(&error))?;
    Ok((header, bytes.len() as u64))
}
