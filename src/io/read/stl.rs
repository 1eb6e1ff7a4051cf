//! STL meshes, ASCII and binary. Stored normals are ignored.

use std::array::from_fn;
use std::borrow::Cow;

use super::source::{SourceFile, quoted};
use crate::error::Result;
use crate::grid::Point;
use crate::io::text::decode;
use crate::problem::{MAX_TRIANGLES, Mesh};

/// A binary file has 80 bytes of comment and a count, then the records.
const HEADER: usize = 84;
/// A record is a normal, three vertices, and two spare bytes.
const RECORD: usize = 50;
/// The most words in the name of a solid.
const NAME: usize = 32;

pub(super) fn parse(source: &SourceFile, bytes: &[u8]) -> Result<Mesh> {
    let count = bytes.get(80..).and_then(|rest| rest.first_chunk()).map(|n| u32::from_le_bytes(*n));
    // A binary header may start with "solid" too, so the length is checked first.
    if count.is_none_or(|count| binary_length(count) != bytes.len() as u64)
        && let Some(text) = as_text(bytes)
        && text.trim_start().get(..5).is_some_and(|start| start.eq_ignore_ascii_case("solid"))
    {
        return ascii(source, &text);
    }
    match count {
        Some(count) if bytes.contains(&0) => binary(source, count, bytes),
        _ => Err(source.error(
            "this is not an STL file, or it is truncated: it neither starts with \"solid\" nor has \
             a binary header",
        )),
    }
}

/// The bytes as text, if they are. Files run to many megabytes, so UTF-8 is not copied.
fn as_text(bytes: &[u8]) -> Option<Cow<'_, str>> {
    match str::from_utf8(bytes) {
        Ok(text) if !bytes.contains(&0) && bytes.contains(&b'\n') => {
            Some(text.trim_start_matches('\u{feff}').into())
        }
        _ => decode(bytes).ok().map(Cow::from),
    }
}

fn binary_length(count: u32) -> u64 {
    HEADER as u64 + RECORD as u64 * u64::from(count)
}

fn binary(source: &SourceFile, count: u32, bytes: &[u8]) -> Result<Mesh> {
    let (records, rest) = bytes[HEADER..].as_chunks::<RECORD>();
    let (claimed, present) = (count as usize, records.len());
    // Some programs never go back to fill in the count, and some pad the file with zeros.
    let used = records.iter().rposition(|record| *record != [0; RECORD]).map_or(0, |last| last + 1);
    let is_counted = (used..=present).contains(&claimed);
    let is_cut_off =
        (present + 1..=MAX_TRIANGLES).contains(&claimed) || rest.iter().any(|&byte| byte != 0);
    if !is_counted && (is_cut_off || used == 0) {
        let fault = if present < claimed { "truncated" } else { "truncated or damaged" };
        return Err(source.error(format!(
            "the file is {fault}: its header claims {claimed} triangles, but it holds {present}"
        )));
    }
    if used > MAX_TRIANGLES {
        return Err(source.too_large(format!(
            "the file holds {used} triangles, past the limit of {MAX_TRIANGLES}"
        )));
    }
    let triangle = |(record, number): (&[u8; RECORD], usize)| {
        let (words, _) = record[12..].as_chunks();
        let corners: [Point; 3] =
            from_fn(|corner| from_fn(|axis| f32::from_le_bytes(words[3 * corner + axis]).into()));
        if corners.as_flattened().iter().all(|x| x.is_finite()) {
            return Ok(corners);
        }
        Err(source.error(format!("triangle {number} has a vertex that is not finite")))
    };
    let count = if is_counted { claimed } else { used };
    let triangles = records[..count].iter().zip(1..).map(triangle).collect::<Result<_>>()?;
    let unfinished = (!is_counted)
        .then(|| format!("its header claims {claimed} triangles, but it holds {present}"));
    Ok(Mesh { triangles, unfinished, ..Mesh::default() })
}

fn ascii(source: &SourceFile, text: &str) -> Result<Mesh> {
    let (mut mesh, mut corners) = (Mesh::default(), Vec::new());
    let mut ended = false;
    for (line, number) in text.lines().zip(1..) {
        let error = |word: &str, message: String| {
            let before = &line[..word.as_ptr().addr() - line.as_ptr().addr()];
            source.error_at(number, before.chars().count() + 1, message)
        };
        let mut words = line.split_ascii_whitespace();
        // Only facets matter within the line of a solid, since its name may be anything.
        let mut in_name = false;
        while let Some(word) = words.next() {
            let is = |keyword: &str| word.eq_ignore_ascii_case(keyword);
            if is("facet") && words.clone().next().is_some_and(|w| w.eq_ignore_ascii_case("normal"))
            {
                words.nth(3);
                (in_name, ended) = (false, false);
            } else if in_name {
                continue;
            } else if is("vertex") {
                let mut corner = [0.0; 3];
                for x in &mut corner {
                    let cut_short = "the vertex is truncated: it needs three coordinates";
                    let text = words.next().ok_or_else(|| error(word, cut_short.into()))?;
                    let wrong = || error(text, format!("{} is not a finite number", quoted(text)));
                    *x = coordinate(text).ok_or_else(wrong)?;
                }
                corners.push(corner);
            } else if is("endloop") {
                let count = corners.len();
                let wrong = |_| error(word, format!("a facet needs 3 vertices, but has {count}"));
                mesh.triangles.push(corners[..].try_into().map_err(wrong)?);
                corners.clear();
            } else if is("solid") || is("endsolid") {
                (in_name, ended) = (true, is("endsolid"));
                let name = words.clone().take_while(|word| !word.eq_ignore_ascii_case("facet"));
                let name: Vec<&str> = name.take(if ended { 0 } else { NAME }).collect();
                mesh.start_group(&name.join(" "));
            } else if !["outer", "loop", "endfacet", "facet"].into_iter().any(is) {
                let message = format!("{} is no STL keyword; is the file truncated?", quoted(word));
                return Err(error(word, message));
            }
        }
    }
    if !corners.is_empty() {
        return Err(source.error("the file is truncated: it ends in the middle of a facet"));
    }
    mesh.unfinished = (!ended).then(|| "it does not end with \"endsolid\"".into());
    Ok(mesh)
}

/// A finite number. Some programs write the decimal comma of their user's language.
fn coordinate(text: &str) -> Option<f64> {
    text.parse().or_else(|_| text.replace(',', ".").parse()).ok().filter(|x: &f64| x.is_finite())
}
