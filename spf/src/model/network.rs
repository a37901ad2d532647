//! The network, its routers and its links.

use bierguard_codecs::Label;
use ipnet::IpNet;

use super::bier::SubDomain;
use super::index::RouterIx;
use super::underlay::Area;

/// Routers and links under one unicast topology, with the sub-domains that run on it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Network {
    /// Every router, BFR or not. One that is known only from another area's summary has no links.
    pub routers: Vec<Router>,
    /// Every physical link and LAN, once, however many areas or levels use it.
    pub links: Vec<Link>,
    /// The flooding scopes in which shortest paths are computed.
    pub areas: Vec<Area>,
    /// The BIER and BIER-TE sub-domains, by ascending id.
    pub sub_domains: Vec<SubDomain>,
}

/// A router of the underlay.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Router {
    /// Unique in the network: the hostname where one is known, otherwise [`id`](Self::id).
    /// Untrusted text.
    pub name: String,
    /// The system ID or router ID, as people write it.
    pub id: String,
    /// Other identifiers that users may name it by, such as the router ID of an IS-IS router.
    pub aliases: Vec<String>,
    /// The host prefix at which it is reached: its BFR-prefix if it is a BFR.
    pub prefix: Option<IpNet>,
    /// Its segment routing global block, in order. Empty if it advertises none.
    pub srgb: Vec<LabelRange>,
    /// Its node SID: that of [`prefix`](Self::prefix), or else of another of its loopbacks.
    pub prefix_sid: Option<PrefixSid>,
    /// The explicit null label, 0 or 2, if the hop before must swap the node SID for it.
    pub explicit_null: Option<Label>,
    /// The most labels that it can impose, the BIER label included (the MSD of RFC 8491).
    pub max_labels: Option<u8>,
    /// It switches only the labels that this network lists for it, as any router in a capture does.
    /// Otherwise, if it repairs, the SRGB and SIDs that it lacks are derived.
    pub advertised_labels_only: bool,
    /// Whether it runs bierguard's procedures.
    pub repairing: Repairing,
    /// A companion advertises its BIER, which routers of other vendors do not see.
    pub has_companion: bool,
    /// A companion advertises its SRGB or node SID, which routers of other vendors do not see.
    pub has_companion_labels: bool,
    /// It sends MPLS-in-UDP to the prefixes of other such routers, and takes it at its own.
    pub udp_tunnels: bool,
    /// Where to draw it: x grows to the east and y to the north. Both are finite.
    pub position: Option<[f64; 2]>,
}

/// Whether a router runs bierguard's procedures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Repairing {
    /// The input shows that it does.
    #[default]
    Yes,
    /// The input does not show that, but it is supposed.
    Assumed,
    /// It is a plain router of RFC 8279 or 9262. It repairs nothing, tunnels over no router that is
    /// no BFR, switches only the labels that it advertises, and gives unknown bits no meaning.
    No,
}

/// Consecutive labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelRange {
    /// The lowest label.
    pub first: Label,
    /// The number of labels.
    pub len: u32,
}

/// A prefix segment (RFC 8660 section 2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrefixSid {
    /// The offset into each router's SRGB.
    pub index: u32,
    /// Whether the hop before the owner removes the label.
    pub penultimate_pop: bool,
}

/// A point-to-point link or a LAN.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The routers on it, each once: exactly two unless it is a LAN.
    pub routers: Vec<RouterIx>,
    /// The name of a LAN, unique among LANs; `None` for a point-to-point link. Untrusted text.
    pub lan: Option<String>,
    /// The adjacency SIDs advertised for it.
    pub adjacency_sids: Vec<AdjacencySid>,
    /// The routers that have drained their port on it, sorted. A loop-free alternate does not leave
    /// or arrive by such a port (RFC 5286 section 3.5).
    pub drained: Vec<RouterIx>,
}

/// The label on which one router sends to a neighbour over one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AdjacencySid {
    /// The router that reads the label.
    pub from: RouterIx,
    /// The neighbour.
    pub to: RouterIx,
    /// The label.
    pub label: Label,
}

impl Router {
    /// Whether it runs bierguard's procedures, or is supposed to.
    pub fn repairs(&self) -> bool {
        self.repairing != Repairing::No
    }

    /// Whether it can impose this many tunnel labels on top of a BIER label.
    pub fn can_impose(&self, tunnel_labels: usize) -> bool {
        let fits = |max| tunnel_labels < usize::from(max);
        tunnel_labels == 0 || self.max_labels.is_none_or(fits)
    }

    /// A router with nothing but its names.
    pub fn new(name: impl Into<String>, id: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            id: id.into(),
            ..Self::default()
        }
    }
}

impl Link {
    /// A link between two routers.
    pub fn point_to_point(a: RouterIx, b: RouterIx) -> Self {
        Self {
            routers: vec![a, b],
            ..Self::default()
        }
    }

    /// Whether a router has drained its port on this link.
    pub fn is_drained_at(&self, router: RouterIx) -> bool {
        self.drained.binary_search(&router).is_ok()
    }

    /// A LAN.
    pub fn lan(name: impl Into<String>, routers: Vec<RouterIx>) -> Self {
        Self {
            routers,
            lan: Some(name.into()),
            ..Self::default()
        }
    }
}

impl Network {
    /// Makes the routers for which `repairs` holds the only ones that repair.
    pub fn set_repairing(&mut self, repairs: impl Fn(RouterIx) -> bool) {
        for (ix, router) in self.router_ixs().zip(&mut self.routers) {
            router.repairing = match router.repairing {
                _ if !repairs(ix) => Repairing::No,
                Repairing::Yes => Repairing::Yes,
                _ => Repairing::Assumed,
            };
        }
    }

    /// Whether a router runs bierguard's procedures, or is supposed to.
    pub fn repairs(&self, router: RouterIx) -> bool {
        self.routers[router.index()].repairs()
    }

    /// Whether one router can reach another by MPLS-in-UDP (RFC 7510), across any IP routers.
    pub fn has_udp_tunnel(&self, from: RouterIx, to: RouterIx) -> bool {
        let is_ipv4 = |router: RouterIx| {
            let router = &self.routers[router.index()];
            let prefix = router
                .prefix
                .filter(|_| router.udp_tunnels && router.repairs());
            prefix.map(|prefix| prefix.addr().is_ipv4())
        };
        from != to && is_ipv4(from).is_some_and(|family| is_ipv4(to) == Some(family))
    }

    /// The octets of the IP and UDP headers of a tunnel to this router.
    pub fn udp_overhead(&self, to: RouterIx) -> usize {
        match self.routers[to.index()].prefix {
            Some(IpNet::V6(_)) => 48,
            _ => 28,
        }
    }

    /// The index of every router.
    pub fn router_ixs(&self) -> impl ExactSizeIterator<Item = RouterIx> + Clone + use<> {
        (0..self.routers.len()).map(RouterIx::new)
    }

    /// The name of a router.
    pub fn name(&self, router: RouterIx) -> &str {
        &self.routers[router.index()].name
    }
}
