//! Splits a stream into JSON objects, however they are laid out: one a line, indented, or in an array.

use std::io::{BufRead, Bytes};

use serde_json::{Map, Value};

use super::Error;
use crate::text::LineError;

/// The longest object. The largest PDU takes about a quarter of this.
const MAX_OBJECT: usize = 4 << 20;

/// The line on which it starts, and its fields.
type Object = (usize, Map<String, Value>);

/// The objects of a stream. Only one is held at a time.
pub(super) struct Objects<R> {
    source: Bytes<R>,
    line: usize,
    after_return: bool,
}

impl<R: BufRead> Objects<R> {
    pub fn new(source: R) -> Self {
        Self {
            source: source.bytes(),
            line: 1,
            after_return: false,
        }
    }

    /// The text of the next object, which may be cut short, and its line.
    fn text(&mut self) -> Result<(usize, Vec<u8>), Error> {
        let (mut text, mut start) = (Vec::new(), self.line);
        let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
        for octet in self.source.by_ref() {
            let octet = match (octet?, std::mem::take(&mut self.after_return)) {
                (b'\n', true) => continue,
                (b'\r', _) => {
                    self.after_return = true;
                    b'\n'
                }
                (octet, _) => octet,
            };
            self.line += usize::from(octet == b'\n');
            if depth == 0 {
                match octet {
                    b'{' => start = self.line,
                    // The last four are a byte-order mark, as in joined files, and DOS's end of file.
                    b' ' | b'\t' | b'\n' | b',' | b'[' | b']' | 0xEF | 0xBB | 0xBF | 0x1A => {
                        continue;
                    }
                    _ => return Err(LineError::new(self.line, "expected a JSON object").into()),
                }
            }
            text.push(octet);
            match (octet, in_string) {
                (b'\n', true) => break,
                _ if escaped => escaped = false,
                (b'\\', true) => escaped = true,
                (b'"', _) => in_string = !in_string,
                (b'{', false) => depth += 1,
                (b'}', false) if depth == 1 => break,
                (b'}', false) => depth -= 1,
                _ => {}
            }
            if text.len() >= MAX_OBJECT {
                let message = "the JSON object that starts here does not end within 4 MiB";
                return Err(LineError::new(start, message).into());
            }
        }
        Ok((start, text))
    }

    fn object(&mut self) -> Result<Option<Object>, Error> {
        let (start, text) = self.text()?;
        if text.is_empty() {
            return Ok(None);
        }
        let text = str::from_utf8(&text).map_err(|error| {
            let wrong = LineError::at(&text, error.valid_up_to(), "");
            LineError::new(
                start + wrong.line - 1,
                "the text is not UTF-8 or UTF-16; save it as UTF-8",
            )
        })?;
        let object = serde_json::from_str(text.trim_end()).map_err(|error| {
            let place = format!(" at line {} column", error.line());
            let cause = error.to_string().replace(&place, " at column");
            let line = start + error.line().saturating_sub(1);
            let message = if line == start {
                format!("this is no JSON object: {cause}")
            } else {
                format!("in the JSON object that starts in line {start}: {cause}")
            };
            LineError::new(line, message)
        })?;
        Ok(Some((start, object)))
    }
}

impl<R: BufRead> Iterator for Objects<R> {
    type Item = Result<Object, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.object().transpose()
    }
}
