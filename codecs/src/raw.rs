//! Bytes that are kept as they came.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::DecodeError;
use crate::wire::{Decoded, Encoded, Reader, Wire, Writer, blank, text_serde};

/// Raw bytes. In text and JSON they are hex.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Octets(pub Vec<u8>);

text_serde!(Octets);
blank!(Octets, Hostname);

impl Deref for Octets {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl From<&[u8]> for Octets {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }
}

impl fmt::Display for Octets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0))
    }
}

impl FromStr for Octets {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let invalid = |_| InvalidText::new(text, "pairs of hex digits");
        hex::decode(text).map(Self).map_err(invalid)
    }
}

/// All that is left of the input.
impl Wire for Octets {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(input.take_rest().into())
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        out.octets(self);
        Ok(())
    }
}

/// Text that does not spell the value that was asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected}, found {text:?}")]
pub struct InvalidText {
    text: String,
    expected: &'static str,
}

impl InvalidText {
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        let text = text.to_owned();
        Self { text, expected }
    }
}

/// A TLV whose type has no decoder.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UnknownTlv {
    /// Its type.
    #[serde(rename = "type")]
    pub code: u16,
    /// Its value, without padding.
    pub value: Octets,
}

/// Bytes that do not decode. The encoder writes them as they are.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Malformed {
    /// The bytes.
    pub bytes: Octets,
    /// What is wrong with them.
    pub error: Box<DecodeError>,
}

impl Malformed {
    pub(crate) fn new(bytes: &[u8], error: DecodeError) -> Self {
        Self {
            bytes: bytes.into(),
            error: Box::new(error),
        }
    }

    pub(crate) fn write(&self, out: &mut Writer<'_>) -> Encoded {
        self.bytes.write(out)
    }

    pub(crate) fn faults<'a>(&'a self, found: &mut Vec<&'a DecodeError>) {
        found.push(&self.error);
    }
}

/// A router's name for itself. It may hold any bytes, control characters included.
///
/// In JSON it is a string, or `{"hex": "…"}` if it is not UTF-8.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Spelling", into = "Spelling")]
pub struct Hostname(pub Vec<u8>);

impl Hostname {
    /// The name, with U+FFFD for what is not UTF-8. Escape it before it is shown.
    pub fn to_string_lossy(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.0)
    }
}

impl From<&str> for Hostname {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

impl Wire for Hostname {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self(input.take_rest().into()))
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        out.octets(&self.0);
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "a hostname is a string, or an object with the key hex"
)]
enum Spelling {
    Text(String),
    Raw { hex: Octets },
}

impl From<Hostname> for Spelling {
    fn from(name: Hostname) -> Self {
        match String::from_utf8(name.0) {
            Ok(text) => Self::Text(text),
            Err(error) => Self::Raw {
                hex: Octets(error.into_bytes()),
            },
        }
    }
}

impl From<Spelling> for Hostname {
    fn from(spelling: Spelling) -> Self {
        match spelling {
            Spelling::Text(text) => Self(text.into_bytes()),
            Spelling::Raw { hex } => Self(hex.0),
        }
    }
}
