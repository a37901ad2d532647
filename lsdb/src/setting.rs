//! The settings that findings and errors recommend.
//!
//! Only the application knows whether its user sets something with a flag or a configuration key.
//! So messages name settings in plain words, and the application may give its own [`Spelling`].

use std::fmt;

use bierguard_codecs::Dialect;

use crate::Igp;

/// A setting, with the value that a message recommends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// The dialect of the code points given to [`Lsdb::new`](crate::Lsdb::new).
    Dialect(Dialect),
    /// The IGP given to [`Lsdb::lower`](crate::Lsdb::lower).
    Igp(Igp),
    /// The instance given to [`Lsdb::lower`](crate::Lsdb::lower).
    Instance(u16),
}

/// How an application's user writes a setting.
pub type Spelling = fn(Setting) -> String;

impl Setting {
    /// Its name, in one lower-case word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dialect(_) => "dialect",
            Self::Igp(_) => "igp",
            Self::Instance(_) => "instance",
        }
    }

    /// Its value, as text.
    pub fn value(self) -> String {
        match self {
            Self::Dialect(dialect) => dialect.to_string(),
            Self::Igp(igp) => igp.to_string(),
            Self::Instance(instance) => instance.to_string(),
        }
    }
}

/// The name and the value, such as `dialect holo`.
impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.name(), self.value())
    }
}
