//! What routers advertise, in terms common to the three IGPs.
//!
//! The `isis` and `ospf` modules fill these types from LSPs and LSAs, and `lower` makes networks of
//! them. Nothing here has passed the two-way check or any other check across routers.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::{Rule, Setting};
use bierguard_codecs::isis::SystemId;
use bierguard_codecs::{
    BfrId, Bit, Bsl, Dialect, Hostname, Label, RepairFlags, Si, SubDomainId, TeEntry,
};
use bierguard_spf::model::{EncapsulationKind, LabelRange, PrefixSid};

/// An MT-ID. 0 is the standard topology.
pub(super) type Topology = u16;

/// The IGP algorithm of plain SPF.
pub(super) const SPF: u8 = 0;

/// The originator of an LSP or LSA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Origin {
    System(SystemId),
    Router(Ipv4Addr),
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::System(id) => id.fmt(out),
            Self::Router(id) => id.fmt(out),
        }
    }
}

/// A pseudonode or an OSPF transit network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum LanId {
    /// The DIS and its circuit number, or the OSPFv3 DR and its interface ID.
    Interface(Origin, u32),
    /// The OSPFv2 DR's interface address.
    Address(Ipv4Addr),
}

/// One IGP's whole database.
#[derive(Debug, Default)]
pub(super) struct Advertisements {
    pub routers: BTreeMap<Origin, RouterInfo>,
    pub scopes: Vec<Scope>,
    pub findings: Vec<PendingFinding>,
    /// The sub-domains that are BIER-TE.
    pub te: BTreeSet<SubDomainId>,
    /// OSPF's AS-external routes, each with its boundary router.
    pub externals: Vec<(Origin, Aggregate)>,
    /// The BFR-prefixes whose BIER sub-TLVs are flooded through the whole AS.
    pub flooded_everywhere: BTreeSet<IpNet>,
}

/// A finding whose router has no name yet.
#[derive(Clone, Debug)]
pub(super) struct PendingFinding {
    pub rule: Rule,
    pub router: Origin,
    pub message: String,
    pub dialect: Option<Dialect>,
}

/// The properties of a router that are the same in all its areas.
#[derive(Debug, Default)]
pub(super) struct RouterInfo {
    pub hostname: Option<String>,
    pub router_ids: Vec<IpAddr>,
    pub srgb: Vec<LabelRange>,
    pub egress: Egress,
    /// Its node MSD.
    pub max_labels: Option<u8>,
    /// From its Repair TLV or its companion.
    pub repair: Option<RepairFlags>,
    /// Its companion has no Repair TLV, and so is of the first release.
    pub has_first_companion: bool,
}

/// The backup egress that a router advertises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Egress {
    /// From the BIER Backup Egress TLV, with its S flag.
    pub bfr_id: Option<(Bit, bool)>,
    /// From the Backup Egress BP TLV.
    pub bp: Option<Bit>,
}

/// An area or a level.
#[derive(Debug, Default)]
pub(super) struct Scope {
    pub name: String,
    pub nodes: BTreeMap<Origin, Node>,
    /// The routers that each LAN's designated router lists, sorted.
    pub lans: BTreeMap<LanId, Vec<Origin>>,
}

/// A router in one scope.
#[derive(Debug, Default)]
pub(super) struct Node {
    /// The topologies in which it carries no transit traffic.
    pub overloaded: Vec<Topology>,
    pub ignores_summaries: bool,
    /// The OSPF V bit.
    pub ends_virtual_link: bool,
    /// The OSPF E bit.
    pub is_boundary: bool,
    /// The OSPFv2 H bit.
    pub is_host: bool,
    /// It advertises that it obeys the H bit of others.
    pub obeys_host_bit: bool,
    /// The address families that it routes; `None` if it does not say.
    pub families: Option<Vec<Family>>,
    pub ports: Vec<Port>,
    pub virtual_ports: Vec<(Topology, Origin, u32)>,
    /// Host prefixes only.
    pub routes: Vec<Route>,
    pub aggregates: Vec<Aggregate>,
    /// The OSPF boundary routers of other areas that it reaches, each with the cost.
    pub boundary_summaries: Vec<(Origin, u32)>,
    pub prefix_sids: Vec<SidAdvert>,
    pub bier_adverts: Vec<BierAdvert>,
    /// Each with the prefix that it is attached to.
    pub te_entries: Vec<(IpNet, TeEntry)>,
}

