//! Each router's address, neighbours and configuration file.

use std::collections::BTreeSet;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use bierguard::forward::Neighbor;
use bierguard::sim::{Failure, Flow, Simulation};
use bierguard::spf::model::{LinkIx, Network, RouterIx};
use bierguard::spf::{Adjacency, Protection};
use serde_json::{Value, json};

use super::source::Source;
use super::timing::Timing;
use crate::cli::trace::PacketArgs;

/// The stream's multicast group. No socket joins it: it exists only inside the daemons.
const GROUP: &str = "232.0.0.1";
const TOPOLOGY_FILE: &str = "network.toml";

/// What a UDP port is for. A link's number is its place among those that join the same two routers.
#[derive(Clone, Copy)]
pub enum Port {
    StreamIn,
    StreamOut,
    MultihopBfd,
    Data(usize),
    Bfd(usize),
}

pub struct Layout<'a> {
    simulation: &'a Simulation<'a>,
    source: Source,
    protection: Protection,
    from: RouterIx,
    /// The keys of the ingress's group that say what it sends.
    target: Value,
    /// Each router's neighbours. A neighbour's index here is its name in the configuration.
    pub neighbors: Vec<Vec<Neighbor>>,
    /// UDP ports that the kernel chose, kept bound on 127.0.0.1. That reserves their numbers: no
    /// other lab gets them, and no program can bind them on the wildcard address.
    reserved_ports: Vec<(u16, UdpSocket)>,
}

impl<'a> Layout<'a> {
    pub fn new(
        simulation: &'a Simulation<'a>,
        flow: &Flow,
        packet: &PacketArgs,
        protection: Protection,
        source: Source,
    ) -> anyhow::Result<Self> {
        let mut layout = Self {
            simulation,
            source,
            protection,
            from: flow.from,
            target: target(simulation, flow, packet)?,
            neighbors: neighbors(simulation)?,
            reserved_ports: Vec::new(),
        };
        let all = layout.neighbors.iter().flatten();
        let last = all
            .filter_map(|&neighbor| layout.link_number(neighbor))
            .max();
        for _ in 0..=Port::Bfd(last.unwrap_or(0)).index() {
            let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))
                .context("cannot open a socket on loopback")?;
            layout
                .reserved_ports
                .push((socket.local_addr()?.port(), socket));
        }
        Ok(layout)
    }

    /// A router's socket address. The /24 is derived from the first reserved port, so labs that run
    /// at the same time get different addresses.
    pub fn address(&self, router: RouterIx, port: Port) -> SocketAddr {
        let [high, low] = self.reserved_ports[0].0.to_be_bytes();
        let host = Ipv4Addr::new(127, high, low, 1 + router.index() as u8);
        (host, self.reserved_ports[port.index()].0).into()
    }

    fn link_number(&self, neighbor: Neighbor) -> Option<usize> {
        let Neighbor::Direct(own) = neighbor else {
            return None;
        };
        let all = self.simulation.domain().underlay().adjacencies(own.from);
        let earlier = all.filter(|other| other.to == own.to && other.link < own.link);
        Some(
            earlier
                .map(|other| other.link)
                .collect::<BTreeSet<LinkIx>>()
                .len(),
        )
    }

    /// Writes the daemons' input files, and returns each router's configuration file. A router's
    /// log and control socket have the same name with another extension.
    pub fn write(&self, directory: &Path, timing: Timing) -> anyhow::Result<Vec<PathBuf>> {
        if let Source::Written(text) = &self.source {
            fs::write(directory.join(TOPOLOGY_FILE), text)?;
        }
        let write = |router: RouterIx| {
            let path = directory.join(format!("{}.toml", router.index()));
            fs::write(&path, toml::to_string(&self.config(router, timing))?)?;
            Ok(path)
        };
        self.simulation.network().router_ixs().map(write).collect()
    }

    fn config(&self, router: RouterIx, timing: Timing) -> Value {
        let input = match &self.source {
            Source::Written(_) => json!({"file": TOPOLOGY_FILE}),
            Source::Files { files, points, .. } => json!({
                "file": files,
                "dialect": points.dialect().name(),
                "code-points": Vec::from_iter(points.iter().map(|(name, n)| format!("{name}={n}"))),
            }),
        };
        let neighbors = &self.neighbors[router.index()];
        let numbers: BTreeSet<_> = neighbors
            .iter()
            .filter_map(|&n| self.link_number(n))
            .collect();
        let port = |n: usize| json!({"name": n.to_string(), "kind": "udp", "listen": self.address(router, Port::Data(n))});
        let neighbor = |(name, &neighbor)| self.neighbor(router, name, neighbor);
        let mut group = json!({"address": GROUP});
        if router == self.from {
            group.clone_from(&self.target);
            group["listen"] = json!(self.address(router, Port::StreamIn));
        }
        // Every router delivers, so that a stray copy is seen.
        group["deliver"] = json!(self.address(router, Port::StreamOut));
        let mut config = json!({
            "version": 1,
            "router": self.simulation.network().name(router),
            "input": input,
            "protection": {
                "strategy": self.protection.strategy,
                "protect": self.protection.level,
                "lfa": self.protection.lfa,
                "procedure": self.protection.procedure,
                "share-copies": self.protection.share_copies,
                "separate-copies": self.protection.separate_copies,
                "repairing": repairing(self.simulation.network()),
                "plain": !self.simulation.network().repairs(router),
            },
            "control": {"socket": format!("{}.sock", router.index())},
            "detection": {
                "interval-ms": timing.interval.as_millis() as u64,
                "multiplier": timing.multiplier,
                "hold-down-ms": 0,
            },
            "port": Vec::from_iter(numbers.into_iter().map(port)),
            "neighbor": Vec::from_iter(neighbors.iter().enumerate().map(neighbor)),
            "group": [group],
        });
        if let Source::Files {
            max_labels: Some(max),
            ..
        } = self.source
        {
            config["protection"]["max-labels"] = json!(max);
        }
        config
    }

    fn neighbor(&self, router: RouterIx, name: usize, neighbor: Neighbor) -> Value {
        let far = neighbor.router();
        let number = self.link_number(neighbor);
        let bfd = number.map_or(Port::MultihopBfd, Port::Bfd);
        let mut entry = json!({
            "name": name.to_string(),
            "router": self.simulation.network().name(far),
            "bfd": {"local": self.address(router, bfd), "peer": self.address(far, bfd)},
        });
        if let (Neighbor::Direct(adjacency), Some(number)) = (neighbor, number) {
            entry["port"] = json!(number.to_string());
            entry["address"] = json!(self.address(far, Port::Data(number)));
            let underlay = self.simulation.domain().underlay();
            if let Some(link) = Failure::name_if_parallel(underlay, router, far, adjacency.link) {
                entry["link"] = json!(link);
            }
        }
        entry
    }
}

