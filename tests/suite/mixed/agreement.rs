//! `verify` against a network in which the plain routers are [the model's](super::plain).
//!
//! Only the routers that repair run the real forwarder. Every packet is followed on every choice of
//! equal-cost paths, with no shortcut, and judged here.

use std::collections::{BTreeMap, BTreeSet};

use bierguard::codecs::bier::Proto;
use bierguard::codecs::{BitString, Si};
use bierguard::forward::{Copies, Delivery, Discard, Ingress, Neighbor, Outgoing, Output};
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::model::{EncapsulationKind as Framing, RouterIx};
use bierguard::spf::{LfaKinds, Protection, ProtectionType, Strategy};
use bierguard::verify::{Counts, StandIns, verify};

use super::plain::{HEADER, Plain, Reaction, Sent, is_bottom, top_label};
use crate::networks::{FAR, Features, Random, mixed, seeds, simulate};

const PAYLOAD: [u8; 4] = [0x45, 0, 0, 4];

/// Each router hashes a packet to one of this many values. They give every choice among up to 6 ways.
const HASHES: usize = 60;

/// Dictates the hash by which the real forwarder chooses among equal-cost paths.
#[derive(Default)]
struct Hashed {
    copies: Copies,
    hash: usize,
    /// The number of ways at each choice that was made.
    ways: Vec<usize>,
}

impl Output for Hashed {
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]> {
        self.copies.send(copy, head, tail)
    }

    fn deliver(&mut self, delivery: Delivery) {
        self.copies.deliver(delivery);
    }

    fn discard(&mut self, reason: Discard) {
        self.copies.discard(reason);
    }

    fn choose(&mut self, _hash: u32, ways: usize) -> usize {
        self.ways.push(ways);
        self.hash * ways / HASHES
    }
}

/// The outcome of a packet under one choice of paths.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ending {
    /// Sorted, with a router once for each copy that it delivers.
    delivered: Vec<usize>,
    looped: bool,
}

/// What the copies of all cases have needed, and met.
#[derive(Debug, Default)]
struct Seen {
    label_stack: usize,
    header_octets: usize,
    labels_at_plain: usize,
    unwrapped_at_plain: usize,
}

struct Model<'a> {
    random: &'a Random,
    plain: Plain<'a>,
    simulation: &'a Simulation<'a>,
    failure: Option<Failure>,
    seen: &'a mut Seen,
}

