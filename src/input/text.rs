//! Decodes text files as editors save them: any Unicode form, line ending or Markdown fence.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::Encoding;

use super::Error;
use crate::text::LineError;

/// The most text that is held at once.
const MAX_TEXT: u64 = 64 << 20;

/// UTF-16, marked or not, shows in its first two octets. `Some(true)` if it is big-endian.
pub(super) fn utf16_order(bytes: &[u8]) -> Option<bool> {
    match bytes {
        [0xFE, 0xFF, ..] | [0, 9..=126, 0, _, ..] => Some(true),
        [0xFF, 0xFE, ..] | [9..=126, 0, _, 0, ..] => Some(false),
        _ => None,
    }
}

/// Reads a text file of up to 64 MiB: UTF-8, UTF-16, or XML in the encoding that it declares.
///
/// The result has no byte-order mark, and every line ends in a line feed. A Markdown fence around
/// the text and `//` comments before it become empty lines.
pub fn read_text(path: &Path) -> Result<String, Error> {
    let bytes = read_rest(Vec::new(), File::open(path)?)?;
    Ok(tidy(&decode(&bytes)?))
}

/// The bytes of a text whose first bytes have been read.
pub(super) fn read_rest(mut bytes: Vec<u8>, rest: impl Read) -> Result<Vec<u8>, Error> {
    let room = (MAX_TEXT + 1).saturating_sub(bytes.len() as u64);
    rest.take(room).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_TEXT {
        return Err(Error::TooMuchText);
    }
    Ok(bytes)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, LineError> {
    Ok(match utf16_order(bytes) {
        Some(true) => utf16(bytes, u16::from_be_bytes)?.into(),
        Some(false) => utf16(bytes, u16::from_le_bytes)?.into(),
        None => str::from_utf8(bytes).map(Cow::from).or_else(|error| {
            // A code page that the file does not name would be a guess.
            let unknown = "the text is not UTF-8 or UTF-16; save it as UTF-8";
            let declared = as_declared(bytes).map(Cow::from);
            declared.ok_or_else(|| LineError::at(bytes, error.valid_up_to(), unknown))
        })?,
    })
}

/// Without what an editor or a web page adds to a text.
pub(super) fn tidy(text: &str) -> String {
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    unwrapped(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, LineError> {
    let mut text = String::new();
    for character in char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)) {
        let wrong = |_| LineError::at(&text, text.len(), "the text is not valid UTF-16");
        text.push(character.map_err(wrong)?);
    }
    Ok(text)
}

fn as_declared(bytes: &[u8]) -> Option<String> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&b| b == b'>').next()?;
    let (_, value) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let encoding = Encoding::for_label(value.split(['"', '\'']).nth(1)?.as_bytes())?;
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.filter(|_| encoding.is_ascii_compatible())
        .map(Cow::into_owned)
}

/// Keeps every line's number.
fn unwrapped(text: String) -> String {
    let (mut start, mut end) = (0, text.len());
    for line in text.split_inclusive('\n') {
        match line.trim() {
            fence if fence.starts_with("```") => {
                let inside = text.trim_end().strip_suffix("```");
                end = inside.map_or(end, str::len);
            }
            comment if comment.is_empty() || comment.starts_with("//") => {}
            _ => break,
        }
        start += line.len();
    }
    if start == 0 {
        return text;
    }
    let skipped = text[..start].matches('\n').count();
    "\n".repeat(skipped) + text.get(start..end).unwrap_or_default()
}
