//! The report as lines that each stand alone, and how two reports differ.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::{self, Write};

use bierguard::codecs::Bsl;
use bierguard::lsdb::Lowered;
use serde::Serialize;

use super::text::or_dash;
use super::{Bfr, Link, Report};
use crate::cli::output::safe;

/// One fact about a network. It holds untrusted text.
#[derive(PartialEq, Eq, Hash)]
pub struct Statement {
    kind: Kind,
    subject: String,
    /// Which of its subject's properties it gives.
    topic: String,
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

/// A statement that came, went, or took the place of another.
#[derive(Serialize)]
pub struct Change<'a> {
    change: &'static str,
    kind: Kind,
    subject: &'a str,
    before: Option<&'a str>,
    after: Option<&'a str>,
}

/// No two are the same.
pub fn statements(lowered: &Lowered, bsl: Option<Bsl>) -> Vec<Statement> {
    let report = Report::new(lowered, bsl);
    let (mut all, over) = (Vec::new(), report.link_phrases());
    let mut say = |kind, subject, topic, detail| {
        all.push(Statement {
            kind,
            subject,
            topic,
            detail,
        });
    };
    for router in &report.routers {
        let (name, id, prefix) = (router.name, router.id, or_dash(router.prefix));
        let transit = if router.transit { "" } else { ", no transit" };
        let detail = format!("ID {id}, prefix {prefix}{transit}");
        say(Kind::Router, name.to_owned(), String::new(), detail);
        for bfr in &router.bier {
            for (topic, detail) in bfr.statements(&over) {
                say(
                    Kind::Bier,
                    format!("SD {} {name}", bfr.sub_domain),
                    topic,
                    detail,
                );
            }
        }
    }
    let mut counts = HashMap::<_, u32>::new();
    for link in report.links.iter().map(Link::statement) {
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
        say(kind, subject, String::new(), costs + &nth);
    }
    for finding in &report.findings {
        let detail = format!("{} [{}]", finding.message, finding.rule);
        say(
            Kind::Finding,
            finding.router.clone(),
            detail.clone(),
            detail,
        );
    }
    all
}

/// What went or was replaced, and then what came.
pub fn changes<'a>(before: &'a [Statement], after: &'a [Statement]) -> Vec<Change<'a>> {
    let only_in = |these: &'a [Statement], others: &'a [Statement]| {
        let others = HashSet::<_>::from_iter(others);
        these.iter().filter(move |one| !others.contains(one))
    };
    let change = |change, about: &'a Statement| Change {
        change,
        kind: about.kind,
        subject: &about.subject,
        before: None,
        after: None,
    };
    let key = |one: &'a Statement| (one.kind, &one.subject, &one.topic);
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
    /// Each topic with its detail.
    fn statements(&self, over: &[String]) -> Vec<(String, String)> {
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
    fn statement(&self) -> (Kind, String, String) {
        let ports = self.ports.iter();
        let costs = Vec::from_iter(ports.map(ToString::to_string));
        let costs = format!("costs {}", costs.join(", "));
        match self.lan {
            Some(lan) => (Kind::Lan, lan.to_owned(), costs),
            None => (Kind::Link, self.between.join(" - "), costs),
        }
    }
}
