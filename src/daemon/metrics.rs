//! Prometheus metrics, in the text format, over as little HTTP as a scraper needs.

use std::io;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::status::{NeighborStatus, Status};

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
        counters,
        ..
    }: &Status,
) -> String {
    let one = |value| vec![(String::new(), value)];
    let each = |value: fn(&NeighborStatus) -> u64| {
        neighbors
            .iter()
            .map(|neighbor| (label("neighbor", &neighbor.name), value(neighbor)))
            .collect()
    };
    let dropped = counters
        .dropped
        .iter()
        .map(|(reason, &count)| (label("reason", reason), count));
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

fn label(name: &str, value: &str) -> String {
    let escaped = value
        .replace('\\', r"\\")
        .replace('"', "\\\"")
        .replace('\n', r"\n");
    format!("{{{name}=\"{escaped}\"}}")
}
