//! The router's side of IGMPv3 and MLDv2.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierguard::codecs::join::Filter;
use bierguard::codecs::membership::RecordKind::*;
use bierguard::codecs::membership::{Message, Packet, Query, Record, RecordKind};
use bierguard::joins::{Querier, Settings};

use super::{filter, ip, random_filter, sources};

const GROUP: &str = "239.1.1.1";

struct Link {
    querier: Querier,
    now: Instant,
}

impl Link {
    fn new() -> Self {
        Self::with(Settings::default())
    }

    /// A querier at 10.0.0.5 that is past its start.
    fn with(settings: Settings) -> Self {
        let now = Instant::now();
        let querier = Querier::new(ip("10.0.0.5"), settings, now);
        let mut link = Self { querier, now };
        assert_eq!(link.wait(1500).len(), 2);
        link
    }

    fn receive(&mut self, source: &str, message: Message) {
        let (source, ttl) = (ip(source), 1);
        let packet = Packet {
            source,
            ttl,
            message,
        };
        self.querier.handle_packet(self.now, &packet);
    }

    fn report(&mut self, kind: RecordKind, group: &str, sources: Vec<IpAddr>) {
        let group = ip(group);
        self.receive(
            "10.0.0.9",
            Message::Report(vec![Record {
                kind,
                group,
                sources,
            }]),
        );
    }

    /// Lets time pass, and returns the queries that were sent.
    fn wait(&mut self, ms: u64) -> Vec<Query> {
        let end = self.now + Duration::from_millis(ms);
        while self.querier.poll_timeout() <= end {
            self.now = self.now.max(self.querier.poll_timeout());
            self.querier.handle_timeout(self.now);
        }
        self.now = end;
        std::iter::from_fn(|| self.querier.poll_transmit()).collect()
    }

    fn filter(&self) -> Filter {
        self.querier.filter(ip(GROUP))
    }
}

#[test]
fn each_record_meets_each_mode_as_in_the_tables_of_rfc_3376() {
    // The router has INCLUDE({1,2}) or EXCLUDE({1,2},{3,4}), and the record lists 2, 3 and 5. Then:
    // the filter, the sources that are asked about, and the filter if nobody answers.
    let (include, exclude) = (|s| filter(false, s), |s| filter(true, s));
    let cases: [(_, _, _, &[u8], _); 12] = [
        (false, IsInclude, include(&[1, 2, 3, 5]), &[], None),
        (false, IsExclude, exclude(&[3, 5]), &[], None),
        (false, Allow, include(&[1, 2, 3, 5]), &[], None),
        (false, Block, include(&[1, 2]), &[2], Some(include(&[1]))),
        (
            false,
            ToExclude,
            exclude(&[3, 5]),
            &[2],
            Some(exclude(&[2, 3, 5])),
        ),
        (
            false,
            ToInclude,
            include(&[1, 2, 3, 5]),
            &[1],
            Some(include(&[2, 3, 5])),
        ),
        (true, IsInclude, exclude(&[4]), &[], None),
        (true, IsExclude, exclude(&[3]), &[], None),
        (true, Allow, exclude(&[4]), &[], None),
        (
            true,
            Block,
            exclude(&[3, 4]),
            &[2, 5],
            Some(exclude(&[2, 3, 4, 5])),
        ),
        (
            true,
            ToExclude,
            exclude(&[3]),
            &[2, 5],
            Some(exclude(&[2, 3, 5])),
        ),
        (
            true,
            ToInclude,
            exclude(&[4]),
            &[1],
            Some(include(&[2, 3, 5])),
        ),
    ];
    for (is_exclude, kind, at_once, asked, later) in cases {
        let mut link = Link::new();
        if is_exclude {
            link.report(IsExclude, GROUP, sources(&[3, 4]));
        }
        link.report(Allow, GROUP, sources(&[1, 2]));
        link.report(kind, GROUP, sources(&[2, 3, 5]));

        let queries = link.wait(1999);
        assert_eq!(link.filter(), at_once, "{is_exclude} {kind:?}");
        let mut expected: Vec<Vec<IpAddr>> = Vec::new();
        expected.extend((is_exclude && kind == ToInclude).then(Vec::new));
        expected.extend((!asked.is_empty()).then(|| sources(asked)));
        let lists = Vec::from_iter(queries.into_iter().map(|query| query.sources));
        assert_eq!(
            lists,
            [&expected[..], &expected].concat(),
            "{is_exclude} {kind:?}"
        );
        link.wait(1);
        assert_eq!(
            link.filter(),
            later.unwrap_or(at_once),
            "{is_exclude} {kind:?}"
        );
    }
}

