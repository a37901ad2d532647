//! What is wrong with a network, and which rule says so.

use std::fmt;

use serde::{Serialize, Serializer};

macro_rules! rules {
    ($($(#[$doc:meta])* $name:ident = $id:literal,)*) => {
        /// A rule that an advertisement can break. `docs/lsdb.md` gives the source and effect of each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Rule {
            $($(#[$doc])* $name,)*
        }

        impl Rule {
            /// Every rule.
            pub const ALL: &[Rule] = &[$(Rule::$name,)*];

            /// The stable name under which it is printed.
            pub fn id(self) -> &'static str {
                match self {
                    $(Rule::$name => $id,)*
                }
            }
        }
    };
}

rules! {
    /// An LSP or LSA fails its checksum.
    BadChecksum = "bad-checksum",
    /// An LSA, or a TLV of an LSP, cannot be decoded.
    Malformed = "malformed",
    /// Two routers have one hostname.
    DuplicateHostname = "duplicate-hostname",
    /// Two routers hold one BFR-id.
    DuplicateBfrId = "duplicate-bfr-id",
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.id())
    }
}

impl Serialize for Rule {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.id())
    }
}

/// One breach of a rule.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The rule.
    pub rule: Rule,
    /// The name of the router concerned. Untrusted text.
    pub router: String,
    /// What is wrong and what was done about it. It may quote untrusted text.
    pub message: String,
}

impl Finding {
    /// A finding about a router.
    pub fn new(rule: Rule, router: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            rule,
            router: router.into(),
            message: message.into(),
        }
    }
}

/// One line, with control characters escaped so that it is safe in a terminal.
impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for c in format!("{}: {} [{}]", self.router, self.message, self.rule).chars() {
            match c {
                '"' | '\'' | '\\' => write!(f, "{c}")?,
                _ => write!(f, "{}", c.escape_debug())?,
            }
        }
        Ok(())
    }
}