impl Model<'_> {
    fn repairs(&self, at: usize) -> bool {
        self.simulation.network().routers[at].repairs()
    }

    /// Everything that the real forwarder of `at` may do.
    fn real(&self, at: usize, forward: impl Fn(&mut Hashed)) -> Vec<Reaction> {
        let forwarder = self.simulation.forwarder(RouterIx::new(at));
        let (mut reactions, mut next) = (Vec::new(), Some(0));
        while let Some(hash) = next {
            let mut out = Hashed {
                hash,
                ..Hashed::default()
            };
            forward(&mut out);
            for reason in out.copies.discarded() {
                let is_understood = matches!(reason, Discard::NeighborDown | Discard::NoRoute);
                assert!(is_understood, "R{at} drops a packet: {reason}");
            }
            let sent = out.copies.sent().map(|(copy, wire)| {
                let Neighbor::Direct(adjacency) = forwarder.neighbor(copy.port) else {
                    panic!("R{at} sends on no link");
                };
                let max = self.simulation.network().routers[at].max_labels;
                if copy.tunnel_labels.is_some_and(|count| count > 0) {
                    assert!(
                        max.is_none_or(|max| depth(wire) <= max.into()),
                        "R{at} passes its MSD"
                    );
                }
                Sent {
                    link: adjacency.link.index(),
                    to: adjacency.to.index(),
                    framing: copy.framing,
                    wire: wire.to_vec(),
                }
            });
            reactions.push(Reaction {
                delivered: out.copies.delivered().len(),
                sent: sent.collect(),
            });
            let differs = |other: &usize| {
                let mut ways = out.ways.iter();
                ways.any(|ways| other * ways / HASHES != hash * ways / HASHES)
            };
            next = (hash..HASHES).find(differs);
        }
        reactions
    }

    fn react(&mut self, packet: &Sent) -> Vec<Reaction> {
        let Sent {
            to, framing, wire, ..
        } = packet;
        let (at, label) = (RouterIx::new(*to), top_label(wire));
        let octets = wire.len() - PAYLOAD.len();
        self.seen.header_octets = self.seen.header_octets.max(octets);
        if *framing == Framing::Mpls {
            self.seen.label_stack = self.seen.label_stack.max(depth(wire));
        }
        if !self.repairs(*to) {
            let reactions = self.plain.receive(*to, *framing, wire);
            let mut sent = reactions.iter().flat_map(|reaction| &reaction.sent);
            let unwraps = sent.any(|copy| copy.wire.len() + HEADER <= wire.len());
            self.seen.unwrapped_at_plain += usize::from(unwraps);
            self.seen.labels_at_plain += usize::from(!is_bottom(wire));
            return reactions;
        }
        let is_private = label == self.simulation.compiler().labels().non_mpls(at).0;
        assert!(
            !self.simulation.network().routers[*to].advertised_labels_only
                || self.plain.advertises(*to, *framing, label)
                || is_private,
            "R{to} is sent the label {label}, which it does not advertise"
        );
        let state = self.simulation.neighbor_state(at, self.failure.as_slice());
        let forwarder = self.simulation.forwarder(at);
        self.real(*to, |out| forwarder.receive(*framing, wire, &state, out))
    }

    /// `path` holds the packets that led here, without their TTLs.
    fn endings(
        &mut self,
        at: usize,
        reactions: Vec<Reaction>,
        path: &mut Vec<Sent>,
    ) -> BTreeSet<Ending> {
        let mut all = BTreeSet::new();
        for Reaction { delivered, sent } in reactions {
            let mut endings = BTreeSet::from([Ending {
                delivered: vec![at; delivered],
                looped: false,
            }]);
            for packet in &sent {
                let mut arcs = self.random.arcs.iter();
                let arc =
                    arcs.find(|arc| (arc.from, arc.to, arc.link) == (at, packet.to, packet.link));
                if self
                    .failure
                    .is_some_and(|failure| !arc.unwrap().survives(failure))
                {
                    continue;
                }
                let onward = self.arrive(packet, path);
                let pairs = endings
                    .iter()
                    .flat_map(|a| onward.iter().map(move |b| (a, b)));
                let sums = pairs.map(|(a, b)| {
                    let mut delivered = [&a.delivered[..], &b.delivered].concat();
                    delivered.sort_unstable();
                    let looped = a.looped || b.looped;
                    Ending { delivered, looped }
                });
                endings = sums.collect();
            }
            all.extend(endings);
        }
        all
    }

    fn arrive(&mut self, packet: &Sent, path: &mut Vec<Sent>) -> BTreeSet<Ending> {
        let mut timeless = packet.clone();
        let own_ttl = packet.wire.len() - PAYLOAD.len() - HEADER + 3;
        (timeless.wire[3], timeless.wire[own_ttl]) = (0, 0);
        if path.contains(&timeless) {
            return BTreeSet::from([Ending {
                delivered: Vec::new(),
                looped: true,
            }]);
        }
        path.push(timeless);
        let reactions = self.react(packet);
        let endings = self.endings(packet.to, reactions, path);
        path.pop();
        endings
    }

    /// Sends one packet to receivers of one set.
    fn send(&mut self, from: usize, to: &[usize]) -> BTreeSet<Ending> {
        let offsets = Vec::from_iter(to.iter().map(|&to| self.plain.bfr_id(to).unwrap() - 1));
        let si = offsets[0] / 64;
        let bits: u64 = offsets.iter().map(|offset| 1 << (offset % 64)).sum();
        let reactions = if self.repairs(from) {
            let (at, bits) = (
                RouterIx::new(from),
                BitString::from_octets(&bits.to_be_bytes()),
            );
            let id = self.simulation.domain().sub_domain().id;
            let packet = Ingress::new(id, Si(si as u8), &bits, Proto::IPV4, &PAYLOAD);
            let state = self.simulation.neighbor_state(at, self.failure.as_slice());
            self.real(from, |out| {
                self.simulation
                    .forwarder(at)
                    .originate(&packet, &state, out)
            })
        } else {
            self.plain.originate(from, si, bits, &PAYLOAD)
        };
        self.endings(from, reactions, &mut Vec::new())
    }

    /// A backup egress counts only in the set of its primary.
    fn backup_of(&self, primary: usize) -> Option<usize> {
        let (own, backup) = (
            self.plain.bfr_id(primary)?,
            self.plain.bfr(primary)?.backup_egress?.0,
        );
        self.plain
            .bfer(backup)
            .filter(|_| (own - 1) / 64 == (backup - 1) / 64)
    }

    /// Whether the failure is `router`, or takes down one of its links.
    fn is_at(&self, router: usize) -> bool {
        let (links, router) = (&self.simulation.network().links, RouterIx::new(router));
        match self.failure {
            Some(Failure::Link(link) | Failure::Port(link, _)) => {
                links[link.index()].routers.contains(&router)
            }
            failure => failure == Some(Failure::Router(router)),
        }
    }

    /// The counts of one case. `reached` tells to which routers the ingress still has a path.
    fn judge(
        &mut self,
        from: usize,
        to: usize,
        reached: impl Fn(usize) -> bool,
    ) -> (Counts, StandIns) {
        let (backup, is_near) = (self.backup_of(to), self.is_at(to));
        let is_live = self.failure != Some(Failure::Router(RouterIx::new(to)));
        let (mut counts, mut stand_ins) = (Counts::default(), StandIns::default());
        let mut is_replaced = false;
        for Ending { delivered, looped } in self.send(from, &[to]) {
            let copies = |router| delivered.iter().filter(|&&at| at == router).count();
            let stand_in = backup.filter(|&backup| {
                copies(to) == 0 && copies(backup) > 0 && (is_near || !reached(to))
            });
            let is_unserved = copies(to) == 0 && stand_in.is_none();
            let is_missed = is_unserved && !reached(to) && backup.is_some_and(&reached);
            let is_owed = |at: usize| at == to || Some(at) == stand_in;
            counts.lost |= u64::from(is_unserved && reached(to) || is_missed);
            counts.duplicated |=
                u64::from(delivered.iter().any(|&at| is_owed(at) && copies(at) > 1));
            counts.stray |= u64::from(!delivered.iter().all(|&at| is_owed(at)));
            counts.looped |= u64::from(looped);
            stand_ins.for_live_primary |= u64::from(stand_in.is_some() && is_live);
            is_replaced |= stand_in.is_some();
            stand_ins.missed |= u64::from(is_missed);
        }
        assert_eq!((counts.duplicated, counts.stray, counts.looped), (0, 0, 0));
        if let Some(backup) = backup {
            let twice =
                |ending: &Ending| ending.delivered.iter().filter(|&&at| at == backup).count() > 1;
            // Only a marker keeps a backup that is a receiver too from getting a second copy. A plain
            // router neither sets nor carries one.
            let mut routers = 0..self.random.bfr.len();
            let has_same = |&at: &usize| self.backup_of(at) == Some(backup);
            let primaries = Vec::from_iter(routers.clone().filter(has_same));
            counts.duplicated = u64::from(
                self.send(from, &[to, backup]).iter().any(twice)
                    || is_replaced && self.send(from, &primaries).iter().any(twice),
            );
            assert!(counts.duplicated == 0 || !routers.all(|at| self.repairs(at)));
        }
        (counts, stand_ins)
    }
}

