//! Ties each station to a router.
//!
//! The caller's word comes first, then hellos, BFR-prefixes and the labels that only one router
//! advertises. What is left is inferred from the paths of packets. Where two routers fit equally
//! well, the station stays unknown.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_spf::model::RouterIx;
use foldhash::HashMap;

use super::channel::{Address, Channel, Station};
use super::clues::Clues;
use super::keepalives::Keepalives;
use super::report::Identification;
use super::survey::{ChannelSurvey, Sample};
use super::tables::{History, Tables};
use super::timeline::Node;

/// By how much of a [`Clues`] score one router has to lead, from a clear case to the least that counts.
const MARGINS: [u64; 3] = [8, 4, 2];
/// The address of the first router in the capture of a trace.
const FIRST_TRACE_ADDRESS: Address = Address::Mac([2, 0, 0, 0, 0, 1]);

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
        self.by_numbering(history, &channels);
        // Each clear case may decide others, so the clear ones go first.
        for margin in MARGINS {
            loop {
                let known = self.0.len();
                channels
                    .iter()
                    .for_each(|&channel| self.by_traffic(history, channel, margin));
                if self.0.len() == known {
                    break;
                }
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

    /// Simulations and test beds often number their routers' addresses in the order of the network.
    /// That is taken to be so if it agrees with every known address, and puts each channel on a link.
    fn by_numbering(
        &mut self,
        history: &History,
        channels: &[(&Channel, &ChannelSurvey)],
    ) -> Option<()> {
        let tables = history.at(channels.first()?.1.samples.first()?.time)?;
        let on_links = channels
            .iter()
            .filter(|(channel, _)| !self.is_routed(**channel));
        let on_links = Vec::from_iter(on_links.map(|(channel, _)| [channel.from, channel.to]));
        let number = |station: Station| match station {
            Station::Named(address) => Some(address.number()),
            _ => None,
        };
        let known = on_links
            .iter()
            .flatten()
            .filter_map(|&station| Some((station, self.router(tables, station)?)));
        let firsts =
            known.map(|(station, router)| number(station)?.checked_sub(router.index() as u128));
        let first = match Vec::from_iter(BTreeSet::from_iter(firsts))[..] {
            [] => FIRST_TRACE_ADDRESS.number(),
            [first] => first?,
            _ => return None,
        };
        let router = |station| {
            let index = usize::try_from(number(station)?.checked_sub(first)?).ok()?;
            (index < tables.snapshot.network.routers.len()).then(|| RouterIx::new(index))
        };
        let mut claims = Vec::new();
        for ends in on_links {
            let [from, to] = [router(ends[0])?, router(ends[1])?];
            tables.neighbors(from).contains(&to).then_some(())?;
            claims.extend(ends.into_iter().zip([from, to]));
        }
        for (station, router) in claims {
            self.claim(station, tables.node(router), Identification::Numbering);
        }
        Some(())
    }

    /// Claims each end of a channel for the router that fits better than any other by `margin`.
    fn by_traffic(
        &mut self,
        history: &History,
        (channel, survey): (&Channel, &ChannelSurvey),
        margin: u64,
    ) {
        if self.get(channel.from).is_some() && self.get(channel.to).is_some() {
            return;
        }
        let mut scores: BTreeMap<[Node; 2], u64> = BTreeMap::new();
        let (mut frames, mut undecided) = (0, 0);
        for sample in &survey.samples {
            if let Some(clues) = history
                .at(sample.time)
                .and_then(|tables| Clues::new(self, tables, sample))
            {
                frames += sample.count;
                undecided += sample.count * u64::from(clues.awaits_parent());
                for (ends, score) in clues.scores() {
                    *scores.entry(ends).or_default() += score * sample.count;
                }
            }
        }
        if self.get(channel.from).is_none() && 2 * undecided > frames {
            return;
        }
        let Some((best, &most)) = scores.iter().max_by_key(|&(_, score)| score) else {
            return;
        };
        for (end, station) in [channel.from, channel.to].into_iter().enumerate() {
            let rivals = scores.iter().filter(|(ends, _)| ends[end] != best[end]);
            if most - rivals.map(|(_, &score)| score).max().unwrap_or(0) >= margin * frames {
                self.claim(station, best[end], Identification::Traffic);
            }
        }
    }

    pub fn router(&self, tables: &Tables, station: Station) -> Option<RouterIx> {
        tables.router(self.node(station)?)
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
