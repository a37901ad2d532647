//! Next hops and backups against a model that tries every candidate.

use bierguard::spf::model::{Network, RouterIx};
use bierguard::spf::{Action, Birt, NextHop, Procedure, Protection, ProtectionType, Via};

use crate::networks::{Arc, FAR, Features, Random, simulate};

struct Model<'a> {
    net: &'a Random,
    d: Vec<Vec<u64>>,
}

impl Model<'_> {
    fn is_clear(&self, allowed: impl Fn(&Arc) -> bool, a: usize, b: usize) -> bool {
        self.d[a][b] < FAR
            && self
                .net
                .arcs
                .iter()
                .all(|arc| allowed(arc) || !self.net.is_on_path(&self.d, arc, a, b))
    }

    /// The best kind of alternate by the definitions of section 6.2.2, and the cheapest path of that kind.
    fn best(
        &self,
        allowed: &impl Fn(&Arc) -> bool,
        plr: usize,
        to: usize,
    ) -> Option<(Action, u64)> {
        let Self { net, d } = self;
        let serves = |x: usize| {
            x != plr && net.bfr[x] && (x == to || net.transit[x]) && self.is_clear(allowed, x, to)
        };
        let normal = net
            .arcs
            .iter()
            .filter(|arc| arc.from == plr && allowed(arc) && serves(arc.to));
        let remote = (0..d.len()).filter(|&x| serves(x) && self.is_clear(allowed, plr, x));
        let explicit = Some(net.distances(allowed)[plr][to]).filter(|&cost| cost < FAR);
        (normal.map(|arc| (Action::Plain, arc.cost + d[arc.to][to])))
            .chain(remote.map(|x| (Action::Tunnel, d[plr][x] + d[x][to])))
            .chain(explicit.map(|cost| (Action::Explicit, cost)))
            .min()
    }

    fn arc(&self, from: usize, to: usize, link: usize) -> &Arc {
        self.net
            .arcs
            .iter()
            .find(|arc| (arc.from, arc.to, arc.link) == (from, to, link))
            .unwrap()
    }

    /// Checks the backup of one next hop, and returns its kind.
    fn check(
        &self,
        birt: &Birt,
        next: &NextHop,
        level: ProtectionType,
        to: usize,
    ) -> Option<Action> {
        let (plr, primary) = (birt.router().index(), birt.hop(next.hop));
        let (neighbor, Via::Link(link)) = (primary.neighbor.index(), &primary.via) else {
            return None;
        };
        let is_lan = self
            .net
            .arcs
            .iter()
            .filter(|arc| arc.link == link.index())
            .count()
            > 2;
        let avoiding = |level| {
            move |arc: &Arc| {
                arc.link != link.index() && (level == ProtectionType::Link || arc.to != neighbor)
            }
        };
        let mut expected = self
            .best(&avoiding(level), plr, to)
            .map(|best| (level, best));
        if expected.is_none() && is_lan {
            // What remains crosses the LAN; the tests of the promise cover that.
            return None;
        }
        expected = expected.or_else(|| {
            Some((
                ProtectionType::Link,
                self.best(&avoiding(ProtectionType::Link), plr, to)?,
            ))
        });

        let found = next.backups.first().map(|backup| {
            let (hop, allowed) = (birt.hop(backup.hop), avoiding(backup.protects));
            let end = hop.neighbor.index();
            let arcs: Vec<_> = match &hop.via {
                Via::Link(link) => vec![self.arc(plr, end, link.index())],
                Via::Explicit(path) => path
                    .iter()
                    .map(|hop| self.arc(hop.from.index(), hop.to.index(), hop.link.index()))
                    .collect(),
                _ => Vec::new(),
            };
            assert!(
                arcs.iter().all(|arc| allowed(arc))
                    && self.is_clear(allowed, end, to)
                    && self.net.bfr[end]
            );
            assert!(!arcs.is_empty() || self.is_clear(allowed, plr, end));
            let there = if arcs.is_empty() {
                self.d[plr][end]
            } else {
                arcs.iter().map(|arc| arc.cost).sum()
            };
            (backup.protects, (hop.action(), there + self.d[end][to]))
        });
        assert_eq!(
            found, expected,
            "R{plr} to R{to} over R{neighbor}\n{}",
            self.net.toml
        );
        assert_eq!(
            next.gap.is_none(),
            expected.is_some_and(|(protects, _)| protects == level)
        );
        expected.map(|(_, (action, _))| action)
    }

    fn check_network(&self, network: &Network, level: ProtectionType, kinds: &mut Vec<Action>) {
        let mut protection = Protection::default();
        (protection.level, protection.procedure) = (level, Procedure::Draft);
        simulate(network, protection, |simulation| {
            let bfrs = || (0..self.d.len()).filter(|&n| self.net.bfr[n]);
            for plr in bfrs() {
                let birt = simulation.domain().birt(RouterIx::new(plr));
                for to in bfrs().filter(|&to| to != plr) {
                    let cost = simulation
                        .domain()
                        .underlay()
                        .cost(birt.router(), RouterIx::new(to));
                    assert_eq!(cost.unwrap_or(FAR), self.d[plr][to]);
                    let next_hops = || birt.next_hops(RouterIx::new(to));
                    let direct = self.net.arcs.iter().filter(|arc| {
                        arc.from == plr
                            && self.net.bfr[arc.to]
                            && self.net.is_on_path(&self.d, arc, plr, to)
                    });
                    assert_eq!(
                        next_hops()
                            .filter(|next| birt.hop(next.hop).action() == Action::Plain)
                            .count(),
                        direct.count()
                    );
                    kinds.extend(next_hops().filter_map(|next| self.check(&birt, next, level, to)));
                }
            }
        });
    }
}

#[test]
fn backups_are_the_best_that_exist() {
    let mut kinds = Vec::new();
    for seed in 0..160 {
        let net = Random::new(seed, Features::of(seed % 16));
        let model = Model {
            net: &net,
            d: net.distances(|_| true),
        };
        let flat = net.network();
        // A second area makes the tables follow routes hop by hop, instead of comparing distances.
        let mut two_areas = flat.clone();
        two_areas.areas.push(Default::default());
        for level in [ProtectionType::Node, ProtectionType::Link] {
            model.check_network(&flat, level, &mut kinds);
            model.check_network(&two_areas, level, &mut kinds);
        }
    }
    for kind in [Action::Plain, Action::Tunnel, Action::Explicit] {
        assert!(
            kinds.iter().filter(|&&seen| seen == kind).count() > 500,
            "too few of {kind:?}"
        );
    }
}
