//! Puts the report together, and decides the verdict.

use std::collections::BTreeSet;

use super::MIN_PAYLOAD;
use super::judge::Judge;
use super::log::{Fault, Log, list};
use super::reading::Reading;
use super::report::{
    Identification, LinkCoverage, NoteKind, Repair, Report, RouterCoverage, Verdict,
};
use super::survey::Survey;
use super::timeline::Node;

/// Notes what the first pass found wanting.
pub(super) fn note_input(survey: &Survey, has_jumped: bool, damage: Vec<String>, log: &mut Log) {
    let gaps = survey
        .timeline
        .epochs()
        .filter_map(|(_, snapshot)| snapshot.gap.as_ref());
    if let Some(gap) = gaps.last() {
        let message = format!("the database implies no tables, so only headers were judged: {gap}");
        log.note(NoteKind::Database, true, message);
    } else if survey.timeline.snapshots.is_empty() {
        let why = survey.error.as_deref().unwrap_or("it has no IGP");
        log.note(
            NoteKind::Database,
            true,
            format!("the input describes no network: {why}"),
        );
    }
    if let Some(missing) = &survey.missing {
        let message = format!(
            "the database may be out of date: the captures lack {missing}, which routers list"
        );
        log.note(NoteKind::Database, false, message);
    }
    if has_jumped {
        let message = "a capture goes back in time; copies match only if its frames are in order";
        log.note(NoteKind::Window, false, message.to_owned());
    }
    if let Some(limit) = survey.payload_limit {
        let message = match limit < MIN_PAYLOAD {
            true => {
                "the snap length leaves too little of the payloads to match copies by".to_owned()
            }
            false => format!(
                "payloads were compared in their first {limit} octets, which the snap length kept"
            ),
        };
        log.note(NoteKind::Truncated, limit < MIN_PAYLOAD, message);
    }
    for message in damage.into_iter().chain(survey.counts.unread()) {
        log.note(NoteKind::Truncated, false, message);
    }
}

pub(super) fn report(mut judge: Judge, reading: &Reading, files: &[String]) -> Report {
    let timeline = judge.history.timeline;
    let roster = &timeline.roster;
    for ((rule, message, router), &place) in &timeline.findings {
        if judge.is_wanted(*router) {
            judge
                .log
                .add(*router, Fault::new(*rule, place, message.clone()));
        }
    }
    let mut report = Report {
        checked: reading.checked,
        routers: routers(&judge),
        links: links(&judge, reading),
        repairs: repairs(&judge, files),
        ..Report::default()
    };
    note_coverage(&report, reading, &mut judge);
    report.receivers = judge
        .receivers
        .finish(roster, reading.both_ends.are_payloads_unique);

    // Vectors are no stream.
    report.receivers.retain(|_| judge.options.vectors.is_none());
    report.routers.sort_by(|a, b| a.name.cmp(&b.name));
    report
        .links
        .sort_by(|a, b| (&a.from, &a.to).cmp(&(&b.from, &b.to)));
    report
        .receivers
        .sort_by(|a, b| (&a.router, &a.ingress).cmp(&(&b.router, &b.ingress)));

    let (deviations, notes) = judge.log.finish(roster, files);
    let allowed = &judge.options.allowed;
    (report.allowed, report.deviations) = deviations
        .into_iter()
        .partition(|one| allowed.contains(one.rule.id));
    report.verdict = match () {
        _ if !report.deviations.is_empty() => Verdict::Failed,
        _ if notes.iter().any(|note| note.blocks) => Verdict::Inconclusive,
        _ => Verdict::Passed,
    };
    report.notes = notes;
    report
}

fn routers(judge: &Judge) -> Vec<RouterCoverage> {
    let timeline = judge.history.timeline;
    let unseen = |node: Node| {
        let mut unseen = BTreeSet::new();
        for (span, snapshot) in timeline.epochs() {
            let Some((tables, router)) = judge.history.at(span.start).zip(snapshot.router(node))
            else {
                continue;
            };
            let shows = |&to: &_| {
                judge
                    .links
                    .shows(node, tables.node(to), tables.parallel_links(router, to))
            };
            let neighbors = tables.neighbors(router).into_iter();
            unseen.extend(
                neighbors
                    .filter(|to| !shows(to))
                    .map(|to| tables.name(to).to_owned()),
            );
        }
        Vec::from_iter(unseen)
    };
    let nodes = BTreeSet::from_iter(judge.counts.keys().chain(&judge.only).copied());
    let coverage = nodes.into_iter().map(|node| {
        let counts = judge.counts.get(&node).copied().unwrap_or_default();
        RouterCoverage {
            name: timeline.roster.name(node).to_owned(),
            forwarded: counts.forwarded,
            sent: counts.sent,
            unseen: unseen(node),
        }
    });
    coverage.collect()
}

