//! Joins the entries in which a router lists one point-to-point link several times.
//!
//! An IS-IS neighbour entry continues in another TLV when its sub-TLVs fill the first (RFC 9885),
//! and any entry is listed twice while it moves to another fragment or Router-LSA. Entries that name
//! the same interface are one link. Entries in different TLVs that name none may be a parallel link
//! or a repeat, and count as a repeat unless the far end or the subnets show more wires.

use std::cell::LazyCell;

use foldhash::{HashMap, HashSet};

use super::Rule;
use super::advertisements::{Advertisements, End, Origin, Peer, Port, Scope, Topology};
use super::interfaces::{LinkSubnets, Loopbacks};

/// How many links a router has to one neighbour for certain, and which of its entries are in doubt.
#[derive(Default)]
struct Tally {
    certain: usize,
    /// The cost of its first entry.
    cost: Option<u32>,
    /// The position of each such entry, and that of the entry which it may continue.
    doubtful: Vec<(usize, usize)>,
}

pub(super) fn join(advertisements: &mut Advertisements) {
    if !advertisements
        .nodes()
        .any(|(_, node)| lists_a_router_twice(&node.ports))
    {
        return;
    }
    let mut scopes = std::mem::take(&mut advertisements.scopes);
    let loopbacks = Loopbacks::new(&scopes);
    for scope in &mut scopes {
        let mut tallies = HashMap::default();
        for (&origin, node) in &mut scope.nodes {
            join_named(&mut node.ports, &loopbacks);
            tally(origin, &node.ports, &loopbacks, &mut tallies);
        }
        for (origin, mut repeats) in repeats(scope, &tallies) {
            let Some(node) = scope.nodes.get_mut(&origin) else {
                continue;
            };
            let mut ports = Vec::from_iter(node.ports.drain(..).map(Some));
            repeats.sort_unstable();
            for (repeat, first) in repeats {
                if let (Some(repeat), Some(first)) = (ports[repeat].take(), &mut ports[first]) {
                    report(advertisements, origin, &repeat, &scope.name);
                    first.absorb(repeat);
                }
            }
            node.ports.extend(ports.into_iter().flatten());
        }
    }
    advertisements.scopes = scopes;
}

fn lists_a_router_twice(ports: &[Port]) -> bool {
    const FEW: usize = 8;
    let key = |port: &Port| (port.topology, port.peer);
    if ports.len() <= FEW {
        return (1..ports.len()).any(|at| ports[..at].iter().any(|p| key(p) == key(&ports[at])));
    }
    let mut seen = HashSet::default();
    !ports.iter().all(|port| seen.insert(key(port)))
}

fn join_named(ports: &mut Vec<Port>, loopbacks: &Loopbacks) {
    let mut positions = HashMap::default();
    for port in std::mem::take(ports) {
        let ends = [port.local, port.remote].map(|end| loopbacks.identifying(end));
        let at = match ends == [End::default(); 2] {
            true => ports.len(),
            false => *positions
                .entry((port.topology, port.peer, ends))
                .or_insert(ports.len()),
        };
        match ports.get_mut(at) {
            Some(first) => first.absorb(port),
            None => ports.push(port),
        }
    }
}

type Tallies = HashMap<(Origin, Origin, Topology), Tally>;

fn tally(origin: Origin, ports: &[Port], loopbacks: &Loopbacks, tallies: &mut Tallies) {
    let mut firsts = HashMap::default();
    for (at, port) in ports.iter().enumerate() {
        let Peer::Router(far) = port.peer else {
            continue;
        };
        let first_at = *firsts.entry((far, port.topology, port.cost)).or_insert(at);
        let first = &ports[first_at];
        let differ = |a, b| {
            loopbacks
                .identifying(a)
                .contradicts(loopbacks.identifying(b))
        };
        let tally = tallies.entry((origin, far, port.topology)).or_default();
        tally.cost = tally.cost.or(port.cost);
        if first.tlv == port.tlv
            || differ(first.local, port.local)
            || differ(first.remote, port.remote)
        {
            tally.certain += 1;
        } else {
            tally.doubtful.push((at, first_at));
        }
    }
}

/// For each router, the doubtful entries that no evidence of another wire supports.
fn repeats(scope: &Scope, tallies: &Tallies) -> HashMap<Origin, Vec<(usize, usize)>> {
    let subnets = LazyCell::new(|| LinkSubnets::new(scope));
    let mut repeats = HashMap::<_, Vec<_>>::default();
    for (&(origin, far, topology), tally) in tallies {
        let Some(&(_, first)) = tally.doubtful.first() else {
            continue;
        };
        let back = tallies.get(&(far, origin, topology));
        let mut costs = [
            scope.nodes[&origin].ports[first].cost,
            back.and_then(|t| t.cost),
        ];
        if far < origin {
            costs.reverse();
        }
        let numbered = subnets
            .between(origin, far)
            .iter()
            .filter(|subnet| subnet.1 == costs);
        let wires = numbered.count().max(back.map_or(0, |tally| tally.certain));
        let more = wires.saturating_sub(tally.certain);
        repeats
            .entry(origin)
            .or_default()
            .extend(tally.doubtful.iter().skip(more));
    }
    repeats
}

fn report(advertisements: &mut Advertisements, origin: Origin, repeat: &Port, place: &str) {
    let Peer::Router(far) = repeat.peer else {
        return;
    };
    let name = advertisements.router(far).hostname.clone();
    let message = format!(
        "lists {} in several TLVs of {place} that name no different interfaces, so they are taken to be one link",
        name.unwrap_or_else(|| far.to_string())
    );
    advertisements.note(Rule::AssumedSharedFate, origin, message);
}
