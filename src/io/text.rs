//! Text files, however an editor or a spreadsheet saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Location, Result};

/// Room for a polygon of a million vertices at full precision, even in UTF-16.
pub(super) const MAX_BYTES: u64 = 128 << 20;

/// The characters of Windows-1252 from 0x80 to 0x9F. Its other bytes are their own code points.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// The text of a file in UTF-8, UTF-16 or Windows-1252, with no byte-order mark and with `\n` for
/// every kind of line end.
pub fn read_text(path: &Path) -> Result<String> {
    read_bytes(path).and_then(|bytes| decode(&bytes)).map_err(|message| Error::Parse {
        location: Box::new(Location { source: path.display().to_string(), position: None }),
        message,
    })
}

/// `text` with no byte-order mark and with `\n` for every kind of line end.
pub(super) fn normalise(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, String> {
    let unreadable = |error| format!("cannot read the file: {error}");
    let too_long =
        || format!("the file is past the limit of {} MiB for a text file", MAX_BYTES >> 20);
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > MAX_BYTES {
        return Err(too_long());
    }
    // A pipe does not know its length, so the read is bounded too.
    let mut bytes = Vec::new();
    file.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > MAX_BYTES { Err(too_long()) } else { Ok(bytes) }
}

pub(super) fn decode(bytes: &[u8]) -> Result<String, String> {
    // Text that is mostly ASCII has a zero in most high bytes of UTF-16, and none otherwise.
    let mostly_zero = |parity: usize| {
        4 * bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count() > bytes.len()
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ if mostly_zero(1) => utf16(bytes, u16::from_le_bytes)?,
        _ if mostly_zero(0) => utf16(bytes, u16::from_be_bytes)?,
        _ => eight_bit(bytes),
    };
    if text.contains('\0') {
        return Err("this is not a text file in UTF-8 or UTF-16: it holds zero bytes".into());
    }
    Ok(normalise(&text))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let text: Option<String> =
        char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect();
    text.filter(|_| rest.is_empty())
        .ok_or_else(|| "the file looks like UTF-16, but it is cut short or is not text".into())
}

/// UTF-8, with any byte that does not fit it taken as Windows-1252. Numbers and keys are ASCII in
/// every code page, so a wrong guess changes only comments and names.
fn eight_bit(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|&byte| match byte {
            0x80..=0x9F => WINDOWS_1252[usize::from(byte - 0x80)],
            _ => char::from(byte),
        }));
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::problem::testing::seeded;

    #[test]
    fn a_legacy_code_page_is_read_as_windows_1252() {
        assert_eq!(decode(b"# 20 \xB0C \x93hot\x94").unwrap(), "# 20 °C “hot”");
    }

    #[test]
    fn damaged_and_binary_files_are_refused() {
        assert!(decode(b"\xFF\xFEa\0b").unwrap_err().contains("cut short"));
        assert!(decode(b"\x93NUMPY\x01\0v\0{'descr'").unwrap_err().contains("not a text file"));
    }

    #[test]
    fn missing_and_oversized_files_are_input_errors() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("problem.toml");
        let error = read_text(&path).unwrap_err();
        assert!(error.is_input() && error.to_string().contains("problem.toml: cannot read"));
        File::create(&path).unwrap().set_len(MAX_BYTES + 1).unwrap();
        assert!(read_text(&path).unwrap_err().to_string().contains("128 MiB"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..seeded(256) })]

        #[test]
        fn every_way_of_saving_gives_the_same_text(
            text in "(x = [ -~]{4,20}[é€θ𝑥]?\n){1,5}",
            mark in prop::sample::select(vec!["", "\u{feff}"]),
            line_end in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        ) {
            let saved = format!("{mark}{}", text.replace('\n', line_end));
            let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [little, big, saved.into_bytes()] {
                prop_assert_eq!(&decode(&bytes).unwrap(), &text);
            }
        }

        #[test]
        fn any_bytes_give_clean_text_or_an_error(
            bytes in prop::collection::vec(any::<u8>(), 0..40),
        ) {
            if let Ok(text) = decode(&bytes) {
                let clean = !text.contains(['\0', '\r']) && !text.starts_with('\u{feff}');
                prop_assert!(clean);
            }
        }
    }
}
