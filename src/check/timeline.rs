//! The network as it was at each moment of the captures.

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard_codecs::SubDomainId;
use bierguard_spf::model::{Encapsulation, Network, RouterIx};
use foldhash::HashMap;

use super::frames::{Place, Span};
use super::rules::Rule;
use crate::lsdb::{self, Finding, Topologies};

/// The most different states of the network that are kept. Packets in later ones are not judged.
const MAX_SNAPSHOTS: usize = 256;

/// A router in all snapshots, or an address that belongs to no known router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Node(u32);

/// Every node, by its system ID, router ID or address.
#[derive(Default)]
pub(super) struct Roster {
    by_id: HashMap<String, Node>,
    names: Vec<String>,
}

impl Roster {
    /// The node with this ID, which goes by `name` from now on.
    pub fn enrol(&mut self, id: &str, name: &str) -> Node {
        let node = self.find(id).unwrap_or_else(|| {
            let node = Node(self.names.len() as u32);
            self.by_id.insert(id.to_owned(), node);
            self.names.push(name.to_owned());
            node
        });
        if name != id {
            name.clone_into(&mut self.names[node.0 as usize]);
        }
        node
    }

    pub fn find(&self, id: &str) -> Option<Node> {
        self.by_id.get(id).copied()
    }

    pub fn name(&self, node: Node) -> &str {
        &self.names[node.0 as usize]
    }
}

/// One state of the network.
pub(super) struct Snapshot {
    pub network: Network,
    /// The BIFT-ids of sub-domains that run on another topology.
    pub other_bift_ids: Vec<Encapsulation>,
    /// Why the routers may have other tables than the network implies.
    pub gap: Option<String>,
    nodes: Vec<Node>,
    routers: HashMap<Node, RouterIx>,
}

impl Snapshot {
    pub fn node(&self, router: RouterIx) -> Node {
        self.nodes[router.index()]
    }

    pub fn router(&self, node: Node) -> Option<RouterIx> {
        self.routers.get(&node).copied()
    }
}

/// The time from one change of the network to the next.
#[derive(Clone, Copy)]
struct Epoch {
    start: Duration,
    snapshot: Option<usize>,
    has_traffic: bool,
}

#[derive(Default)]
pub(super) struct Timeline {
    pub roster: Roster,
    pub snapshots: Vec<Snapshot>,
    /// The findings that break a MUST, each with its router and the frame that brought it.
    pub findings: BTreeMap<(Rule, String, Node), Place>,
    epochs: Vec<Epoch>,
}

impl Timeline {
    /// Starts an epoch. `origin` gives the frame with the latest advertisement of a router's ID.
    pub fn push(
        &mut self,
        start: Duration,
        mut topologies: Topologies,
        sub_domain: Option<SubDomainId>,
        origin: impl Fn(&str) -> Place,
    ) {
        if topologies.networks.is_empty() {
            return;
        }
        let has_wanted = |network: &Network| {
            let mut all = network.sub_domains.iter();
            all.any(|one| sub_domain.is_none_or(|id| id == one.id))
        };
        let chosen = topologies.networks.iter().position(has_wanted);
        let network = topologies.networks.remove(chosen.unwrap_or(0));
        let routers = network.routers.iter();
        let nodes =
            Vec::from_iter(routers.map(|router| self.roster.enrol(&router.id, &router.name)));
        self.add_findings(&network, &topologies.findings, origin);

        let gap = topologies
            .unread
            .first()
            .cloned()
            .or_else(|| gap(&network, &topologies.findings));
        let is_same = |old: &Snapshot| old.network == network && old.gap == gap;
        let mut snapshot = self.snapshots.iter().position(is_same);
        if snapshot.is_none() && self.snapshots.len() < MAX_SNAPSHOTS {
            snapshot = Some(self.snapshots.len());
            let others = topologies.networks.iter().flat_map(|one| &one.sub_domains);
            let others = others.flat_map(|one| &one.bfrs);
            self.snapshots.push(Snapshot {
                routers: nodes.iter().copied().zip(network.router_ixs()).collect(),
                other_bift_ids: others.flat_map(|bfr| bfr.encapsulations.clone()).collect(),
                network,
                gap,
                nodes,
            });
        }
        if self
            .epochs
            .last()
            .is_none_or(|last| last.snapshot != snapshot)
        {
            self.epochs.push(Epoch {
                start,
                snapshot,
                has_traffic: false,
            });
        }
    }

