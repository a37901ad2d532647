//! The key file. No secret in it reaches an error message or a `Debug` text.

use std::fmt;

use serde::Deserialize;

use crate::text::LineError;

const EXPECTED: &str = "expected [[key]] with `secret`, `algorithm` (hmac-md5 or hmac-sha-1, -224, \
    -256, -384 or -512), and perhaps `id` and `use` (all, hello or lsp)";

/// The keys that sign and check IGP packets. A packet is signed with the first key that applies to
/// its kind, and is accepted if any such key verifies it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    #[serde(rename = "version", default)]
    _version: Version,
    #[serde(rename = "key", default)]
    pub(super) list: Vec<Key>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "u32")]
struct Version;

impl TryFrom<u32> for Version {
    type Error = &'static str;

    fn try_from(version: u32) -> Result<Self, Self::Error> {
        (version == 1).then_some(Self).ok_or("unknown version")
    }
}

#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Key {
    pub algorithm: Algorithm,
    pub secret: String,
    #[serde(default = "first_id")]
    pub id: u16,
    #[serde(rename = "use", default)]
    pub purpose: Purpose,
}

fn first_id() -> u16 {
    1
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(super) enum Algorithm {
    /// In OSPF, the keyed MD5 of RFC 2328 appendix D.
    #[serde(rename = "hmac-md5", alias = "md5")]
    Md5,
    #[serde(rename = "hmac-sha-1")]
    Sha1,
    #[serde(rename = "hmac-sha-224")]
    Sha224,
    #[serde(rename = "hmac-sha-256")]
    Sha256,
    #[serde(rename = "hmac-sha-384")]
    Sha384,
    #[serde(rename = "hmac-sha-512")]
    Sha512,
}

/// Which IS-IS PDUs a key is for. OSPF has one kind of key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Purpose {
    #[default]
    All,
    Hello,
    Lsp,
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} key {}", self.algorithm, self.id)
    }
}

impl Keys {
    /// Reads a key file.
    pub fn parse(text: &str) -> Result<Self, LineError> {
        // The parser's own messages quote what they found, which may be a secret.
        let error = |offset| LineError::at(text, offset, EXPECTED).with_hint(text);
        let keys: Self =
            toml::from_str(text).map_err(|fault| error(fault.span().unwrap_or_default().start))?;
        if keys.list.is_empty() {
            Err(error(0))
        } else {
            Ok(keys)
        }
    }

    /// Whether there is no key.
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }
}
