//! Recognises repairs among the copies that the tables do not ask for.
//!
//! It supposes in turn each failure that the router could notice. The copies are a valid repair if
//! they reach the receivers behind the failure once each, or if the library's forwarder sends the
//! same under either procedure. The drafts' repairs need the second test, as they may lose or
//! duplicate a packet and still follow the draft.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use bierguard_spf::model::RouterIx;

use super::forwarding::{Assessment, Case, assess};
use super::packet::{Packet, Sighting};
use super::replay::{InFlight, deliveries, reference};
use super::tables::{Set, Tables};
use super::window::{Arrival, Copy};
use crate::forward::Neighbor;
use crate::sim::{Failure, Simulation};

/// What a router notices of one failure.
#[derive(Clone, Debug)]
pub(super) struct Loss {
    pub neighbors: Vec<Neighbor>,
    /// The routers to which it has no way left.
    pub down: Vec<RouterIx>,
}

impl Loss {
    pub fn new(
        simulation: &Simulation,
        router: RouterIx,
        is_lost: impl Fn(Neighbor) -> bool,
    ) -> Self {
        let forwarder = simulation.forwarder(router);
        let all = forwarder.neighbor_ixs().map(|ix| forwarder.neighbor(ix));
        let (neighbors, kept): (Vec<_>, Vec<_>) = all.partition(|&neighbor| is_lost(neighbor));
        // A tunnel around a link does not make the link's far end a neighbour.
        let linked = kept
            .iter()
            .filter(|kept| matches!(kept, Neighbor::Direct(_)));
        let linked = BTreeSet::from_iter(linked.map(|kept| kept.router()));
        let down = BTreeSet::from_iter(neighbors.iter().map(|lost| lost.router()));
        Self {
            down: down.difference(&linked).copied().collect(),
            neighbors,
        }
    }

    /// The losses that single failures cause, the smallest first.
    pub fn all(simulation: &Simulation, router: RouterIx) -> Rc<[Self]> {
        let forwarder = simulation.forwarder(router);
        let mut failures = BTreeSet::new();
        for neighbor in forwarder.neighbor_ixs().map(|ix| forwarder.neighbor(ix)) {
            failures.insert(Failure::Router(neighbor.router()));
            if let Neighbor::Direct(hop) = neighbor {
                failures.extend([Failure::Link(hop.link), Failure::Port(hop.link, hop.to)]);
            }
        }
        let mut losses: Vec<Self> = Vec::new();
        for failure in failures {
            let scenario = simulation.scenario(&[failure]);
            let loss = Self::new(simulation, router, |neighbor| {
                scenario.loses(router, neighbor)
            });
            if !loss.down.is_empty() && losses.iter().all(|old| old.neighbors != loss.neighbors) {
                losses.push(loss);
            }
        }
        losses.sort_by_key(|loss| loss.down.len());
        losses.into()
    }
}

/// An arrival whose copies need an explanation.
pub(super) struct Suspect<'s, 'c, 'a> {
    pub tables: &'c Tables<'a>,
    pub set: Set,
    pub router: RouterIx,
    pub arrival: &'c Arrival,
    pub cases: &'s [Case<'c, 'a>],
    /// Whether a copy for a neighbour would be in a capture.
    pub is_seen: &'s dyn Fn(RouterIx) -> bool,
}

impl<'c> Suspect<'_, 'c, '_> {
    /// Whether bierguard sends these copies while nothing has failed. They may have its markers.
    pub fn is_exact_forwarding(&self) -> bool {
        self.is_sent_by_library(&[])
    }