fn links(judge: &Judge, reading: &Reading) -> Vec<LinkCoverage> {
    let roster = &judge.history.timeline.roster;
    let directions = BTreeSet::from_iter(
        judge
            .links
            .directions()
            .chain(reading.traffic.keys().copied()),
    );
    let coverage = directions.into_iter().map(|(from, to)| {
        let idle = (0, [Identification::Hello; 2]);
        let (packets, identified_by) = reading.traffic.get(&(from, to)).copied().unwrap_or(idle);
        LinkCoverage {
            from: roster.name(from).to_owned(),
            to: roster.name(to).to_owned(),
            packets,
            identified_by,
        }
    });
    coverage.collect()
}

fn repairs(judge: &Judge, files: &[String]) -> Vec<Repair> {
    let name = |&node: &Node| judge.history.timeline.roster.name(node).to_owned();
    let mut episodes = Vec::from_iter(&judge.failures.ended);
    episodes.sort_by_key(|episode| episode.first);
    let repairs = episodes.into_iter().map(|episode| Repair {
        router: name(&episode.router),
        around: episode.around.iter().map(name).collect(),
        packets: episode.packets,
        frame: episode.first.frame,
        file: files.get(episode.first.file).cloned().unwrap_or_default(),
        evidence: episode.evidence,
    });
    repairs.collect()
}

fn note_coverage(report: &Report, reading: &Reading, judge: &mut Judge) {
    let ends = |how: Identification, end: usize| {
        let links = report
            .links
            .iter()
            .filter(move |link| link.identified_by[end] == how);
        links.map(move |link| [&link.from, &link.to][end])
    };
    let unknown = BTreeSet::from_iter(
        ends(Identification::Unknown, 0).chain(ends(Identification::Unknown, 1)),
    );
    // A sender that was inferred wrongly can only be blamed wrongly.
    let mut inferred = BTreeSet::new();
    for how in [Identification::Numbering, Identification::Traffic] {
        inferred.extend(ends(how, 1));
        inferred.extend(ends(how, 0).filter(|_| judge.log.has_faults(&judge.options.allowed)));
    }
    let assumed = report
        .repairs
        .iter()
        .filter(|repair| repair.evidence.is_none());
    let assumed = BTreeSet::from_iter(
        assumed.map(|repair| format!("{} lost {}", repair.router, repair.around.join(" and "))),
    );
    let idle = report.routers.iter().filter(|router| router.sent == 0);
    let idle = BTreeSet::from_iter(idle.map(|router| &router.name));

    let log = &mut judge.log;
    if report.checked == 0 {
        let message = format!(
            "no BIER packet could be judged; the captures hold {}",
            reading.survey.counts
        );
        log.note(NoteKind::NothingJudged, true, message);
    } else if judge.only.is_empty() && idle.len() == report.routers.len() {
        log.note(
            NoteKind::NothingJudged,
            true,
            "no packet could be judged by a router's tables".to_owned(),
        );
    } else if !judge.only.is_empty() && !idle.is_empty() {
        log.note(
            NoteKind::NothingJudged,
            true,
            format!("no packet of {} could be judged", list(idle)),
        );
    } else if report
        .routers
        .iter()
        .all(|router| router.forwarded == 0 || router.sent == 0)
    {
        let message =
            "each packet was judged alone: no router's way in is seen together with a way out";
        log.note(NoteKind::Forwarding, false, message.to_owned());
    }
    if !unknown.is_empty() {
        log.note(
            NoteKind::Unidentified,
            true,
            format!("no one router fits {}", list(unknown)),
        );
    }
    if !inferred.is_empty() {
        let message = format!(
            "some addresses of {} were inferred from the traffic",
            list(inferred)
        );
        log.note(NoteKind::Inferred, false, message);
    }
    if !assumed.is_empty() {
        log.note(
            NoteKind::AssumedFailure,
            false,
            format!("only its repairs show that {}", list(assumed)),
        );
    }
}
