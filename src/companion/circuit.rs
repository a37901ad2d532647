//! What both IGPs keep for each point-to-point circuit.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::time::Duration;

use bierguard_codecs::Recency;
use ipnet::Ipv4Net;

use super::{RETRANSMIT, Settings};

/// One interface, with the neighbour `P` on it. `K` names an LSP or LSA, and `A` acknowledges one.
#[derive(Debug)]
pub(super) struct Circuit<P, K, A> {
    pub address: Option<Ipv4Net>,
    pub link_local: Option<Ipv6Addr>,
    pub mtu: u16,
    /// False while failure detection has the neighbour down. An edge router then does not list it.
    pub is_usable: bool,
    pub peer: Option<P>,
    pub retransmissions: Retransmissions<K>,
    pub acknowledgements: Vec<A>,
}

impl<P, K, A> Circuit<P, K, A> {
    /// The circuits of these settings, each with their addresses and MTU to begin with.
    pub fn all(settings: &Settings) -> Vec<Self> {
        let count = settings
            .edge
            .as_ref()
            .map_or(1, |edge| edge.circuits.max(1));
        let circuit = |_| Self {
            address: settings.address,
            link_local: settings.link_local,
            mtu: settings.mtu,
            is_usable: true,
            peer: None,
            retransmissions: Retransmissions(BTreeMap::new()),
            acknowledgements: Vec::new(),
        };
        (0..count).map(circuit).collect()
    }

    /// Forgets what was owed to the neighbour.
    pub fn clear(&mut self) {
        self.retransmissions.0.clear();
        self.acknowledgements.clear();
    }
}

/// The circuits to advertise, of those with an adjacency: the usable ones, or all if none is.
pub(super) fn advertised<P, K, A>(
    circuits: &[Circuit<P, K, A>],
    is_adjacent: impl Fn(&P) -> bool,
) -> Vec<(&Circuit<P, K, A>, &P)> {
    let with_peers = circuits
        .iter()
        .filter_map(|circuit| Some((circuit, circuit.peer.as_ref()?)));
    let mut adjacent = Vec::from_iter(with_peers.filter(|(_, peer)| is_adjacent(peer)));
    if adjacent.iter().any(|(circuit, _)| circuit.is_usable) {
        adjacent.retain(|(circuit, _)| circuit.is_usable);
    }
    adjacent
}

/// What a neighbour has yet to acknowledge, each with the time to send it: the SRMflags of ISO
/// 10589, and the link state retransmission list of RFC 2328.
#[derive(Debug)]
pub(super) struct Retransmissions<K>(BTreeMap<K, Duration>);

impl<K: Copy + Ord> Retransmissions<K> {
    /// Sends a new instance at once.
    pub fn flood(&mut self, key: K) {
        self.0.insert(key, Duration::ZERO);
    }

    /// Sends the stored instance, unless that is under way.
    pub fn offer(&mut self, key: K) {
        self.0.entry(key).or_default();
    }

    /// Notes the instance that the neighbour has. Returns whether ours is newer.
    pub fn compare(&mut self, key: K, ours: Option<Recency>, theirs: Recency) -> bool {
        let is_newer = ours.is_some_and(|ours| ours.is_newer_than(theirs));
        if !is_newer {
            self.0.remove(&key);
        }
        is_newer
    }

    pub fn contains(&self, key: K) -> bool {
        self.0.contains_key(&key)
    }

    pub fn keys(&self) -> impl Iterator<Item = K> {
        self.0.keys().copied()
    }

    /// What is to be sent now. What no longer `exists` is dropped.
    pub fn take_due(&mut self, now: Duration, exists: impl Fn(K) -> bool) -> Vec<K> {
        let mut due = Vec::new();
        self.0.retain(|&key, at| {
            if *at > now {
                return true;
            }
            *at = now + RETRANSMIT;
            due.extend(exists(key).then_some(key));
            due.last() == Some(&key)
        });
        due
    }
}
