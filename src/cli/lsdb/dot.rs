//! The routers and links as a Graphviz graph.

use std::io::{self, Write};

use foldhash::HashMap;

use super::{Link, Report, Router};
use crate::cli::dot::{self, label};

impl Report<'_> {
    pub(super) fn write_dot(&self, out: &mut dyn Write) -> io::Result<()> {
        dot::begin(out, "graph")?;
        let mut numbers = HashMap::default();
        for (router, number) in self.routers.iter().zip(1..) {
            numbers.insert(router.name, number);
            let style = if router.bier.is_empty() {
                "dashed"
            } else {
                "solid"
            };
            writeln!(
                out,
                "  r{number} [{}, style={style}];",
                label(router.lines())
            )?;
        }
        for (link, lan) in self.links.iter().zip(1..) {
            if let (None, &[a, b]) = (link.lan, &link.between[..]) {
                let (there, back) = (link.cost(a), link.cost(b));
                let cost = match there == back {
                    true => label([there]),
                    false => format!("tail{}, head{}", label([there]), label([back])),
                };
                writeln!(out, "  r{} -- r{} [{cost}];", numbers[a], numbers[b])?;
                continue;
            }
            writeln!(out, "  lan{lan} [{}, shape=ellipse];", label(link.lan))?;
            for router in &link.between {
                let cost = label([link.cost(router)]);
                writeln!(out, "  r{} -- lan{lan} [{cost}];", numbers[router])?;
            }
        }
        writeln!(out, "}}")
    }
}

impl Router<'_> {
    fn lines(&self) -> Vec<String> {
        let mut lines = vec![self.name.to_owned()];
        for bfr in &self.bier {
            let Some(id) = bfr.bfr_id else { continue };
            lines.push(match bfr.sub_domain.0 {
                0 => format!("BFR-id {id}"),
                other => format!("BFR-id {id} in sub-domain {other}"),
            });
            lines.extend(
                bfr.backup_egress_router
                    .map(|name| format!("backup {name}")),
            );
        }
        lines.extend((!self.transit).then(|| "no transit".to_owned()));
        lines
    }
}

impl Link<'_> {
    /// What it costs this router to send, in each area where that differs.
    fn cost(&self, router: &str) -> String {
        let ports = self.ports.iter().filter(|port| port.router == router);
        let mut costs: Vec<_> = ports
            .filter_map(|port| Some(port.cost?.to_string()))
            .collect();
        costs.dedup();
        if costs.is_empty() {
            "unused".to_owned()
        } else {
            costs.join(", ")
        }
    }
}
