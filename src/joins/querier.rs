//! The router's side of IGMPv3 (RFC 3376) or MLDv2 (RFC 3810) on one link, with hosts of the version
//! before, and with the rules of RFC 4604 for source-specific groups.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierguard_codecs::join::{Filter, MAX_SOURCES};
use bierguard_codecs::membership::{Message, Packet, Query, RecordKind};

use super::is_routable;
use super::record::{GroupRecord, Timers};

const ROBUSTNESS: u8 = 2;
const MAX_RESPONSE: Duration = Duration::from_secs(10);
/// The first queries ask for quick answers, since a restart has lost all listeners.
const STARTUP_RESPONSE: Duration = Duration::from_millis(500);
const STARTUP_INTERVAL: Duration = Duration::from_secs(1);
/// How long a new router waits for the link's querier to object, before it forwards.
const ELECTION: Duration = Duration::from_millis(300);
/// The least time between General Queries.
const MIN_SPACING: Duration = Duration::from_millis(100);

/// The timers and the limit of a [`Querier`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The time between General Queries: at least a second.
    pub query_interval: Duration,
    /// A group goes on for twice this long after its last listener has left.
    pub last_member_interval: Duration,
    /// The most entries, where each group is one and each of its sources another.
    pub limit: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            query_interval: Duration::from_secs(10),
            last_member_interval: Duration::from_secs(1),
            limit: 32_768,
        }
    }
}

/// The listeners of one IP version on one link.
#[derive(Debug)]
pub struct Querier {
    address: IpAddr,
    settings: Settings,
    groups: BTreeMap<IpAddr, GroupRecord>,
    deadlines: BTreeSet<(Instant, IpAddr)>,
    entries: usize,
    refused: u64,
    other: Option<OtherQuerier>,
    election_until: Option<Instant>,
    startup_queries: u8,
    last_general: Instant,
    next_general: Instant,
    queries: VecDeque<Query>,
    changed: BTreeSet<IpAddr>,
}

/// The router that has won the election, whose variables all others use (RFC 3376 section 4.1.6).
#[derive(Clone, Copy, Debug)]
struct OtherQuerier {
    address: IpAddr,
    until: Instant,
    robustness: u8,
    interval: Duration,
}

impl Querier {
    /// A router that has `address` on the link. Its IP version selects IGMP or MLD.
    pub fn new(address: IpAddr, settings: Settings, now: Instant) -> Self {
        Self {
            address,
            settings,
            groups: BTreeMap::new(),
            deadlines: BTreeSet::new(),
            entries: 0,
            refused: 0,
            other: None,
            election_until: Some(now + ELECTION),
            startup_queries: ROBUSTNESS,
            last_general: now,
            next_general: now,
            queries: VecDeque::new(),
            changed: BTreeSet::new(),
        }
    }

    /// Changes the settings. The listeners stay.
    pub fn configure(&mut self, settings: Settings) {
        self.settings = settings;
        let sooner = self.last_general + settings.query_interval;
        self.next_general = self.next_general.min(sooner);
    }

    /// This router's address.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// The link's querier, if that is another router.
    pub fn other_querier(&self) -> Option<IpAddr> {
        self.other.map(|other| other.address)
    }

    /// Whether this router forwards for the link. Only its querier does, so that no host gets a
    /// packet twice.
    pub fn is_forwarder(&self) -> bool {
        self.other.is_none() && self.election_until.is_none()
    }

    /// What the link's listeners want of a group.
    pub fn filter(&self, group: IpAddr) -> Filter {
        let record = self.groups.get(&group);
        record.map(GroupRecord::filter).unwrap_or_default()
    }

