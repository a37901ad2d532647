//! `bierguard lsdb`: routers, links, BIER information and findings.

use std::collections::HashMap;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::ensure;
use bierguard::codecs::{Bit, Bsl, Label, Si, SubDomainId};
use bierguard::lsdb::{Finding, Lowered};
use bierguard::spf::model::{EncapsulationKind, Mode, Network};
use ipnet::IpNet;
use serde::Serialize;

use super::input::InputArgs;
use super::output;
use super::table::Table;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let mut lowered = args.input.load()?;
    if let Some(id) = args.input.sub_domain.map(SubDomainId) {
        for network in &mut lowered.networks {
            network.sub_domains.retain(|sub_domain| sub_domain.id == id);
        }
        lowered
            .networks
            .retain(|network| !network.sub_domains.is_empty());
        ensure!(
            !lowered.networks.is_empty(),
            "the input has no usable sub-domain {id}"
        );
    }
    let report = Report::new(&lowered, args.input.bsl);
    if args.json {
        output::json(out, &report)?;
    } else {
        report.write_text(out)?;
    }
    Ok(ExitCode::SUCCESS)
}

#[derive(Serialize)]
struct Report<'a> {
    routers: Vec<Router<'a>>,
    links: Vec<Link<'a>>,
    findings: &'a [Finding],
}

#[derive(Serialize)]
struct Router<'a> {
    name: &'a str,
    id: &'a str,
    prefix: Option<IpNet>,
    areas: Vec<&'a str>,
    transit: bool,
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
    area: &'a str,
    cost: Option<u32>,
}

impl<'a> Report<'a> {
    fn new(lowered: &'a Lowered, bsl: Option<Bsl>) -> Self {
        let mut report = Self {
            routers: Vec::new(),
            links: Vec::new(),
            findings: &lowered.findings,
        };
        for network in &lowered.networks {
            report.add_routers(network, bsl);
            report.add_links(network);
        }
        report
    }

    fn add_routers(&mut self, network: &'a Network, bsl: Option<Bsl>) {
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
                });
            }
        }
    }

    fn add_links(&mut self, network: &'a Network) {
        let mut ports = vec![Vec::new(); network.links.len()];
        for area in &network.areas {
            for attachment in &area.attachments {
                let router = network.name(attachment.router);
                ports[attachment.link.index()].push(Port {
                    router,
                    area: &area.name,
                    cost: attachment.cost,
                });
            }
        }
        // A link that is the same in an earlier topology is listed once.
        let mut earlier = HashMap::<_, Vec<usize>>::new();
        for (row, link) in self.links.iter().enumerate().rev() {
            earlier
                .entry((link.lan, link.ports.clone()))
                .or_default()
                .push(row);
        }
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
        }
    }

    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(
            out,
            "Routers: {}\n{}",
            self.routers.len(),
            self.router_table()
        )?;
        match self.bier_table() {
            Some(table) => writeln!(out, "BIER\n{table}")?,
            None => writeln!(
                out,
                "BIER: none. --assume-bier shows what the network would do with it.\n"
            )?,
        }
        writeln!(out, "Links: {}\n{}", self.links.len(), self.link_table())?;
        writeln!(out, "Findings: {}", self.findings.len())?;
        self.findings
            .iter()
            .try_for_each(|finding| writeln!(out, "  {finding}"))
    }

    fn router_table(&self) -> Table {
        let mut table = Table::new(["Router", "ID", "Prefix", "Areas", "Transit"]);
        for (position, router) in self.routers.iter().enumerate() {
            let areas = if router.areas.is_empty() {
                "known from a summary".into()
            } else {
                router.areas.join(", ")
            };
            let transit = if router.transit { "yes" } else { "no" };
            add(
                &mut table,
                position,
                [
                    router.name,
                    router.id,
                    &or_dash(router.prefix),
                    &areas,
                    transit,
                ],
            );
        }
        table
    }

    fn bier_table(&self) -> Option<Table> {
        let mut bfrs: Vec<_> = self
            .routers
            .iter()
            .flat_map(|r| r.bier.iter().map(|bfr| (r.name, bfr)))
            .collect();
        bfrs.sort_by_key(|(_, bfr)| (bfr.sub_domain, bfr.bfr_id.is_none(), bfr.bfr_id));
        let mut table = Table::new([
            "SD",
            "BFR-id",
            "Router",
            "BFR-prefix",
            "BSL: BIFT-ids",
            "Backup egress",
        ]);
        for sub_domain in bfrs.chunk_by(|a, b| a.1.sub_domain == b.1.sub_domain) {
            for (position, &(name, bfr)) in sub_domain.iter().enumerate() {
                let mode = if bfr.mode == Mode::Te { " (TE)" } else { "" };
                let ranges: Vec<_> = bfr.encapsulations.iter().map(Encapsulation::text).collect();
                let backup = bfr.backup_egress.map(|bit| {
                    format!("{} ({bit})", bfr.backup_egress_router.unwrap_or("unknown"))
                });
                let id = format!("{}{mode}", bfr.sub_domain);
                add(
                    &mut table,
                    position,
                    [
                        &id,
                        &or_dash(bfr.bfr_id),
                        name,
                        &or_dash(bfr.prefix),
                        &ranges.join(", "),
                        &or_dash(backup),
                    ],
                );
            }
        }
        (!bfrs.is_empty()).then_some(table)
    }

    fn link_table(&self) -> Table {
        let mut table = Table::new(["Link", "Area", "Cost out of each router", "SDs"]);
        for (position, link) in self.links.iter().enumerate() {
            let name = link
                .lan
                .map_or_else(|| link.between.join(" - "), |lan| format!("LAN {lan}"));
            let ids: Vec<_> = link.sub_domains.iter().map(ToString::to_string).collect();
            for (nth, ports) in link.ports.chunk_by(|a, b| a.area == b.area).enumerate() {
                let cost = |port: &Port| format!("{} {}", port.router, or_dash(port.cost));
                let costs: Vec<_> = ports.iter().map(cost).collect();
                let name = if nth == 0 { &name } else { "" };
                add(
                    &mut table,
                    position + nth,
                    [name, ports[0].area, &costs.join(", "), &ids.join(", ")],
                );
            }
        }
        table
    }
}

impl Encapsulation {
    fn text(&self) -> String {
        let kind = if self.kind == EncapsulationKind::NonMpls {
            " non-MPLS"
        } else {
            ""
        };
        match self.max_si {
            Si(0) => format!("{}: {}{kind}", self.bsl, self.first),
            Si(more) => format!(
                "{}: {}-{}{kind}",
                self.bsl,
                self.first,
                self.first.0 + u32::from(more)
            ),
        }
    }
}

/// Adds a line, with a rule above it only if it is the first of its group.
fn add<const N: usize>(table: &mut Table, position: usize, cells: [&str; N]) {
    if position == 0 {
        table.row(cells);
    } else {
        table.line(cells);
    }
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}
