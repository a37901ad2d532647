//! What can go wrong between bytes and the values of an IGP.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

/// Bytes that do not decode: what is wrong and where. The caller knows the frame.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{}offset {offset}: {problem}", Path(path, ", "))]
#[non_exhaustive]
pub struct DecodeError {
    /// What encloses the fault, outermost first, such as `TLV 135` and `sub-TLV 32`.
    pub path: Vec<String>,
    /// Octets from the start of the bytes that were given to the decoder.
    pub offset: usize,
    /// What is wrong.
    pub problem: Problem,
}

/// The kinds of [`DecodeError`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Problem {
    /// A field runs past the end of what encloses it.
    #[error("{field} is cut short ({left} of {needed} octets)")]
    Truncated {
        /// The name of the field.
        field: Cow<'static, str>,
        /// Its length.
        needed: usize,
        /// The octets that were left for it.
        left: usize,
    },
    /// This many octets follow the last field.
    #[error("octets left over after the last field: {0}")]
    LeftOver(usize),
    /// An LSA lacks a TLV that it has to have.
    #[error("the {0} TLV is missing")]
    Missing(Cow<'static, str>),
    /// A field holds a value with which the rest cannot be read.
    #[error("{field} cannot be {value}")]
    Invalid {
        /// The name of the field.
        field: Cow<'static, str>,
        /// What it holds.
        value: usize,
    },
}

/// A value that has no encoding, such as a TLV of more than 255 octets in IS-IS.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{reason}", Path(path, ": "))]
#[non_exhaustive]
pub struct EncodeError {
    /// What encloses the value, outermost first.
    pub path: Vec<String>,
    /// Why it does not fit.
    pub reason: String,
}

impl EncodeError {
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self {
            path: Vec::new(),
            reason: reason.into(),
        }
    }

    pub(crate) fn within(mut self, noun: &str, number: u16) -> Self {
        self.path.insert(0, format!("{noun} {number}"));
        self
    }
}

/// A path and, unless it is empty, what separates it from the rest of the message.
struct Path<'a>(&'a [String], &'a str);

impl fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return Ok(());
        }
        write!(f, "{}{}", self.0.join(" > "), self.1)
    }
}