    /// The judgement of the copies as a repair of this loss, if they are a valid one.
    pub fn as_repair(&self, loss: &Loss) -> Option<Assessment<'c>> {
        let uses = |copy: &Copy| {
            let seen = copy.packet.seen;
            !seen.is_routed
                && self
                    .tables
                    .router(seen.to)
                    .is_some_and(|to| loss.down.contains(&to))
        };
        if self.arrival.copies.iter().any(uses) {
            return None;
        }
        let mut assessment = assess(self.arrival, self.cases, &loss.down);
        let is_te = self.tables.domain(self.set)?.te_set(self.set.si).is_some();
        let is_clean = assessment.faults.is_empty() && !assessment.repaired.is_empty();
        if !is_te && is_clean && self.do_detours_arrive(&assessment, &loss.down) {
            return Some(assessment);
        }
        if self.is_sent_by_library(&loss.neighbors)
            || is_te && self.is_tree_repaired(loss) == Some(true)
        {
            assessment.faults.clear();
            assessment.missing.clear();
            return Some(assessment);
        }
        None
    }

    /// Whether each BIER copy that leaves the tables' paths reaches just its receivers, once each.
    pub fn do_detours_arrive(&self, assessment: &Assessment, down: &[RouterIx]) -> bool {
        let arrives = |copy: &Copy| {
            let layer = copy.packet.innermost();
            let simulation = self.tables.simulation(layer.set?)?;
            let receivers = layer
                .bits
                .bits(layer.set?.si)
                .filter_map(|bit| simulation.domain().bfer(bit));
            let packet = InFlight::of(self.tables, &copy.packet, true)?;
            let delivered = deliveries(simulation, self.router, down, vec![packet])?;
            Some(delivered == receivers.map(|receiver| (receiver, 1)).collect())
        };
        assessment
            .detours
            .iter()
            .all(|copy| arrives(copy) == Some(true))
    }

    fn is_sent_by_library(&self, lost: &[Neighbor]) -> bool {
        let is_sent_by = |simulation: Option<&Simulation>| {
            let mut expected = reference(self.tables, simulation?, self.arrival, lost)?;
            for copy in &self.arrival.copies {
                let at = expected
                    .iter()
                    .position(|sent| self.is_same(sent, &copy.packet))?;
                expected.swap_remove(at);
            }
            Some(
                expected
                    .iter()
                    .all(|sent| !sent.first_hop.is_some_and(self.is_seen)),
            )
        };
        is_sent_by(self.tables.simulation(self.set)) == Some(true)
            || is_sent_by(self.tables.other_simulation(self.set)) == Some(true)
    }

    /// Whether two packets have the same BitStrings for the same routers, under whatever labels.
    fn is_same(&self, sent: &InFlight, captured: &Packet) -> bool {
        let seen = Sighting {
            to: self.tables.node(sent.to),
            framing: sent.framing,
            ..captured.seen
        };
        Packet::read(self.tables, seen, &sent.wire, 0).is_ok_and(|sent| {
            let [ours, theirs] = [&sent, captured].map(|packet| {
                let layers = packet
                    .layers
                    .iter()
                    .map(|layer| (layer.reader, layer.set, &layer.bits));
                (packet.is_tunnelled(0), Vec::from_iter(layers))
            });
            ours == theirs
        })
    }

    /// Whether BIER-TE copies reach each receiver that the loss leaves a path to, as often as the
    /// tree did, and nobody else but a backup egress.
    fn is_tree_repaired(&self, loss: &Loss) -> Option<bool> {
        let simulation = self.tables.simulation(self.set)?;
        let normal = reference(self.tables, simulation, self.arrival, &[])?;
        let owed = deliveries(simulation, self.router, &[], normal.clone())?;
        let unrepaired = deliveries(simulation, self.router, &loss.down, normal.clone())?;

        let captured = self
            .arrival
            .copies
            .iter()
            .map(|copy| InFlight::of(self.tables, &copy.packet, true));
        let mut packets: Vec<_> = captured.collect::<Option<_>>()?;
        let is_used = |hop| packets.iter().any(|packet| packet.first_hop == hop);
        let unseen = normal
            .into_iter()
            .filter(|sent| !sent.first_hop.is_some_and(self.is_seen) && !is_used(sent.first_hop));
        packets.extend(Vec::from_iter(unseen));
        let delivered = deliveries(simulation, self.router, &loss.down, packets)?;

        let mut allowed: BTreeMap<_, _> = owed.clone();
        for pair in loss
            .down
            .iter()
            .filter_map(|&primary| simulation.domain().egress_pair(primary))
        {
            if owed.contains_key(&pair.primary_router) {
                allowed.entry(pair.backup_router).or_insert(1);
            }
        }
        let dead = simulation.scenario(&Vec::from_iter(
            loss.down.iter().map(|&router| Failure::Router(router)),
        ));
        let mut required = owed
            .keys()
            .filter(|&&receiver| dead.has_path(self.router, receiver));
        Some(
            delivered
                .iter()
                .all(|(receiver, count)| allowed.get(receiver).is_some_and(|most| count <= most))
                && required.all(|receiver| delivered.contains_key(receiver))
                && delivered
                    .keys()
                    .any(|receiver| !unrepaired.contains_key(receiver)),
        )
    }
}
