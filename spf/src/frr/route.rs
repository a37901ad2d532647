//! What a routing table says about one destination.

use std::fmt;

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::graph::Adjacency;
use crate::model::{LinkIx, RouterIx};
use crate::options::ProtectionType;

/// A BFR-NBR and how it is reached. Entries share a copy only if they share a `Hop`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    /// The router that processes the packet next.
    pub neighbor: RouterIx,
    /// The way to it.
    pub via: Via,
}

/// The way to a BFR-NBR.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Via {
    /// Directly, over this link.
    Link(LinkIx),
    /// In a tunnel on the underlay's shortest paths.
    ShortestPath,
    /// In a tunnel that the underlay's own fast reroute puts on this path.
    Rerouted(Vec<Adjacency>),
    /// On exactly this path.
    Explicit(Vec<Adjacency>),
}

/// The forwarding actions of draft-ietf-bier-frr-05 section 3.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// No tunnel header.
    Plain,
    /// A tunnel through the underlay.
    Tunnel,
    /// An explicit path.
    Explicit,
}

impl Hop {
    /// The draft's name for how it is reached.
    pub fn action(&self) -> Action {
        match self.via {
            Via::Link(_) => Action::Plain,
            Via::ShortestPath | Via::Rerouted(_) => Action::Tunnel,
            Via::Explicit(_) => Action::Explicit,
        }
    }
}

/// A position in [`Birt::hops`](crate::Birt::hops).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopIx(pub(crate) u32);

impl HopIx {
    /// The position.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What to do while a primary next hop is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Backup {
    /// The BBFR-NBR and the backup action.
    pub hop: HopIx,
    /// The failures that it survives.
    pub protects: ProtectionType,
    /// It crosses this LAN, so it is used only while some neighbour on the LAN is up.
    pub needs_lan: Option<LinkIx>,
}

/// One of the equal-cost next hops to a destination, with its protection.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NextHop {
    /// The BFR-NBR.
    pub hop: HopIx,
    /// The first usable one is taken. There are several only where a LAN can be
    /// avoided in some of its failures and not in others.
    pub backups: Vec<Backup>,
    /// Why the protection is less than was asked for.
    pub gap: Option<Gap>,
}

/// Why a next hop has no backup, or one for the link only.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Gap {
    /// The destination is the neighbour itself.
    IsNeighbor,
    /// Every path to the destination passes through the neighbour.
    BehindNeighbor,
    /// Every path to the destination uses the link.
    NoOtherPath,
    /// A path exists, but no alternate of the allowed kinds.
    NoAlternate,
    /// The alternates of the allowed kinds would loop the packet if the neighbour died.
    WouldLoop,
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::IsNeighbor => "the BFER is the neighbour itself",
            Self::BehindNeighbor => "every path passes through the neighbour",
            Self::NoOtherPath => "every path uses this link",
            Self::NoAlternate => "no loop-free alternate of the allowed kinds",
            Self::WouldLoop => "the allowed alternates would loop if the neighbour died",
        })
    }
}

/// The distinct hops of one router's table.
#[derive(Default)]
pub(crate) struct Hops {
    pub list: Vec<Hop>,
    index: FxHashMap<Hop, HopIx>,
}

impl Hops {
    pub fn intern(&mut self, hop: Hop) -> HopIx {
        *self.index.entry(hop).or_insert_with_key(|hop| {
            self.list.push(hop.clone());
            HopIx(self.list.len() as u32 - 1)
        })
    }

    pub fn get(&self, hop: HopIx) -> &Hop {
        &self.list[hop.index()]
    }
}
