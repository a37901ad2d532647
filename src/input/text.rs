//! Text files as editors save them.

use super::Error;

/// UTF-16, marked or not, shows in its first two octets. `Some(true)` if it is big-endian.
pub(super) fn utf16_order(bytes: &[u8]) -> Option<bool> {
    match bytes {
        [0xFE, 0xFF, ..] | [0, 9..=126, 0, _, ..] => Some(true),
        [0xFF, 0xFE, ..] | [9..=126, 0, _, 0, ..] => Some(false),
        _ => None,
    }
}

/// UTF-8 or UTF-16, without a byte-order mark, and with every line ended by a line feed.
pub fn decode_text(bytes: Vec<u8>) -> Result<String, Error> {
    let wrong = |valid: &[u8], message: &str| Error::Line {
        line: valid.split(|&octet| octet == b'\n').count() as u64,
        message: message.to_owned(),
    };
    let text = match utf16_order(&bytes) {
        Some(is_big) => {
            let units = bytes.as_chunks().0.iter().map(|&unit| {
                if is_big {
                    u16::from_be_bytes(unit)
                } else {
                    u16::from_le_bytes(unit)
                }
            });
            let mut text = String::new();
            for character in char::decode_utf16(units) {
                text.push(
                    character
                        .map_err(|_| wrong(text.as_bytes(), "the text is not valid UTF-16"))?,
                );
            }
            text
        }
        None => String::from_utf8(bytes).map_err(|error| {
            wrong(
                &error.as_bytes()[..error.utf8_error().valid_up_to()],
                "the text is not UTF-8 or UTF-16; save it as UTF-8",
            )
        })?,
    };
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
