//! The repair that a BIER-TE router, the PLR, holds ready for the failure of one neighbour N: its
//! backup paths and tunnels. `detour_planner` computes them.

use bierguard_codecs::Bit;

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
    /// The routers that may be cut off along with N. An encapsulating repair sends their copies too.
    pub behind: Vec<RouterIx>,
    /// How they are used.
    pub method: Method,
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

/// The router that delivers in place of N.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EgressBackup {
    /// N's local_decap bit.
    pub primary: Bit,
    /// The backup egress's local_decap bit.
    pub backup: Bit,
    /// The backup egress.
    pub router: RouterIx,
    /// The bits of a path to it that avoids N, if the set has one.
    pub path: Option<Vec<Bit>>,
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
    /// Each copy that N would have made is sent to its receiver inside another BIER-TE packet.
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

/// The outer packet of BIER-TE in BIER-TE. No router repairs it, and it ends where its bits run out.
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
