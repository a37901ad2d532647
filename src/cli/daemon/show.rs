//! `show`: the state of a running daemon.

use std::collections::BTreeMap;
use std::io::{self, Write};

use bierguard::bfd::Diagnostic;
use bierguard::daemon::{self, JoinedGroup, Listeners, Request, Status, View};
use serde_json::json;

use super::Socket;
use crate::cli::output::{self, safe};
use crate::cli::table::Table;

#[derive(clap::Args)]
pub struct Args {
    /// The part to show
    #[arg(value_enum, default_value_t)]
    what: What,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum What {
    /// The router, its neighbours, groups and counters
    #[default]
    Status,
    /// Each neighbour's state and traffic
    #[value(alias = "neighbours")]
    Neighbors,
    /// Each BFD session
    Bfd,
    /// Each group and the bits that it is sent to
    Groups,
    /// Each group address that has listeners, and where they are
    Joins,
    /// Traffic, and drops by reason
    Counters,
    /// The network, as `lsdb` shows it
    Lsdb,
    /// The forwarding tables, as `bift` shows them
    Tables,
    /// The entries whose next hop is down, with their backups
    Backups,
}

pub fn run(Args { what, json, socket }: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let status = || daemon::ask::<Status>(&socket.path, &Request::Status);
    let report = |view| daemon::ask::<String>(&socket.path, &Request::Report { view, json });
    let joined = || daemon::ask::<Vec<JoinedGroup>>(&socket.path, &Request::Joins);
    match what {
        What::Status if json => output::json(out, &status()?),
        What::Neighbors if json => output::json(out, &status()?.neighbors),
        What::Bfd if json => {
            let neighbors = status()?.neighbors.into_iter();
            let sessions = neighbors.filter_map(|neighbor| Some((neighbor.name, neighbor.bfd?)));
            output::json(out, &sessions.collect::<BTreeMap<_, _>>())
        }
        What::Groups if json => output::json(out, &status()?.groups),
        What::Joins if json => output::json(out, &joined()?),
        What::Counters if json => output::json(out, &status()?.counters),
        What::Status => everything(out, &status()?),
        What::Neighbors => write!(out, "{}", neighbors(&status()?)),
        What::Bfd => write!(out, "{}", sessions(&status()?)),
        What::Groups => write!(out, "{}", groups(&status()?)),
        What::Joins => write!(out, "{}\n{}", queriers(&status()?), joins(&joined()?)),
        What::Counters => write!(out, "{}", counters(&status()?, true)),
        What::Lsdb => write!(out, "{}", report(View::Lsdb)?),
        What::Tables => write!(out, "{}", report(View::Tables)?),
        What::Backups => write!(out, "{}", report(View::Backups)?),
    }?;
    Ok(())
}

fn everything(out: &mut dyn Write, status: &Status) -> io::Result<()> {
    let router = safe(&status.router);
    let tables = &status.tables;
    writeln!(
        out,
        "Router {router}, process {}. Tables: generation {}, {} s old.",
        status.pid, tables.generation, tables.age_s
    )?;
    if !tables.fingerprint.is_empty() {
        writeln!(out, "Input fingerprint: {}", safe(&tables.fingerprint))?;
    }
    if let Some(mtu) = tables.safe_mtu {
        writeln!(out, "Packets of up to {mtu} octets fit every repair.")?;
    }
    if let Some(igp) = &status.igp {
        match (&igp.stale, &igp.speaker) {
            (Some(why), _) => writeln!(out, "The tables are stale: {}", safe(why))?,
            _ if !igp.adjacencies.is_empty() => writeln!(out, "They follow the IGP.")?,
            (None, Some(speaker)) => writeln!(out, "They follow the IGP of {}.", safe(speaker))?,
            (None, None) => {}
        }
        for (interface, neighbor) in &igp.adjacencies {
            match neighbor {
                Some(neighbor) => {
                    writeln!(out, "Adjacency on {}: {}", safe(interface), safe(neighbor))?
                }
                None => writeln!(out, "No adjacency on {}", safe(interface))?,
            }
        }
        if igp.pending {
            writeln!(
                out,
                "The network has changed, and new tables are on the way."
            )?;
        }
    }
    if !tables.plain_routers.is_empty() {
        let names = output::list(tables.plain_routers.iter().map(|name| safe(name)), 10);
        writeln!(out, "Plain routers, which repair nothing: {names}")?;
    }
    if let Some(error) = &tables.reload_error {
        writeln!(out, "The last reload was refused: {}", safe(error))?;
    }
    for warning in &tables.warnings {
        writeln!(out, "Warning: {}", safe(warning))?;
    }
    write!(out, "\n{}", neighbors(status))?;
    if status
        .neighbors
        .iter()
        .any(|neighbor| neighbor.bfd.is_some())
    {
        write!(out, "\n{}", sessions(status))?;
    }
    if !status.groups.is_empty() {
        write!(out, "\n{}", groups(status))?;
    }
    let joins = &status.joins;
    if joins.local_groups + joins.remote_joins + joins.refused > 0 {
        writeln!(
            out,
            "\nJoins: {} here, {} at other routers, {} refused.",
            joins.local_groups, joins.remote_joins, joins.refused
        )?;
    }
    write!(out, "\n{}", counters(status, false))
}

fn neighbors(status: &Status) -> Table {
    let mut table = Table::new([
        "Neighbour",
        "Port",
        "Address",
        "State",
        "Up for",
        "Flaps",
        "Received",
        "Sent",
        "Dropped",
    ]);
    for neighbor in &status.neighbors {
        let causes = neighbor.causes.iter().map(|cause| json!(cause));
        let causes: Vec<_> = causes
            .filter_map(|name| name.as_str().map(str::to_owned))
            .collect();
        let mut state = match neighbor.up {
            true => "up".to_owned(),
            false => format!("down: {}", causes.join(", ")),
        };
        if neighbor.silenced {
            state += " (silenced)";
        }
        let address = neighbor.address.map(|address| address.to_string());
        let addresses: Vec<_> = address.into_iter().chain(neighbor.mac.clone()).collect();
        table.row([
            neighbor.name.clone(),
            neighbor.port.clone().unwrap_or("(routed)".to_owned()),
            addresses.join(" "),
            state,
            neighbor.uptime_s.map_or("-".to_owned(), |seconds| {
                format!(
                    "{}:{:02}:{:02}",
                    seconds / 3600,
                    seconds / 60 % 60,
                    seconds % 60
                )
            }),
            neighbor.flaps.to_string(),
            neighbor.received.packets.to_string(),
            neighbor.sent.packets.to_string(),
            neighbor.dropped.values().sum::<u64>().to_string(),
        ]);
    }
    table
}

fn sessions(status: &Status) -> Table {
    let mut table = Table::new([
        "Neighbour",
        "BFD peer",
        "Here",
        "There",
        "Detects in",
        "Downs",
        "Discarded",
    ]);
    let state = |state, diagnostic| match diagnostic {
        Diagnostic::NONE => format!("{state}"),
        why => format!("{state}: {why}"),
    };
    for (name, bfd) in status
        .neighbors
        .iter()
        .filter_map(|n| Some((&n.name, n.bfd?)))
    {
        let remote = bfd.remote_state.zip(bfd.remote_diagnostic);
        table.row([
            name.clone(),
            bfd.peer.to_string(),
            state(bfd.state, bfd.diagnostic),
            remote.map_or("silent".to_owned(), |(there, why)| state(there, why)),
            bfd.detection_time_ms
                .map_or("-".to_owned(), |ms| format!("{ms} ms")),
            bfd.downs.to_string(),
            bfd.discarded.to_string(),
        ]);
    }
    table
}

fn groups(status: &Status) -> Table {
    let mut table = Table::new([
        "Group",
        "Sent to bits",
        "UDP in",
        "UDP out",
        "Sent",
        "Delivered",
        "Unwanted",
    ]);
    for group in &status.groups {
        let packets: Vec<_> = group
            .bits
            .iter()
            .map(|bits| output::list(bits.iter(), 32))
            .collect();
        let [listen, deliver] =
            [group.listen, group.deliver].map(|at| at.map_or("-".to_owned(), |at| at.to_string()));
        table.row([
            group.address.to_string(),
            match group.joined {
                true => "(joined)".to_owned(),
                false => packets.join("; "),
            },
            listen,
            deliver,
            group.sent.packets.to_string(),
            group.delivered.packets.to_string(),
            group.unwanted.to_string(),
        ]);
    }
    table
}

fn queriers(status: &Status) -> Table {
    let mut table = Table::new(["Interface", "Protocol", "Querier", "Groups"]);
    for one in &status.joins.queriers {
        table.row([
            one.interface.clone(),
            one.protocol.to_uppercase(),
            (one.other_querier).map_or("this router".to_owned(), |other| other.to_string()),
            one.groups.to_string(),
        ]);
    }
    table
}

fn joins(groups: &[JoinedGroup]) -> Table {
    let mut table = Table::new([
        "Group",
        "Listeners here",
        "At other routers",
        "Sent",
        "Delivered",
    ]);
    let place = |Listeners {
                     at,
                     exclude,
                     sources,
                     ..
                 }: &Listeners| match (exclude, output::list(sources.iter(), 8)) {
        _ if sources.is_empty() => at.clone(),
        (true, sources) => format!("{at} (not from {sources})"),
        (false, sources) => format!("{at} (from {sources})"),
    };
    for group in groups {
        table.row([
            group.group.to_string(),
            output::list(group.interfaces.iter().map(place), 32),
            output::list(group.routers.iter().map(place), 32),
            group.sent.packets.to_string(),
            group.delivered.packets.to_string(),
        ]);
    }
    table
}

fn counters(Status { counters, .. }: &Status, with_zeroes: bool) -> Table {
    let mut table = Table::new(["Counter", "Packets"]);
    table.row(["originated", &counters.originated.to_string()]);
    table.line(["delivered", &counters.delivered.to_string()]);
    table.line(["repaired", &counters.repaired.to_string()]);
    if with_zeroes || counters.over_safe_mtu > 0 {
        table.line(["over the safe MTU", &counters.over_safe_mtu.to_string()]);
    }
    for (reason, &count) in &counters.dropped {
        if with_zeroes || count > 0 {
            table.line([format!("dropped: {reason}"), count.to_string()]);
        }
    }
    table
}
