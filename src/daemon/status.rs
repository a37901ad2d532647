//! The daemon's state, as `show` and the metrics report it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

use bierguard_codecs::Bit;
use bierguard_codecs::bfd::{Diagnostic, State};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::liveness::Cause;

/// The state at one moment. Names in it are untrusted text.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The router.
    pub router: String,
    /// The process.
    pub pid: u32,
    /// The tables in use.
    pub tables: TablesStatus,
    /// The live IGP, if they come from one.
    pub igp: Option<IgpStatus>,
    /// In the order of the configuration.
    pub neighbors: Vec<NeighborStatus>,
    /// In the order of the configuration.
    pub groups: Vec<GroupStatus>,
    /// Since the start.
    pub counters: Totals,
    /// The listeners that have joined.
    #[serde(default)]
    pub joins: JoinsStatus,
}

/// The tables in use.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TablesStatus {
    /// 1 at the start, and one more for each new set.
    pub generation: u64,
    /// Seconds since they were installed.
    pub age_s: u64,
    /// Why the last reload was refused, if it was.
    pub reload_error: Option<String>,
    /// What is amiss in them.
    pub warnings: Vec<String>,
    /// The BFRs and label switches that are taken to repair nothing.
    #[serde(default)]
    pub plain_routers: Vec<String>,
    /// A hash of the network that they were made from. It is equal at routers with the same input.
    #[serde(default)]
    pub fingerprint: String,
    /// The longest payload that fits every repair, at an ingress that has worked it out.
    #[serde(default)]
    pub safe_mtu: Option<u16>,
}

/// The adjacency with the local speaker.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IgpStatus {
    /// The speaker's system ID or router ID, while the adjacency is up.
    pub speaker: Option<String>,
    /// For a router of its own: each interface, with its neighbour's ID while the adjacency is up.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub adjacencies: BTreeMap<String, Option<String>>,
    /// Why the tables do not follow the network, if they do not.
    pub stale: Option<String>,
    /// Whether a change has been seen whose tables are not in use yet.
    pub pending: bool,
}

/// One configured neighbour.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NeighborStatus {
    /// Its configured name.
    pub name: String,
    /// The router.
    pub router: String,
    /// Its port; `None` if it is routed.
    pub port: Option<String>,
    /// Its IP address.
    pub address: Option<IpAddr>,
    /// Its MAC address, configured or resolved.
    pub mac: Option<String>,
    /// Whether it is used.
    pub up: bool,
    /// Why it is not used.
    pub causes: BTreeSet<Cause>,
    /// Whether a failure is being simulated.
    pub silenced: bool,
    /// Its BFD session.
    pub bfd: Option<BfdStatus>,
    /// Traffic from the neighbour.
    pub received: Volume,
    /// Traffic to the neighbour.
    pub sent: Volume,
    /// For how many seconds it has been in use; `None` while it is not.
    #[serde(default)]
    pub uptime_s: Option<u64>,
    /// How often it has gone out of use, for any cause.
    #[serde(default)]
    pub flaps: u64,
    /// Drops of its packets and of copies for it, with the reasons that have any.
    #[serde(default)]
    pub dropped: BTreeMap<String, u64>,
}

/// One BFD session.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BfdStatus {
    /// Where it listens.
    pub local: SocketAddr,
    /// Where it sends to.
    pub peer: SocketAddr,
    /// This end's state.
    pub state: State,
    /// Why it is not up.
    pub diagnostic: Diagnostic,
    /// The peer's state; `None` while it is silent.
    pub remote_state: Option<State>,
    /// The peer's reason, likewise.
    pub remote_diagnostic: Option<Diagnostic>,
    /// The time between this end's packets, as agreed.
    pub transmit_interval_ms: f64,
    /// How long the peer may be silent; `None` while it is.
    pub detection_time_ms: Option<f64>,
    /// How often it has gone down after being up.
    pub downs: u64,
    /// Packets for it that were malformed or not allowed, as with a TTL below 255 over one hop.
    pub discarded: u64,
}

/// An amount of traffic.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Volume {
    /// Packets.
    pub packets: u64,
    /// Their octets, without the port's own headers.
    pub bytes: u64,
}

/// One configured group.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GroupStatus {
    /// Its addresses.
    pub address: IpNet,
    /// The bits of each packet that is sent for one that enters here.
    pub bits: Vec<Vec<Bit>>,
    /// UDP in.
    pub listen: Option<SocketAddr>,
    /// UDP out.
    pub deliver: Option<SocketAddr>,
    /// Whether it goes to the routers that have a listener.
    #[serde(default)]
    pub joined: bool,
    /// Its payloads that entered the domain here.
    #[serde(default)]
    pub sent: Volume,
    /// Its payloads that left the domain here.
    #[serde(default)]
    pub delivered: Volume,
    /// Its payloads that were not sent, since they had no listener.
    #[serde(default)]
    pub unwanted: u64,
}

/// The listeners that have joined, in short.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JoinsStatus {
    /// The groups that this router asks the ingresses for.
    pub local_groups: u64,
    /// The groups that other routers ask for, each counted once for each router.
    pub remote_joins: u64,
    /// The joins that a limit has kept out.
    pub refused: u64,
    /// The ingresses that this router reports to.
    pub ingresses: Vec<String>,
    /// One for each interface and IP version.
    pub queriers: Vec<QuerierStatus>,
}

/// IGMP or MLD on one interface.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QuerierStatus {
    /// The TUN device or LAN.
    pub interface: String,
    /// `igmp` or `mld`.
    pub protocol: String,
    /// Whether this router is the querier, and so forwards.
    pub forwards: bool,
    /// The querier, if that is another router.
    pub other_querier: Option<IpAddr>,
    /// The groups with listeners there.
    pub groups: u64,
}

/// One group address that has listeners.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JoinedGroup {
    /// The address.
    pub group: IpAddr,
    /// The listeners on this router's interfaces.
    pub interfaces: Vec<Listeners>,
    /// The listeners at other routers. Only an ingress knows them.
    pub routers: Vec<Listeners>,
    /// Its payloads that entered the domain here, since it has had listeners.
    pub sent: Volume,
    /// Its payloads that left the domain here, likewise.
    pub delivered: Volume,
}

/// What the listeners in one place want of a group.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Listeners {
    /// The interface or router.
    pub at: String,
    /// Whether `sources` are the ones that they do not want.
    pub exclude: bool,
    /// Source addresses.
    pub sources: Vec<IpAddr>,
}

/// The daemon's counters.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Totals {
    /// Packets that entered the domain here.
    pub originated: u64,
    /// Payloads handed to applications.
    pub delivered: u64,
    /// Copies that took a backup.
    pub repaired: u64,
    /// Payloads that entered here and are longer than the safe MTU.
    #[serde(default)]
    pub over_safe_mtu: u64,
    /// Drops, with every reason.
    pub dropped: BTreeMap<String, u64>,
}
