//! What a routing table says about one destination.

use std::fmt;

use bierguard_codecs::Label;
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

/// The most outer BIER headers that a repair adds, and that a forwarder accepts.
pub const MAX_OUTER_HEADERS: usize = 4;

/// The labels and outer BIER headers that take a packet to a BFR-NBR, where the plain label stack of
/// its [`Via`] cannot: some router lacks a label, or the sender cannot impose so many.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SegmentList {
    /// The link on which the packet leaves.
    pub first: Adjacency,
    /// The router to which MPLS-in-UDP takes it from there. That router reads the first leg.
    pub udp_to: Option<RouterIx>,
    /// One for each BIER header, outermost first. The last is that of the packet itself.
    pub legs: Vec<Leg>,
}

/// One BIER header, with the tunnel labels above it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Leg {
    /// Top first.
    pub labels: Vec<Label>,
    /// The BFR at which the labels end, and whose BIFT-id the header has.
    pub reader: RouterIx,
    /// For an outer header, the one BFER that it is for. That router takes out the next leg.
    pub waypoint: Option<RouterIx>,
}

impl SegmentList {
    /// The routers that each take off one outer header, in order.
    pub fn waypoints(&self) -> impl Iterator<Item = RouterIx> {
        self.legs.iter().filter_map(|leg| leg.waypoint)
    }
}

/// Whether a primary next hop is one that the IGP gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Course {
    Igp,
    /// It leaves the IGP's paths, because they end at a router that cannot forward the packet.
    Diverted,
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
    /// Its copy gets the set's [last-leg marker](crate::Domain::last_leg_marker).
    pub is_marked: bool,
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
    /// A path exists, but neither labels nor BIER in BIER can keep a packet on one.
    NoSteering,
    /// The router is a plain one.
    DoesNotRepair,
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::IsNeighbor => "the BFER is the neighbour itself",
            Self::BehindNeighbor => "every path passes through the neighbour",
            Self::NoOtherPath => "every path uses this link",
            Self::NoAlternate => "no loop-free alternate of the allowed kinds",
            Self::WouldLoop => "the allowed alternates would loop if the neighbour died",
            Self::NoSteering => "no known labels or BIER waypoints lead around the failure",
            Self::DoesNotRepair => "this router does not repair",
        })
    }
}

/// The distinct hops of one router's table.
#[derive(Default)]
pub(crate) struct Hops {
    pub list: Vec<Hop>,
    pub segments: FxHashMap<HopIx, SegmentList>,
    index: FxHashMap<(Hop, Option<SegmentList>), HopIx>,
}

impl Hops {
    pub fn intern(&mut self, hop: Hop) -> HopIx {
        self.intern_steered(hop, None)
    }

    pub fn intern_steered(&mut self, hop: Hop, segments: Option<SegmentList>) -> HopIx {
        let entry = self.index.entry((hop, segments));
        *entry.or_insert_with_key(|(hop, segments)| {
            let ix = HopIx(self.list.len() as u32);
            self.list.push(hop.clone());
            self.segments
                .extend(segments.clone().map(|list| (ix, list)));
            ix
        })
    }

    pub fn get(&self, hop: HopIx) -> &Hop {
        &self.list[hop.index()]
    }
}
