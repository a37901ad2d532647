//! `bierguard lsdb`: routers, links, BIER information and findings.

mod diff;
mod dot;
mod history;
mod te;
mod text;

use std::collections::BTreeSet;
use std::io::Write;
use std::process::ExitCode;

use anyhow::ensure;
use bierguard::codecs::{Bit, Bsl, Label, Si, SubDomainId};
use bierguard::lsdb::{Finding, Topologies};
use bierguard::spf::model::{EncapsulationKind, Mode, Network};
use foldhash::HashMap;
use ipnet::IpNet;
use serde::Serialize;

#[cfg(all(feature = "daemon", target_os = "linux"))]
pub use {
    diff::{changes, diff_lines},
    history::BURST_WINDOW,
};

use super::input::InputArgs;
use super::input::messages::as_flag;
use super::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print the routers and links for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
    /// List what changed in a capture, and when
    #[arg(long, conflicts_with_all = ["dot", "assume_bier", "repairing", "max_labels"])]
    changes: bool,
}

impl Args {
    fn narrow(&self, topologies: &mut Topologies) -> anyhow::Result<()> {
        if let Some(id) = self.input.sub_domain.map(SubDomainId) {
            keep_sub_domain(topologies, id);
            ensure!(
                !topologies.networks.is_empty(),
                "the input has no usable sub-domain {id}"
            );
        }
        Ok(())
    }
}

fn keep_sub_domain(topologies: &mut Topologies, id: SubDomainId) {
    topologies.networks.retain_mut(|network| {
        network.sub_domains.retain(|sub_domain| sub_domain.id == id);
        !network.sub_domains.is_empty()
    });
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    if args.changes {
        return history::write(&args, out).map(|()| ExitCode::SUCCESS);
    }
    let mut topologies = args.input.load()?;
    args.narrow(&mut topologies)?;
    if args.dot {
        Report::new(&topologies, args.input.bsl).write_dot(out)?;
    } else {
        write(out, &topologies, args.input.bsl, args.json)?;
    }
    // The process is about to end, so a large network need not be freed piece by piece.
    std::mem::forget(topologies);
    Ok(ExitCode::SUCCESS)
}

pub fn write(
    out: &mut dyn Write,
    topologies: &Topologies,
    bsl: Option<Bsl>,
    json: bool,
) -> std::io::Result<()> {
    let report = Report::new(topologies, bsl);
    if json {
        output::json(out, &report)
    } else {
        report.write_text(out)
    }
}

#[derive(Serialize)]
struct Report<'a> {
    routers: Vec<Router<'a>>,
    links: Vec<Link<'a>>,
    findings: Vec<Finding>,
}

#[derive(Serialize)]
struct Router<'a> {
    name: &'a str,
    id: &'a str,
    prefix: Option<IpNet>,
    areas: Vec<&'a str>,
    transit: bool,
    repairs: bool,
    max_labels: Option<u8>,
    sid: Option<u32>,
    bier: Vec<Bfr<'a>>,
}

#[derive(Serialize)]
struct Bfr<'a> {
    sub_domain: SubDomainId,
    mode: Mode,
    bfr_id: Option<Bit>,
    prefix: Option<IpNet>,
    backup_egress: Option<Bit>,
    backup_egress_router: Option<&'a str>,
    encapsulations: Vec<Encapsulation>,
    #[serde(flatten)]
    te: Option<te::Te<'a>>,
}

#[derive(Serialize)]
struct Encapsulation {
    kind: EncapsulationKind,
    bsl: Bsl,
    first: Label,
    max_si: Si,
}

#[derive(Serialize)]
struct Link<'a> {
    between: Vec<&'a str>,
    lan: Option<&'a str>,
    /// The sub-domains whose topology has this link at these costs.
    sub_domains: Vec<SubDomainId>,
    ports: Vec<Port<'a>>,
}

#[derive(Clone, Serialize, PartialEq, Eq, Hash)]
struct Port<'a> {
    router: &'a str,
    /// On a point-to-multipoint LAN, the neighbour that the cost is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<&'a str>,
    area: &'a str,
    cost: Option<u32>,
    drained: bool,
}

impl<'a> Report<'a> {
    fn new(topologies: &'a Topologies, bsl: Option<Bsl>) -> Self {
        let mut report = Self {
            routers: Vec::new(),
            links: Vec::new(),
            findings: topologies
                .findings
                .iter()
                .map(|f| f.spelled(as_flag))
                .collect(),
        };
        for network in &topologies.networks {
            let links = report.add_links(network);
            report.add_routers(network, bsl, &links);
        }
        report
    }

