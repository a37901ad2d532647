//! What differs between two states of a network.
//!
//! Each state is flattened into lines that stand alone: one for each router, BIER property, link and
//! finding. The diff is the set difference in both directions. A removed line and an added line
//! about the same property of the same subject are reported as one change.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::{self, Write};

use bierguard::codecs::Bsl;
use bierguard::lsdb::Topologies;
use serde::Serialize;

use super::text::or_dash;
use super::{Bfr, Link, Report};
use crate::cli::output::safe;

/// One line of a flattened network. It holds untrusted text.
#[derive(PartialEq, Eq, Hash)]
pub struct DiffLine {
    kind: Kind,
    subject: String,
    /// Which of its subject's properties it gives.
    property: String,
    detail: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Router,
    Bier,
    Link,
    Lan,
    Finding,
}

/// A line that was added, removed or changed.
#[derive(Serialize)]
pub struct Change<'a> {
    change: &'static str,
    kind: Kind,
    subject: &'a str,
    before: Option<&'a str>,
    after: Option<&'a str>,
}

/// Flattens networks into lines, of which no two are the same.
pub fn diff_lines(topologies: &Topologies, bsl: Option<Bsl>) -> Vec<DiffLine> {
    let report = Report::new(topologies, bsl);
    let (mut all, over) = (Vec::new(), report.link_phrases());
    let mut add = |kind, subject, property, detail| {
        all.push(DiffLine {
            kind,
            subject,
            property,
            detail,
        });
    };
    for router in &report.routers {
        let (name, id, prefix) = (router.name, router.id, or_dash(router.prefix));
        let transit = if router.transit { "" } else { ", no transit" };
        let detail = format!("ID {id}, prefix {prefix}{transit}");
        add(Kind::Router, name.to_owned(), String::new(), detail);
        for bfr in &router.bier {
            for (property, detail) in bfr.diff_lines(&over) {
                add(
                    Kind::Bier,
                    format!("SD {} {name}", bfr.sub_domain),
                    property,
                    detail,
                );
            }
        }
    }
    let mut counts = HashMap::<_, u32>::new();
    for link in report.links.iter().map(Link::diff_line) {
        let nth = *counts
            .entry(link.clone())
            .and_modify(|n| *n += 1)
            .or_insert(1);
        let (kind, subject, costs) = link;
        let nth = if nth == 1 {
            String::new()
        } else {
            format!(" (#{nth})")
        };
        add(kind, subject, String::new(), costs + &nth);
    }
    for finding in &report.findings {
        let detail = format!("{} [{}]", finding.message, finding.rule);
        add(
            Kind::Finding,
            finding.router.clone(),
            detail.clone(),
            detail,
        );
    }
    all
}

/// The removed and changed lines, then the added ones.
pub fn changes<'a>(before: &'a [DiffLine], after: &'a [DiffLine]) -> Vec<Change<'a>> {
    let only_in = |these: &'a [DiffLine], others: &'a [DiffLine]| {
        let others = HashSet::<_>::from_iter(others);
        these.iter().filter(move |one| !others.contains(one))
    };
    let change = |change, about: &'a DiffLine| Change {
        change,
        kind: about.kind,
        subject: &about.subject,
        before: None,
        after: None,
    };
    let key = |one: &'a DiffLine| (one.kind, &one.subject, &one.property);
    let (mut changes, mut gone) = (Vec::new(), HashMap::<_, VecDeque<_>>::new());
    for old in only_in(before, after) {
        gone.entry(key(old)).or_default().push_back(changes.len());
        changes.push(Change {
            before: Some(&old.detail),
            ..change("removed", old)
        });
    }
    for new in only_in(after, before) {
        match gone.get_mut(&key(new)).and_then(VecDeque::pop_front) {
            Some(at) => {
                (changes[at].change, changes[at].after) = ("changed", Some(new.detail.as_str()))
            }
            None => changes.push(Change {
                after: Some(&new.detail),
                ..change("added", new)
            }),
        }
    }
    changes
}

impl Change<'_> {
    /// A line for what went and one for what came, each after `lead`.
    pub fn write(&self, out: &mut dyn Write, lead: &str) -> io::Result<()> {
        let noun = match self.kind {
            Kind::Router => "router ",
            Kind::Bier => "",
            Kind::Link => "link ",
            Kind::Lan => "LAN ",
            Kind::Finding => "finding ",
        };
        for (sign, detail) in [('-', self.before), ('+', self.after)] {
            if let Some(detail) = detail {
                writeln!(
                    out,
                    "{lead} {sign} {noun}{}: {}",
                    safe(self.subject),
                    safe(detail)
                )?;
            }
        }
        Ok(())
    }
}

impl Bfr<'_> {
    /// Each property with its detail.
    fn diff_lines(&self, over: &[String]) -> Vec<(String, String)> {
        let mut all = vec![("BFR-id".into(), format!("BFR-id {}", or_dash(self.bfr_id)))];
        for range in &self.encapsulations {
            all.push((format!("BSL {}", range.bsl), format!("BSL {range}")));
        }
        if let Some(bit) = self.backup_egress {
            let backup = self.backup_egress_router.unwrap_or("unknown");
            all.push(("egress".into(), format!("backup egress {backup} ({bit})")));
        }
        for (bit, text) in self.te.iter().flat_map(|te| te.lines(over)) {
            all.push((format!("bit {bit}"), format!("bit {bit} {text}")));
        }
        all
    }
}

impl Link<'_> {
    fn diff_line(&self) -> (Kind, String, String) {
        let ports = self.ports.iter();
        let costs = Vec::from_iter(ports.map(ToString::to_string));
        let costs = format!("costs {}", costs.join(", "));
        match self.lan {
            Some(lan) => (Kind::Lan, lan.to_owned(), costs),
            None => (Kind::Link, self.between.join(" - "), costs),
        }
    }
}
