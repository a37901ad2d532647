//! The `[igp]` section: the adjacency with the local speaker, and what is advertised over it.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bierguard_codecs::isis::{Scope, SystemId};
use bierguard_codecs::{BfrId, Bit, Bsl, CodePoints, Label, Si, SubDomainId};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, LabelRange, Mode};
use ipnet::IpNet;

use super::links::Neighbor;
use super::values::{code_points, forbid, interface, parsed};
use crate::lsdb;
use crate::text::fields::{Field, Result, Section};

const KEYS: &[&str] = &[
    "protocol",
    "interface",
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
    /// At least one.
    pub sub_domains: Vec<SubDomain>,
}

/// The adjacency with the local speaker.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Peering {
    /// IS-IS or OSPFv2.
    pub protocol: lsdb::Igp,
    /// The interface that leads to the speaker.
    pub interface: String,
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
}

pub(super) fn read(field: Field, directory: &Path, neighbors: &[Neighbor]) -> Result<Igp> {
    let section = field.section(KEYS)?;
    let peering = peering(section, directory)?;
    let prefix = prefix(section.require("prefix")?, peering.protocol)?;
    let tunnels = tunnels(section, prefix)?;
    let mut taken = vec![DERIVED];
    taken.extend(tunnels.map(|tunnels| tunnels.labels()));

    let mut sub_domains = Vec::<SubDomain>::new();
    section.require("sub-domain")?.some()?;
    for part in section.sections("sub-domain", SUB_DOMAIN_KEYS)? {
        let new = sub_domain(part, neighbors)?;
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
    })
}

fn peering(section: Section, directory: &Path) -> Result<Peering> {
    let protocols = [("isis", lsdb::Igp::Isis), ("ospfv2", lsdb::Igp::Ospfv2)];
    let protocol = section.require("protocol")?.choice(&protocols)?;
    if protocol != lsdb::Igp::Isis {
        forbid(section, &["system-id", "level"], "in OSPF")?;
    }
    let level = section.optional("level", |field| field.number(1..=2_usize))?;
    Ok(Peering {
        protocol,
        interface: interface(section.require("interface")?)?,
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

fn sub_domain(section: Section, neighbors: &[Neighbor]) -> Result<SubDomain> {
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

    let mut adjacencies = Vec::new();
    for adjacency in section.sections("adjacency", &["bit", "neighbor"])? {
        let field = adjacency.require("neighbor")?;
        let name = field.text()?;
        let at = neighbors.iter().position(|neighbor| neighbor.name == name);
        adjacencies.push((
            Bit(adjacency.require("bit")?.number(1..=u16::MAX.into())?),
            at.ok_or_else(|| field.must_be("the name of a `[[neighbor]]`"))?,
        ));
    }
    Ok(SubDomain {
        id,
        mode: mode.unwrap_or_default(),
        bfr_id,
        encapsulation: encapsulation(section, id)?,
        backup_egress,
        adjacencies,
    })
}

/// Reserves a BIFT-id for every possible set, so that the range does not depend on other routers'
/// BFR-ids.
fn encapsulation(section: Section, id: SubDomainId) -> Result<Encapsulation> {
    let bits = section.optional("bsl", |field| field.number(64..=4096_u32))?;
    let bits = bits.unwrap_or(256);
    let max_si = u8::try_from(u32::from(u16::MAX) / bits).unwrap_or(u8::MAX);
    let usable = Label::FIRST_UNRESERVED.0..=Label::MAX.0 - u32::from(max_si);
    let first = section.optional("label", |field| field.number(usable))?;
    let kinds = [
        ("mpls", EncapsulationKind::Mpls),
        ("non-mpls", EncapsulationKind::NonMpls),
    ];
    let kind = section.optional("encapsulation", |field| field.choice(&kinds))?;
    Ok(Encapsulation {
        kind: kind.unwrap_or_default(),
        bsl: Bsl::try_from(bits).map_err(|error| section.fault(error))?,
        first: Label(first.unwrap_or(FIRST_BIER_LABEL + 256 * u32::from(id.0))),
        max_si: Si(max_si),
    })
}

fn clash(a: &SubDomain, b: &SubDomain) -> Option<&'static str> {
    let is_bfer = |part: &SubDomain| part.mode == Mode::Bier && part.bfr_id.is_some();
    if a.id == b.id {
        Some("an earlier sub-domain has the same `id`")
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

impl Tunnels {
    fn labels(self) -> Range<u32> {
        self.srgb.first.0..self.adjacencies.first.0 + self.adjacencies.len
    }
}
