//! `verify` and `plan` on real networks, against petgraph's Dijkstra from every router.
//!
//! Run with `cargo bench --bench networks`. It reads `../shared/topologies/real`, or the directory
//! in `BIERGUARD_NETWORKS`.

mod common;

use std::error::Error;

use bierguard::input::{graph, topology};
use bierguard::sim::Simulation;
use bierguard::spf::model::Network;
use bierguard::spf::plan::{self, Limits};
use bierguard::spf::{Domain, Protection, Underlay};
use common::best_of;

fn read(name: &str) -> Result<Network, Box<dyn Error>> {
    let directory = std::env::var("BIERGUARD_NETWORKS").unwrap_or_else(|_| {
        concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/topologies/real").to_owned()
    });
    Ok(graph::parse(
        &std::fs::read_to_string(format!("{directory}/{name}.json"))?,
        &Default::default(),
    )?)
}

fn simulate<T>(network: &Network, work: impl FnOnce(&Simulation) -> T) -> T {
    let (underlay, sub_domain) = (Underlay::new(network), &network.sub_domains[0]);
    work(&Simulation::new(Domain::new(
        &underlay,
        sub_domain,
        sub_domain.bsls()[0],
        Protection::default(),
    )))
}

fn baseline(network: &Network) -> f64 {
    let graph = common::petgraph_of(network);
    best_of(3, || {
        (0..graph.node_count()).for_each(|from| common::dijkstra(&graph, from))
    })
    .0
    .as_secs_f64()
}

/// Over packets from about 50 ingresses to all: the mean copies on a link that is used, the most on
/// one, and the mean copies in all.
fn copies(network: &Network) -> String {
    simulate(network, |simulation| {
        let (mut hops, mut links, mut most, mut packets) = (0, 0, 0, 0);
        for from in network
            .router_ixs()
            .step_by(network.routers.len().div_ceil(50))
        {
            let trace = simulation.trace(
                &simulation.flow_to(from, network.router_ixs(), &Default::default()),
                &[],
            );
            let mut used = Vec::from_iter(trace.hops.iter().map(|hop| hop.adjacency));
            used.sort_unstable();
            most = used
                .chunk_by(|a, b| a == b)
                .map(<[_]>::len)
                .fold(most, usize::max);
            (hops, links, packets) = (
                hops + used.len(),
                links + used.chunk_by(|a, b| a == b).count(),
                packets + 1,
            );
        }
        format!(
            "{:.2} a link, at most {most}, {} in all",
            hops as f64 / links as f64,
            hops / packets
        )
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    for (name, runs) in [("backbone-europe", 5), ("backbone-world", 1)] {
        let network = read(name)?;
        let (time, result) = best_of(runs, || {
            simulate(&network, |simulation| {
                bierguard::verify::verify(simulation, &Default::default(), &|_, _| ())
            })
        });
        let (time, size) = (
            time.as_secs_f64(),
            (network.routers.len() * network.links.len()) as f64,
        );
        println!(
            "verify {name}: {time:.2} s, {:.1} times the baseline, {:.0} ns for each router times link, peak {} MiB, promise kept: {}",
            time / baseline(&network),
            time * 1e9 / size,
            common::peak_mib().unwrap_or_default(),
            result?.counts.is_kept(),
        );
    }
    for (name, bsl) in [
        ("topozoo-tatanld", 64),
        ("topozoo-tatanld", 128),
        ("caida-7018", 256),
        ("backbone-europe", 256),
        ("backbone-world", 256),
    ] {
        let limits = Limits::new(u32::try_into(bsl)?);
        let mut network = read(name)?;
        let (time, plan) = best_of(3, || {
            plan::plan(&Underlay::new(&network), &network.sub_domains[0], limits)
        });
        let (time, plan) = (time.as_secs_f64(), plan?);
        println!(
            "plan {name} at {bsl}: {time:.3} s, {:.2} times the baseline; {} subsets, lower bound {}, {} with a bit on every link",
            time / baseline(&network),
            plan.sub_domain.subsets.len(),
            plan.bits_needed.div_ceil(limits.bsl.bits()),
            plan.bits_for_every_link.div_ceil(limits.bsl.bits()),
        );
        println!(
            "  copies in BIER-TE: {}",
            copies(&topology::parse(&topology::write(&topology::with_plan(
                &network, &plan, limits.bsl
            ))?)?)
        );
        for labels in network.sub_domains[0]
            .bfrs
            .iter_mut()
            .flat_map(|bfr| &mut bfr.encapsulations)
        {
            (labels.bsl, labels.max_si.0) = (limits.bsl, 63);
        }
        println!("  copies in BIER: {}", copies(&network));
    }
    Ok(())
}
