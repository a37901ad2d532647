//! Prometheus metrics, in the text format, over as little HTTP as a scraper needs.

use std::io;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::status::{GroupStatus, NeighborStatus, Status};

const MAX_REQUEST_LEN: u64 = 8192;

pub async fn answer(mut stream: TcpStream, status: impl FnOnce() -> Status) -> io::Result<()> {
    let mut lines = BufReader::new((&mut stream).take(MAX_REQUEST_LEN)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines
        .next_line()
        .await?
        .is_some_and(|line| !line.is_empty())
    {}
    let (code, body) = match request.split([' ', '?']).collect::<Vec<_>>()[..] {
        ["GET", "/metrics", ..] => ("200 OK", render(&status())),
        _ => ("404 Not Found", "Only GET /metrics is served.\n".to_owned()),
    };
    let response = format!(
        "HTTP/1.1 {code}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(response.as_bytes()).await
}

fn render(
    Status {
        tables,
        igp,
        neighbors,
        groups,
        counters,
        joins,
        ..
    }: &Status,
) -> String {
    let one = |value| vec![(String::new(), value)];
    let each = |value: fn(&NeighborStatus) -> u64| {
        neighbors
            .iter()
            .map(|neighbor| (labels(&[("neighbor", &neighbor.name)]), value(neighbor)))
            .collect()
    };
    let dropped = counters
        .dropped
        .iter()
        .map(|(reason, &count)| (labels(&[("reason", reason)]), count));
    let dropped_by_neighbor = neighbors.iter().flat_map(|neighbor| {
        let both = |reason| labels(&[("neighbor", &neighbor.name), ("reason", reason)]);
        (neighbor.dropped.iter()).map(move |(reason, &count)| (both(reason), count))
    });
    let each_group = |value: fn(&GroupStatus) -> u64| {
        let named = |group: &GroupStatus| labels(&[("group", &group.address.to_string())]);
        groups
            .iter()
            .map(|group| (named(group), value(group)))
            .collect()
    };
    let families = [
        (
            "tables_generation",
            "Sets of tables installed.",
            one(tables.generation),
        ),
        (
            "tables_stale",
            "1 if the tables do not follow the IGP.",
            one(igp.iter().any(|igp| igp.stale.is_some()).into()),
        ),
        (
            "reload_failed",
            "1 if the last reload was refused.",
            one(tables.reload_error.is_some().into()),
        ),
        (
            "originated_packets_total",
            "Packets that entered the domain here.",
            one(counters.originated),
        ),
        (
            "delivered_packets_total",
            "Payloads handed to applications.",
            one(counters.delivered),
        ),
        (
            "repaired_packets_total",
            "Copies that took a backup.",
            one(counters.repaired),
        ),
        (
            "dropped_packets_total",
            "Packets and copies dropped.",
            dropped.collect(),
        ),
        (
            "neighbor_up",
            "1 if the neighbour is used.",
            each(|n| n.up.into()),
        ),
        (
            "neighbor_bfd_downs_total",
            "Times that the neighbour's BFD session went down.",
            each(|n| n.bfd.map_or(0, |bfd| bfd.downs)),
        ),
        (
            "neighbor_received_packets_total",
            "Packets from the neighbour.",
            each(|n| n.received.packets),
        ),
        (
            "neighbor_received_bytes_total",
            "Octets from the neighbour.",
            each(|n| n.received.bytes),
        ),
        (
            "neighbor_sent_packets_total",
            "Packets to the neighbour.",
            each(|n| n.sent.packets),
        ),
        (
            "neighbor_sent_bytes_total",
            "Octets to the neighbour.",
            each(|n| n.sent.bytes),
        ),
        (
            "neighbor_dropped_packets_total",
            "Drops of the neighbour's packets, and of copies for it.",
            dropped_by_neighbor.collect(),
        ),
        (
            "neighbor_uptime_seconds",
            "For how long the neighbour has been in use, or 0.",
            each(|n| n.uptime_s.unwrap_or(0)),
        ),
        (
            "neighbor_flaps_total",
            "Times that the neighbour went out of use.",
            each(|n| n.flaps),
        ),
        (
            "group_sent_packets_total",
            "The group's payloads that entered the domain here.",
            each_group(|g| g.sent.packets),
        ),
        (
            "group_sent_bytes_total",
            "The octets of those payloads.",
            each_group(|g| g.sent.bytes),
        ),
        (
            "group_delivered_packets_total",
            "The group's payloads that left the domain here.",
            each_group(|g| g.delivered.packets),
        ),
        (
            "group_delivered_bytes_total",
            "The octets of those payloads.",
            each_group(|g| g.delivered.bytes),
        ),
        (
            "group_unwanted_packets_total",
            "The group's payloads that had no listener.",
            each_group(|g| g.unwanted),
        ),
        (
            "over_safe_mtu_packets_total",
            "Payloads that are too long for some repair.",
            one(counters.over_safe_mtu),
        ),
        (
            "joins_local_groups",
            "Groups that this router asks for.",
            one(joins.local_groups),
        ),
        (
            "joins_remote",
            "Groups that other routers ask for, once for each router.",
            one(joins.remote_joins),
        ),
        (
            "joins_refused_total",
            "Joins that a limit has kept out.",
            one(joins.refused),
        ),
        (
            "input_info",
            "The fingerprint of the input.",
            vec![(labels(&[("fingerprint", &tables.fingerprint)]), 1)],
        ),
    ];
    let mut text = String::new();
    for (name, help, samples) in families {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        text += &format!("# HELP bierguard_{name} {help}\n# TYPE bierguard_{name} {kind}\n");
        for (labels, value) in samples {
            text += &format!("bierguard_{name}{labels} {value}\n");
        }
    }
    text
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let pair = |&(name, value): &(&str, &str)| {
        let value: String = value.chars().map(escaped).collect();
        format!("{name}=\"{value}\"")
    };
    format!("{{{}}}", Vec::from_iter(pairs.iter().map(pair)).join(","))
}

/// The format has three escapes. Any other character that a terminal acts on is spelled out.
fn escaped(c: char) -> String {
    match c {
        '\\' | '"' | '\n' => c.escape_default().to_string(),
        _ if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') => {
            format!("\\{}", c.escape_unicode())
        }
        _ => c.to_string(),
    }
}
