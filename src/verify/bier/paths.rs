//! The paths of all ingresses to one receiver, put together from the routers' answers.
//!
//! The answers form a directed graph towards the receiver. A topological pass from the receiver marks
//! the routers from which every equal-cost path delivers. Interval labelling then tells, mostly in
//! constant time, whether one router's paths pass another. That proves a repair safe: it ends at a
//! router that delivers and whose paths pass no router that meets the failure.

use std::ops::RangeInclusive;

use bierguard_codecs::Bit;
use bierguard_spf::model::{Cost, RouterIx};

use smallvec::SmallVec;

use super::MAX_HOPS;
use super::answers::{Answer, Answers, Row};
use crate::verify::{Run, ScenarioIx, Spread, lock};

/// A proof compares each repair with each router that meets the failure. Beyond this many routers,
/// following the answers is quicker.
pub(super) const MAX_AFFECTED: usize = 8;

pub(super) struct Paths<'a> {
    run: &'a Run<'a>,
    receiver: RouterIx,
    rows: Vec<Option<&'a Row>>,
    nodes: Vec<PathNode>,
    /// The upstream neighbours of all routers; each router has a range of them.
    senders: Vec<RouterIx>,
}

#[derive(Clone, Copy, Default)]
struct PathNode {
    /// Every choice from here on delivers, once.
    delivers: bool,
    cost: Cost,
    /// The most hops from here to the receiver, and from an ingress to here.
    hops_after: u32,
    hops_before: u32,
    /// Its range in `senders`.
    first_sender: u32,
    senders: u32,
    /// Interval labelling: `number` is this router's position in a post-order search from the
    /// receiver over the senders. Every router numbered in `first..=number` passes through this one.
    /// One numbered in `lowest..first` may, over an equal-cost path. No other does.
    number: u32,
    first: u32,
    lowest: u32,
    /// The first router from here on that has several next hops, or else the receiver.
    fork: RouterIx,
}

impl<'a> Paths<'a> {
    pub fn new(run: &'a Run, answers: &'a [Answers], bit: Bit, receiver: RouterIx) -> Self {
        let offset = bit
            .locate(run.simulation.domain().bsl())
            .map_or(0, |(_, offset)| offset);
        let rows: Vec<_> = answers.iter().map(|answers| answers.row(offset)).collect();
        let mut paths = Self {
            run,
            receiver,
            nodes: vec![PathNode::default(); rows.len()],
            rows,
            senders: Vec::new(),
        };
        paths.list_senders();
        paths.follow_back();
        paths.number();
        paths
    }

