//! Seeded random networks, and a slow and obvious model of their shortest paths.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use bierguard::codecs::Label;
use bierguard::input::topology;
use bierguard::sim::{Failure, Flow, Simulation};
use bierguard::spf::model::{
    AdjacencySid, LabelRange, LinkIx, Network, PrefixSid, Repairing, RouterIx,
};
use bierguard::spf::{Domain, Protection, Underlay};
use fastrand::Rng;

pub const FAR: u64 = 1 << 40;

/// What a random network may have, besides equal-cost paths and parallel links.
#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    pub asymmetric: bool,
    pub lans: bool,
    pub overload: bool,
    pub non_bfrs: bool,
    pub backup_egresses: bool,
    /// Several sets, both encapsulations, and SR labels on some routers.
    pub labels: bool,
}

impl Features {
    /// Each combination in turn.
    pub fn of(seed: u64) -> Self {
        let has = |bit: u32| seed >> bit & 1 == 1;
        Self {
            asymmetric: has(0),
            lans: has(1),
            overload: has(2),
            non_bfrs: has(3),
            backup_egresses: has(4),
            labels: has(5),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Arc {
    pub from: usize,
    pub to: usize,
    pub link: usize,
    pub cost: u64,
}

impl Arc {
    pub fn survives(&self, failure: Failure) -> bool {
        let touches = |router: RouterIx| [self.from, self.to].contains(&router.index());
        match failure {
            Failure::Router(router) => !touches(router),
            Failure::Link(link) => link.index() != self.link,
            Failure::Port(link, router) => link.index() != self.link || !touches(router),
            _ => unreachable!(),
        }
    }
}

/// A network as a topology file, and the same as plain lists. Router `n` is named `Rn`.
#[derive(Debug)]
pub struct Random {
    pub toml: String,
    pub arcs: Vec<Arc>,
    pub bfr: Vec<bool>,
    pub transit: Vec<bool>,
}

impl Random {
    pub fn new(seed: u64, features: Features) -> Self {
        Self::sized(seed, features, 4..13)
    }

    pub fn sized(seed: u64, features: Features, routers: std::ops::Range<usize>) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let len = rng.usize(routers);
        let bfr: Vec<_> = (0..len)
            .map(|n| n < 2 || !features.non_bfrs || rng.u8(..4) > 0)
            .collect();
        let transit: Vec<_> = (0..len)
            .map(|_| !features.overload || rng.u8(..6) > 0)
            .collect();
        let mut net = Self {
            toml: "bsl = 64\n".to_owned(),
            arcs: Vec::new(),
            bfr,
            transit,
        };
        (0..len).for_each(|n| net.add_router(rng, n, features));

        let highest = [1, 3, 20][rng.usize(..3)];
        let mut pairs: Vec<_> = (1..len)
            .map(|n| (rng.usize(n.saturating_sub(3)..n), n))
            .collect();
        pairs.extend(
            (0..rng.usize(..len))
                .map(|_| (rng.usize(..len), rng.usize(..len)))
                .filter(|(a, b)| a != b),
        );
        for (link, &(a, b)) in pairs.iter().enumerate() {
            let there = rng.u64(1..=highest);
            let back = if features.asymmetric {
                rng.u64(1..=highest)
            } else {
                there
            };
            writeln!(
                net.toml,
                "[[link]]\nbetween = ['R{a}', 'R{b}']\ncost = [{there}, {back}]"
            )
            .unwrap();
            net.connect(link, &[(a, there), (b, back)]);
        }
        for lan in 0..usize::from(features.lans) * rng.usize(1..3) {
            let size = rng.usize(3..5);
            let members = rng.choose_multiple(0..len, size);
            let ports: Vec<_> = members
                .into_iter()
                .map(|n| (n, rng.u64(1..=highest)))
                .collect();
            let (names, costs): (Vec<_>, Vec<_>) = ports
                .iter()
                .map(|(n, cost)| (format!("R{n}"), *cost))
                .unzip();
            writeln!(net.toml, "[[lan]]\nrouters = {names:?}\ncost = {costs:?}").unwrap();
            net.connect(pairs.len() + lan, &ports);
        }
        net.renumber_links();
        net
    }

    /// Gives each link the number that it has in the parsed network, which sorts them.
    fn renumber_links(&mut self) {
        let mut unused: Vec<_> = self.network().areas[0]
            .attachments
            .iter()
            .map(|port| {
                (
                    port.link.index(),
                    port.router.index(),
                    u64::from(port.cost.unwrap()),
                )
            })
            .collect();
        for arcs in self.arcs.chunk_by_mut(|a, b| a.link == b.link) {
            let ours: BTreeSet<_> = arcs.iter().map(|arc| (arc.from, arc.cost)).collect();
            let ports = |link| {
                unused
                    .iter()
                    .filter(|port| port.0 == link)
                    .map(|port| (port.1, port.2))
                    .collect::<BTreeSet<_>>()
            };
            let link = unused
                .iter()
                .map(|port| port.0)
                .find(|&link| ports(link) == ours)
                .unwrap();
            unused.retain(|port| port.0 != link);
            arcs.iter_mut().for_each(|arc| arc.link = link);
        }
    }

    fn add_router(&mut self, rng: &mut Rng, n: usize, features: Features) {
        let toml = &mut self.toml;
        writeln!(
            toml,
            "[[router]]\nname = 'R{n}'\noverload = {}",
            !self.transit[n]
        )
        .unwrap();
        if features.labels && rng.bool() {
            writeln!(
                toml,
                "srgb = [{0}, {0}99]\npenultimate-pop = {1}",
                160 + n,
                rng.bool()
            )
            .unwrap();
        }
        if !self.bfr[n] {
            return toml.push_str("bier = false\n");
        }
        writeln!(
            toml,
            "bfr-id = {}",
            1 + n * if features.labels { 13 } else { 1 }
        )
        .unwrap();
        if features.labels && rng.bool() {
            toml.push_str("encapsulation = 'non-mpls'\n");
        }
        let backup = rng.usize(..self.bfr.len());
        if features.backup_egresses && backup != n && self.bfr[backup] && rng.bool() {
            writeln!(toml, "backup-egress = 'R{backup}'").unwrap();
        }
    }

    fn connect(&mut self, link: usize, ports: &[(usize, u64)]) {
        for &(from, cost) in ports {
            self.arcs.extend(
                ports
                    .iter()
                    .filter(|port| port.0 != from)
                    .map(|&(to, _)| Arc {
                        from,
                        to,
                        link,
                        cost,
                    }),
            );
        }
    }

    pub fn network(&self) -> Network {
        topology::parse(&self.toml).unwrap_or_else(|error| panic!("{error}\n{}", self.toml))
    }

    /// Floyd and Warshall's distances over the `usable` arcs.
    pub fn distances(&self, usable: impl Fn(&Arc) -> bool) -> Vec<Vec<u64>> {
        let len = self.bfr.len();
        let mut d: Vec<Vec<_>> = (0..len)
            .map(|a| (0..len).map(|b| if a == b { 0 } else { FAR }).collect())
            .collect();
        for arc in self.arcs.iter().filter(|arc| usable(arc)) {
            d[arc.from][arc.to] = d[arc.from][arc.to].min(arc.cost);
        }
        for via in (0..len).filter(|&via| self.transit[via]) {
            for (a, b) in (0..len).flat_map(|a| (0..len).map(move |b| (a, b))) {
                d[a][b] = d[a][b].min(d[a][via] + d[via][b]);
            }
        }
        d
    }

    /// The promise, judged on this model alone: what is wrong with the copies that a flow `delivered`.
    pub fn breach(
        &self,
        domain: &Domain,
        flow: &Flow,
        failure: Failure,
        delivered: &BTreeMap<RouterIx, usize>,
    ) -> Option<(&'static str, RouterIx)> {
        let distance = self
            .distances(|arc| arc.survives(failure))
            .remove(flow.from.index());
        let has_path = |to: RouterIx| distance[to.index()] < FAR && failure != Failure::Router(to);
        let is_touched = |at: RouterIx| match failure {
            Failure::Link(link) | Failure::Port(link, _) => {
                let mut arcs = self.arcs.iter();
                arcs.any(|arc| arc.link == link.index() && arc.from == at.index())
            }
            _ => false,
        };
        let mut owed = &flow.receivers - &flow.unserved;
        let mut lost = None;
        for receiver in owed
            .clone()
            .into_iter()
            .filter(|to| !delivered.contains_key(to))
        {
            let backup = domain.egress_pair(receiver).map(|pair| pair.backup_router);
            match backup.filter(|_| !has_path(receiver) || is_touched(receiver)) {
                Some(backup) if delivered.contains_key(&backup) => _ = owed.insert(backup),
                _ if has_path(receiver) => lost = Some(receiver),
                backup => lost = lost.or(backup.filter(|&backup| has_path(backup))),
            }
        }
        let wrong = delivered.iter().find_map(|(&at, &copies)| match copies {
            _ if !owed.contains(&at) => Some(("stray", at)),
            1 => None,
            _ => Some(("duplicated", at)),
        });
        wrong.or(lost.map(|at| ("lost", at)))
    }

    /// Whether some failure leaves an overloaded BFR a path that one of its neighbours lacks. A repair
    /// would have to lead back through that BFR, so there the promise has a gap.
    pub fn has_overload_gap(&self, network: &Network) -> bool {
        single_failures(network).into_iter().any(|failure| {
            let d = self.distances(|arc| arc.survives(failure));
            let mut arcs = self.arcs.iter().filter(|arc| arc.survives(failure));
            arcs.any(|&Arc { from, to: next, .. }| {
                let is_only_from_here = |to: usize| d[from][to] < FAR && d[next][to] >= FAR;
                self.bfr[from]
                    && !self.transit[from]
                    && self.transit[next]
                    && (0..d.len()).any(is_only_from_here)
            })
        })
    }

    /// Whether some shortest path from `a` to `b` uses `arc`.
    pub fn is_on_path(&self, d: &[Vec<u64>], arc: &Arc, a: usize, b: usize) -> bool {
        (arc.from == a || self.transit[arc.from])
            && (arc.to == b || self.transit[arc.to])
            && d[a][arc.from] + arc.cost + d[arc.to][b] == d[a][b]
    }
}

/// Calls `work` with the first sub-domain of a network.
pub fn simulate<T>(
    network: &Network,
    protection: Protection,
    work: impl FnOnce(Simulation) -> T,
) -> T {
    let sub_domain = &network.sub_domains[0];
    let underlay = Underlay::new(network);
    work(Simulation::new(Domain::new(
        &underlay,
        sub_domain,
        sub_domain.bsls()[0],
        protection,
    )))
}

/// The network with its first sub-domain planned as BIER-TE, and read back from its file.
pub fn planned(network: &Network, bsl: u32, share_bits: bool) -> Network {
    let mut limits = bierguard::spf::plan::Limits::new(bsl.try_into().unwrap());
    limits.share_bits = share_bits;
    let plan = bierguard::spf::plan::plan(&Underlay::new(network), &network.sub_domains[0], limits)
        .unwrap();
    topology::parse(&topology::write(&topology::with_plan(network, &plan, limits.bsl)).unwrap())
        .unwrap()
}

/// Every router, link, LAN and LAN port.
pub fn single_failures(network: &Network) -> Vec<Failure> {
    let mut failures: Vec<_> = network.router_ixs().map(Failure::Router).collect();
    for (at, link) in network.links.iter().enumerate() {
        failures.push(Failure::Link(LinkIx::new(at)));
        failures.extend(
            link.routers
                .iter()
                .filter(|_| link.lan.is_some())
                .map(|&router| Failure::Port(LinkIx::new(at), router)),
        );
    }
    failures
}

/// The `usual` number of seeds, or for a longer run those in `BIERGUARD_SEEDS`, like `0..5000`.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("BIERGUARD_SEEDS") else {
        return 0..usual;
    };
    let (first, end) = range.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

/// A random network of routers of all kinds: repairing and plain, with and without segment routing,
/// with MSDs and companions. Most switch only the labels that they advertise, as in a capture.
pub fn mixed(seed: u64, random: &Random) -> Network {
    let (rng, mut network) = (&mut Rng::with_seed(!seed), random.network());
    // Each out of 8, so that some networks have none of a kind and some have nothing else.
    let mut share = |shares: &[u8]| shares[rng.usize(..shares.len())];
    let (plain, with_sr) = (share(&[0, 2, 4, 6]), share(&[0, 4, 7, 8]));
    let (with_msd, with_companion) = (share(&[0, 4]), share(&[0, 0, 0, 2]));
    let deriving = share(&[0, 0, 0, 4]);
    for (router, n) in network.routers.iter_mut().zip(0..) {
        let mut has = |share| rng.u8(..8) < share;
        let is_plain = has(plain);
        router.repairing = [Repairing::Yes, Repairing::No][usize::from(is_plain)];
        router.has_companion = !is_plain && has(with_companion);
        router.advertised_labels_only = !has(deriving);
        (router.srgb, router.prefix_sid) = (Vec::new(), None);
        if has(with_sr) {
            let (first, penultimate_pop) = (Label(16_000 + 100 * n), has(5));
            router.srgb.push(LabelRange { first, len: 50 });
            router.prefix_sid = has(7).then_some(PrefixSid {
                index: n + 1,
                penultimate_pop,
            });
            router.explicit_null = (!penultimate_pop && has(4)).then_some(Label(0));
        }
        router.max_labels = has(with_msd).then(|| rng.u8(1..4));
    }
    for (arc, label) in random.arcs.iter().zip((24_000..).map(Label)) {
        if !network.routers[arc.from].srgb.is_empty() && rng.u8(..8) > 0 {
            let [from, to] = [arc.from, arc.to].map(RouterIx::new);
            let sid = AdjacencySid { from, to, label };
            network.links[arc.link].adjacency_sids.push(sid);
        }
    }
    network
}