/// The far side of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Peer {
    Router(Origin),
    Lan(LanId),
}

/// An advertised adjacency.
#[derive(Clone, Debug)]
pub(super) struct Port {
    pub topology: Topology,
    pub peer: Peer,
    pub cost: Option<u32>,
    /// The operator keeps repairs off it, by the IGP's highest metric or by a flag.
    pub is_drained: bool,
    /// The number of the IS-IS TLV that lists it, counted through all fragments.
    pub tlv: u32,
    pub local: End,
    pub remote: End,
    /// Adjacency SIDs, each with the neighbour that it leads to.
    pub sids: Vec<(Origin, Label)>,
    /// An OSPFv2 adjacency SID on a LAN, which leads to whoever has the DR's address.
    pub dr_sid: Option<Label>,
    /// Its link MSD.
    pub max_labels: Option<u8>,
    pub te_bits: Vec<LinkBit>,
}

/// A prefix SID that is an index.
#[derive(Clone, Copy, Debug)]
pub(super) struct SidAdvert {
    pub topology: Topology,
    pub prefix: IpNet,
    /// Only SIDs for [`SPF`] are used, but the others take up their labels.
    pub algorithm: u8,
    pub sid: PrefixSid,
    pub explicit_null: bool,
}

/// A BIER-TE link sub-TLV, unchecked. A BP of 0 is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LinkBit {
    pub sub_domain: SubDomainId,
    /// The BAR and the IPA.
    pub algorithm: (u8, u8),
    /// The BP of the advertiser's own end.
    pub outward: u16,
    /// The BP of the pseudonode's end.
    pub from_lan: u16,
}

/// What is known of the interface at one end of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct End {
    pub address: Option<IpAddr>,
    pub interface: Option<u32>,
}

/// Advertised reachability of a host prefix.
#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    pub topology: Topology,
    pub prefix: IpNet,
    pub cost: u32,
    pub rank: u8,
    /// Whether it is leaked or summarised from another area or level.
    pub relayed: bool,
    pub ownership: Ownership,
}

/// What an advertisement shows of whether a host prefix is the advertiser's own address. The
/// strongest evidence comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ownership {
    /// A node flag, or the router's list of its addresses, says so.
    Shown,
    Unmarked,
    /// It may be leaked or redistributed, or the address of a link.
    Doubtful,
    Denied,
}

/// Any route but an internal one to a host prefix: a subnet, a range, a default or an external route.
#[derive(Clone, Copy, Debug)]
pub(super) struct Aggregate {
    pub topology: Topology,
    pub prefix: IpNet,
    pub cost: u32,
    pub kind: RouteType,
}

/// In OSPF's order of preference (RFC 2328 section 11).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum RouteType {
    IntraArea,
    InterArea,
    External,
    /// Its metric outweighs the distance to the boundary router.
    ExternalType2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    Ipv4,
    Ipv6,
}

/// A BIER sub-TLV, unchecked.
#[derive(Clone, Debug)]
pub(super) struct BierAdvert {
    pub prefix: IpNet,
    pub relayed: bool,
    /// The prefix has attribute flags, and N is clear.
    pub not_node: bool,
    pub topology: Topology,
    pub sub_domain: SubDomainId,
    pub bfr_id: BfrId,
    pub bar: u8,
    pub ipa: u8,
    /// It asks the hop before to remove the BIER header.
    pub requests_php: bool,
    pub ranges: Vec<Range>,
}