    /// A router's next hops for the bit. None if it also drops, delivers or changes the packet.
    fn next(&self, router: RouterIx) -> &'a [(RouterIx, Cost)] {
        let answer = self.rows[router.index()].map(|row| &row.intact);
        answer
            .filter(|answer| !answer.is_irregular && answer.dropped.is_none() && !answer.delivers)
            .map_or(&[], |answer| &answer.next)
    }

    /// What a router does with the bit; `None` if it has no route for it.
    pub fn row(&self, router: RouterIx) -> Option<&'a Row> {
        self.rows[router.index()]
    }

    /// The routers that have this one as a next hop.
    pub fn senders(&self, router: RouterIx) -> &[RouterIx] {
        let PathNode {
            first_sender,
            senders,
            ..
        } = self.nodes[router.index()];
        &self.senders[first_sender as usize..][..senders as usize]
    }

    fn list_senders(&mut self) {
        let routers = self.run.simulation.network().router_ixs();
        for router in routers.clone() {
            self.next(router)
                .iter()
                .for_each(|(next, _)| self.nodes[next.index()].senders += 1);
        }
        let mut total = 0;
        for node in &mut self.nodes {
            total += node.senders;
            node.first_sender = total;
        }
        self.senders = vec![self.receiver; total as usize];
        for router in routers {
            for (next, _) in self.next(router) {
                let slot = &mut self.nodes[next.index()].first_sender;
                *slot -= 1;
                self.senders[*slot as usize] = router;
            }
        }
    }

    /// Kahn's topological order from the receiver. A router is marked as delivering once all its next
    /// hops are, so no router on a loop ever is.
    fn follow_back(&mut self) {
        let own = self.rows[self.receiver.index()].map(|row| &row.intact);
        let mut order = Vec::from_iter(
            own.filter(|own| own.delivers && !own.is_irregular)
                .map(|_| self.receiver),
        );
        let mut known = vec![0; self.nodes.len()];
        let mut done = 0;
        while let Some(&at) = order.get(done) {
            done += 1;
            let onward = self.next(at).iter().map(|&(next, cost)| {
                (
                    self.nodes[next.index()].hops_after + 1,
                    self.nodes[next.index()].cost + cost,
                )
            });
            let (hops_after, cost) = onward.fold((0, 0), |(hops, cost), next| {
                (next.0.max(hops), next.1.max(cost))
            });
            let fork = match self.next(at) {
                [(only, _)] => self.nodes[only.index()].fork,
                _ => at,
            };
            self.nodes[at.index()] = PathNode {
                delivers: hops_after <= MAX_HOPS,
                fork,
                hops_after,
                cost,
                ..self.nodes[at.index()]
            };
            for &sender in self.senders(at) {
                known[sender.index()] += 1;
                order.extend((known[sender.index()] == self.next(sender).len()).then_some(sender));
            }
        }
    }

    fn number(&mut self) {
        let mut stack = vec![(self.receiver, 0, 1)];
        let mut count = 0;
        while let Some((at, looked_at, first)) = stack.last_mut() {
            let (at, first) = (*at, *first);
            if let Some(&sender) = self.senders(at).get(*looked_at) {
                *looked_at += 1;
                let node = self.nodes[sender.index()];
                stack.extend((node.delivers && node.number == 0).then_some((sender, 0, count + 1)));
                continue;
            }
            stack.pop();
            count += 1;
            let senders = self
                .senders(at)
                .iter()
                .map(|sender| self.nodes[sender.index()])
                .filter(|node| node.delivers);
            let (lowest, hops_before) = senders.fold((count, 0), |(lowest, hops), node| {
                (node.lowest.min(lowest), hops.max(node.hops_before + 1))
            });
            self.nodes[at.index()] = PathNode {
                number: count,
                first,
                lowest,
                hops_before,
                ..self.nodes[at.index()]
            };
        }
    }

    pub fn delivers(&self, from: RouterIx) -> bool {
        self.nodes[from.index()].delivers
    }

    pub fn hops_before(&self, router: RouterIx) -> u32 {
        self.nodes[router.index()].hops_before
    }

    /// The most hops from a router that delivers, if its paths pass none of the `affected`.
    pub fn hops_if_clear(&self, from: RouterIx, affected: &[RouterIx]) -> Option<u32> {
        let node = &self.nodes[from.index()];
        let is_clear = || !affected.iter().any(|&other| self.reaches(from, other));
        (node.delivers && affected.len() <= MAX_AFFECTED && is_clear()).then_some(node.hops_after)
    }

    /// The numbers of the routers whose packets can pass `router`, if they are one interval.
    pub fn upstream_interval(&self, router: RouterIx) -> Option<RangeInclusive<u32>> {
        let node = &self.nodes[router.index()];
        (node.lowest >= node.first).then_some(node.first..=node.number)
    }

    /// A router's number in such intervals; 0 if it does not deliver.
    pub fn number_of(&self, router: RouterIx) -> u32 {
        self.nodes[router.index()].number
    }

    /// Whether a packet at `from` can get to `to`. The numbers mostly tell; if not, it is followed
    /// from one fork to the next.
    fn reaches(&self, from: RouterIx, to: RouterIx) -> bool {
        let goal = self.nodes[to.index()];
        let (mut open, mut forks) = (
            SmallVec::<[_; 8]>::from_slice(&[from]),
            SmallVec::<[_; 8]>::new(),
        );
        while let Some(at) = open.pop() {
            let PathNode {
                number,
                hops_after,
                fork,
                ..
            } = self.nodes[at.index()];
            if (goal.first..=goal.number).contains(&number) {
                return true;
            }
            if (goal.lowest..goal.first).contains(&number)
                && hops_after > goal.hops_after
                && !forks.contains(&fork)
            {
                forks.push(fork);
                open.extend(self.next(fork).iter().map(|&(next, _)| next));
            }
        }
        false
    }

    /// Calls `explore` with each failure after which delivery is not proven, and the routers that meet it.
    pub fn for_each_unproven(&self, mut explore: impl FnMut(ScenarioIx, &[RouterIx])) {
        let routers = self
            .run
            .simulation
            .network()
            .router_ixs()
            .filter(|&router| self.delivers(router));
        let failing = |router: RouterIx| {
            self.rows[router.index()]
                .into_iter()
                .flat_map(|row| &row.failing)
                .map(move |(scenario, answer)| (*scenario, router, answer))
        };
        let mut affected: Vec<_> = routers.flat_map(failing).collect();
        affected.sort_unstable_by_key(|&(scenario, ..)| scenario);
        let mut stretch = Spread::default();
        let mut longest = self.hops_before(self.receiver);
        for affected in affected.chunk_by(|a, b| a.0 == b.0) {
            let (mut is_proven, mut repaired) = (affected.len() <= MAX_AFFECTED, 0);
            for &(scenario, router, answer) in affected {
                is_proven = is_proven && self.is_proven(scenario, router, answer, affected);
                let before = self.nodes[router.index()].cost;
                for &(next, cost) in answer.next.iter().filter(|(next, _)| {
                    before > 0
                        && self.delivers(*next)
                        && self.run.scenario(scenario).has_path(router, self.receiver)
                }) {
                    let onward = self.nodes[next.index()].hops_after;
                    repaired = repaired.max(self.hops_before(router) + 1 + onward);
                    stretch.add((cost + self.nodes[next.index()].cost) as f64 / before as f64);
                }
            }
            if is_proven {
                longest = longest.max(repaired);
            } else {
                explore(
                    affected[0].0,
                    &Vec::from_iter(affected.iter().map(|&(_, router, _)| router)),
                );
            }
        }
        self.run.tally(ScenarioIx::NONE).stretch += stretch;
        lock(&self.run.footprint).add_path(longest);
    }

    fn is_proven(
        &self,
        scenario: ScenarioIx,
        router: RouterIx,
        answer: &Answer,
        affected: &[(ScenarioIx, RouterIx, &Answer)],
    ) -> bool {
        let is_clear = |&(next, _): &(RouterIx, Cost)| {
            let PathNode {
                delivers,
                hops_after,
                ..
            } = self.nodes[next.index()];
            delivers
                && self.hops_before(router) + 1 + hops_after <= MAX_HOPS
                && !affected
                    .iter()
                    .any(|&(_, other, _)| self.reaches(next, other))
        };
        // Dropping is right if this router has no path left: then no ingress upstream of it has one.
        let is_cut_off = || {
            let simulation = self.run.simulation;
            !self.run.scenario(scenario).has_path(router, self.receiver)
                && simulation.wiring().is_two_way()
                && simulation.domain().egress_pair(self.receiver).is_none()
        };
        !answer.is_irregular
            && !answer.delivers
            && answer.next.iter().all(is_clear)
            && (answer.dropped.is_none() || is_cut_off())
    }
}