    fn add_findings(
        &mut self,
        network: &Network,
        findings: &[Finding],
        origin: impl Fn(&str) -> Place,
    ) {
        for finding in findings {
            // Routers that all agree on another algorithm break no rule.
            let is_agreed = finding.rule == lsdb::Rule::AlgorithmMismatch && !has_bfrs(network);
            let Some(rule) = Rule::of_finding(finding.rule).filter(|_| !is_agreed) else {
                continue;
            };
            let router = network
                .routers
                .iter()
                .find(|one| one.name == finding.router);
            let id = router.map_or(&finding.router, |router| &router.id);
            let key = (rule, finding.message.clone(), self.roster.enrol(id, id));
            self.findings.entry(key).or_insert_with(|| origin(id));
        }
    }

    /// Records that the current epoch has a BIER packet.
    pub fn mark_traffic(&mut self) {
        if let Some(epoch) = self.epochs.last_mut() {
            epoch.has_traffic = true;
        }
    }

    /// Forgets the last epoch if neither it nor the one before has traffic, so that the churn of
    /// an idle network takes no memory. Call it before the next is pushed.
    pub fn forget_idle(&mut self) {
        let [.., before, last] = self.epochs[..] else {
            return;
        };
        if before.has_traffic || last.has_traffic {
            return;
        }
        self.epochs.remove(self.epochs.len() - 2);
        let is_used = |at| self.epochs.iter().any(|epoch| epoch.snapshot == Some(at));
        if let Some(unused) = before.snapshot.filter(|&at| !is_used(at)) {
            self.snapshots.remove(unused);
            let positions = self.epochs.iter_mut().flat_map(|epoch| &mut epoch.snapshot);
            positions.for_each(|at| *at -= usize::from(*at > unused));
        }
    }

    /// Lets each whole snapshot stand in for those before it that have gaps. A capture learns the
    /// database bit by bit, but the routers had it all along.
    pub fn backdate(&mut self) {
        let mut whole = None;
        for epoch in self.epochs.iter_mut().rev() {
            match epoch.snapshot {
                Some(at) if self.snapshots[at].gap.is_some() => epoch.snapshot = whole.or(Some(at)),
                snapshot => whole = snapshot,
            }
        }
        self.epochs.dedup_by_key(|epoch| epoch.snapshot);
        if let Some(first) = self.epochs.first_mut() {
            first.start = Duration::ZERO;
        }
    }

    /// Each epoch's time and snapshot.
    pub fn epochs(&self) -> impl Iterator<Item = (Span, &Snapshot)> {
        self.epochs.iter().enumerate().filter_map(|(at, epoch)| {
            let end = self
                .epochs
                .get(at + 1)
                .map_or(Duration::MAX, |next| next.start);
            Some((
                Span::new(epoch.start, end),
                &self.snapshots[epoch.snapshot?],
            ))
        })
    }

    /// The snapshot of a moment, and then those of up to `settle` before and after it.
    pub fn around(&self, time: Duration, settle: Duration) -> impl Iterator<Item = usize> {
        let started = |time| self.epochs.partition_point(|epoch| epoch.start <= time);
        let now = started(time).saturating_sub(1);
        let first = started(time.saturating_sub(settle)).saturating_sub(1);
        let near = (first..started(time.saturating_add(settle))).filter(move |&at| at != now);
        let current = self.epochs.get(now).and_then(|epoch| epoch.snapshot);
        let near = near.filter_map(move |at| current.and(self.epochs[at].snapshot));
        current.into_iter().chain(near)
    }
}

fn has_bfrs(network: &Network) -> bool {
    let mut sub_domains = network.sub_domains.iter();
    sub_domains.any(|one| !one.bsls().is_empty())
}

fn gap(network: &Network, findings: &[Finding]) -> Option<String> {
    // What is malformed is ignored by the routers too.
    let is_gap =
        |finding: &&Finding| finding.is_incomplete() && Rule::of_finding(finding.rule).is_none();
    match findings.iter().find(is_gap) {
        Some(finding) => Some(format!("{}: {}", finding.router, finding.message)),
        None if !has_bfrs(network) => Some("no router advertises usable BIER".to_owned()),
        None if network.links.is_empty() => Some("it has no link".to_owned()),
        None => None,
    }
}