/// An encapsulation sub-TLV, unchecked.
#[derive(Clone, Copy, Debug)]
pub(super) struct Range {
    pub kind: EncapsulationKind,
    pub bsl_code: u8,
    pub first: Label,
    pub max_si: Si,
}

impl Advertisements {
    pub fn note(&mut self, rule: Rule, router: Origin, message: String) {
        self.findings.push(PendingFinding {
            rule,
            router,
            message,
            dialect: None,
        });
    }

    /// Notes that a router seems to use another dialect. "use dialect …" is added to `reason`.
    pub fn suggest_dialect(&mut self, router: Origin, reason: &str, dialect: Dialect) {
        self.findings.push(PendingFinding {
            rule: Rule::OtherDialect,
            router,
            message: format!("{reason}, use {}", Setting::Dialect(dialect)),
            dialect: Some(dialect),
        });
    }

    pub fn router(&mut self, origin: Origin) -> &mut RouterInfo {
        self.routers.entry(origin).or_default()
    }

    /// freeRtr's Max SI is the number of sets, not the highest. The last set of each range is
    /// dropped, unless a bit in it shows that the sender keeps to the RFC.
    pub fn drop_excess_sets(&mut self) {
        let mut highest = BTreeMap::<SubDomainId, Bit>::new();
        let bier_adverts = self.nodes().flat_map(|(_, node)| &node.bier_adverts);
        let ids = bier_adverts.map(|advert| (advert.sub_domain, advert.bfr_id.into()));
        for (id, used) in ids.chain(self.te_bits()) {
            let bit = highest.entry(id).or_default();
            *bit = used.max(*bit);
        }
        let nodes = self
            .scopes
            .iter_mut()
            .flat_map(|scope| scope.nodes.values_mut());
        for advert in nodes.flat_map(|node| &mut node.bier_adverts) {
            for range in &mut advert.ranges {
                let last = Bsl::from_code(range.bsl_code)
                    .and_then(|bsl| highest[&advert.sub_domain].locate(bsl));
                if last.map_or(Si(0), |(si, _)| si) < range.max_si {
                    range.max_si.0 -= 1;
                }
            }
        }
    }

    /// The highest bit of each BIER-TE link sub-TLV and entry, with its sub-domain.
    pub fn te_bits(&self) -> impl Iterator<Item = (SubDomainId, Bit)> {
        self.nodes().flat_map(|(_, node)| {
            let links = node.ports.iter().flat_map(|port| &port.te_bits);
            let links = links.map(|l| (l.sub_domain, Bit(l.outward.max(l.from_lan).into())));
            links.chain(
                node.te_entries
                    .iter()
                    .filter(|(_, e)| e.kind != TeEntry::ADJACENCY_LABEL)
                    .map(|(_, e)| (e.sub_domain, Bit(e.value))),
            )
        })
    }

    /// Every router in every scope that it is in.
    pub fn nodes(&self) -> impl Iterator<Item = (Origin, &Node)> {
        self.scopes
            .iter()
            .flat_map(|scope| &scope.nodes)
            .map(|(&origin, node)| (origin, node))
    }
}

impl Family {
    pub fn of(prefix: IpNet) -> Self {
        match prefix {
            IpNet::V4(_) => Self::Ipv4,
            IpNet::V6(_) => Self::Ipv6,
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Ipv4 => "IPv4",
            Self::Ipv6 => "IPv6",
        })
    }
}

impl RouteType {
    pub fn internal(relayed: bool) -> Self {
        if relayed {
            Self::InterArea
        } else {
            Self::IntraArea
        }
    }

    pub fn external(type_2: bool) -> Self {
        if type_2 {
            Self::ExternalType2
        } else {
            Self::External
        }
    }
}

