//! Ties each station to a router.
//!
//! The caller's word comes first, then hellos, BFR-prefixes and the labels that only one router
//! advertises. What is left is inferred from the paths of packets. Where two routers fit equally
//! well, the station stays unknown.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_spf::model::RouterIx;
use foldhash::HashMap;

use super::channel::{Address, Channel, Station};
use super::keepalives::Keepalives;
use super::report::Identification;
use super::survey::{ChannelSurvey, Outline, Sample};
use super::tables::{History, Set, Tables, bfir_id};
use super::timeline::Node;

/// A label that more routers advertise says nothing about its receiver.
const MAX_OWNERS: usize = 16;

/// The stations that are tied to a router.
#[derive(Default)]
pub(super) struct Stations(HashMap<Station, (Node, Identification)>);

impl Stations {
    pub fn get(&self, station: Station) -> Option<(Node, Identification)> {
        self.0.get(&station).copied()
    }

    pub fn node(&self, station: Station) -> Option<Node> {
        Some(self.get(station)?.0)
    }

    /// Whether a channel is a tunnel from one BFR-prefix to another.
    pub fn is_routed(&self, channel: Channel) -> bool {
        let is_prefix = |end| {
            self.get(end)
                .is_some_and(|(_, how)| how == Identification::Prefix)
        };
        is_prefix(channel.from) && is_prefix(channel.to)
    }

    /// The first claim for a station holds.
    pub fn claim(&mut self, station: Station, node: Node, how: Identification) {
        self.0.entry(station).or_insert((node, how));
    }

    pub fn identify(
        &mut self,
        history: &History,
        keepalives: &Keepalives,
        channels: &HashMap<Channel, ChannelSurvey>,
    ) {
        self.by_hellos(history, keepalives);
        for snapshot in &history.timeline.snapshots {
            for (ix, router) in snapshot.network.router_ixs().zip(&snapshot.network.routers) {
                if let Some(prefix) = router.prefix {
                    let station = Station::Named(Address::Ip(prefix.addr()));
                    self.claim(station, snapshot.node(ix), Identification::Prefix);
                }
            }
        }
        let mut channels = Vec::from_iter(channels);
        channels.sort_by_key(|(_, survey)| survey.order);
        self.by_labels(history, &channels);
        loop {
            let known = self.0.len();
            for &(&channel, survey) in &channels {
                self.by_traffic(history, channel, survey);
            }
            if self.0.len() == known {
                return;
            }
        }
    }

    fn by_hellos(&mut self, history: &History, keepalives: &Keepalives) {
        let mut senders: BTreeMap<Address, BTreeSet<Node>> = BTreeMap::new();
        for source in keepalives.hellos.keys() {
            let node = history.timeline.roster.find(&source.router);
            senders.entry(source.address).or_default().extend(node);
        }
        for (address, nodes) in senders {
            if let [node] = Vec::from_iter(nodes)[..] {
                self.claim(Station::Named(address), node, Identification::Hello);
            }
        }
    }

    fn by_labels(&mut self, history: &History, channels: &[(&Channel, &ChannelSurvey)]) {
        let mut votes: BTreeMap<Station, BTreeMap<Node, u64>> = BTreeMap::new();
        for (channel, survey) in channels {
            for sample in &survey.samples {
                let Some(tables) = history.at(sample.time) else {
                    continue;
                };
                let owners = Vec::from_iter(tables.owners(sample.framing, sample.top).take(2));
                if let [(owner, _)] = owners[..]
                    && self.node(channel.from) != Some(tables.node(owner))
                    && !is_unswapped(sample)
                {
                    let votes = votes.entry(channel.to).or_default();
                    *votes.entry(tables.node(owner)).or_default() += sample.count;
                }
            }
        }
        for (station, votes) in votes {
            if let [node] = best(votes)[..] {
                self.claim(station, node, Identification::Label);
            }
        }
    }

    fn by_traffic(&mut self, history: &History, channel: Channel, survey: &ChannelSurvey) {
        if self.get(channel.from).is_some() && self.get(channel.to).is_some() {
            return;
        }
        let mut votes: BTreeMap<(Node, Node), u64> = BTreeMap::new();
        for sample in &survey.samples {
            let Some((tables, outline)) = history.at(sample.time).zip(sample.outline.as_ref())
            else {
                continue;
            };
            for (from, to) in self.candidates(tables, sample, outline) {
                let score = self.score(tables, sample, outline, from, to);
                let key = (tables.node(from), tables.node(to));
                *votes.entry(key).or_default() += score * sample.count;
            }
        }
        let (senders, receivers): (BTreeSet<_>, BTreeSet<_>) = best(votes).into_iter().unzip();
        for (station, nodes) in [(channel.from, senders), (channel.to, receivers)] {
            if let [node] = Vec::from_iter(nodes)[..] {
                self.claim(station, node, Identification::Traffic);
            }
        }
    }

    fn router(&self, tables: &Tables, station: Station) -> Option<RouterIx> {
        tables.router(self.node(station)?)
    }

