//! The repair that a BIER-TE router, the PLR, holds ready for the failure of one neighbour N: its
//! backup paths and tunnels. `detour_planner` computes them.

use bierguard_codecs::Bit;

use super::outer_tree::OuterTree;
use crate::cut_off::Evidence;
use crate::frr::Hop;
use crate::model::{LinkIx, RouterIx};
use crate::options::ProtectionType;

/// The repair for one neighbour N that cannot be reached.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Detour {
    /// The neighbour N.
    pub neighbor: RouterIx,
    /// Whether it avoids N, or only the link to it.
    pub protects: ProtectionType,
    /// The FRR entry: a path that avoids N to each of its next hops that has one. All come from one
    /// shortest-path tree, so any of them together are a tree.
    pub next_hops: Vec<BackupPath>,
    /// The backup entry, if N is a primary egress.
    pub egress: Option<EgressBackup>,
    /// The primary egresses that are replaced only once they are known to be cut off, ascending.
    pub cut_off_egresses: Vec<EgressBackup>,
    /// The routers that may be cut off along with N. An encapsulating repair sends their copies too.
    pub behind: Vec<RouterIx>,
    /// How they are used.
    pub method: Method,
    /// The tunnels of an encapsulating repair that share one outer packet.
    pub outer_trees: Vec<OuterTree>,
    /// The bits of N that an encapsulating repair leaves to N, in one copy: those that lead to routers
    /// that can be reached only through N, and its local_decap bits.
    pub left_to_neighbor: Vec<Bit>,
}

/// A path of adjacencies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackupPath {
    /// Where it ends.
    pub to: RouterIx,
    /// Its bits, in order.
    pub bits: Vec<Bit>,
}

/// A primary egress, and the router that delivers in its place.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EgressBackup {
    /// The primary's local_decap bit.
    pub primary: Bit,
    /// The backup egress's local_decap bit.
    pub backup: Bit,
    /// The backup egress.
    pub router: RouterIx,
    /// The bits of a path to it that avoids N, if the set has one.
    pub path: Option<Vec<Bit>>,
    /// The primary egress.
    pub primary_router: RouterIx,
    /// What shows that the primary has no path left. `None` if the PLR need not know.
    pub evidence: Option<Evidence>,
    /// The other primaries of the same backup that may be cut off at the same time.
    pub rivals: Vec<Rival>,
}

/// Another primary egress with the same backup, which must deliver only once for both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rival {
    /// That primary.
    pub router: RouterIx,
    /// Its local_decap bit.
    pub bit: Bit,
    /// What shows that it has no path left.
    pub evidence: Evidence,
    /// If both are cut off, the backup is sent a copy for this one.
    pub goes_first: bool,
}

/// How a repair changes the packet.
#[derive(Clone, Debug)]
pub enum Method {
    /// The paths are added to the BitString as the drafts say.
    Draft,
    /// The paths are grafted onto the part of the tree that lies downstream of this router, and
    /// bits are cleared so that the result is still a tree.
    Rewrite {
        /// The last leg: a path to N that avoids only the link. It serves N itself, and the
        /// receivers that can be reached only through N.
        last_leg: Option<Vec<Bit>>,
        /// A tunnel to N in place of the last leg, at a backup S-BFIR, which does not know which
        /// link failed.
        tunnel: Option<Tunnel>,
    },
    /// The copies that N would have made are sent to their receivers inside other BIER-TE packets.
    Encapsulate(Vec<TunnelsTo>),
}

/// The tunnels to N, to one of its next hops, or to its backup egress.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TunnelsTo {
    /// The far end.
    pub router: RouterIx,
    /// In order of preference: the first usable tunnel is taken.
    pub tunnels: Vec<Tunnel>,
}

/// The outer packet of BIER-TE in BIER-TE. No router repairs it, and it ends at a router that has
/// none of its bits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tunnel {
    /// The first BFR that reads it.
    pub first: Hop,
    /// The BitString that that BFR gets. Empty if labels take it all the way.
    pub bits: Vec<Bit>,
    /// The failures that it survives.
    pub protects: ProtectionType,
    /// It crosses this LAN, so it is used only while some neighbour on the LAN is up.
    pub needs_lan: Option<LinkIx>,
    /// Set if the far end does not repair: its local_decap bit. The outer packet then has this bit
    /// too, and Proto 1.
    pub decap: Option<Bit>,
}
