//! The daemon's network and tables, laid out as `lsdb` and `bift` do. This runs in the daemon.

use std::io::{self, Write};

use bierguard::daemon::{Subject, View};
use bierguard::forward::Neighbor;
use bierguard::sim::Failure;
use bierguard::spf::model::Mode;
use bierguard::spf::{Action, Domain, Underlay};
use serde::Serialize;

use crate::cli::bift::model::BierTable;
use crate::cli::bift::te::TeTable;
use crate::cli::{bift, lsdb, output};

#[derive(Serialize)]
#[serde(untagged)]
enum Table<'a> {
    Bier(BierTable<'a>),
    Te(TeTable<'a>),
}

pub fn write(subject: &Subject, view: View, json: bool) -> Result<String, String> {
    let mut out = Vec::new();
    let written = match view {
        View::Lsdb => lsdb::write(&mut out, subject.lowered, None, json),
        View::Tables | View::Backups => tables(&mut out, subject, view == View::Backups, json),
        _ => return Err("there is no such report".into()),
    };
    written.map_err(|error| error.to_string())?;
    Ok(String::from_utf8_lossy(&out).into_owned())
}

fn tables(out: &mut dyn Write, subject: &Subject, only_down: bool, json: bool) -> io::Result<()> {
    if only_down && subject.down.is_empty() && !json {
        return writeln!(out, "All neighbours are up, so no backup is in use.");
    }
    let network = &subject.lowered.networks[0];
    let underlay = Underlay::new(network);
    let mut domains = Vec::new();
    for sub_domain in &network.sub_domains {
        let domain = |bsl| Domain::new(&underlay, sub_domain, bsl, subject.protection);
        domains.extend(sub_domain.bsls().into_iter().map(domain));
    }
    domains.retain(|domain| domain.bfr(subject.router).is_some());
    let tables: Vec<_> = domains
        .iter()
        .map(|domain| table(domain, subject, only_down))
        .collect();
    if json {
        return output::json(out, &tables);
    }
    for (domain, table) in domains.iter().zip(&tables) {
        writeln!(
            out,
            "Sub-domain {}, BSL {}",
            domain.sub_domain().id,
            domain.bsl()
        )?;
        match table {
            Table::Bier(table) => bift::text::extended(out, table)?,
            Table::Te(table) => table.write(out)?,
        }
    }
    Ok(())
}

fn table<'a>(domain: &Domain<'a>, subject: &Subject, only_down: bool) -> Table<'a> {
    let underlay = domain.underlay();
    let is_down = |name: &str, connected: bool, link: Option<&str>| {
        subject.down.iter().any(|&down| {
            underlay.network().name(down.router()) == name
                && match down {
                    Neighbor::Routed(_) => !connected,
                    Neighbor::Direct(adjacency) => {
                        connected
                            && link.is_none_or(|link| {
                                link == Failure::Link(adjacency.link).name(underlay)
                            })
                    }
                }
        })
    };
    if domain.sub_domain().mode == Mode::Te {
        let mut table = TeTable::new(domain, subject.router);
        if only_down {
            table.retain(&is_down);
        }
        return Table::Te(table);
    }
    let mut table = BierTable::new(domain, subject.router);
    if only_down {
        table.entries.retain_mut(|entry| {
            entry.next_hops.retain(|next| {
                is_down(
                    next.hop.neighbor,
                    next.hop.action == Action::Plain,
                    next.hop.link.as_deref(),
                )
            });
            !entry.next_hops.is_empty()
        });
    }
    Table::Bier(table)
}
