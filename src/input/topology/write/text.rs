//! TOML, laid out for people.

use std::fmt::{self, Display};

/// A table in the making. Its keys stay in the order given.
#[derive(Clone, Default)]
pub(super) struct Table(Vec<(&'static str, String)>);

impl Table {
    pub fn set(&mut self, key: &'static str, value: impl Display) {
        self.0.push((key, value.to_string()));
    }

    pub fn set_some(&mut self, key: &'static str, value: Option<impl Display>) {
        self.0.extend(value.map(|value| (key, value.to_string())));
    }

    pub fn set_unless<T: Display + PartialEq>(&mut self, key: &'static str, value: T, default: T) {
        self.set_some(key, (value != default).then_some(value));
    }

    pub fn inline(&self) -> String {
        let pairs: Vec<_> = self.0.iter().map(|(k, v)| format!("{k} = {v}")).collect();
        format!("{{ {} }}", pairs.join(", "))
    }

    /// As one element of the array of tables called `name`.
    pub fn section(&self, name: &str) -> String {
        format!("\n[[{name}]]\n{self}")
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|(k, v)| writeln!(f, "{k} = {v}"))
    }
}

/// A string on one line, with nothing in it that a terminal would act on.
pub(super) fn quoted(text: impl Display) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c == '\'' || c.escape_debug().len() == 1 => c.to_string(),
        '\0'..='\u{ffff}' => format!("\\u{:04X}", u32::from(c)),
        _ => format!("\\U{:08X}", u32::from(c)),
    };
    format!(
        "\"{}\"",
        text.to_string().chars().map(escape).collect::<String>()
    )
}

pub(super) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    format!("[{}]", items.join(", "))
}

/// A list, or its one value if all are equal.
pub(super) fn compact<T: Display + PartialEq>(items: &[T]) -> String {
    match items {
        [first, rest @ ..] if rest.iter().all(|item| item == first) => first.to_string(),
        _ => list(items),
    }
}
