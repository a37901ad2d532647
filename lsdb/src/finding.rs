//! What is wrong with a network, and which rule says so.

use std::fmt;

use bierguard_codecs::Dialect;
use serde::{Serialize, Serializer};

use crate::{Setting, Spelling};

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
    /// An LSP or LSA, or a part of one, cannot be decoded.
    Malformed = "malformed",
    /// An OSPF LSA repeats a TLV of which only the first counts.
    RepeatedTlv = "repeated-tlv",
    /// A prefix or adjacency SID may not be used.
    IgnoredSid = "ignored-sid",
    /// BIER is advertised under code points other than those in use.
    OtherDialect = "other-dialect",
    /// LSP fragment 0 is missing.
    MissingFragment = "missing-fragment",
    /// A router advertises into an IS-IS topology that it does not list as one of its own.
    UnlistedTopology = "unlisted-topology",
    /// A router is referred to, but its LSP or Router-LSA is missing.
    MissingRouter = "missing-router",
    /// A LAN's pseudonode LSP or Network-LSA is missing.
    MissingLan = "missing-lan",
    /// An adjacency is advertised by one end only.
    OneWayLink = "one-way-link",
    /// A virtual link has no known transit area.
    NoTransitArea = "no-transit-area",
    /// Two routers have one hostname.
    DuplicateHostname = "duplicate-hostname",
    /// A companion may not speak for its router.
    IgnoredCompanion = "ignored-companion",
    /// BIER is advertised on a prefix that is no /32 or /128.
    NotHostPrefix = "not-host-prefix",
    /// BIER is advertised on a prefix whose N flag is clear.
    NotNodePrefix = "not-node-prefix",
    /// An OSPF MT-ID is above 127.
    InvalidTopology = "invalid-topology",
    /// A sub-domain is advertised in several topologies.
    TopologyConflict = "topology-conflict",
    /// One BFR advertises a sub-domain twice.
    RepeatedSubDomain = "repeated-sub-domain",
    /// The BAR or IPA is not that of plain SPF.
    AlgorithmMismatch = "algorithm-mismatch",
    /// A BSL code is outside 1 to 7.
    InvalidBsl = "invalid-bsl",
    /// One BIER sub-TLV has two encapsulations of one kind and BSL.
    RepeatedBsl = "repeated-bsl",
    /// A range of labels or BIFT-ids passes 20 bits.
    RangeOverflow = "range-overflow",
    /// A label range holds a label below 16.
    ReservedLabel = "reserved-label",
    /// Label ranges of one BFR overlap.
    LabelOverlap = "label-overlap",
    /// Non-MPLS BIFT-id ranges of one BFR overlap.
    BiftIdOverlap = "bift-id-overlap",
    /// A sub-domain has IPv4 and IPv6 BFR-prefixes.
    MixedAddressFamily = "mixed-address-family",
    /// Two routers claim one BFR-prefix.
    DuplicatePrefix = "duplicate-prefix",
    /// No route leads to a router's prefix.
    NoRoute = "no-route",
    /// Two routers hold one BFR-id.
    DuplicateBfrId = "duplicate-bfr-id",
    /// A router that is cut off holds the BFR-id of one that is not.
    StaleBfrId = "stale-bfr-id",
    /// A BFR lacks a BSL that most of its sub-domain has.
    MissingBsl = "missing-bsl",
    /// A BFR has no BIFT-id for a set that is in use.
    MissingSet = "missing-set",
    /// A BIER-TE link bit or entry cannot be used.
    UnusedTeBit = "unused-te-bit",
    /// Two uses of a BIER-TE bit get in each other's way.
    BitClash = "bit-clash",
    /// No router holds the bit named as backup egress.
    BackupEgressUnknown = "backup-egress-unknown",
    /// Several routers hold the bit named as backup egress.
    BackupEgressShared = "backup-egress-shared",
    /// A router names itself as its backup egress.
    BackupEgressSelf = "backup-egress-self",
    /// The backup egress is cut off from its primary.
    BackupEgressUnreachable = "backup-egress-unreachable",
    /// The backup egress is in another set than its primary.
    BackupEgressOtherSet = "backup-egress-other-set",
    /// The backup egress does not feed the same receiver.
    BackupEgressProxy = "backup-egress-proxy",
    /// Two prefixes have one SID index.
    SidClash = "sid-clash",
    /// An SRGB is too small for a node SID.
    SidBeyondSrgb = "sid-beyond-srgb",
    /// An SRGB holds BIER labels of its router.
    SrgbOverlap = "srgb-overlap",
    /// A BFER asks that the hop before it remove the BIER header.
    PhpRequest = "php-request",
    /// BFRs that do not run bierguard do not see what a companion advertises.
    UnseenCompanion = "unseen-companion",
    /// Adjacencies may be on one wire or on several, and are taken to fail together.
    AssumedSharedFate = "assumed-shared-fate",
    /// A BFR-prefix, or its BIER sub-TLV, does not reach an area that has BFRs.
    NotLeaked = "not-leaked",
    /// A router does not route the address family of the BFR-prefixes.
    MissingFamily = "missing-family",
    /// The LSPs or LSAs of a router's former ID linger.
    FormerId = "former-id",
}

impl Rule {
    /// Whether a breach takes a receiver out: a router that asks for BIER packets gets none, at
    /// least in one sub-domain, set or BitString length.
    pub fn removes_receiver(self) -> bool {
        matches!(
            self,
            Self::IgnoredCompanion
                | Self::NotHostPrefix
                | Self::NotNodePrefix
                | Self::InvalidTopology
                | Self::TopologyConflict
                | Self::RepeatedSubDomain
                | Self::AlgorithmMismatch
                | Self::InvalidBsl
                | Self::RepeatedBsl
                | Self::RangeOverflow
                | Self::ReservedLabel
                | Self::LabelOverlap
                | Self::BiftIdOverlap
                | Self::MixedAddressFamily
                | Self::DuplicatePrefix
                | Self::NoRoute
                | Self::DuplicateBfrId
                | Self::StaleBfrId
                | Self::MissingBsl
                | Self::MissingSet
                | Self::PhpRequest
                | Self::NotLeaked
        )
    }

    /// Whether a breach means that part of the database is missing or cannot be read, so that the
    /// routers may know more than the network shows.
    pub fn is_incomplete(self) -> bool {
        matches!(
            self,
            Self::BadChecksum
                | Self::Malformed
                | Self::OtherDialect
                | Self::MissingFragment
                | Self::MissingRouter
                | Self::MissingLan
                | Self::NoTransitArea
        )
    }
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
    /// The dialect that the message recommends, because the advertisement may be right in it.
    #[serde(skip)]
    pub dialect: Option<Dialect>,
}

impl Finding {
    /// A finding about a router.
    pub fn new(rule: Rule, router: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            rule,
            router: router.into(),
            message: message.into(),
            dialect: None,
        }
    }

    /// Whether it [took a receiver out](Rule::removes_receiver).
    pub fn removes_receiver(&self) -> bool {
        self.rule.removes_receiver()
    }

    /// Whether it shows that [part of the database is missing](Rule::is_incomplete).
    pub fn is_incomplete(&self) -> bool {
        self.rule.is_incomplete()
    }

    /// The same finding, with the setting that it recommends in the application's spelling.
    #[must_use]
    pub fn spelled(&self, spelling: Spelling) -> Self {
        let mut finding = self.clone();
        if let Some(setting) = self.dialect.map(Setting::Dialect) {
            let advice = format!("use {}", spelling(setting));
            finding.message = self.message.replace(&format!("use {setting}"), &advice);
        }
        finding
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
