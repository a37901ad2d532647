//! The `[[group]]` sections: multicast traffic that enters or leaves the BIER domain at this
//! router.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bierguard_codecs::{Bit, Bsl, SubDomainId};
use bierguard_spf::te::TreeKind;
use ipnet::IpNet;

use super::values::{endpoint, enum_value, forbid, parsed, strings};
use crate::text::LineError;
use crate::text::fields::{Field, Result, Section};

const KEYS: &[&str] = &[
    "address",
    "to",
    "bits",
    "sub-domain",
    "bsl",
    "tree",
    "avoid",
    "entropy",
    "dscp",
    "tc",
    "ttl",
    "listen",
    "udp-port",
    "deliver",
];

/// Multicast addresses, and what happens to their packets here.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// The addresses. The longest match wins.
    pub address: IpNet,
    /// Where packets that enter here go.
    pub target: Option<Target>,
    /// The sub-domain, if there are several.
    pub sub_domain: Option<SubDomainId>,
    /// The BitString length, if there are several.
    pub bsl: Option<Bsl>,
    /// The kind of BIER-TE tree.
    pub tree: TreeKind,
    /// Routers that a BIER-TE tree stays away from.
    pub avoid: Vec<String>,
    /// Selects among equal-cost paths, unless each flow gets its own.
    pub entropy: u32,
    /// Whether the file sets `entropy`.
    pub has_own_entropy: bool,
    /// The DSCP to send with, in place of the payload's.
    pub dscp: Option<u8>,
    /// The TC to send with, in place of the top three bits of the DSCP.
    pub tc: Option<u8>,
    /// The BIER TTL.
    pub ttl: u8,
    /// Datagrams that arrive here are sent to the group.
    pub listen: Option<SocketAddr>,
    /// The UDP port in the group that those are addressed to.
    pub udp_port: u16,
    /// The group's datagrams are sent here, and not to the TUN device.
    pub deliver: Option<SocketAddr>,
    /// Where it stands in the file.
    pub line: usize,
}

/// Where a group's packets go.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// To every other router that can deliver.
    All,
    /// To the routers that have a listener.
    Joined,
    /// To these routers.
    Receivers(Vec<String>),
    /// Wherever these bits take them.
    Bits(Vec<Bit>),
}

pub(super) fn read(top: Section, text: &str, has_interface: bool) -> Result<Vec<Group>> {
    let mut groups = Vec::<Group>::new();
    for section in top.sections("group", KEYS)? {
        let new = group(section, section.line(text))?;
        if new.target.is_some() && new.listen.is_none() && !has_interface {
            return Err(
                section.fault("nothing can send to this group: add `listen`, `[tun]` or a LAN")
            );
        }
        let same_socket = |other: &Group| new.listen.is_some() && other.listen == new.listen;
        if let Some(other) = groups
            .iter()
            .find(|other| other.address == new.address || same_socket(other))
        {
            return Err(section.fault(format_args!(
                "the group on line {} has the same `address` or `listen`",
                other.line
            )));
        }
        groups.push(new);
    }
    Ok(groups)
}

/// An error for a group whose datagrams would come back to it: from `deliver` to its own `listen`,
/// or by way of other groups. `addresses` are this host's, besides loopback.
pub(in crate::daemon) fn find_loop(groups: &[Group], addresses: &[IpAddr]) -> Option<LineError> {
    let arrives = |to: SocketAddr, listen: SocketAddr| {
        let ip = match to.ip().to_canonical() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            ip => ip,
        };
        let is_here = ip.is_loopback() || ip.is_multicast() || addresses.contains(&ip);
        let takes_any = listen.ip().is_unspecified() && listen.is_ipv4() == ip.is_ipv4();
        to.port() == listen.port() && (ip == listen.ip() || (takes_any && is_here))
    };
    let listening = Vec::from_iter(groups.iter().filter(|group| group.listen.is_some()));
    // For each of those: the group that delivers its packets, and the one that then takes them in.
    let step = |group: &&Group| {
        let covering = groups.iter().filter(|other| other.deliver.is_some());
        let covering = covering.filter(|other| other.address.contains(&group.address));
        let delivering = covering.max_by_key(|other| other.address.prefix_len())?;
        let takes = |next: &&Group| {
            (delivering.deliver.zip(next.listen)).is_some_and(|(to, at)| arrives(to, at))
        };
        Some((delivering.line, listening.iter().position(takes)?))
    };
    let steps = Vec::from_iter(listening.iter().map(step));
    (0..steps.len()).find_map(|start| {
        let walk = std::iter::successors(steps[start], |&(_, next)| steps[next]);
        let (line, _) = walk.take(steps.len()).find(|&(_, next)| next == start)?;
        let message = "`deliver` would send the group's packets back to `listen`".to_owned();
        Some(LineError { line, message })
    })
}

