//! Output helpers for all commands: escaping, warnings, JSON, and files written atomically.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::Context;
use serde::Serialize;

/// Untrusted text with everything escaped that could move the cursor, reorder a line or hide.
pub fn safe(text: &str) -> Cow<'_, str> {
    let acts = |c: char| {
        c.is_control()
            || matches!(
                c,
                '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}'
            )
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
    };
    if text.bytes().all(|octet| matches!(octet, b' '..=b'~')) || !text.contains(acts) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if acts(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    Cow::Owned(escaped)
}

/// One line on standard error. The message may hold untrusted text.
pub fn report(level: &str, message: impl Display) {
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{level}: {}", safe(&message.to_string()));
}

/// A warning on standard error. The message may hold untrusted text.
pub fn warn(message: impl Display) {
    report("warning", message);
}

/// A value as one line of JSON.
pub fn json(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

/// The first `max` items, and how many more there are.
pub fn list(items: impl ExactSizeIterator<Item = impl Display>, max: usize) -> String {
    let more = items.len().checked_sub(max).filter(|&more| more > 0);
    let shown: Vec<_> = items.take(max).map(|item| item.to_string()).collect();
    shown.join(", ")
        + &more
            .map(|more| format!(" and {more} more"))
            .unwrap_or_default()
}

/// Writes a file whole or not at all: an older one is replaced only once `fill` has succeeded.
pub fn write_file(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let cannot = || format!("cannot write {}", path.display());
    // Renaming would replace a symbolic link, a pipe or a device, where users mean to write to it.
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let existing = fs::metadata(&target).ok();
    if existing.as_ref().is_some_and(|meta| !meta.is_file()) {
        let mut whole = Vec::new();
        fill(&mut whole)?;
        return fs::write(&target, whole).with_context(cannot);
    }

    let directory = target.parent().unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new().make_in(directory, |path| File::create_new(path));
    let draft = draft.with_context(cannot)?;
    let mut writer = BufWriter::new(draft.as_file());
    fill(&mut writer)?;
    writer.flush().with_context(cannot)?;
    drop(writer);
    if let Some(existing) = existing {
        fs::set_permissions(draft.path(), existing.permissions()).with_context(cannot)?;
    }
    draft.as_file().sync_all().with_context(cannot)?;
    draft.persist(&target).with_context(cannot)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_what_a_terminal_would_act_on() {
        assert_eq!(safe("Zürich 東京"), "Zürich 東京");
        assert_eq!(safe("a\x1b[2J\n\u{202e}b"), r"a\u{1b}[2J\n\u{202e}b");
    }

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("out");
        write_file(&path, |out| Ok(out.write_all(b"old")?)).unwrap();
        let failed = write_file(&path, |out| {
            out.write_all(&[0; 100_000])?;
            anyhow::bail!("half way")
        });
        assert!(failed.is_err());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    }
}
