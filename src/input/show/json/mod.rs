//! Databases in JSON, alone in a file or between prompts.

mod frr_isis;
mod frr_ospf;
mod sros;
mod yang_isis;
mod yang_ospf;

use std::str::FromStr;

use serde_json::{Deserializer, Value};

use super::grammar::{first_line, to_number};
use super::reader::Reader;

/// One model of a database.
struct Model {
    /// Its text has one of these.
    marks: &'static [&'static str],
    /// What to ask a router for.
    command: &'static str,
    read: fn(Json<'_>, &mut Reader),
}

const MODELS: [Model; 6] = [
    frr_isis::MODEL,
    frr_ospf::V2,
    frr_ospf::V3,
    yang_isis::MODEL,
    yang_ospf::MODEL,
    sros::MODEL,
];

/// Reads the JSON value with which the text starts, and gives the text after it.
pub(super) fn read<'a>(text: &'a str, reader: &mut Reader) -> Option<&'a str> {
    let inside = text.strip_prefix('[').unwrap_or(text).trim_ascii_start();
    if !inside.starts_with('{') {
        return None;
    }
    let mut values = Deserializer::from_str(text).into_iter::<Value>();
    let value = values.next()?;
    let end = match &value {
        Ok(_) => values.byte_offset(),
        // The line with the fault may be a prompt.
        Err(error) => {
            let lines = text
                .split_inclusive('\n')
                .take(error.line().saturating_sub(1));
            lines
                .map(str::len)
                .sum::<usize>()
                .max(first_line(text).len())
        }
    };
    let (json, left) = text.split_at_checked(end)?;
    for model in MODELS
        .iter()
        .filter(|model| model.marks.iter().any(|mark| json.contains(mark)))
    {
        reader.end_output();
        reader.context.is_printout = true;
        reader.context.source.command = model.command;
        match &value {
            Ok(value) => (model.read)(Json(value), reader),
            Err(_) => reader
                .context
                .gap("the JSON that starts here is cut off or damaged"),
        }
        reader.end_output();
    }
    Some(left)
}

/// A value, or null where there is none.
///
/// Keys match without their YANG module, and whether they are written `seq-number` or `seqNumber`.
#[derive(Clone, Copy)]
struct Json<'a>(&'a Value);

fn is_key(found: &str, wanted: &str) -> bool {
    let letters = |key: &str| {
        let letters = key.rsplit(':').next().unwrap_or(key).bytes();
        Vec::from_iter(
            letters
                .filter(|&c| c != b'-')
                .map(|c| c.to_ascii_lowercase()),
        )
    };
    let last = |key: &str| key.bytes().last().map(|c| c.to_ascii_lowercase());
    found == wanted || last(found) == last(wanted) && letters(found) == letters(wanted)
}

impl<'a> Json<'a> {
    fn entries(self) -> impl Iterator<Item = (&'a str, Self)> {
        let entries = self.0.as_object().into_iter().flatten();
        entries.map(|(key, value)| (key.as_str(), Self(value)))
    }

    /// The value at the end of these keys, which have `/` between them.
    fn at(self, path: &str) -> Self {
        let step = |json: Self, key| json.entries().find(|entry| is_key(entry.0, key));
        let mut keys = path.split('/').filter(|key| !key.is_empty());
        let end = keys.try_fold(self, |json, key| Some(step(json, key)?.1));
        end.unwrap_or(Self(&Value::Null))
    }

    fn has(self, path: &str) -> bool {
        !self.at(path).0.is_null()
    }

    /// The elements of a list, or a value that stands in the place of one.
    fn each(self, path: &str) -> impl Iterator<Item = Self> + use<'a> {
        let elements = match self.at(path).0 {
            Value::Array(elements) => &elements[..],
            Value::Null => &[],
            lone => std::slice::from_ref(lone),
        };
        elements.iter().map(Self)
    }

    /// The objects that have this key, however deep they are.
    fn holders(self, key: &str) -> Vec<Self> {
        if self.has(key) {
            return vec![self];
        }
        let elements = self.0.as_array().into_iter().flatten().map(Self);
        let children = elements.chain(self.entries().map(|entry| entry.1));
        children.flat_map(|child| child.holders(key)).collect()
    }

    fn text(self, path: &str) -> Option<&'a str> {
        self.at(path).0.as_str()
    }

    fn parse<T: FromStr>(self, path: &str) -> Option<T> {
        self.text(path)?.parse().ok()
    }

    fn number<T: TryFrom<u64>>(self, path: &str) -> Option<T> {
        match self.at(path).0 {
            Value::String(digits) => to_number(digits),
            other => {
                let whole = other.as_f64().filter(|n| *n >= 0.0 && n.fract() == 0.0)?;
                (whole as u64).try_into().ok()
            }
        }
    }

    fn is(self, path: &str) -> bool {
        *self.at(path).0 == true || matches!(self.text(path), Some("1" | "yes" | "true"))
    }

    /// The flags that are set, as words: a list's texts, or an object's keys that are true.
    fn flags(self, path: &str) -> String {
        let json = self.at(path);
        let set = json.entries().filter(|entry| entry.1.is(""));
        let listed = json.each("").filter_map(|flag| flag.text(""));
        let names = listed.map(|name| name.rsplit(':').next().unwrap_or(name));
        Vec::from_iter(names.chain(set.map(|entry| entry.0)))
            .join(" ")
            .replace("flag-", "flag")
    }

    /// Bytes in hex, with or without `0x` or colons.
    fn octets(self, path: &str) -> Option<Vec<u8>> {
        hex::decode(self.text(path)?.trim_start_matches("0x").replace(':', "")).ok()
    }

    /// Reports that this value matters and cannot be read.
    fn report(self, reader: &mut Reader) {
        reader.context.cannot_read(&self.0.to_string());
    }
}

impl Reader {
    /// Takes an item that must not be left out, or reports its source.
    fn isis_from(&mut self, json: Json<'_>, item: Option<super::isis::Item<'_>>) {
        match item {
            Some(item) => self.isis(item),
            None => {
                self.isis(super::isis::Item::Other);
                json.report(self);
            }
        }
    }

    /// Takes an item that must not be left out, or reports its source.
    fn ospf_from(&mut self, json: Json<'_>, item: Option<super::ospf::Item<'_>>) {
        match item {
            Some(item) => self.ospf(item),
            None => json.report(self),
        }
    }

    fn isis_all<'a>(&mut self, items: impl IntoIterator<Item = Option<super::isis::Item<'a>>>) {
        items.into_iter().flatten().for_each(|item| self.isis(item));
    }

    fn ospf_all<'a>(&mut self, items: impl IntoIterator<Item = Option<super::ospf::Item<'a>>>) {
        items.into_iter().flatten().for_each(|item| self.ospf(item));
    }
}