/// The records with which a host announces a change (RFC 3376 section 5.1).
fn change(old: &Filter, new: &Filter) -> Vec<(RecordKind, BTreeSet<IpAddr>)> {
    let (added, removed) = (&new.sources - &old.sources, &old.sources - &new.sources);
    match (old.exclude, new.exclude) {
        (false, false) => vec![(Allow, added), (Block, removed)],
        (true, true) => vec![(Allow, removed), (Block, added)],
        (false, true) => vec![(ToExclude, new.sources.clone())],
        (true, false) => vec![(ToInclude, new.sources.clone())],
    }
}

#[test]
fn a_source_is_forwarded_while_any_host_wants_it_and_not_for_ever_after() {
    let all: Vec<IpAddr> = sources(&[1, 2, 3, 4]);
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut link, mut hosts) = (Link::new(), vec![Filter::default(); 3]);
        let is_wanted = |hosts: &[Filter], s| hosts.iter().any(|host| host.wants(s));
        // Changes for two minutes, and then none for one.
        for tick in 0..360 {
            if tick < 240 && random.u8(..6) == 0 {
                let (host, new) = (random.usize(..3), random_filter(&mut random));
                for (kind, listed) in change(&hosts[host], &new) {
                    link.report(kind, GROUP, Vec::from_iter(listed));
                }
                hosts[host] = new;
            }
            for query in link.wait(500) {
                // Section 5.2.
                for host in hosts.iter().filter(|host| !host.is_empty()) {
                    let wanted = query.sources.iter().copied().filter(|&s| host.wants(s));
                    let (kind, listed) = match (query.sources.is_empty(), host.exclude) {
                        (false, _) => (IsInclude, wanted.collect()),
                        (true, false) => (IsInclude, host.sources.iter().copied().collect()),
                        (true, true) => (IsExclude, host.sources.iter().copied().collect()),
                    };
                    link.report(kind, GROUP, listed);
                }
            }
            for &source in all.iter().filter(|&&source| is_wanted(&hosts, source)) {
                assert!(link.filter().wants(source), "seed {seed}, tick {tick}");
            }
        }
        for &source in &all {
            assert_eq!(
                link.filter().wants(source),
                is_wanted(&hosts, source),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_host_that_falls_silent_is_forgotten_after_the_membership_interval() {
    let mut link = Link::new();
    link.report(ToExclude, GROUP, Vec::new());
    assert_eq!(link.querier.poll_change(), Some(ip(GROUP)));
    // Twice the Query Interval of 10 s, and the response time of 5 s.
    assert_eq!(link.wait(24_999).len(), 2);
    assert_eq!(
        (link.filter(), link.querier.poll_change()),
        (Filter::ANY, None)
    );
    link.wait(1);
    assert_eq!(link.querier.poll_change(), Some(ip(GROUP)));
    assert_eq!(link.querier.groups().len(), 0);
}

#[test]
fn an_igmpv2_host_keeps_every_source_and_leaves_in_two_seconds() {
    let mut link = Link::new();
    link.receive("10.0.0.8", Message::OldReport(ip(GROUP)));
    link.report(Block, GROUP, sources(&[1]));
    link.report(ToExclude, GROUP, sources(&[2]));
    assert!(link.wait(3000).is_empty());
    assert_eq!(link.filter(), Filter::ANY);
    link.receive("10.0.0.8", Message::Leave(ip(GROUP)));
    assert_eq!(link.wait(2000).len(), 2);
    assert!(link.filter().is_empty());
}

#[test]
fn only_source_specific_joins_count_in_the_ssm_range_and_none_for_a_link() {
    let mut link = Link::new();
    for group in [
        "232.1.1.1",
        "ff3e::1",
        "224.0.0.251",
        "ff02::fb",
        "10.1.1.1",
    ] {
        link.report(IsExclude, group, Vec::new());
        link.report(ToExclude, group, Vec::new());
        link.receive("10.0.0.8", Message::OldReport(ip(group)));
    }
    assert_eq!(link.querier.groups().len(), 0);
    link.report(Allow, "232.1.1.1", sources(&[1]));
    link.receive("10.0.0.8", Message::Leave(ip("232.1.1.1")));
    link.wait(3000);
    assert_eq!(link.querier.filter(ip("232.1.1.1")), filter(false, &[1]));
}

#[test]
fn a_report_from_beyond_the_link_is_ignored() {
    let now = Instant::now();
    for (source, ttl, is_taken) in [
        ("fe80::2", 1, true),
        ("fe80::2", 2, false),
        ("2001:db8::2", 1, false),
    ] {
        let mut querier = Querier::new(ip("fe80::1"), Settings::default(), now);
        let (source, message) = (ip(source), Message::OldReport(ip("ff15::1")));
        querier.handle_packet(
            now,
            &Packet {
                source,
                ttl,
                message,
            },
        );
        assert_eq!(querier.groups().len(), usize::from(is_taken));
    }
}

#[test]
fn the_lowest_address_is_the_querier_and_the_others_only_listen() {
    let general = || {
        Message::Query(Query {
            robustness: 3,
            interval: Duration::from_secs(4),
            ..Query::default()
        })
    };
    let mut link = Link::new();
    link.receive("0.0.0.0", general());
    link.receive("10.0.0.6", general());
    assert!(link.querier.is_forwarder());
    assert_eq!(link.wait(0).len(), 1, "a newcomer is answered at once");

    link.receive("10.0.0.4", general());
    link.report(IsExclude, GROUP, Vec::new());
    link.report(ToInclude, GROUP, Vec::new());
    assert!(link.wait(5000).is_empty());
    assert_eq!(link.filter(), Filter::ANY);
    let specific = Query {
        group: Some(ip(GROUP)),
        max_response: Duration::from_secs(1),
        robustness: 3,
        interval: Duration::from_secs(4),
        ..Query::default()
    };
    link.receive("10.0.0.4", Message::Query(specific));
    link.wait(3000);
    assert!(link.filter().is_empty());

    // Three of the other's intervals, and half its response time.
    assert!(link.wait(9999).is_empty() && !link.querier.is_forwarder());
    assert!(link.wait(1).len() == 1 && link.querier.is_forwarder());
}

#[test]
fn the_limit_keeps_new_joins_out_and_those_that_are_in_alive() {
    let mut settings = Settings::default();
    settings.limit = 70;
    let mut link = Link::with(settings);
    for _ in 0..5 {
        link.report(IsInclude, GROUP, sources(&Vec::from_iter(1..=200)));
        for n in 0..100 {
            link.report(IsExclude, &format!("239.2.0.{n}"), Vec::new());
        }
        link.wait(20_000);
        assert_eq!(link.filter().sources.len(), 64);
        assert_eq!(link.querier.groups().len(), 1 + 5);
    }
    assert_eq!(link.querier.refused(), 5 * (1 + 95));
    link.wait(5000);
    link.report(IsExclude, "239.3.0.1", Vec::new());
    assert!(link.querier.groups().eq([ip("239.3.0.1")]));
}
