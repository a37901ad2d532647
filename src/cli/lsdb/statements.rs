//! The report as lines that each stand alone, so that two reports can be compared.

use std::collections::HashMap;

use bierguard::lsdb::Lowered;

use super::text::or_dash;
use super::{Bfr, Encapsulation, Link, Report};

/// No two are the same. They hold untrusted text.
pub fn statements(lowered: &Lowered) -> Vec<String> {
    let report = Report::new(lowered, None);
    let (mut lines, over) = (Vec::new(), report.link_phrases());
    for router in &report.routers {
        let (name, id, prefix) = (router.name, router.id, or_dash(router.prefix));
        let transit = if router.transit { "" } else { ", no transit" };
        lines.push(format!("router {name}: ID {id}, prefix {prefix}{transit}"));
        for bfr in &router.bier {
            let said = bfr.statements(&over).into_iter();
            lines.extend(said.map(|text| format!("SD {} {name}: {text}", bfr.sub_domain)));
        }
    }
    let mut counts = HashMap::<_, u32>::new();
    for text in report.links.iter().map(Link::statement) {
        let count = counts.entry(text.clone()).and_modify(|n| *n += 1);
        lines.push(match *count.or_insert(1) {
            1 => text,
            nth => format!("{text} (#{nth})"),
        });
    }
    lines.extend(report.findings.iter().map(|one| format!("finding {one}")));
    lines
}

impl Bfr<'_> {
    fn statements(&self, over: &[String]) -> Vec<String> {
        let mut lines = vec![format!("BFR-id {}", or_dash(self.bfr_id))];
        let ranges = self.encapsulations.iter().map(Encapsulation::text);
        lines.extend(ranges.map(|range| format!("BSL {range}")));
        let backup = self.backup_egress_router.unwrap_or("unknown");
        lines.extend((self.backup_egress).map(|bit| format!("backup egress {backup} ({bit})")));
        let adjacencies = self.te.iter().flat_map(|te| te.lines(over));
        lines.extend(adjacencies.map(|(bit, text)| format!("bit {bit} {text}")));
        lines
    }
}

impl Link<'_> {
    fn statement(&self) -> String {
        let ports = self.ports.iter();
        let costs = Vec::from_iter(ports.map(|p| format!("{} {}", p.router, or_dash(p.cost))));
        match self.lan {
            Some(lan) => format!("LAN {lan}: costs {}", costs.join(", ")),
            None => format!(
                "link {}: costs {}",
                self.between.join(" - "),
                costs.join(", ")
            ),
        }
    }
}