impl Port {
    fn index(self) -> usize {
        match self {
            Self::StreamIn => 0,
            Self::StreamOut => 1,
            Self::MultihopBfd => 2,
            Self::Data(link) => 3 + 2 * link,
            Self::Bfd(link) => 4 + 2 * link,
        }
    }
}

/// The routers that repair. A daemon is always told, since it assumes less than this command does.
fn repairing(network: &Network) -> Value {
    let routers = network.routers.iter().filter(|router| router.repairs());
    let names = Vec::from_iter(routers.map(|router| &router.name));
    match names.len() {
        0 => json!("none"),
        len if len == network.routers.len() => json!("all"),
        _ => json!(names),
    }
}

/// Each forwarder's neighbours, and the far end of every tunnel, since BFD needs both.
fn neighbors(simulation: &Simulation) -> anyhow::Result<Vec<Vec<Neighbor>>> {
    let network = simulation.network();
    let own = |router| {
        let forwarder = simulation.forwarder(router);
        forwarder
            .neighbor_ixs()
            .map(|ix| forwarder.neighbor(ix))
            .collect()
    };
    let mut all: Vec<Vec<_>> = network.router_ixs().map(own).collect();
    for near in network.router_ixs() {
        for neighbor in all[near.index()].clone() {
            let far = neighbor.router();
            let back = match neighbor {
                Neighbor::Routed(_) => Neighbor::Routed(near),
                Neighbor::Direct(there) => Neighbor::Direct(Adjacency {
                    from: far,
                    to: near,
                    ..there
                }),
            };
            if !all[far.index()].contains(&back) {
                ensure!(
                    matches!(back, Neighbor::Routed(_)),
                    "the link from {} to {} works one way only, and BFD needs both",
                    network.name(near),
                    network.name(far)
                );
                all[far.index()].push(back);
            }
        }
    }
    Ok(all)
}

/// The group with which the ingress sends exactly `flow`.
fn target(simulation: &Simulation, flow: &Flow, packet: &PacketArgs) -> anyhow::Result<Value> {
    let domain = simulation.domain();
    let network = simulation.network();
    let mut group = json!({
        "address": GROUP,
        "sub-domain": domain.sub_domain().id,
        "bsl": domain.bsl().bits(),
        "entropy": flow.entropy,
        "ttl": flow.ttl,
    });
    let bits = Vec::from_iter(flow.bits());
    if !bits.is_empty()
        && simulation
            .flow_with(flow.from, &bits, flow.entropy)
            .branches
            == flow.branches
    {
        group["bits"] = json!(bits);
        return Ok(group);
    }
    let constraints = packet.constraints(domain)?;
    ensure!(
        constraints.avoid_links.is_empty(),
        "--avoid: a daemon can keep this tree away from routers, but not from links"
    );
    group["to"] = flow
        .receivers
        .iter()
        .map(|&router| network.name(router))
        .collect();
    group["tree"] = json!(constraints.kind);
    if !constraints.avoid_routers.is_empty() {
        group["avoid"] = constraints
            .avoid_routers
            .iter()
            .map(|&router| network.name(router))
            .collect();
    }
    Ok(group)
}
