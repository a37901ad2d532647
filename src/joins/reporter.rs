//! The egress's side of the join protocol. It sends each change once, and a digest of all its groups
//! at intervals. An ingress whose copy has another digest asks for all groups again.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use bierguard_codecs::join::{Body, Filter, MAX_SOURCES, Message, Record};

use super::{Transmit, hash};

/// The room for records in one message. The longest record fits, and so does any link's MTU.
const MAX_OCTETS: usize = 1050;
/// At most this many messages of records go out in each [`PACE`], so that no socket overflows.
const BURST: u8 = 8;
const PACE: Duration = Duration::from_millis(5);
/// After a start, the hosts get this long to report before the ingresses are told to forget a group.
const LEARNING: Duration = Duration::from_millis(1500);
const LOWEST: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);
const HIGHEST: IpAddr = IpAddr::V6(Ipv6Addr::from_bits(u128::MAX));

/// What this router's listeners want, and the ingresses that are to know it.
#[derive(Debug)]
pub struct Reporter {
    groups: BTreeMap<IpAddr, Filter>,
    digest: u64,
    changed: BTreeSet<IpAddr>,
    /// When each is forgotten.
    ingresses: BTreeMap<IpAddr, Instant>,
    /// The ingresses that are being sent all groups, and the address to go on from.
    resending: Option<(BTreeSet<IpAddr>, IpAddr)>,
    /// Those whose turn is next.
    waiting: BTreeSet<IpAddr>,
    learning_until: Instant,
    next_digest: Instant,
    burst_end: Instant,
    burst_left: u8,
}

impl Reporter {
    /// An egress with no listeners, which sends nothing until an ingress asks.
    pub fn new(now: Instant) -> Self {
        Self {
            groups: BTreeMap::new(),
            digest: 0,
            changed: BTreeSet::new(),
            ingresses: BTreeMap::new(),
            resending: None,
            waiting: BTreeSet::new(),
            learning_until: now + LEARNING,
            next_digest: now + LEARNING,
            burst_end: now,
            burst_left: 0,
        }
    }

    /// Sets what is wanted of a group. With too many sources for a record, every source is.
    pub fn set(&mut self, group: IpAddr, mut filter: Filter) {
        if filter.sources.len() > MAX_SOURCES {
            filter = Filter::ANY;
        }
        let before = self.groups.remove(&group).unwrap_or_default();
        if before != filter {
            self.digest = self.digest.wrapping_sub(hash(group, &before));
            self.digest = self.digest.wrapping_add(hash(group, &filter));
            if !self.ingresses.is_empty() {
                self.changed.insert(group);
            }
        }
        if !filter.is_empty() {
            self.groups.insert(group, filter);
        }
    }

    /// Whether anything of a group is wanted.
    pub fn wants(&self, group: IpAddr) -> bool {
        self.groups.contains_key(&group)
    }

    /// The number of groups that are wanted.
    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// The ingresses that it reports to.
    pub fn ingresses(&self) -> impl Iterator<Item = IpAddr> {
        self.ingresses.keys().copied()
    }

    /// Takes a message. The caller has checked that its sender is a router of the network.
    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        if !matches!(message.body, Body::Query | Body::Resend) {
            return;
        }
        let until = now + Duration::from_secs(message.hold_s.into());
        let is_new = self.ingresses.insert(message.sender, until).is_none();
        let is_served = (self.resending.iter()).any(|(to, _)| to.contains(&message.sender));
        if is_new || (message.body == Body::Resend && !is_served) {
            self.waiting.insert(message.sender);
        }
        if is_new && now < self.learning_until {
            self.changed.extend(self.groups.keys());
        }
    }

    /// The next message to send now. Call it until there is none.
    pub fn poll_transmit(&mut self, now: Instant, interval: Duration) -> Option<Transmit> {
        if self.ingresses.is_empty() {
            return None;
        }
        if now >= self.burst_end {
            self.burst_end = now + PACE;
            self.burst_left = BURST;
        }
        if self.burst_left == 0 {
            return None;
        }
        let is_digest_due = now >= self.next_digest;
        let transmit = if !self.changed.is_empty() {
            self.change()
        } else if is_digest_due {
            self.next_digest = now + interval;
            self.ingresses.retain(|_, until| *until > now);
            let ingresses = &self.ingresses;
            self.waiting.retain(|to| ingresses.contains_key(to));
            if ingresses.is_empty() {
                self.resending = None;
                return None;
            }
            let digest = self.digest;
            self.to_all(Body::Digest { digest })
        } else if now >= self.learning_until {
            self.range()?
        } else {
            return None;
        };
        self.burst_left -= 1;
        Some(transmit)
    }

    /// When [`poll_transmit`](Self::poll_transmit) is due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let due = if !self.changed.is_empty() {
            self.burst_end
        } else if self.resending.is_some() || !self.waiting.is_empty() {
            self.learning_until
        } else {
            self.next_digest
        };
        (!self.ingresses.is_empty()).then(|| due.max(self.burst_end))
    }

    fn to_all(&self, body: Body) -> Transmit {
        let to = Some(self.ingresses().collect());
        Transmit { to, body }
    }

    fn change(&mut self) -> Transmit {
        let (records, _) = self.fill(self.changed.iter().copied());
        for record in &records {
            self.changed.remove(&record.group);
        }
        self.to_all(Body::Change { records })
    }

    /// The next part of all groups. The ranges of the parts leave no gap.
    fn range(&mut self) -> Option<Transmit> {
        let (to, first) = match self.resending.take() {
            Some(resending) => resending,
            None if self.waiting.is_empty() => return None,
            None => (std::mem::take(&mut self.waiting), LOWEST),
        };
        let (records, rest) = self.fill(self.groups.range(first..).map(|(&group, _)| group));
        self.resending = rest.map(|next| (to.clone(), next));
        let last = rest.map_or(HIGHEST, previous);
        Some(Transmit {
            to: Some(to),
            body: Body::Range {
                first,
                last,
                records,
            },
        })
    }

    /// The records of as many groups as fit a message, and the first group that does not.
    fn fill(&self, groups: impl Iterator<Item = IpAddr>) -> (Vec<Record>, Option<IpAddr>) {
        let (mut records, mut octets) = (Vec::new(), 0);
        for group in groups {
            let filter = self.groups.get(&group).cloned().unwrap_or_default();
            let record = Record { group, filter };
            octets += record.to_bytes().len();
            if octets > MAX_OCTETS {
                return (records, Some(group));
            }
            records.push(record);
        }
        (records, None)
    }
}

/// The address before a group's.
fn previous(group: IpAddr) -> IpAddr {
    match group {
        IpAddr::V4(group) => Ipv4Addr::from_bits(group.to_bits().saturating_sub(1)).into(),
        IpAddr::V6(group) => Ipv6Addr::from_bits(group.to_bits().saturating_sub(1)).into(),
    }
}
