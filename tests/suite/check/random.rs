//! On random networks, what the library's forwarders send passes, and a changed frame does not.

use bierguard::check::{NoteKind, Options, Verdict};
use bierguard::input::capture::Frame;
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::model::Network;
use bierguard::spf::{Procedure, Protection, Strategy};
use fastrand::Rng;

use super::{beside, captured, check, has_note, mac};
use crate::networks::{Features, Random, mixed, planned, seeds, simulate, single_failures};

/// BIER, BIER among plain routers, and BIER-TE with shared bits and without.
fn networks(seed: u64) -> [Network; 4] {
    let random = Random::new(seed, Features::of(seed.wrapping_mul(37)));
    let network = random.network();
    [
        mixed(seed, &random),
        planned(&network, 64, true),
        planned(&network, 256, false),
        network,
    ]
}

/// One packet to all, from a few ingresses.
fn traffic(simulation: &Simulation, failures: &[Failure], rng: &mut Rng) -> Vec<Frame> {
    let receivers = simulation.domain().receivers();
    let ingresses = simulation.domain().bfers().map(|(_, router)| router);
    let alive = ingresses.filter(|&router| !failures.contains(&Failure::Router(router)));
    let ingresses = rng.choose_multiple(alive, 3);
    let traces = ingresses.into_iter().zip(0..).flat_map(|(from, n)| {
        let mut constraints = bierguard::spf::te::Constraints::default();
        constraints.entropy = rng.u32(..1 << 20);
        let flow = simulation.flow_to(
            from,
            receivers.iter().copied().filter(|&to| to != from),
            &constraints,
        );
        captured(&simulation.trace(&flow, failures), 100 * n)
    });
    traces.collect()
}

fn seeing_all(network: &Network) -> Options {
    let mut options = beside(network);
    options.all_links = true;
    for router in network.router_ixs() {
        options.addresses.push((
            network.name(router).into(),
            bierguard::check::Address::Mac(mac(router)),
        ));
    }
    options
}

#[test]
fn the_forwarders_pass_with_and_without_a_failure() {
    let (mut repairs, mut wrong) = (0, Vec::new());
    let (mut inferred, mut mistaken) = (0, 0);
    for seed in seeds(12) {
        let rng = &mut Rng::with_seed(seed);
        for (kind, network) in networks(seed).iter().enumerate() {
            let mut protection = Protection::default();
            protection.procedure =
                [Procedure::Exact, Procedure::Exact, Procedure::Draft][rng.usize(..3)];
            protection.strategy = [Strategy::Lfa, Strategy::Tunnel][rng.usize(..2)];
            simulate(network, protection, |simulation| {
                let failures = rng
                    .choose_multiple(single_failures(network), 4)
                    .into_iter()
                    .map(Some);
                for failure in [None].into_iter().chain(failures) {
                    let traffic = traffic(&simulation, failure.as_slice(), rng);
                    let name = failure.map(|failure| failure.name(simulation.domain().underlay()));
                    // Knowing everything, and only what the frames show.
                    let (mut told, mut untold) = (seeing_all(network), beside(network));
                    told.failures.extend(name.clone());
                    (told.protection.strategy, untold.protection.strategy) =
                        (protection.strategy, protection.strategy);
                    // With an address for each port, the numbering of addresses tells nothing.
                    let mut by_port = traffic.clone();
                    for frame in &mut by_port {
                        (frame.data[3], frame.data[9]) = (frame.data[11], frame.data[5]);
                    }
                    for (options, traffic) in
                        [(&told, &traffic), (&untold, &traffic), (&untold, &by_port)]
                    {
                        let report = check(&[traffic], options);
                        repairs += report.repairs.len();
                        let is_false = failure.is_none() && !report.repairs.is_empty();
                        let is_wrong = is_false || !report.deviations.is_empty();
                        // Inference alone may mistake a sender, but seldom, and the report has to warn of it.
                        if std::ptr::eq(traffic, &by_port) {
                            inferred += 1;
                            mistaken += usize::from(is_wrong);
                            assert!(
                                !is_wrong || is_false || has_note(&report, NoteKind::Inferred),
                                "seed {seed}: {report:#?}"
                            );
                        } else if is_wrong {
                            let (told, first) = (options.all_links, report.deviations.first());
                            wrong.push(format!("seed {seed}, kind {kind}, {:?}, {:?}, {name:?}, told {told}: {first:?}", protection.procedure, protection.strategy));
                        }
                    }
                }
            });
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    println!("{mistaken} of {inferred} mistaken");
    assert!(mistaken * 20 < inferred, "{mistaken} of {inferred}");
    assert!(repairs > 50, "only {repairs} repairs");
}

#[test]
fn a_lost_or_doubled_or_changed_copy_never_passes() {
    let (mut planted, mut passed) = (0, Vec::new());
    for seed in seeds(8) {
        let rng = &mut Rng::with_seed(seed);
        for (kind, network) in networks(seed).iter().enumerate() {
            let sound = simulate(network, Protection::default(), |simulation| {
                traffic(&simulation, &[], rng)
            });
            // The copies of an ingress answer to no packet, and switching a label is not BIER's job.
            let is_forwarded = |&at: &usize| {
                let frame = &sound[at].data;
                frame[17] < 255 && (frame[12] == 0xAB || frame[16] & 1 == 1 && frame[18] == 0x50)
            };
            for at in rng.choose_multiple((0..sound.len()).filter(is_forwarded), 3) {
                for edit in ["lost", "doubled", "bit", "ttl", "payload"] {
                    let mut traffic = sound.clone();
                    let octets = 4 << (traffic[at].data[19] >> 4);
                    match edit {
                        "lost" => _ = traffic.remove(at),
                        "doubled" => traffic.insert(at, sound[at].clone()),
                        "bit" => traffic[at].data[26 + octets - 1] ^= 1 << rng.u8(..8),
                        "ttl" => traffic[at].data[17] -= 1,
                        _ => *traffic[at].data.last_mut().unwrap() ^= 1,
                    }
                    planted += 1;
                    if check(&[&traffic], &seeing_all(network)).verdict != Verdict::Failed {
                        passed.push(format!(
                            "seed {seed}, kind {kind}, frame {}: {edit}",
                            at + 1
                        ));
                    }
                }
            }
        }
    }
    assert!(passed.is_empty(), "{}", passed.join("\n"));
    assert!(planted > 200, "only {planted} faults");
}