    /// The groups that have listeners.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = IpAddr> {
        self.groups.keys().copied()
    }

    /// How often a report asked for more than the limits allow.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// Takes a packet from the link. One of the other IP version, or from farther away, is ignored.
    pub fn handle_packet(&mut self, now: Instant, packet: &Packet) {
        let is_from_link = match packet.source {
            IpAddr::V4(_) => self.address.is_ipv4(),
            // A host whose address is still tentative sends from none (RFC 3810 section 5.2.13).
            IpAddr::V6(source) => {
                self.address.is_ipv6()
                    && (source.is_unicast_link_local() || source.is_unspecified())
            }
        };
        if !is_from_link || packet.ttl != 1 {
            return;
        }
        match &packet.message {
            Message::Query(query) => self.handle_query(now, packet.source, query),
            Message::Report(records) => {
                for record in records {
                    self.handle_record(now, record.kind, record.group, &record.sources);
                }
            }
            &Message::OldReport(group) if !is_source_specific(group) => {
                self.handle_record(now, RecordKind::IsExclude, group, &[]);
                let until = self.timers(now).membership;
                if let Some(record) = self.groups.get_mut(&group) {
                    record.old_host_until = Some(until);
                }
            }
            &Message::Leave(group) if !is_source_specific(group) => {
                self.handle_record(now, RecordKind::ToInclude, group, &[]);
            }
            _ => {}
        }
    }

    fn handle_query(&mut self, now: Instant, source: IpAddr, query: &Query) {
        // A snooping switch queries from no address, and takes no part in the election.
        if source.is_unspecified() || source == self.address {
            return;
        }
        if source > self.address {
            // Answer at once, so that the newcomer yields before it forwards anything.
            if self.other.is_none() {
                self.next_general = self.next_general.min(self.last_general + MIN_SPACING);
            }
            return;
        }
        let robustness = match query.robustness {
            0 => ROBUSTNESS,
            given => given,
        };
        let interval = match query.interval {
            // An older querier does not say, so it may use the default of RFC 3376 section 8.2.
            Duration::ZERO => Duration::from_secs(125),
            given => given,
        };
        self.other = Some(OtherQuerier {
            address: source,
            until: now + interval * robustness.into() + response_time(interval) / 2,
            robustness,
            interval,
        });
        self.startup_queries = 0;
        if let Some(group) = query.group.filter(|_| !query.suppress) {
            let until = now + query.max_response * robustness.into();
            self.edit(now, group, |record| record.lower(&query.sources, until));
        }
    }

    fn handle_record(&mut self, now: Instant, kind: RecordKind, group: IpAddr, given: &[IpAddr]) {
        let excludes = matches!(kind, RecordKind::IsExclude | RecordKind::ToExclude);
        if !is_routable(group) || (excludes && is_source_specific(group)) {
            return;
        }
        let known = self.groups.get(&group);
        // An older host cannot object to a source being cut (RFC 3376 section 7.3.2).
        let has_old_host = known.is_some_and(|record| record.old_host_until > Some(now));
        let given = match kind {
            RecordKind::Block if has_old_host || known.is_none() => return,
            RecordKind::ToExclude if has_old_host => &[],
            _ if known.is_none() && !excludes && given.is_empty() => return,
            _ => given,
        };

        let free = self.settings.limit.saturating_sub(self.entries);
        let Some(free) = free.checked_sub(known.is_none().into()) else {
            self.refused += 1;
            return;
        };
        let room = free.min(MAX_SOURCES - known.map_or(0, GroupRecord::source_count));
        let (mut listed, new): (BTreeSet<IpAddr>, BTreeSet<IpAddr>) = given
            .iter()
            .partition(|source| known.is_some_and(|record| record.has_source(source)));
        self.refused += u64::from(new.len() > room);
        listed.extend(new.into_iter().take(room));
        let timers = self.timers(now);
        self.edit(now, group, |record| record.apply(kind, &listed, &timers));
    }

    /// Changes a group's record, runs its timers, and keeps the indexes in step.
    fn edit(&mut self, now: Instant, group: IpAddr, change: impl FnOnce(&mut GroupRecord)) {
        let timers = self.timers(now);
        let record = self.groups.entry(group).or_default();
        let size = |record: &GroupRecord| record.source_count() + usize::from(!record.is_empty());
        let before = record.filter();
        self.entries -= size(record);
        if let Some(deadline) = record.deadline() {
            self.deadlines.remove(&(deadline, group));
        }

        record.expire(now);
        change(record);
        record.expire(now);
        let queries = record.take_queries(group, &timers);
        if timers.is_querier {
            self.queries.extend(queries);
        }

        self.entries += size(record);
        if record.filter() != before {
            self.changed.insert(group);
        }
        match record.deadline().filter(|_| !record.is_empty()) {
            Some(deadline) => _ = self.deadlines.insert((deadline, group)),
            None => _ = self.groups.remove(&group),
        }
    }

    fn timers(&self, now: Instant) -> Timers {
        let own = (ROBUSTNESS, self.settings.query_interval);
        let (robustness, interval) =
            (self.other).map_or(own, |other| (other.robustness, other.interval));
        Timers {
            now,
            membership: now + interval * robustness.into() + response_time(interval),
            last_member_interval: self.settings.last_member_interval,
            count: robustness,
            is_querier: self.other.is_none(),
        }
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.election_until.take_if(|until| *until <= now);
        if self.other.take_if(|other| other.until <= now).is_some() {
            // Listeners were last asked two intervals ago, and are about to time out.
            self.startup_queries = ROBUSTNESS;
            self.next_general = now;
        }
        while let Some(&(_, group)) = self.deadlines.first().filter(|(due, _)| *due <= now) {
            self.edit(now, group, |_| ());
        }
        if self.other.is_none() && self.next_general <= now {
            let usual = self.settings.query_interval;
            let max_response = match self.startup_queries {
                0 => response_time(usual),
                _ => STARTUP_RESPONSE,
            };
            self.queries.push_back(Query {
                max_response,
                ..Query::default()
            });
            self.startup_queries = self.startup_queries.saturating_sub(1);
            self.last_general = now;
            self.next_general = match self.startup_queries {
                0 => now + usual,
                _ => now + STARTUP_INTERVAL,
            };
        }
    }

    /// The next query to send. Call it until there is none.
    pub fn poll_transmit(&mut self) -> Option<Query> {
        Some(Query {
            robustness: ROBUSTNESS,
            interval: self.settings.query_interval,
            ..self.queries.pop_front()?
        })
    }

    /// The next group whose [`filter`](Self::filter) has changed.
    pub fn poll_change(&mut self) -> Option<IpAddr> {
        self.changed.pop_first()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is due.
    pub fn poll_timeout(&self) -> Instant {
        let role = self.other.map_or(self.next_general, |other| other.until);
        let group = self.deadlines.first().map(|&(due, _)| due);
        let others = group.into_iter().chain(self.election_until);
        others.fold(role, Instant::min)
    }
}

/// The Query Response Interval that goes with a Query Interval.
fn response_time(interval: Duration) -> Duration {
    MAX_RESPONSE.min(interval / 2)
}

/// 232.0.0.0/8 and ff3x::/32 (RFC 4604 section 1).
fn is_source_specific(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => group.octets()[0] == 232,
        IpAddr::V6(group) => matches!(group.segments(), [0xFF30..=0xFF3F, 0, ..]),
    }
}
