//! The `[igp]` section: the adjacencies, and what is advertised over them.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bierguard_codecs::isis::{Scope, SystemId};
use bierguard_codecs::{BfrId, Bit, Bsl, CodePoints, Label, Si, SubDomainId};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, LabelRange, Mode};
use ipnet::IpNet;

use super::links::{Neighbor, Port, PortKind, timers};
use super::values::{code_points, forbid, interface, parsed};
use crate::companion::Edge;
use crate::lsdb;
use crate::text::fields::{Field, Result, Section};

const KEYS: &[&str] = &[
    "protocol",
    "interface",
    "interfaces",
    "area",
    "metric",
    "hello-interval",
    "dead-interval",
    "discover",
    "udp-tunnels",
    "router-id",
    "system-id",
    "level",
    "keys",
    "dialect",
    "code-points",
    "prefix",
    "srgb",
    "sid-index",
    "settle-ms",
    "restart-wait-ms",
    "sub-domain",
];
/// Those that only a router of its own has.
const EDGE_KEYS: &[&str] = &["area", "metric", "hello-interval", "dead-interval"];
const SUB_DOMAIN_KEYS: &[&str] = &[
    "id",
    "mode",
    "bfr-id",
    "bsl",
    "encapsulation",
    "label",
    "backup-egress",
    "adjacency",
];

/// The size of the SRGB and of the block of adjacency labels: one for each value of 16 bits.
const BLOCK: u32 = 1 << 16;
/// The labels kept for one sub-domain at one BSL: one for each set.
const SETS: u32 = 256;
const FIRST_BIER_LABEL: u32 = 100_000;
const FIRST_TUNNEL_LABEL: u32 = 800_000;
/// Reserved for derived labels. Every router assumes that every other one takes the first of them
/// to mean that BIER without MPLS follows.
const DERIVED: Range<u32> = 600_000..700_000;

/// The live IGP, in place of input files.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Igp {
    /// How the speaker is joined. A change needs a restart.
    pub peering: Peering,
    /// The BFR-prefix, which the speaker advertises as its own.
    pub prefix: IpNet,
    /// The labels of tunnels, unless the speaker advertises its own.
    pub tunnels: Option<Tunnels>,
    /// How long other routers are given to install their tables, where the order matters.
    pub settle: Duration,
    /// How long a speaker that has come back is given to find the routers that it knew.
    pub restart_wait: Duration,
    /// At least one. A sub-domain with several BSLs is here once for each.
    pub sub_domains: Vec<SubDomain>,
    /// The name to advertise, if the file gives one.
    pub hostname: Option<String>,
    /// Whether it sends and takes MPLS-in-UDP at its BFR-prefix.
    pub udp_tunnels: bool,
    /// How neighbours are found; `None` if only those in the file count.
    pub discovery: Option<Discovery>,
}

/// The BFD sessions of the neighbours that the daemon finds by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Discovery {
    /// Whether they have any.
    pub has_bfd: bool,
    /// The interval on a link.
    pub interval: Duration,
    /// The interval through a tunnel.
    pub multihop_interval: Duration,
    /// How many packets may be missed.
    pub multiplier: u8,
}

/// The adjacency with the local speaker.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Peering {
    /// IS-IS or OSPFv2.
    pub protocol: lsdb::Igp,
    /// The interface that leads to the speaker, or the first of [`interfaces`](Self::interfaces).
    pub interface: String,
    /// The interface of each circuit. A companion has one.
    pub interfaces: Vec<String>,
    /// Set for a router of its own.
    pub edge: Option<Edge>,
    /// The companion's own router ID, if that is not the interface's address.
    pub router_id: Option<Ipv4Addr>,
    /// Its own system ID, if that is not to be made from the router ID.
    pub system_id: Option<SystemId>,
    /// The IS-IS level, if not the highest that the speaker offers.
    pub level: Option<Scope>,
    /// The file of authentication keys.
    pub keys: Option<PathBuf>,
    /// For unassigned types.
    pub code_points: CodePoints,
}