    fn add_routers(&mut self, network: &'a Network, bsl: Option<Bsl>, links: &[usize]) {
        let listed: HashMap<&str, usize> = self.routers.iter().map(|r| r.name).zip(0..).collect();
        let mut rows = Vec::new();
        for router in &network.routers {
            rows.push(
                listed
                    .get(router.name.as_str())
                    .copied()
                    .unwrap_or_else(|| {
                        self.routers.push(Router {
                            name: &router.name,
                            id: &router.id,
                            prefix: router.prefix,
                            areas: Vec::new(),
                            transit: true,
                            repairs: router.repairs(),
                            max_labels: router.max_labels,
                            sid: router.prefix_sid.map(|sid| sid.index),
                            bier: Vec::new(),
                        });
                        self.routers.len() - 1
                    }),
            );
        }
        for area in &network.areas {
            for member in &area.members {
                let router = &mut self.routers[rows[member.router.index()]];
                router.transit &= member.transit;
                if !router.areas.contains(&area.name.as_str()) {
                    router.areas.push(&area.name);
                }
            }
        }
        for sub_domain in &network.sub_domains {
            let holders: HashMap<_, _> = sub_domain
                .bfrs
                .iter()
                .filter_map(|bfr| Some((bfr.bfr_id?, network.name(bfr.router))))
                .collect();
            let mut te = te::by_router(network, sub_domain, links);
            for bfr in &sub_domain.bfrs {
                let wanted = bfr
                    .encapsulations
                    .iter()
                    .filter(|e| bsl.is_none_or(|bsl| bsl == e.bsl));
                let encapsulations = wanted.map(|e| Encapsulation {
                    kind: e.kind,
                    bsl: e.bsl,
                    first: e.first,
                    max_si: e.max_si,
                });
                self.routers[rows[bfr.router.index()]].bier.push(Bfr {
                    sub_domain: sub_domain.id,
                    mode: sub_domain.mode,
                    bfr_id: bfr.bfr_id,
                    prefix: network.routers[bfr.router.index()].prefix,
                    backup_egress: bfr.backup_egress,
                    backup_egress_router: bfr
                        .backup_egress
                        .and_then(|bit| holders.get(&bit).copied()),
                    encapsulations: encapsulations.collect(),
                    te: te.remove(&bfr.router),
                });
            }
        }
    }

    /// Gives the position of each link in the report.
    fn add_links(&mut self, network: &'a Network) -> Vec<usize> {
        let mut ports = vec![Vec::new(); network.links.len()];
        for area in &network.areas {
            let multipoint = BTreeSet::from_iter(area.circuits.iter().map(|circuit| circuit.link));
            let whole = area
                .attachments
                .iter()
                .filter(|a| !multipoint.contains(&a.link));
            let whole = whole.map(|a| (a.link, a.router, None, a.cost));
            let circuits = area
                .circuits
                .iter()
                .map(|c| (c.link, c.from, Some(c.to), c.cost));
            for (link, router, to, cost) in whole.chain(circuits) {
                ports[link.index()].push(Port {
                    router: network.name(router),
                    to: to.map(|to| network.name(to)),
                    area: &area.name,
                    cost,
                    drained: network.links[link.index()].is_drained_at(router),
                });
            }
        }
        // A link that is the same in an earlier topology is listed once.
        let mut earlier = HashMap::<_, Vec<usize>>::default();
        for (row, link) in self.links.iter().enumerate().rev() {
            earlier
                .entry((link.lan, link.ports.clone()))
                .or_default()
                .push(row);
        }
        let mut rows = Vec::new();
        for (link, ports) in network.links.iter().zip(ports) {
            let key = (link.lan.as_deref(), ports);
            let row = earlier.get_mut(&key).and_then(Vec::pop).unwrap_or_else(|| {
                let between = link
                    .routers
                    .iter()
                    .map(|&router| network.name(router))
                    .collect();
                self.links.push(Link {
                    between,
                    lan: key.0,
                    sub_domains: Vec::new(),
                    ports: key.1,
                });
                self.links.len() - 1
            });
            self.links[row]
                .sub_domains
                .extend(network.sub_domains.iter().map(|s| s.id));
            rows.push(row);
        }
        rows
    }
}
