//! Prints the JSON of a PDU as an indented tree, so that the two views cannot disagree.

use std::io::{self, Write};

use serde_json::{Map, Value};

use super::output::safe;

/// Writes `heading` with the simple fields after it, and below it whatever has parts.
pub fn write(
    out: &mut dyn Write,
    depth: usize,
    heading: &str,
    fields: &Map<String, Value>,
) -> io::Result<()> {
    let mut line = heading.to_owned();
    let mut below = Vec::new();
    for (key, value) in fields {
        match in_hex(key, value).or_else(|| inline(value)) {
            Some(text) => line += &format!(" {key}={text}"),
            None => below.push((key, value)),
        }
    }
    write_line(out, depth, &line)?;
    for (key, value) in below {
        match (value, only_field(value)) {
            // What a list holds is plain from its elements, and so is the kind of an LSA's body.
            (Value::Array(items), _) => write_items(out, depth + 1, items)?,
            (_, Some((kind, body))) => write_value(out, depth + 1, kind, body)?,
            _ => write_value(out, depth + 1, key, value)?,
        }
    }
    Ok(())
}

fn write_line(out: &mut dyn Write, depth: usize, line: &str) -> io::Result<()> {
    writeln!(out, "{:2$}{}", "", safe(line.trim()), 2 * depth)
}

fn write_value(out: &mut dyn Write, depth: usize, name: &str, value: &Value) -> io::Result<()> {
    match (value, inline(value)) {
        (Value::Object(fields), _) => write(out, depth, name, fields),
        (Value::Array(items), None) => {
            write_line(out, depth, name)?;
            write_items(out, depth + 1, items)
        }
        (_, text) => write_line(out, depth, &format!("{name} {}", text.unwrap_or_default())),
    }
}

fn write_items(out: &mut dyn Write, depth: usize, items: &[Value]) -> io::Result<()> {
    items.iter().try_for_each(|item| {
        // A TLV is an object with one key, its name.
        let (name, value) = only_field(item).unwrap_or(("-", item));
        write_value(out, depth, name, value)
    })
}

fn only_field(value: &Value) -> Option<(&str, &Value)> {
    let fields = value.as_object().filter(|fields| fields.len() == 1)?;
    fields.iter().next().map(|(key, value)| (&**key, value))
}

/// The numbers that routers and the RFCs write in hex.
fn in_hex(key: &str, value: &Value) -> Option<String> {
    match (key, only_field(value)) {
        // OSPF's are signed.
        ("sequence", _) => Some(format!("{:#010x}", value.as_i64()? as u32)),
        ("checksum", Some((verdict, sum))) => Some(format!("{verdict}({:#06x})", sum.as_u64()?)),
        ("checksum", None) => Some(format!("{:#06x}", value.as_u64()?)),
        ("ls_type", _) => value
            .as_u64()
            .filter(|&n| n > 0xFF)
            .map(|n| format!("{n:#06x}")),
        _ => None,
    }
}

/// A value that needs no line of its own.
fn inline(value: &Value) -> Option<String> {
    match value {
        Value::Array(items) => {
            let items: Option<Vec<_>> = items.iter().map(scalar).collect();
            Some(format!("[{}]", items?.join(", ")))
        }
        Value::Object(_) => {
            let (key, value) = only_field(value)?;
            Some(format!("{key}({})", scalar(value)?))
        }
        _ => scalar(value),
    }
}

fn scalar(value: &Value) -> Option<String> {
    let bare = |c: char| c.is_alphanumeric() || "._:/-".contains(c);
    match value {
        Value::Array(_) | Value::Object(_) => None,
        Value::String(text) if !text.is_empty() && text.chars().all(bare) => Some(text.clone()),
        _ => Some(value.to_string()),
    }
}