/// The labels by which other routers steer packets through this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tunnels {
    /// The SRGB.
    pub srgb: LabelRange,
    /// The block that adjacency labels come from. It follows the SRGB.
    pub adjacencies: LabelRange,
    /// The SID of the BFR-prefix.
    pub sid_index: u32,
}

/// This router's part in a sub-domain.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SubDomain {
    /// Its number.
    pub id: SubDomainId,
    /// BIER or BIER-TE.
    pub mode: Mode,
    /// The BFR-id or local_decap bit; `None` for a transit router.
    pub bfr_id: Option<BfrId>,
    /// The BIFT-ids that it accepts.
    pub encapsulation: Encapsulation,
    /// The BFR-id of the router that delivers in its place.
    pub backup_egress: Option<BfrId>,
    /// BIER-TE: each bit, with the position of the neighbour that it forwards to.
    pub adjacencies: Vec<(Bit, usize)>,
    /// BIER-TE: the bits that name a router, and no `[[neighbor]]`.
    pub bits_to_routers: Vec<BitToRouter>,
}

/// A BIER-TE adjacency to a router of the IGP.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BitToRouter {
    /// Its bit.
    pub bit: Bit,
    /// The router.
    pub router: String,
    /// forward_routed, and not forward_connected.
    pub is_routed: bool,
}

/// The other parts of the file that `[igp]` depends on.
pub(super) struct Context<'a> {
    pub directory: &'a Path,
    pub hostname: Option<&'a str>,
    pub ports: &'a [Port],
    pub neighbors: &'a [Neighbor],
    pub detection: Option<Section<'a>>,
}

pub(super) fn read(field: Field, context: &Context) -> Result<Igp> {
    let section = field.section(KEYS)?;
    let peering = peering(section, context.directory)?;
    let prefix = prefix(section.require("prefix")?, peering.protocol)?;
    // Nothing is steered through an edge router, and an index of its own choice could clash.
    let has_labels = peering.edge.is_none()
        || ["srgb", "sid-index"]
            .iter()
            .any(|key| section.get(key).is_some());
    let tunnels = tunnels(section, prefix)?.filter(|_| has_labels);
    let mut taken = vec![DERIVED];
    taken.extend(tunnels.map(|tunnels| tunnels.labels()));

    let mut sub_domains = Vec::<SubDomain>::new();
    section.require("sub-domain")?.some()?;
    for part in section.sections("sub-domain", SUB_DOMAIN_KEYS)? {
        for new in at_each_bsl(part, context.neighbors, &sub_domains)? {
            if let Some(fault) = sub_domains.iter().find_map(|other| clash(other, &new)) {
                return Err(part.fault(fault));
            }
            let Encapsulation { first, max_si, .. } = new.encapsulation;
            let labels = first.0..first.0 + u32::from(max_si.0) + 1;
            if let Some(other) = taken.iter().find(|other| overlap(other, &labels)) {
                return Err(part.fault(format_args!(
                    "its labels {first} to {} overlap {} to {}, which are in use",
                    labels.end - 1,
                    other.start,
                    other.end - 1
                )));
            }
            taken.push(labels);
            sub_domains.push(new);
        }
    }
    let discovers = section.optional("discover", Field::flag)? != Some(false);
    let time = |key, default| {
        let given = section.optional(key, |field| field.number(0..=3_600_000))?;
        Ok(Duration::from_millis(given.unwrap_or(default)))
    };
    Ok(Igp {
        peering,
        prefix,
        tunnels,
        settle: time("settle-ms", 2000)?,
        restart_wait: time("restart-wait-ms", 60_000)?,
        sub_domains,
        hostname: context.hostname.map(str::to_owned),
        udp_tunnels: udp_tunnels(section, context.ports)?,
        discovery: Some(discovery(context.detection)?).filter(|_| discovers),
    })
}

