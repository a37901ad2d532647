//! What a router knows of one group on one link: the tables of RFC 3376 section 6.4, which are also
//! those of RFC 3810 section 7.4.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierguard_codecs::join::Filter;
use bierguard_codecs::membership::{Query, RecordKind};

#[derive(Debug, Default)]
pub struct GroupRecord {
    /// The group timer. It runs only in EXCLUDE mode.
    exclude_until: Option<Instant>,
    sources: BTreeMap<IpAddr, Source>,
    /// The Older Host Present timer.
    pub old_host_until: Option<Instant>,
    /// Group-Specific Queries that are still to be sent.
    queries_left: u8,
    next_query: Option<Instant>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Source {
    /// `None` for a source that is excluded.
    until: Option<Instant>,
    queries_left: u8,
}

/// The values that timers are set to at one moment.
#[derive(Clone, Copy)]
pub struct Timers {
    pub now: Instant,
    /// The end of a Group Membership Interval.
    pub membership: Instant,
    pub last_member_interval: Duration,
    /// The Last Member Query Count.
    pub count: u8,
    /// Only the querier asks whether listeners are left.
    pub is_querier: bool,
}

impl Timers {
    /// The end of a Last Member Query Time.
    fn last_member(&self) -> Instant {
        self.now + self.last_member_interval * self.count.into()
    }
}

impl GroupRecord {
    pub fn filter(&self) -> Filter {
        let exclude = self.exclude_until.is_some();
        let listed = self.sources.iter();
        let listed = listed.filter(|(_, source)| source.until.is_none() == exclude);
        Filter {
            exclude,
            sources: listed.map(|(&address, _)| address).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.exclude_until.is_none() && self.sources.is_empty()
    }

    pub fn source_count(&self) -> usize {
        self.sources.len()
    }

    pub fn has_source(&self, source: &IpAddr) -> bool {
        self.sources.contains_key(source)
    }

    pub fn apply(&mut self, kind: RecordKind, listed: &BTreeSet<IpAddr>, timers: &Timers) {
        let is_listed = |source: &IpAddr| listed.contains(source);
        match kind {
            RecordKind::IsInclude | RecordKind::Allow | RecordKind::ToInclude => {
                for &source in listed {
                    self.sources.entry(source).or_default().until = Some(timers.membership);
                }
                if kind == RecordKind::ToInclude {
                    self.query_sources(|source| !is_listed(source), timers);
                    self.query_group(timers);
                }
            }
            RecordKind::Block => {
                if self.exclude_until.is_some() {
                    self.add_missing(listed, self.exclude_until);
                }
                self.query_sources(is_listed, timers);
            }
            RecordKind::IsExclude | RecordKind::ToExclude => {
                self.sources.retain(|source, _| is_listed(source));
                // Another host in EXCLUDE mode may still want a source that this one lists.
                let until = match kind {
                    RecordKind::IsExclude => self.exclude_until.and(Some(timers.membership)),
                    _ => self.exclude_until,
                };
                self.add_missing(listed, until);
                if kind == RecordKind::ToExclude {
                    self.query_sources(is_listed, timers);
                }
                self.exclude_until = Some(timers.membership);
            }
        }
    }

    fn add_missing(&mut self, sources: &BTreeSet<IpAddr>, until: Option<Instant>) {
        for &source in sources {
            self.sources.entry(source).or_insert(Source {
                until,
                queries_left: 0,
            });
        }
    }

    /// "Send Q(G,X)" (section 6.6.3.2), for those of the wanted sources that `is_asked` picks.
    fn query_sources(&mut self, is_asked: impl Fn(&IpAddr) -> bool, timers: &Timers) {
        let lowered = Some(timers.last_member());
        for (address, source) in &mut self.sources {
            if timers.is_querier && is_asked(address) && source.until > lowered {
                source.until = lowered;
                source.queries_left = timers.count;
                self.next_query = Some(timers.now);
            }
        }
    }

    /// "Send Q(G)" (section 6.6.3.1). A host repeats its leave, which starts no second round.
    fn query_group(&mut self, timers: &Timers) {
        let lowered = Some(timers.last_member());
        if timers.is_querier && self.exclude_until > lowered {
            self.exclude_until = lowered;
            self.queries_left = timers.count;
            self.next_query = Some(timers.now);
        }
    }

    /// Follows another router's query for the group, or for some of its sources (section 6.6.1).
    pub fn lower(&mut self, sources: &[IpAddr], until: Instant) {
        if sources.is_empty() {
            self.exclude_until = self.exclude_until.min(Some(until));
        }
        for source in sources {
            if let Some(source) = self.sources.get_mut(source) {
                source.until = source.until.min(Some(until));
            }
        }
    }

    /// Runs the source timers and the group timer (sections 6.3 and 6.5).
    pub fn expire(&mut self, now: Instant) {
        for source in self.sources.values_mut() {
            source.until.take_if(|until| *until <= now);
        }
        self.exclude_until.take_if(|until| *until <= now);
        if self.exclude_until.is_none() {
            self.sources.retain(|_, source| source.until.is_some());
        }
    }

    /// The queries that are due. The S flag is set for what a listener has asked for since.
    pub fn take_queries(&mut self, group: IpAddr, timers: &Timers) -> Vec<Query> {
        if self.next_query.take_if(|due| *due <= timers.now).is_none() {
            return Vec::new();
        }
        let query = |suppress, sources| Query {
            group: Some(group),
            sources,
            suppress,
            max_response: timers.last_member_interval,
            ..Query::default()
        };
        let lowered = Some(timers.last_member());
        let mut queries = Vec::new();
        if self.queries_left > 0 {
            self.queries_left -= 1;
            queries.push(query(self.exclude_until > lowered, Vec::new()));
        }
        for suppress in [true, false] {
            let mut asked = Vec::new();
            for (&address, source) in &mut self.sources {
                if source.queries_left > 0 && (source.until > lowered) == suppress {
                    source.queries_left -= 1;
                    asked.push(address);
                }
            }
            if !asked.is_empty() {
                queries.push(query(suppress, asked));
            }
        }
        if self.queries_left > 0 || self.sources.values().any(|source| source.queries_left > 0) {
            self.next_query = Some(timers.now + timers.last_member_interval);
        }
        queries
    }

    /// When its next timer is due.
    pub fn deadline(&self) -> Option<Instant> {
        let sources = self.sources.values().map(|source| source.until);
        let all = sources.chain([self.exclude_until, self.next_query]);
        all.flatten().min()
    }
}