/// The labels down to the bottom of the stack.
fn depth(wire: &[u8]) -> usize {
    wire.chunks(4).position(is_bottom).unwrap() + 1
}

fn protection(seed: u64) -> Protection {
    let mut protection = Protection::default();
    match seed % 11 {
        0 | 1 => protection.strategy = Strategy::Tunnel,
        2 => protection.level = ProtectionType::Link,
        3 => protection.lfa = LfaKinds::Remote,
        4 => protection.lfa = LfaKinds::Normal,
        5 => protection.share_copies = true,
        _ => {}
    }
    protection
}

/// The model's counts for each failure, and under `None` for the network with none.
fn count(model: &mut Model, failures: &[Failure]) -> (BTreeMap<Option<Failure>, Counts>, StandIns) {
    let (random, routers) = (model.random, 0..model.random.bfr.len());
    let intact = random.distances(|_| true);
    let pairs = routers
        .clone()
        .flat_map(|from| routers.clone().map(move |to| (from, to)));
    let routed =
        |&(from, to): &(usize, usize)| random.bfr[from] && random.bfr[to] && intact[from][to] < FAR;
    let routed = Vec::from_iter(pairs.filter(routed));
    let (mut all, mut stand_ins, mut broken) = (BTreeMap::new(), StandIns::default(), Vec::new());
    for failure in [None].into_iter().chain(failures.iter().copied().map(Some)) {
        model.failure = failure;
        let left = random.distances(|arc| failure.is_none_or(|failure| arc.survives(failure)));
        let is_dead = |at: usize| failure == Some(Failure::Router(RouterIx::new(at)));
        let total: &mut Counts = all.entry(failure).or_default();
        for &(from, to) in routed.iter().filter(|&&(from, _)| !is_dead(from)) {
            total.unreachable += u64::from(left[from][to] >= FAR && !is_dead(to));
            // What is broken with no failure is counted once.
            if broken.contains(&(from, to)) {
                continue;
            }
            let (counts, of_backups) = model.judge(from, to, |at| left[from][at] < FAR);
            broken.extend((failure.is_none() && !counts.is_kept()).then_some((from, to)));
            *total += counts;
            stand_ins += of_backups;
        }
    }
    (all, stand_ins)
}

