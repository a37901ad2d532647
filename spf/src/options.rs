//! The choices that shape backups.

use serde::{Deserialize, Serialize};

/// How backups are computed. The default keeps the delivery promise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Protection {
    /// Where a BIER repair sends the packet.
    pub strategy: Strategy,
    /// Which failures it is for.
    pub level: ProtectionType,
    /// The kinds of alternate that [`Strategy::Lfa`] may use.
    pub lfa: LfaKinds,
    /// The drafts' rules, or the corrected ones.
    pub procedure: Procedure,
    /// Prefer alternates that serve several BFERs with one copy, over shorter paths
    /// (draft-ietf-bier-frr-05 section 6.2.7).
    pub share_copies: bool,
    /// Under [`Procedure::Exact`], give each alternate, next hop and last leg a copy of its own. The
    /// paths are then the shortest, and no repair needs a router that knows how merged copies work.
    pub separate_copies: bool,
}

impl Protection {
    /// Whether a repair puts several of its copies into one where it can.
    pub(crate) fn merges_copies(self) -> bool {
        self.procedure == Procedure::Exact && !self.separate_copies
    }
}

/// The backup strategies of draft-ietf-bier-frr-05 section 6.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Strategy {
    /// To a loop-free alternate.
    #[default]
    Lfa,
    /// Through the underlay to the next hop, or to the one after it.
    Tunnel,
}

/// Node or link protection: what draft-ietf-bier-frr-05 section 5 calls the protection level.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProtectionType {
    /// The neighbour and the link to it.
    #[default]
    Node,
    /// Only the link.
    Link,
}

/// The sets of alternates of section 6.2.4; each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LfaKinds {
    /// Neighbours.
    Normal,
    /// Also routers at the end of a shortest-path tunnel.
    Remote,
    /// Also routers at the end of an explicit path.
    #[default]
    Ti,
}

/// Which rules a repair follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Procedure {
    /// Rules under which no packet is lost, duplicated or looped.
    #[default]
    Exact,
    /// The drafts as written.
    Draft,
}
