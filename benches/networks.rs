//! `verify` and `plan` on real networks, against petgraph's Dijkstra from every router; and
//! `verify` on a ring, two hubs and a LAN, against a real network.
//!
//! Run with `cargo bench --bench networks`. It reads `../shared/topologies/real`, or the directory
//! in `BIERGUARD_NETWORKS`.

mod common;

use std::error::Error;
use std::process::Command;

use bierguard::input::{graph, topology};
use bierguard::sim::Simulation;
use bierguard::spf::model::Network;
use bierguard::spf::plan::{self, Limits};
use bierguard::spf::{Domain, Protection, Underlay};
use common::best_of;
use serde_json::{Value, json};

/// The job and the network; then its size, how often to verify it, or at which BSL to plan it.
const RUNS: [[&str; 3]; 15] = [
    ["shape", "ring", "400"],
    ["shape", "ring", "40"],
    ["shape", "hubs", "1000"],
    ["shape", "hubs", "100"],
    ["shape", "lan", "200"],
    ["shape", "lan", "20"],
    ["verify", "backbone-europe", "5"],
    ["verify", "backbone-world", "1"],
    ["verify", "backbone-europe x 10", "1"],
    ["plan", "topozoo-tatanld", "64"],
    ["plan", "topozoo-tatanld", "128"],
    ["plan", "caida-7018", "256"],
    ["plan", "backbone-europe", "256"],
    ["plan", "backbone-world", "256"],
    ["plan", "backbone-europe x 10", "256"],
];

/// A network of the directory, or with ` x 10` after its name, ten of it.
fn read(name: &str) -> Result<Network, Box<dyn Error>> {
    let directory = std::env::var("BIERGUARD_NETWORKS").unwrap_or_else(|_| {
        concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/topologies/real").to_owned()
    });
    let file = name.trim_end_matches(" x 10");
    let mut text = std::fs::read_to_string(format!("{directory}/{file}.json"))?;
    if file != name {
        text = tenfold(&serde_json::from_str(&text)?).to_string();
    }
    Ok(graph::parse(&text, &Default::default())?)
}

/// Ten copies of a graph in a ring, each joined to the next at every hundredth router.
fn tenfold(graph: &Value) -> Value {
    let all = |key: &str| graph[key].as_array().into_iter().flatten();
    let (mut nodes, mut edges) = (Vec::new(), Vec::new());
    for copy in 0..10 {
        let id = |node: &Value| format!("{copy}/{node}");
        nodes.extend(all("nodes").map(|node| json!({"id": id(&node["id"])})));
        edges.extend(all("edges").map(|edge| {
            json!({"source": id(&edge["source"]), "target": id(&edge["target"]), "dist": edge["dist"]})
        }));
        edges.extend(all("nodes").step_by(100).map(|node| {
            let next = format!("{}/{}", (copy + 1) % 10, node["id"]);
            json!({"source": id(&node["id"]), "target": next, "dist": 1000})
        }));
    }
    json!({"nodes": nodes, "edges": edges})
}

/// So many BFERs in a ring, on two hubs that are BFERs too, or on one LAN. All costs are 1.
fn shape(name: &str, size: usize) -> Result<Network, Box<dyn Error>> {
    let link = |a: usize, b: usize| format!("[[link]]\nbetween = ['R{a}', 'R{b}']\n");
    let (routers, links) = match name {
        "ring" => (
            size,
            String::from_iter((0..size).map(|n| link(n, (n + 1) % size))),
        ),
        "hubs" => (
            size + 2,
            String::from_iter((2..size + 2).map(|n| link(0, n) + &link(1, n))),
        ),
        "lan" => {
            let names = Vec::from_iter((0..size).map(|n| format!("R{n}")));
            (size, format!("[[lan]]\nrouters = {names:?}\n"))
        }
        _ => return Err(format!("no shape is named {name}").into()),
    };
    let router = |n: usize| format!("[[router]]\nname = 'R{n}'\nbfr-id = {}\n", n + 1);
    Ok(topology::parse(
        &(String::from_iter((0..routers).map(router)) + &links),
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
    // The peak memory is the whole process's, so each run has a process of its own.
    match &Vec::from_iter(std::env::args())[..] {
        [_, job, name, runs] if job == "verify" => verification(name, runs.parse()?),
        [_, job, name, size] if job == "shape" => against_europe(name, size.parse()?),
        [_, job, name, bsl] if job == "plan" => planning(name, bsl.parse()?),
        _ => RUNS.iter().try_for_each(|run| {
            let status = Command::new(std::env::current_exe()?).args(run).status()?;
            status
                .success()
                .then_some(())
                .ok_or_else(|| format!("{run:?}: {status}").into())
        }),
    }
}

fn verification(name: &str, runs: usize) -> Result<(), Box<dyn Error>> {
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
    Ok(())
}

/// The processor time of one verification, on all cores together, as the mean of two seconds' worth.
fn processor_time(network: &Network) -> Result<f64, Box<dyn Error>> {
    let now = || common::processor_seconds().ok_or("this system does not tell processor time");
    let (start, mut runs) = (now()?, 0.0);
    while now()? < start + 2.0 {
        simulate(network, |simulation| {
            bierguard::verify::verify(simulation, &Default::default(), &|_, _| ())
        })?;
        runs += 1.0;
    }
    Ok((now()? - start) / runs)
}

fn against_europe(name: &str, size: usize) -> Result<(), Box<dyn Error>> {
    let time = processor_time(&shape(name, size)?)?;
    let peak = common::peak_mib().unwrap_or_default();
    let europe = processor_time(&read("backbone-europe")?)?;
    println!(
        "verify {name} of {size}: {time:.4} s of processor time, {:.3} times backbone-europe's {europe:.2} s, peak {peak} MiB",
        time / europe
    );
    Ok(())
}

fn planning(name: &str, bsl: u32) -> Result<(), Box<dyn Error>> {
    let limits = Limits::new(bsl.try_into()?);
    let mut network = read(name)?;
    let (time, plan) = best_of(3, || {
        plan::plan(&Underlay::new(&network), &network.sub_domains[0], limits)
    });
    let (time, plan) = (time.as_secs_f64(), plan?);
    println!(
        "plan {name} at {bsl}: {time:.3} s, {:.2} times the baseline, peak {} MiB; {} subsets, lower bound {}, {} with a bit on every link",
        time / baseline(&network),
        common::peak_mib().unwrap_or_default(),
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
    Ok(())
}