fn group(section: Section, line: usize) -> Result<Group> {
    let address = prefix(section.require("address")?)?;
    let target = target(section)?;
    let listen = section.optional("listen", endpoint)?;
    let deliver = section.optional("deliver", endpoint)?;
    match target {
        None if deliver.is_none() => {
            return Err(section.fault("a group needs `to`, `bits` or `deliver`"));
        }
        None => forbid(
            section,
            &[
                "sub-domain",
                "bsl",
                "tree",
                "avoid",
                "entropy",
                "dscp",
                "tc",
                "ttl",
                "listen",
            ],
            "without `to` or `bits`",
        )?,
        Some(Target::Bits(_)) => forbid(section, &["tree", "avoid"], "with `bits`")?,
        Some(_) => {}
    }
    if listen.is_none() {
        forbid(section, &["udp-port"], "without `listen`")?;
    } else if address.prefix_len() != address.max_prefix_len() {
        return Err(section.fault("with `listen`, `address` must be one address"));
    }
    let udp_port = section.optional("udp-port", |field| field.number(1..=u16::MAX))?;
    Ok(Group {
        address,
        target,
        sub_domain: section.optional("sub-domain", |field| {
            field.number(0..=u8::MAX).map(SubDomainId)
        })?,
        bsl: section.optional("bsl", |field| {
            Bsl::try_from(field.number(64..=4096_u32)?).map_err(|error| field.fault(error))
        })?,
        tree: enum_value(section, "tree")?,
        avoid: section.optional("avoid", strings)?.unwrap_or_default(),
        entropy: section
            .get("entropy")
            .map_or(Ok(0), |field| field.number(0..=0xF_FFFF))?,
        has_own_entropy: section.get("entropy").is_some(),
        dscp: section.optional("dscp", |field| field.number(0..=63))?,
        tc: section.optional("tc", |field| field.number(0..=7))?,
        ttl: section
            .get("ttl")
            .map_or(Ok(u8::MAX), |field| field.number(1..=u8::MAX))?,
        listen,
        udp_port: udp_port.or(listen.map(|at| at.port())).unwrap_or_default(),
        deliver,
        line,
    })
}

fn prefix(field: Field) -> Result<IpNet> {
    const WHAT: &str = r#"a multicast address or prefix, such as "232.1.1.1" or "ff3e::/96""#;
    let host = parsed::<IpAddr>(field, WHAT).map(IpNet::from);
    let prefix = host.or_else(|_| parsed(field, WHAT))?.trunc();
    if !prefix.addr().is_multicast() {
        return Err(field.must_be(WHAT));
    }
    Ok(prefix)
}

fn target(section: Section) -> Result<Option<Target>> {
    if let Some(to) = section.get("to") {
        forbid(section, &["bits"], "with `to`")?;
        return Ok(Some(match to.text() {
            Ok("all") => Target::All,
            Ok("joined") => Target::Joined,
            _ => Target::Receivers(strings(to)?),
        }));
    }
    section.optional("bits", |field| {
        let bits = field.some()?.into_iter();
        let bits = bits.map(|bit| bit.number(1..=256 * 4096).map(Bit));
        Ok(Target::Bits(bits.collect::<Result<_>>()?))
    })
}
