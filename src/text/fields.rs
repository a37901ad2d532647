//! Typed access to TOML values, with errors that keep their place in the file.

use std::fmt::Display;
use std::ops::RangeInclusive;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::names::nearest;
use crate::text::LineError;

/// What is wrong, and at which byte of the file.
pub(crate) struct Fault {
    pub offset: usize,
    pub message: String,
}

impl Fault {
    /// The same with its line in the `text` that it is about.
    pub fn in_text(self, text: &str) -> LineError {
        LineError::at(text, self.offset, self.message)
    }
}

pub(crate) type Result<T> = std::result::Result<T, Fault>;

/// The whole file as a table.
pub(crate) fn document(text: &str) -> Result<Spanned<DeTable<'_>>> {
    DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let is_header = text
            .get(..offset)
            .is_some_and(|before| before.ends_with('['));
        let message = match error.message() {
            "duplicate key" if is_header => {
                "duplicate key; a table that is repeated needs double brackets, as in `[[link]]`"
            }
            other => other,
        };
        let message = LineError::at(text, offset, message).with_hint(text).message;
        Fault { offset, message }
    })
}

fn unknown_key(key: &str, known: &[&str]) -> String {
    let near = nearest(key, known.iter().copied(), 1).concat();
    let edits = near.len().div_ceil(3);
    if key.len() <= near.len() + edits && strsim::osa_distance(&key.to_lowercase(), &near) <= edits
    {
        return format!("unknown key `{key}`; the nearest known key here is `{near}`");
    }
    format!(
        "unknown key `{key}`; the keys of the table that it stands in are {}",
        known.join(", ")
    )
}

/// A table whose keys are all known.
#[derive(Clone, Copy)]
pub(crate) struct Section<'a> {
    table: &'a DeTable<'a>,
    offset: usize,
}

/// One value, or one element of a list.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    key: &'static str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Section<'a> {
    pub fn unchecked(table: &'a DeTable<'a>, offset: usize) -> Self {
        Self { table, offset }
    }

    /// Refuses any key outside `known`.
    pub fn allow(self, known: &[&str]) -> Result<Self> {
        let unknown = self.table.keys();
        let unknown = unknown.filter(|key| !known.contains(&key.get_ref().as_ref()));
        match unknown.min_by_key(|key| key.span().start) {
            None => Ok(self),
            Some(key) => Err(Fault {
                offset: key.span().start,
                message: unknown_key(key.get_ref(), known),
            }),
        }
    }

    pub fn fault(self, message: impl Display) -> Fault {
        Fault {
            offset: self.offset,
            message: message.to_string(),
        }
    }

    pub fn get(self, key: &'static str) -> Option<Field<'a>> {
        self.table.get(key).map(|value| Field { key, value })
    }

    pub fn require(self, key: &'static str) -> Result<Field<'a>> {
        self.get(key)
            .ok_or_else(|| self.fault(format_args!("`{key}` is missing")))
    }

    pub fn optional<T>(
        self,
        key: &'static str,
        read: impl FnOnce(Field<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// The line on which it starts, in the `text` that it was read from.
    #[cfg(all(feature = "daemon", target_os = "linux"))]
    pub fn line(self, text: &str) -> usize {
        self.fault("").in_text(text).line
    }

    /// The tables written as `[[key]]`.
    pub fn sections(self, key: &'static str, known: &[&str]) -> Result<Vec<Self>> {
        let fields = self.get(key).map(Field::list).unwrap_or_default();
        let section = |field: Field<'a>| match field.value.get_ref() {
            DeValue::Table(table) => Self::unchecked(table, field.value.span().start).allow(known),
            _ => Err(field.must_be(format_args!("written as `[[{key}]]`"))),
        };
        fields.into_iter().map(section).collect()
    }
}

impl<'a> Field<'a> {
    pub fn fault(self, message: impl Display) -> Fault {
        Fault {
            offset: self.value.span().start,
            message: message.to_string(),
        }
    }

    pub fn must_be(self, what: impl Display) -> Fault {
        self.fault(format_args!("`{}` must be {what}", self.key))
    }

    /// A table that has only `known` keys.
    #[cfg(all(feature = "daemon", target_os = "linux"))]
    pub fn section(self, known: &[&str]) -> Result<Section<'a>> {
        match self.value.get_ref() {
            DeValue::Table(table) => {
                Section::unchecked(table, self.value.span().start).allow(known)
            }
            _ => Err(self.must_be("a table")),
        }
    }

    pub fn text(self) -> Result<&'a str> {
        let text = self.value.get_ref().as_str().filter(|t| !t.is_empty());
        text.ok_or_else(|| self.must_be("text in quotes, and not empty"))
    }

    pub fn flag(self) -> Result<bool> {
        let flag = self.value.get_ref().as_bool();
        flag.ok_or_else(|| self.must_be("true or false"))
    }

    pub fn number<T>(self, range: RangeInclusive<T>) -> Result<T>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        let integer = self.value.get_ref().as_integer();
        integer
            .and_then(|n| i64::from_str_radix(n.as_str(), n.radix()).ok())
            .and_then(|n| T::try_from(n).ok())
            .filter(|n| range.contains(n))
            .ok_or_else(|| {
                let (low, high) = (range.start(), range.end());
                let is_quoted = self.value.get_ref().as_str().is_some();
                let hint = if is_quoted { ", without quotes" } else { "" };
                self.must_be(format_args!("a whole number from {low} to {high}{hint}"))
            })
    }

    /// A finite number, whole or not.
    pub fn real(self) -> Result<f64> {
        let real = match self.value.get_ref().as_float() {
            Some(float) => float.as_str().parse().ok(),
            None => self.number(i64::MIN..=i64::MAX).ok().map(|n| n as f64),
        };
        real.filter(|real: &f64| real.is_finite())
            .ok_or_else(|| self.must_be("made of finite numbers"))
    }

    /// The value that goes with this field's word.
    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T> {
        let word = self.value.get_ref().as_str();
        let found = choices.iter().find(|(name, _)| Some(*name) == word);
        found.map(|&(_, value)| value).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(n, _)| format!("\"{n}\"")).collect();
            self.must_be(names.join(" or "))
        })
    }

    /// The elements of a list. A lone value is a list of one.
    pub fn list(self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Self { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    /// The elements of a list that may not be empty.
    pub fn some(self) -> Result<Vec<Self>> {
        let list = Some(self.list()).filter(|list| !list.is_empty());
        list.ok_or_else(|| self.must_be("a list that is not empty"))
    }

    pub fn pair(self, of: &str) -> Result<[Self; 2]> {
        let pair = self.list().try_into();
        pair.map_err(|_| self.must_be(format_args!("a list of two {of}")))
    }

    /// One value for each of `count` things, from a list that long or one value for all.
    pub fn each(self, count: usize) -> Result<Vec<Self>> {
        match self.value.get_ref() {
            DeValue::Array(items) if items.len() == count => Ok(self.list()),
            DeValue::Array(_) => Err(self.must_be(format_args!("one number or a list of {count}"))),
            _ => Ok(vec![self; count]),
        }
    }
}