#[test]
fn verify_agrees_with_a_model_of_plain_routers() {
    let (mut total, mut kept, mut met) = (Counts::default(), 0, (0, 0));
    // With seed 361, the head of a tunnel has no room for a bypass above its labels.
    for seed in seeds(128).chain([361]) {
        let random = Random::sized(seed, Features::of(seed), 4..9);
        let network = mixed(seed, &random);
        simulate(&network, protection(seed), |simulation| {
            // The harness shows this if the test fails.
            println!("seed {seed}");
            let result = verify(&simulation, &Default::default(), &|_, _| ()).unwrap();
            let mut seen = Seen::default();
            let mut model = Model {
                random: &random,
                plain: Plain::new(&random, &network),
                simulation: &simulation,
                failure: None,
                seen: &mut seen,
            };
            let failures = Vec::from_iter(result.failures.iter().map(|report| report.failure));
            let (expected, stand_ins) = count(&mut model, &failures);
            for report in &result.failures {
                let failure = report.failure.name(simulation.domain().underlay());
                assert_eq!(report.counts, expected[&Some(report.failure)], "{failure}");
            }
            let mut sum = Counts::default();
            expected.values().for_each(|&counts| sum += counts);
            assert_eq!((result.counts, result.backup_egresses), (sum, stand_ins));

            let footprint = &result.footprint;
            assert!(footprint.label_stack >= seen.label_stack, "{seen:?}");
            assert!(footprint.header_octets >= seen.header_octets, "{seen:?}");
            let has_plain_waypoint = footprint.waypoints.iter().any(|&at| !network.repairs(at));
            assert!(has_plain_waypoint || seen.unwrapped_at_plain == 0);

            total += sum;
            kept += usize::from(sum.is_kept());
            met = (
                met.0 + seen.labels_at_plain,
                met.1 + seen.unwrapped_at_plain,
            );
        });
    }
    assert!(
        total.lost > 0 && total.unreachable > 0 && kept > 0,
        "{total:?}"
    );
    assert!(met.0 > 0 && met.1 > 0, "{met:?}");
}
