//! The ingress's side of the join protocol: a copy of what each egress's listeners want.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use bierguard_codecs::join::{Body, Filter, Message, Record};

use super::{Transmit, hash, is_routable};

/// An egress whose groups did not all fit is not asked for them again for this long.
const BACK_OFF: Duration = Duration::from_secs(30);

/// The listeners at all egresses.
#[derive(Debug)]
pub struct Registry {
    egresses: BTreeMap<IpAddr, Egress>,
    /// Each group with each egress that wants it.
    index: BTreeSet<(IpAddr, IpAddr)>,
    entries: usize,
    limit: usize,
    refused: u64,
    next_query: Instant,
    /// The egresses whose digest is not that of their copy here.
    differing: BTreeSet<IpAddr>,
    changed: BTreeSet<IpAddr>,
}

#[derive(Debug, Default)]
struct Egress {
    groups: BTreeMap<IpAddr, Filter>,
    digest: u64,
    until: Option<Instant>,
    backs_off_until: Option<Instant>,
}

impl Registry {
    /// It keeps at most `limit` entries: one for each group of each egress, and one for each source.
    pub fn new(limit: usize, now: Instant) -> Self {
        Self {
            egresses: BTreeMap::new(),
            index: BTreeSet::new(),
            entries: 0,
            limit,
            refused: 0,
            next_query: now,
            differing: BTreeSet::new(),
            changed: BTreeSet::new(),
        }
    }

    /// The egresses that want something of a group.
    pub fn listeners(&self, group: IpAddr) -> impl Iterator<Item = (IpAddr, &Filter)> {
        let from = self.index.range((group, Ipv4Addr::UNSPECIFIED.into())..);
        let pairs = from.take_while(move |(other, _)| *other == group);
        pairs.filter_map(|(group, at)| Some((*at, self.egresses.get(at)?.groups.get(group)?)))
    }

    /// Each group, once for each egress that wants it.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = IpAddr> {
        self.index.iter().map(|&(group, _)| group)
    }

    /// Whether an egress has been heard, and is not forgotten yet.
    pub fn knows(&self, egress: IpAddr) -> bool {
        self.egresses.contains_key(&egress)
    }

    /// The number of records that the limit has kept out.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// Takes a message. The caller has checked that its sender is a router of the network. If that
    /// falls silent, its groups are kept for `grace` beyond its hold time.
    pub fn handle_message(&mut self, now: Instant, message: &Message, grace: Duration) {
        if matches!(message.body, Body::Query | Body::Resend) {
            return;
        }
        let sender = message.sender;
        let egress = self.egresses.entry(sender).or_default();
        egress.until = Some(now + Duration::from_secs(message.hold_s.into()) + grace);
        let records = match &message.body {
            &Body::Digest { digest } => {
                if digest != egress.digest && egress.backs_off_until <= Some(now) {
                    self.differing.insert(sender);
                }
                return;
            }
            Body::Change { records } => records,
            Body::Range {
                first,
                last,
                records,
            } if first <= last => {
                let listed = BTreeSet::from_iter(records.iter().map(|record| record.group));
                let known = egress.groups.range(first..=last).map(|(&group, _)| group);
                for group in Vec::from_iter(known.filter(|group| !listed.contains(group))) {
                    self.set(now, sender, group, &Filter::default());
                }
                records
            }
            _ => return,
        };
        for Record { group, filter } in records {
            self.set(now, sender, *group, filter);
        }
    }

    fn set(&mut self, now: Instant, sender: IpAddr, group: IpAddr, filter: &Filter) {
        let Some(egress) = self.egresses.get_mut(&sender) else {
            return;
        };
        let none = Filter::default();
        let before = egress.groups.get(&group).unwrap_or(&none);
        if before == filter || !is_routable(group) {
            return;
        }
        let size = |filter: &Filter| filter.sources.len() + usize::from(!filter.is_empty());
        let entries = self.entries - size(before) + size(filter);
        if entries > self.limit {
            self.refused += 1;
            egress.backs_off_until = Some(now + BACK_OFF);
            return;
        }
        self.entries = entries;
        egress.digest = egress.digest.wrapping_sub(hash(group, before));
        egress.digest = egress.digest.wrapping_add(hash(group, filter));
        if filter.is_empty() {
            egress.groups.remove(&group);
            self.index.remove(&(group, sender));
        } else {
            egress.groups.insert(group, filter.clone());
            self.index.insert((group, sender));
        }
        self.changed.insert(group);
    }

    /// The next message to send now. Call it until there is none. It also forgets silent egresses.
    pub fn poll_transmit(&mut self, now: Instant, interval: Duration) -> Option<Transmit> {
        if !self.differing.is_empty() {
            return Some(Transmit {
                to: Some(std::mem::take(&mut self.differing)),
                body: Body::Resend,
            });
        }
        if now < self.next_query {
            return None;
        }
        self.next_query = now + interval;
        let is_silent = |_: &IpAddr, egress: &mut Egress| egress.until <= Some(now);
        for (sender, egress) in self.egresses.extract_if(.., is_silent) {
            for (group, filter) in egress.groups {
                self.entries -= 1 + filter.sources.len();
                self.index.remove(&(group, sender));
                self.changed.insert(group);
            }
        }
        Some(Transmit {
            to: None,
            body: Body::Query,
        })
    }

    /// The next group whose [`listeners`](Self::listeners) have changed.
    pub fn poll_change(&mut self) -> Option<IpAddr> {
        self.changed.pop_first()
    }

    /// When [`poll_transmit`](Self::poll_transmit) is due.
    pub fn poll_timeout(&self) -> Instant {
        self.next_query
    }
}