    /// The pairs of neighbours that a sample may have travelled between.
    fn candidates(
        &self,
        tables: &Tables,
        sample: &Sample,
        outline: &Outline,
    ) -> BTreeSet<(RouterIx, RouterIx)> {
        let known = [outline.channel.from, outline.channel.to].map(|end| self.router(tables, end));
        let mut ends = Vec::from_iter(known.into_iter().flatten());
        if ends.is_empty() {
            let owners = tables.owners(sample.framing, sample.top).take(MAX_OWNERS);
            ends.extend(owners.map(|(owner, _)| owner));
            let earlier = sample.earlier.iter();
            ends.extend(earlier.filter_map(|old| self.router(tables, old.channel.to)));
            let domain = set_of(tables, outline).and_then(|set| tables.domain(set));
            ends.extend(domain.and_then(|domain| domain.bfer(outline.header.bfir_id.into())));
        }
        let mut pairs = BTreeSet::new();
        for end in ends {
            for neighbor in tables.neighbors(end) {
                pairs.extend([(end, neighbor), (neighbor, end)]);
            }
        }
        pairs.retain(|&(from, to)| {
            known[0].is_none_or(|known| known == from) && known[1].is_none_or(|known| known == to)
        });
        pairs
    }

    /// How well a sample fits a link. What the frames show weighs more than what the tables expect,
    /// so that a wrong packet is not explained away.
    fn score(
        &self,
        tables: &Tables,
        sample: &Sample,
        outline: &Outline,
        from: RouterIx,
        to: RouterIx,
    ) -> u64 {
        let set = set_of(tables, outline);
        let domain = set.and_then(|set| tables.domain(set));
        let is_te = set
            .zip(domain)
            .is_some_and(|(set, domain)| domain.te_set(set.si).is_some());
        let ttl = outline.header.bift_id.ttl;
        let arrived = sample.earlier.iter();
        let arrived = arrived.filter(|old| self.router(tables, old.channel.to) == Some(from));
        // An inner header tells only of the router that it is for.
        let arrived = arrived.filter(|old| {
            !old.is_inner
                || tables
                    .set_at(from, old.encapsulation, old.header.bift_id.label)
                    .is_some()
        });
        let lineage = arrived.map(|old| {
            let is_one_hop = old.header.bift_id.ttl.checked_sub(1) == Some(ttl);
            let shares_bits = !is_te && old.bits.meets(&outline.bits);
            1 + 6 * u64::from(is_one_hop) + 4 * u64::from(shares_bits)
        });
        let is_ingress =
            domain.is_some_and(|domain| bfir_id(domain, from) == outline.header.bfir_id);
        let is_expected = set.is_some_and(|set| is_expected(tables, set, outline, from, to));
        let path =
            lineage.max().unwrap_or(0) + 2 * u64::from(is_ingress) + 3 * u64::from(is_expected);

        let has_bift_id = tables.set_at(to, sample.framing, sample.top).is_some();
        let has_label = has_bift_id || tables.labels.segment(to, sample.top).is_some();
        path + if has_label && path > 0 { 8 } else { 0 }
    }
}

/// The keys with the most votes, if they have any.
fn best<K>(votes: BTreeMap<K, u64>) -> Vec<K> {
    let most = votes.values().copied().max().filter(|&most| most > 0);
    let best = votes.into_iter().filter(|&(_, count)| Some(count) == most);
    best.map(|(key, _)| key).collect()
}

/// Whether the packet had the same label one hop earlier, so that it names the sender.
fn is_unswapped(sample: &Sample) -> bool {
    sample.outline.as_ref().is_some_and(|outline| {
        let new = outline.header.bift_id;
        sample.earlier.iter().any(|earlier| {
            let old = earlier.header.bift_id;
            let is_one_hop = old.ttl.checked_sub(1) == Some(new.ttl);
            old.label == new.label && is_one_hop && earlier.bits.meets(&outline.bits)
        })
    })
}

/// The set of a packet, by whoever advertises its BIFT-id, or else the first one.
fn set_of(tables: &Tables, outline: &Outline) -> Option<Set> {
    let mut owners = tables.owners(outline.encapsulation, outline.header.bift_id.label);
    let first_set = || {
        let sub_domain = tables.snapshot.network.sub_domains.first()?.id;
        let (bsl, si) = (outline.header.bsl, Default::default());
        Some(Set {
            sub_domain,
            bsl,
            si,
        })
    };
    owners.next().map(|(_, set)| set).or_else(first_set)
}

/// Whether the tables send such a packet over this link while nothing has failed.
fn is_expected(tables: &Tables, set: Set, outline: &Outline, from: RouterIx, to: RouterIx) -> bool {
    let Some(domain) = tables.domain(set) else {
        return false;
    };
    let mut bits = outline.bits.bits(set.si);
    if let Some(te) = domain.te_set(set.si) {
        let acts = |router| {
            let mut adjacencies = te.adjacencies_of(router).iter();
            adjacencies.any(|adjacency| outline.bits.get(te.offset(adjacency.bit)))
        };
        return te.arcs_from(from).iter().any(|arc| arc.to() == to) && !acts(from) && acts(to);
    }
    let ingress = domain.bfer(outline.header.bfir_id.into()).unwrap_or(from);
    bits.all(|bit| {
        let bfer = domain.bfer(bit);
        bfer.is_some_and(|bfer| tables.is_on_path([ingress, from, to, bfer]))
    })
}
