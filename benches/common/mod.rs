//! What the benchmarks share.
#![allow(dead_code, reason = "each benchmark uses a part")]

use std::hint::black_box;
use std::time::{Duration, Instant};

use bierguard::spf::Underlay;
use bierguard::spf::model::Network;
use petgraph::graph::{DiGraph, NodeIndex};

/// The same links and costs for petgraph.
pub fn petgraph_of(network: &Network) -> DiGraph<(), u64> {
    let (underlay, mut graph) = (Underlay::new(network), DiGraph::new());
    network.routers.iter().for_each(|_| _ = graph.add_node(()));
    for adjacency in network
        .router_ixs()
        .flat_map(|router| underlay.adjacencies(router))
    {
        graph.add_edge(
            NodeIndex::new(adjacency.from.index()),
            NodeIndex::new(adjacency.to.index()),
            underlay.link_cost(adjacency),
        );
    }
    graph
}

/// The baseline of most benchmarks: petgraph's Dijkstra from one router.
pub fn dijkstra(graph: &DiGraph<(), u64>, from: usize) {
    black_box(petgraph::algo::dijkstra(
        graph,
        NodeIndex::new(from),
        None,
        |edge| *edge.weight(),
    ));
}

/// The shortest of some runs, and the last result.
pub fn best_of<T>(runs: usize, mut work: impl FnMut() -> T) -> (Duration, T) {
    let mut timed = || {
        let start = Instant::now();
        let result = work();
        (start.elapsed(), result)
    };
    (1..runs).fold(timed(), |(best, _), _| {
        let (time, result) = timed();
        (best.min(time), result)
    })
}

/// The most memory that this process has had, in MiB, where Linux tells.
pub fn peak_mib() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?
        .trim()
        .strip_suffix(" kB")?;
    Some(kib.parse::<u64>().ok()? / 1024)
}

/// The user and system time of this process with all its threads, where Linux tells.
pub fn processor_seconds() -> Option<f64> {
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    // Fields 14 and 15, in hundredths of a second. The name before them may hold spaces.
    let ticks = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
    let ticks: Option<f64> = ticks.map(|field| field.parse::<f64>().ok()).sum();
    Some(ticks? / 100.0)
}
