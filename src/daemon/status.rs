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
}

/// The adjacency with the local speaker.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IgpStatus {
    /// The speaker's system ID or router ID, while the adjacency is up.
    pub speaker: Option<String>,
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
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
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
    /// Drops, with every reason.
    pub dropped: BTreeMap<String, u64>,
}
