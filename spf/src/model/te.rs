//! What the bits of a BIER-TE sub-domain stand for (RFC 9262 section 4.2).

use bierguard_codecs::{Bit, Si};

use super::index::{LinkIx, RouterIx};

/// One adjacency in one router's BIFT. A router may have several on a bit, and several routers may
/// use the same bit.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TeAdjacency {
    /// The router that acts on the bit.
    pub router: RouterIx,
    /// The bit.
    pub bit: Bit,
    /// What it does.
    pub action: TeAction,
}

/// The adjacency types.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TeAction {
    /// local_decap.
    Decap,
    /// One copy to another BFR.
    Forward(Forward),
    /// One copy, to the member that a hash of the packet's entropy and the seed selects.
    Ecmp {
        /// Routers with the same seed make the same choice.
        seed: u32,
        /// Two or more.
        members: Vec<Forward>,
    },
}

/// A way to send a copy to another BFR.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Forward {
    /// forward_connected.
    Connected {
        /// The BFR.
        neighbor: RouterIx,
        /// A link that both are on.
        link: LinkIx,
        /// DoNotClear: the copy keeps the bit.
        dnc: bool,
    },
    /// forward_routed: a tunnel through the underlay.
    Routed {
        /// The BFR.
        neighbor: RouterIx,
    },
}

/// The S-BFIRs of one set: the routers to which an ingress outside the set tunnels its packets
/// (draft-fluechter-bier-bierte-subset-tunneling-00).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subset {
    /// The set.
    pub si: Si,
    /// Its S-BFIRs.
    pub ingresses: Vec<SubsetIngress>,
}

/// An S-BFIR with a backup. One that has several backups is listed once for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SubsetIngress {
    /// The router at which tunnels into the subset end.
    pub router: RouterIx,
    /// The router of the same subset that takes its place.
    pub backup: Option<RouterIx>,
}

/// Traffic that the network is meant to carry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Demand {
    /// A name for people, unique in the sub-domain. Untrusted text.
    pub name: String,
    /// The ingress.
    pub from: RouterIx,
    /// Where it goes.
    pub target: Target,
}

/// Where a [`Demand`] goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// To these routers, on the shortest-path tree.
    Receivers(Vec<RouterIx>),
    /// Wherever these bits take it.
    Bits(Vec<Bit>),
}

impl Forward {
    /// The BFR that gets the copy.
    pub fn neighbor(self) -> RouterIx {
        match self {
            Self::Connected { neighbor, .. } | Self::Routed { neighbor } => neighbor,
        }
    }

    /// The link of a connected adjacency.
    pub fn link(self) -> Option<LinkIx> {
        match self {
            Self::Connected { link, .. } => Some(link),
            Self::Routed { .. } => None,
        }
    }

    /// Whether the copy keeps the bit.
    pub fn keeps_bit(self) -> bool {
        matches!(self, Self::Connected { dnc: true, .. })
    }
}

impl TeAction {
    /// The adjacencies on which it may send a copy: none for local_decap, every member for ECMP.
    pub fn forwards(&self) -> &[Forward] {
        match self {
            Self::Decap => &[],
            Self::Forward(forward) => std::slice::from_ref(forward),
            Self::Ecmp { members, .. } => members,
        }
    }
}
