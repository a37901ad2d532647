//! What the readers of text files share: topology files, graphs, configurations and key files.

pub(crate) mod fields;

use std::fmt::Display;

/// What is wrong with a text file, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
#[non_exhaustive]
pub struct LineError {
    /// The line, counted from 1.
    pub line: usize,
    /// What is wrong there. It may quote the file, unless that is a key file.
    pub message: String,
}

impl LineError {
    pub(crate) fn new(line: usize, message: impl Display) -> Self {
        let message = message.to_string();
        Self { line, message }
    }

    /// An error at this byte of `text`.
    pub(crate) fn at(text: impl AsRef<[u8]>, offset: usize, message: impl Display) -> Self {
        let before = text.as_ref().iter().take(offset);
        Self::new(1 + before.filter(|&&octet| octet == b'\n').count(), message)
    }

    /// Names a character of its line that only looks like syntax, as web pages and word
    /// processors leave them.
    pub(crate) fn with_hint(mut self, text: &str) -> Self {
        let line = text.lines().nth(self.line.saturating_sub(1));
        let hint = line.unwrap_or_default().chars().find_map(|c| match c {
            '\u{2018}'..='\u{201f}' => Some("curly quotes"),
            '\u{200b}' | '\u{2060}' | '\u{feff}' => Some("an invisible character"),
            _ if c.is_whitespace() && !c.is_ascii() => Some("a no-break or wide space"),
            _ => None,
        });
        self.message
            .extend(hint.map(|hint| format!("; note that the line has {hint}")));
        self
    }
}
