//! The report as tables.

use std::fmt::{self, Display, from_fn};
use std::io::{self, Write};

use bierguard::codecs::Si;
use bierguard::spf::model::{EncapsulationKind, Mode};
use foldhash::HashMap;

use super::{Encapsulation, Port, Report};
use crate::cli::table::Table;

impl Report<'_> {
    pub(super) fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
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
        if let Some(table) = self.te_table() {
            writeln!(out, "BIER-TE\n{table}")?;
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
            let areas: &dyn Display = match &router.areas[..] {
                [] => &"known from a summary",
                areas => &joined(areas, ", "),
            };
            let transit = if router.transit { "yes" } else { "no" };
            add(
                &mut table,
                position,
                [
                    &router.name,
                    &router.id,
                    &or_dash(router.prefix),
                    areas,
                    &transit,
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
                let backup = bfr.backup_egress.map(|bit| {
                    format!("{} ({bit})", bfr.backup_egress_router.unwrap_or("unknown"))
                });
                let id = format_args!("{}{mode}", bfr.sub_domain);
                add(
                    &mut table,
                    position,
                    [
                        &id,
                        &or_dash(bfr.bfr_id),
                        &name,
                        &or_dash(bfr.prefix),
                        &joined(&bfr.encapsulations, ", "),
                        &or_dash(backup),
                    ],
                );
            }
        }
        (!bfrs.is_empty()).then_some(table)
    }

    fn te_table(&self) -> Option<Table> {
        let bfrs = self
            .routers
            .iter()
            .flat_map(|r| r.bier.iter().map(|bfr| (r.name, bfr)));
        let bfrs = bfrs.filter_map(|(name, bfr)| Some((bfr.sub_domain, name, bfr.te.as_ref()?)));
        let mut bfrs: Vec<_> = bfrs.collect();
        bfrs.sort_by_key(|&(id, ..)| id);
        if bfrs.is_empty() {
            return None;
        }
        let over = self.link_phrases();
        let mut table = Table::new(["SD", "Router", "Bit", "Adjacency"]);
        for &(id, name, te) in &bfrs {
            for (position, (bit, text)) in te.lines(&over).iter().enumerate() {
                let (id, name) = if position == 0 {
                    (id.to_string(), name)
                } else {
                    (String::new(), "")
                };
                add(&mut table, position, [&id, &name, bit, text]);
            }
        }
        Some(table)
    }

    /// For each link, what tells it from others between the same routers.
    pub(super) fn link_phrases(&self) -> Vec<String> {
        let mut parallel = HashMap::<_, Vec<usize>>::default();
        let mut phrases = vec![String::new(); self.links.len()];
        for (row, link) in self.links.iter().enumerate() {
            match link.lan {
                Some(lan) => phrases[row] = format!(" on LAN {lan}"),
                None => parallel
                    .entry((&link.between, &link.sub_domains))
                    .or_default()
                    .push(row),
            }
        }
        for rows in parallel.values().filter(|rows| rows.len() > 1) {
            for (&row, number) in rows.iter().zip(1..) {
                phrases[row] = format!(" on link #{number}");
            }
        }
        phrases
    }

    fn link_table(&self) -> Table {
        let mut table = Table::new(["Link", "Area", "Cost out of each router", "SDs"]);
        for (position, link) in self.links.iter().enumerate() {
            let name = from_fn(|f| match link.lan {
                Some(lan) => write!(f, "LAN {lan}"),
                None => joined(&link.between, " - ").fmt(f),
            });
            let ids = joined(&link.sub_domains, ", ");
            for (nth, ports) in link.ports.chunk_by(|a, b| a.area == b.area).enumerate() {
                let name: &dyn Display = if nth == 0 { &name } else { &"" };
                add(
                    &mut table,
                    position + nth,
                    [name, &ports[0].area, &joined(ports, ", "), &ids],
                );
            }
        }
        table
    }
}

impl Display for Encapsulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.bsl, self.first)?;
        if let Si(more @ 1..) = self.max_si {
            write!(f, "-{}", self.first.0 + u32::from(more))?;
        }
        if self.kind == EncapsulationKind::NonMpls {
            f.write_str(" non-MPLS")?;
        }
        Ok(())
    }
}

impl Display for Port<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to {
            Some(to) => write!(f, "{} to {to} {}", self.router, or_dash(self.cost)),
            None => write!(f, "{} {}", self.router, or_dash(self.cost)),
        }
    }
}

/// Adds a line, with a rule above it only if it is the first of its group.
fn add<const N: usize>(table: &mut Table, position: usize, cells: [&dyn Display; N]) {
    if position == 0 {
        table.row(cells);
    } else {
        table.line(cells);
    }
}

fn joined<T: Display>(items: &[T], separator: &'static str) -> impl Display {
    from_fn(move |f| {
        items.iter().enumerate().try_for_each(|(nth, item)| {
            f.write_str(if nth == 0 { "" } else { separator })?;
            item.fmt(f)
        })
    })
}

pub(super) fn or_dash(value: Option<impl Display>) -> impl Display {
    from_fn(move |f| match &value {
        Some(value) => value.fmt(f),
        None => f.write_str("-"),
    })
}