impl Scope {
    /// Whether it reaches an OSPF boundary router, as a stub area does not.
    pub fn takes_externals(&self) -> bool {
        let mut nodes = self.nodes.values();
        nodes.any(|node| node.is_boundary || !node.boundary_summaries.is_empty())
    }
}

impl Node {
    /// A prefix of the family shows it too, whatever the router says.
    pub fn routes_family(&self, family: Family) -> bool {
        self.families
            .as_ref()
            .is_none_or(|all| all.contains(&family))
            || self.routes.iter().any(|r| Family::of(r.prefix) == family)
    }
}

impl RouterInfo {
    /// The first name that is read counts.
    pub fn set_hostname(&mut self, name: &Hostname) {
        self.hostname
            .get_or_insert_with(|| name.to_string_lossy().trim_end_matches('\0').to_owned());
    }

    /// The first block that is read counts, and only if all of it is valid (RFC 8660 section 2.3).
    pub fn set_srgb(&mut self, ranges: impl Iterator<Item = Option<LabelRange>>) {
        let labels = Label::FIRST_UNRESERVED.0..=Label::MAX.0;
        let valid = |r: &LabelRange| {
            labels.contains(&r.first.0) && (1..=Label::MAX.0 + 1 - r.first.0).contains(&r.len)
        };
        if self.srgb.is_empty() {
            self.srgb = ranges
                .map(|range| range.filter(valid))
                .collect::<Option<Vec<_>>>()
                .filter(|all| are_disjoint(all))
                .unwrap_or_default();
        }
    }
}

fn are_disjoint(ranges: &[LabelRange]) -> bool {
    let mut spans = Vec::from_iter(ranges.iter().map(|r| (r.first.0, r.first.0 + r.len)));
    spans.sort_unstable();
    spans.windows(2).all(|two| two[0].1 <= two[1].0)
}

impl Egress {
    pub fn from_bp(bp: Bit) -> Self {
        Self {
            bfr_id: None,
            bp: Some(bp),
        }
    }

    pub fn from_bfr_id(id: BfrId, same_receiver: bool) -> Self {
        Self {
            bfr_id: Some((id.into(), same_receiver)),
            bp: None,
        }
    }

    /// Takes from a source of lower precedence what is not known yet.
    pub fn fill(&mut self, other: Self) {
        self.bfr_id = self.bfr_id.or(other.bfr_id);
        self.bp = self.bp.or(other.bp);
    }
}

impl Port {
    pub fn new(topology: Topology, peer: Peer, cost: Option<u32>) -> Self {
        Self {
            topology,
            peer,
            cost,
            is_drained: cost.is_none(),
            tlv: 0,
            local: End::default(),
            remote: End::default(),
            sids: Vec::new(),
            dr_sid: None,
            max_labels: None,
            te_bits: Vec::new(),
        }
    }

    /// Adds what another entry says of the same adjacency.
    pub fn absorb(&mut self, other: Self) {
        self.cost = self.cost.into_iter().chain(other.cost).min();
        self.is_drained |= other.is_drained;
        self.local = self.local.or(other.local);
        self.remote = self.remote.or(other.remote);
        self.sids.extend(other.sids);
        self.dr_sid = self.dr_sid.or(other.dr_sid);
        self.max_labels = self.max_labels.or(other.max_labels);
        self.te_bits.extend(other.te_bits);
    }
}

impl End {
    /// Whether the two cannot be one interface.
    pub fn contradicts(self, other: Self) -> bool {
        let addresses = self.address.zip(other.address);
        addresses.is_some_and(|(a, b)| a != b && a.is_ipv4() == b.is_ipv4())
            || self
                .interface
                .zip(other.interface)
                .is_some_and(|(a, b)| a != b)
    }

    /// Fills the unknown fields from another advertisement of the same interface.
    pub fn or(self, other: Self) -> Self {
        Self {
            address: self.address.or(other.address),
            interface: self.interface.or(other.interface),
        }
    }
}

pub(super) fn is_host(prefix: &IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}
