//! The database, its rules and its lowering. These helpers put results into words.

mod aggregates;
mod assume;
mod capabilities;
mod captures;
mod companions;
mod drained;
mod egress;
mod field;
mod gaps;
mod holo;
mod igp_lab;
pub mod isis;
pub mod isis_lab;
mod isis_routes;
mod isis_sr;
mod loopbacks;
mod mutation;
mod ospf;
pub mod ospf_lab;
mod ospf_routes;
mod ospf_tlvs;
mod ospfv3;
mod restarts;
mod rules;
mod tables;
mod vlans;
mod wires;

use std::time::Duration;

use bierguard::lsdb::{Arrival, Topologies};

fn at(seconds: u64) -> Arrival {
    Arrival {
        time: Duration::from_secs(seconds),
        circuit: 0,
    }
}

const NONE: [&str; 0] = [];

/// The JSON and the warnings of a command on a file of `fixtures/cases`.
fn case(command: &str, name: &str, options: &str) -> (serde_json::Value, String) {
    let path = crate::common::fixture(&format!("cases/{name}.pcap"));
    let args = [command, &path, "--json"]
        .into_iter()
        .chain(options.split_whitespace());
    let run = crate::common::run(&Vec::from_iter(args));
    (
        serde_json::from_str(&run.stdout).expect(&run.stderr),
        run.stderr,
    )
}

/// The cost of the route between two routers of the first network.
fn cost(lowered: &Topologies, from: &str, to: &str) -> Option<u64> {
    let network = &lowered.networks[0];
    let [from, to] = [from, to].map(|name| bierguard::names::find_router(network, name).unwrap());
    bierguard::spf::Underlay::new(network).cost(from, to)
}

/// Such as `r3 invalid-bsl`.
fn findings(lowered: &Topologies) -> Vec<String> {
    lowered
        .findings
        .iter()
        .map(|f| format!("{} {}", f.router, f.rule))
        .collect()
}

/// The BFRs of a sub-domain, such as `r1=1 r2=-`.
fn bfrs(lowered: &Topologies, id: u8) -> String {
    let mut all = Vec::new();
    for network in &lowered.networks {
        for bfr in network
            .sub_domains
            .iter()
            .filter(|s| s.id.0 == id)
            .flat_map(|s| &s.bfrs)
        {
            let bit = bfr.bfr_id.map_or("-".into(), |bit| bit.to_string());
            all.push(format!("{}={bit}", network.name(bfr.router)));
        }
    }
    all.join(" ")
}

/// The ports of each link of the first network with their costs, such as `r1:10 r2:-`.
fn links(lowered: &Topologies) -> Vec<String> {
    let network = &lowered.networks[0];
    let mut all = vec![Vec::new(); network.links.len()];
    for port in network.areas.iter().flat_map(|area| &area.attachments) {
        let cost = port.cost.map_or("-".into(), |cost| cost.to_string());
        all[port.link.index()].push(format!("{}:{cost}", network.name(port.router)));
    }
    let mut all: Vec<_> = all.iter().map(|ports| ports.join(" ")).collect();
    all.sort();
    all
}

/// The adverts of one router's prefix in the first network, such as `L2: r2 cost 5 rank 1`.
fn adverts(lowered: &Topologies, owner: &str) -> Vec<String> {
    let network = &lowered.networks[0];
    let mut all = Vec::new();
    for area in &network.areas {
        for a in area
            .adverts
            .iter()
            .filter(|a| network.name(a.owner) == owner)
        {
            all.push(format!(
                "{}: {} cost {} rank {}",
                area.name,
                network.name(a.advertiser),
                a.cost,
                a.rank
            ));
        }
    }
    all
}