/// A tunnel leaves and arrives only on Ethernet ports.
fn udp_tunnels(section: Section, ports: &[Port]) -> Result<bool> {
    let other = ports.iter().find(|port| port.kind != PortKind::Ethernet);
    match (section.optional("udp-tunnels", Field::flag)?, other) {
        (Some(true), Some(port)) => Err(section.fault(format_args!(
            "`udp-tunnels` needs Ethernet ports only, and `{}` is none",
            port.name
        ))),
        (given, other) => Ok(given.unwrap_or(other.is_none())),
    }
}

fn discovery(detection: Option<Section>) -> Result<Discovery> {
    let get = |key| detection.and_then(|section| section.get(key));
    let (interval, multiplier) = timers(detection, None)?;
    let multihop = get("multihop-interval-ms").map(|field| field.number(1..=60_000));
    let multihop = multihop.transpose()?.map(Duration::from_millis);
    Ok(Discovery {
        has_bfd: get("automatic-bfd").map_or(Ok(true), Field::flag)?,
        interval,
        // It must outlast the repair of the first hop at both ends.
        multihop_interval: multihop.unwrap_or((interval * 3).max(Duration::from_millis(300))),
        multiplier,
    })
}

/// The interface of each circuit, and the settings of an edge router.
fn circuits(section: Section, protocol: lsdb::Igp) -> Result<(Vec<String>, Option<Edge>)> {
    let Some(field) = section.get("interfaces") else {
        forbid(section, EDGE_KEYS, "without `interfaces`")?;
        let one = section.get("interface").ok_or_else(|| {
            section.fault("`interface` is missing; a router of its own has `interfaces` instead")
        });
        return Ok((vec![interface(one?)?], None));
    };
    forbid(section, &["interface"], "with `interfaces`")?;
    let mut names = Vec::new();
    for item in field.some()? {
        let name = interface(item)?;
        if names.contains(&name) {
            return Err(item.fault(format_args!("`interfaces` has {name} twice")));
        }
        names.push(name);
    }
    let mut edge = Edge::new(names.len());
    if protocol == lsdb::Igp::Isis {
        let area = |field| parsed(field, r#"an area address such as "49.0001""#);
        edge.isis_area = section.optional("area", area)?;
        // The two above that would drain the link (RFC 5305 section 3).
        let metric = section.optional("metric", |field| field.number(1..=0xFF_FFFD))?;
        edge.metric = metric.unwrap_or(edge.metric);
    } else {
        forbid(section, &["metric"], "in OSPF")?;
        edge.ospf_area = section.optional("area", |field| {
            let number = field.number(0..=u32::MAX).map(Ipv4Addr::from_bits);
            number.or_else(|_| parsed(field, r#"an area ID such as 0 or "0.0.0.1""#))
        })?;
    }
    let seconds = |key, least| section.optional(key, |field| field.number(least..=u16::MAX));
    edge.hello_interval = seconds("hello-interval", 1)?;
    let least = edge.hello_interval.unwrap_or(1).saturating_add(1);
    edge.dead_interval = seconds("dead-interval", least)?;
    Ok((names, Some(edge)))
}

fn peering(section: Section, directory: &Path) -> Result<Peering> {
    let protocols = [("isis", lsdb::Igp::Isis), ("ospfv2", lsdb::Igp::Ospfv2)];
    let protocol = section.require("protocol")?.choice(&protocols)?;
    if protocol != lsdb::Igp::Isis {
        forbid(section, &["system-id", "level"], "in OSPF")?;
    }
    let level = section.optional("level", |field| field.number(1..=2_usize))?;
    let (interfaces, edge) = circuits(section, protocol)?;
    Ok(Peering {
        protocol,
        interface: interfaces[0].clone(),
        interfaces,
        edge,
        router_id: section.optional("router-id", |field| parsed(field, "an IPv4 address"))?,
        system_id: section.optional("system-id", |field| {
            parsed(field, r#"a system ID such as "0000.0000.0101""#)
        })?,
        level: level.map(|level| [Scope::L1, Scope::L2][level - 1]),
        keys: section.optional("keys", |field| Ok(directory.join(field.text()?)))?,
        code_points: code_points(section)?,
    })
}

fn prefix(field: Field, protocol: lsdb::Igp) -> Result<IpNet> {
    const WHAT: &str = r#"a loopback address of the router, such as "10.0.0.1/32""#;
    let host = parsed::<IpAddr>(field, WHAT).map(IpNet::from);
    let prefix = host.or_else(|_| parsed(field, WHAT))?;
    if prefix.prefix_len() != prefix.max_prefix_len() {
        Err(field.must_be(WHAT))
    } else if protocol == lsdb::Igp::Ospfv2 && prefix.addr().is_ipv6() {
        Err(field.must_be("IPv4 in OSPFv2"))
    } else {
        Ok(prefix)
    }
}

fn tunnels(section: Section, prefix: IpNet) -> Result<Option<Tunnels>> {
    let first = match section.get("srgb") {
        None => FIRST_TUNNEL_LABEL,
        Some(field) if field.flag().is_ok_and(|on| !on) => {
            return forbid(section, &["sid-index"], "with `srgb = false`").map(|()| None);
        }
        Some(field) => field.number(Label::FIRST_UNRESERVED.0..=Label::MAX.0 + 1 - 2 * BLOCK)?,
    };
    let block = |first| LabelRange {
        first: Label(first),
        len: BLOCK,
    };
    let sid_index = section.optional("sid-index", |field| field.number(0..=u16::MAX))?;
    let tunnels = Tunnels {
        srgb: block(first),
        adjacencies: block(first + BLOCK),
        sid_index: sid_index.unwrap_or(low_bits(prefix.addr())).into(),
    };
    if overlap(&tunnels.labels(), &DERIVED) {
        return Err(section.fault(format_args!(
            "the {} labels from `srgb` on must keep clear of {} to {}",
            2 * BLOCK,
            DERIVED.start,
            DERIVED.end - 1
        )));
    }
    Ok(Some(tunnels))
}

/// A sub-domain, once for each of its BSLs.
fn at_each_bsl(
    section: Section,
    neighbors: &[Neighbor],
    earlier: &[SubDomain],
) -> Result<Vec<SubDomain>> {
    let id = section.optional("id", |field| field.number(0..=u8::MAX))?;
    let id = SubDomainId(id.unwrap_or(0));
    let modes = [("bier", Mode::Bier), ("te", Mode::Te)];
    let mode = section.optional("mode", |field| field.choice(&modes))?;
    if mode != Some(Mode::Te) {
        forbid(section, &["adjacency"], r#"without `mode = "te"`"#)?;
    }
    let id_in = |key| section.optional(key, |field| field.number(1..=u16::MAX).map(BfrId));
    let bfr_id = id_in("bfr-id")?;
    let backup_egress = id_in("backup-egress")?;
    if bfr_id.is_none() {
        forbid(section, &["backup-egress"], "without `bfr-id`")?;
    } else if backup_egress == bfr_id {
        return Err(section.fault("a router cannot be its own `backup-egress`"));
    }

    let (mut adjacencies, mut bits_to_routers) = (Vec::new(), Vec::new());
    for adjacency in section.sections("adjacency", &["bit", "neighbor", "router", "routed"])? {
        let bit = Bit(adjacency.require("bit")?.number(1..=u16::MAX.into())?);
        if let Some(router) = adjacency.optional("router", Field::text)? {
            forbid(adjacency, &["neighbor"], "with `router`")?;
            bits_to_routers.push(BitToRouter {
                bit,
                router: router.to_owned(),
                is_routed: adjacency.optional("routed", Field::flag)? == Some(true),
            });
            continue;
        }
        forbid(adjacency, &["routed"], "without `router`")?;
        let field = adjacency.require("neighbor")?;
        let name = field.text()?;
        let at = neighbors.iter().position(|neighbor| neighbor.name == name);
        let what = "the name of a `[[neighbor]]`; `router` names a router of the IGP";
        adjacencies.push((bit, at.ok_or_else(|| field.must_be(what))?));
    }
    let lengths = section.optional("bsl", |field| {
        let each = field.some()?.into_iter();
        each.map(|item| item.number(64..=4096_u32)).collect()
    })?;
    let before = earlier.iter().filter(|other| other.id == id).count() as u32;
    let at_bsl = |(bits, nth)| {
        let default = FIRST_BIER_LABEL + BLOCK * (before + nth) + SETS * u32::from(id.0);
        Ok(SubDomain {
            id,
            mode: mode.unwrap_or_default(),
            bfr_id,
            encapsulation: encapsulation(section, bits, nth, default)?,
            backup_egress,
            adjacencies: adjacencies.clone(),
            bits_to_routers: bits_to_routers.clone(),
        })
    };
    let lengths: Vec<u32> = lengths.unwrap_or(vec![256]);
    lengths.into_iter().zip(0..).map(at_bsl).collect()
}

/// Reserves a BIFT-id for every possible set, so that the range does not depend on other routers'
/// BFR-ids. `nth` is the position of this BSL in the section's list.
fn encapsulation(section: Section, bits: u32, nth: u32, default: u32) -> Result<Encapsulation> {
    let max_si = u8::try_from(u32::from(u16::MAX) / bits).unwrap_or(u8::MAX);
    let highest = (Label::MAX.0 - u32::from(max_si)).saturating_sub(SETS * nth);
    let first = section.optional("label", |field| {
        field.number(Label::FIRST_UNRESERVED.0..=highest)
    })?;
    let kinds = [
        ("mpls", EncapsulationKind::Mpls),
        ("non-mpls", EncapsulationKind::NonMpls),
    ];
    let kind = section.optional("encapsulation", |field| field.choice(&kinds))?;
    Ok(Encapsulation {
        kind: kind.unwrap_or_default(),
        bsl: Bsl::try_from(bits).map_err(|error| section.fault(error))?,
        first: Label(first.map_or(default, |first| first + SETS * nth)),
        max_si: Si(max_si),
    })
}

fn clash(a: &SubDomain, b: &SubDomain) -> Option<&'static str> {
    let is_bfer = |part: &SubDomain| part.mode == Mode::Bier && part.bfr_id.is_some();
    let part = |part: &SubDomain| (part.mode, part.bfr_id, part.backup_egress);
    if (a.id, a.encapsulation.bsl) == (b.id, b.encapsulation.bsl) {
        Some("an earlier sub-domain has the same `id` and `bsl`")
    } else if a.id == b.id && (part(a) != part(b) || a.mode == Mode::Te) {
        Some("a sub-domain with several BSLs is BIER, with one `bfr-id` and `backup-egress`")
    } else if is_bfer(a) && is_bfer(b) && a.backup_egress != b.backup_egress {
        Some("BIER advertises one `backup-egress` for all sub-domains, and an earlier one differs")
    } else {
        None
    }
}

fn overlap(a: &Range<u32>, b: &Range<u32>) -> bool {
    a.start < b.end && b.start < a.end
}

/// The last 16 bits of an address, which tell the loopbacks of most networks apart.
pub(in crate::daemon) fn low_bits(address: IpAddr) -> u16 {
    match address {
        IpAddr::V4(address) => address.to_bits() as u16,
        IpAddr::V6(address) => address.to_bits() as u16,
    }
}

impl Igp {
    /// The BSL that a group uses unless it names one: the first of its sub-domain.
    pub(super) fn first_bsl(&self, id: Option<SubDomainId>) -> Option<Bsl> {
        let mut fitting = self
            .sub_domains
            .iter()
            .filter(|part| id.is_none_or(|id| id == part.id));
        let first = fitting.next()?;
        (fitting.all(|part| part.id == first.id)).then_some(first.encapsulation.bsl)
    }
}

impl Tunnels {
    fn labels(self) -> Range<u32> {
        self.srgb.first.0..self.adjacencies.first.0 + self.adjacencies.len
    }
}
