//! The daemon's configuration file. `docs/daemon.md` describes it.

mod groups;
mod igp;
mod links;
mod read;
mod values;

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bierguard_codecs::isis::MacAddress;
use bierguard_codecs::{Bit, Bsl, CodePoints, SubDomainId};
use bierguard_spf::Protection;
use bierguard_spf::te::TreeKind;
use ipnet::IpNet;

use crate::text::LineError;
pub(super) use igp::low_bits;
pub use igp::{Igp, Peering, SubDomain, Tunnels};

/// Where the control socket is, unless the file says otherwise.
pub const DEFAULT_SOCKET: &str = "/run/bierguard/control.sock";

/// The message for a topology file given in place of a configuration. A front end may look for it,
/// and add advice of its own.
pub const TOPOLOGY_GIVEN: &str =
    "links belong in a topology file, which a configuration names as `input.file`";
/// The UDP port of RFC 7510.
pub(super) const MPLS_IN_UDP: u16 = 6635;

/// A whole file. Routers are only names here: they are looked up in each new network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// The router that this host is.
    pub router: String,
    /// Where the network comes from.
    pub source: Source,
    /// How backups are computed.
    pub protection: Protection,
    /// The control socket.
    pub socket: PathBuf,
    /// Where Prometheus metrics are served, if at all.
    pub metrics: Option<SocketAddr>,
    /// How long a neighbour that returns stays unused.
    pub hold_down: Duration,
    /// The TUN device.
    pub tun: Option<Tun>,
    /// The ports, with unique names.
    pub ports: Vec<Port>,
    /// The neighbours, with unique names.
    pub neighbors: Vec<Neighbor>,
    /// The traffic that enters or leaves here.
    pub groups: Vec<Group>,
}

/// Where the network comes from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Source {
    /// Files, which are read at the start and at each reload.
    Files(Input),
    /// The local IGP speaker.
    Igp(Box<Igp>),
}

/// The files that describe the network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Input {
    /// One topology file, or captures.
    pub files: Vec<PathBuf>,
    /// With which captures are read.
    pub code_points: CodePoints,
}

/// The device through which applications send and receive.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tun {
    /// Its name.
    pub name: String,
    /// Its MTU.
    pub mtu: u16,
}

/// Where packets from and to neighbours pass.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Port {
    /// What neighbours call it.
    pub name: String,
    /// How it frames packets.
    pub kind: PortKind,
    /// The interface whose carrier it depends on. Only a UDP port may have none.
    pub interface: Option<String>,
    /// The longest packet to send, from its first label on, where that is less than the link allows.
    pub mtu: Option<u16>,
}

/// How a port frames packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PortKind {
    /// EtherTypes 0x8847 and 0xAB37.
    Ethernet,
    /// MPLS-in-UDP (RFC 7510).
    Udp {
        /// The local address.
        listen: SocketAddr,
    },
    /// BIER in IPv6, and MPLS in IPv6 (RFC 4023) for tunnels.
    Ipv6 {
        /// The local address, where the kernel is not to choose.
        source: Option<Ipv6Addr>,
        /// The Next Header value of BIER.
        next_header: u8,
    },
}

/// A router on one link, or one at the end of a tunnel.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Neighbor {
    /// Its stable name, for [`Liveness`](super::Liveness), commands and metrics.
    pub name: String,
    /// The router.
    pub router: String,
    /// Which link, where there are several: `link:A,B#2` or `lan:NAME`.
    pub link: Option<String>,
    /// The name of its port; `None` for a routed neighbour, whose BFD is multihop.
    pub port: Option<String>,
    /// Its address on that port.
    pub address: Option<IpAddr>,
    /// The UDP port that it listens on and sends from. `None`: it listens on 6635 and sends from any.
    pub udp_port: Option<u16>,
    /// Its MAC address, where that is not to be resolved.
    pub mac: Option<MacAddress>,
    /// Its BFD session.
    pub bfd: Option<Bfd>,
    /// Where it stands in the file.
    pub line: usize,
}

/// One BFD session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bfd {
    /// Where to listen. The UDP port is 3784, or 4784 for a routed neighbour, unless one was given.
    pub local: SocketAddr,
    /// Where to send.
    pub peer: SocketAddr,
    /// The desired transmit interval and the required receive interval.
    pub interval: Duration,
    /// How many packets may be missed.
    pub multiplier: u8,
}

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
    /// Selects among equal-cost paths.
    pub entropy: u32,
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
    /// To these routers.
    Receivers(Vec<String>),
    /// Wherever these bits take them.
    Bits(Vec<Bit>),
}

impl Config {
    /// Reads a file's text. Relative paths in it start at `directory`.
    pub fn parse(text: &str, directory: &Path) -> Result<Self, LineError> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        read::config(text, directory).map_err(|fault| fault.in_text(text))
    }

    /// The `[igp]` section, if the network comes from there.
    pub fn igp(&self) -> Option<&Igp> {
        match &self.source {
            Source::Igp(igp) => Some(igp),
            Source::Files(_) => None,
        }
    }

    /// A neighbour's port.
    pub(crate) fn port_of(&self, neighbor: &Neighbor) -> Option<&Port> {
        let name = neighbor.port.as_ref()?;
        self.ports.iter().find(|port| port.name == *name)
    }
}
