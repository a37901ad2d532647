//! The rules that a router can break, each with its source.

use serde::Serialize;

use crate::lsdb;

/// How strongly a document asks for something (RFC 2119).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// It is required, or is the procedure itself.
    Must,
    /// It is recommended.
    Should,
}

/// A rule for packets or advertisements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[non_exhaustive]
pub struct Rule {
    /// Its stable name.
    #[serde(rename = "rule")]
    pub id: &'static str,
    /// The document and section.
    pub section: &'static str,
    /// How binding it is.
    pub level: Level,
}

macro_rules! rules {
    ($($name:ident = $id:literal, $level:ident, $section:literal;)*) => {
        $(pub(super) const $name: Rule = Rule { id: $id, section: $section, level: Level::$level };)*
        const PACKET_RULES: &[Rule] = &[$($name),*];
    };
}

rules! {
    ETHERTYPE = "ethertype", Must, "RFC 8296 section 2.1.3";
    SHORT_HEADER = "short-header", Must, "RFC 8296 section 2";
    BIFT_ID = "bift-id", Must, "RFC 8296 section 3";
    S_BIT = "s-bit", Must, "RFC 8296 section 2.1.1.2";
    NIBBLE = "nibble", Must, "RFC 8296 section 2.1.2";
    VERSION = "version", Must, "RFC 8296 section 2.1.2";
    BSL = "bsl", Must, "RFC 8296 section 2.1.2";
    PROTO = "proto", Must, "RFC 8296 section 2.1.2";
    BFIR_ID = "bfir-id", Must, "RFC 8296 section 2.1.2";
    RESERVED = "reserved", Should, "RFC 8296 section 2.1.2";
    DSCP = "dscp", Should, "RFC 8296 section 2.1.2";
    NON_MPLS_FIELDS = "non-mpls-fields", Should, "RFC 8296 section 2.2";
    TTL = "ttl", Must, "RFC 8296 section 2.1.1.2";
    TUNNEL_TTL = "tunnel-ttl", Should, "RFC 8279 section 6.9";
    EXPIRED = "expired", Must, "RFC 8296 section 2.1.1.2";
    BAD_VERSION_FORWARDED = "bad-version-forwarded", Must, "RFC 8296 section 2.1.2";
    BAD_HEADER_FORWARDED = "bad-header-forwarded", Should, "RFC 8296 section 2.1.2";
    CHANGED = "changed", Must, "RFC 8279 section 6.5";
    UNKNOWN_BIT = "unknown-bit", Must, "RFC 8279 section 6.1";
    OWN_BIT = "own-bit", Must, "RFC 8279 section 6.1";
    FBM = "f-bm", Must, "RFC 8279 section 6.5";
    ADDED_BIT = "added-bit", Must, "RFC 8279 section 6.5";
    DUPLICATE = "duplicate", Must, "RFC 8279 section 6.8";
    EXTRA_COPY = "extra-copy", Must, "RFC 8279 section 6.5";
    MISSING_COPY = "missing-copy", Must, "RFC 8279 section 6.5";
    TE_BITSTRING = "te-bitstring", Must, "RFC 9262 section 4.4";
    TE_EXTRA_COPY = "te-extra-copy", Must, "RFC 9262 section 4.4";
    TE_MISSING_COPY = "te-missing-copy", Must, "RFC 9262 section 4.4";
    UNREPAIRED = "unrepaired", Must, "draft-ietf-bier-frr-05 section 3.3";
    TE_UNREPAIRED = "te-unrepaired", Must, "draft-chen-bier-te-frr-05 section 3.2";
    DELIVERY = "delivery", Must, "RFC 8296 section 2.1.1.2";
}

impl Rule {
    /// Every rule: those for packets, and then those for advertisements.
    pub fn all() -> impl Iterator<Item = Self> {
        let advertised = lsdb::Rule::ALL
            .iter()
            .filter_map(|&rule| Self::of_finding(rule));
        PACKET_RULES.iter().copied().chain(advertised)
    }

    /// The rule behind a finding of the LSDB, if that is a MUST which the originator has broken.
    /// Other findings may be a gap in the capture, a passing state, or merely unwise.
    pub(super) fn of_finding(rule: lsdb::Rule) -> Option<Self> {
        use lsdb::Rule::*;
        let section = match rule {
            BadChecksum => "ISO 10589 section 7.3.11, RFC 2328 section 12.1.7",
            Malformed => "RFC 8918 section 4, RFC 7684 section 5",
            NotHostPrefix | NotNodePrefix => "RFC 8401 section 4.2",
            InvalidTopology | RepeatedSubDomain => "RFC 8444 section 2.1",
            TopologyConflict => "RFC 8401 section 5.1, RFC 8444 section 2.1",
            AlgorithmMismatch => "RFC 9272 section 3",
            InvalidBsl | RepeatedBsl | RangeOverflow | ReservedLabel | LabelOverlap => {
                "RFC 8401 section 6.2, RFC 8444 section 2.2"
            }
            BiftIdOverlap => "draft-ietf-bier-lsr-non-mpls-extensions-00 section 3",
            MixedAddressFamily | DuplicatePrefix => "RFC 8279 section 2",
            DuplicateBfrId => "RFC 8279 section 5",
            _ => return None,
        };
        Some(Self {
            id: rule.id(),
            section,
            level: Level::Must,
        })
    }
}
