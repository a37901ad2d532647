//! `Network::validate`: what it refuses, and that nothing panics on a network that it accepts.

use std::collections::BTreeSet;

use bierguard::codecs::bier::Proto;
use bierguard::codecs::{Bit, BitString, Bsl, Label, Si};
use bierguard::forward::{Compiler, Copies, Ingress};
use bierguard::input::topology;
use bierguard::spf::model::*;
use bierguard::spf::te::{Branch, Constraints, TreeKind};
use bierguard::spf::{LfaKinds, Procedure, Protection, ProtectionType, Strategy, Underlay, plan};
use fastrand::Rng;

use crate::common::{CAPTURES, fixture, lowered};
use crate::networks::{Features, Random, planned, seeds};
use crate::te_input::networks::topologies;

/// Networks from every source: captures with areas and levels, topology files, and plans.
fn valid_networks() -> Vec<Network> {
    let mut networks = Vec::from(CAPTURES.map(|path| lowered(&fixture(path))));
    networks.extend(topologies(16).map(|text| topology::parse(&text).unwrap()));
    for seed in (0..64).step_by(3) {
        let network = Random::new(seed, Features::of(seed)).network();
        networks.extend([planned(&network, 64, seed % 2 == 0), network]);
    }
    let subsets = planned(
        &Random::sized(1, Features::of(63), 26..27).network(),
        64,
        false,
    );
    assert!(!subsets.sub_domains[0].subsets.is_empty());
    networks.push(subsets);
    networks
}

#[test]
fn what_the_readers_build_is_valid() {
    for network in valid_networks().into_iter().chain([Network::default()]) {
        assert_eq!(network.validate(), Ok(()), "{network:?}");
    }
}

#[test]
fn each_rule_says_what_and_where() {
    let valid = topology::parse(
        "router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }, { name = 'C', bier = false }]
         link = [{ between = ['A', 'B'] }]",
    )
    .unwrap();
    const A: RouterIx = RouterIx::new(0);
    const C: RouterIx = RouterIx::new(2);
    fn add(network: &mut Network, action: TeAction) {
        let adjacency = TeAdjacency {
            router: A,
            bit: Bit(9),
            action,
        };
        network.sub_domains[0].adjacencies.push(adjacency);
    }
    type Case = (fn(&mut Network), &'static str);
    let cases: [Case; 15] = [
        (
            |n| n.routers[2].name = "A".into(),
            "routers[2]: an earlier entry of the list has the same name",
        ),
        (
            |n| n.routers[1].position = Some([0.0, f64::NAN]),
            "routers[1]: the position is not finite",
        ),
        (
            |n| n.links[0].routers = vec![A, A],
            "links[0]: router 0 is listed twice",
        ),
        (
            |n| n.links[0].routers.push(C),
            "links[0]: a point-to-point link needs 2 routers, not 3",
        ),
        (
            |n| n.areas[0].members[1].router = RouterIx::new(3),
            "areas[0].members[1]: there is no router 3",
        ),
        (
            |n| n.areas[0].attachments[1].link = LinkIx::new(1),
            "areas[0].attachments[1]: there is no link 1",
        ),
        (
            |n| n.areas[0].attachments[0].router = C,
            "areas[0].attachments[0]: router 2 is not on link 0",
        ),
        (
            |n| {
                n.areas[0].virtual_links.push(VirtualLink {
                    from: A,
                    to: C,
                    cost: 1,
                    through: AreaIx::new(1),
                })
            },
            "areas[0].virtual_links[0]: there is no area 1",
        ),
        (
            |n| n.sub_domains.push(n.sub_domains[0].clone()),
            "sub_domains[1]: the id is not higher than that of the sub-domain before",
        ),
        (
            |n| n.sub_domains[0].bfrs[1].router = A,
            "sub_domains[0].bfrs[1]: router 0 is listed twice",
        ),
        (
            |n| n.sub_domains[0].bfrs[1].bfr_id = Some(Bit(65_536)),
            "sub_domains[0].bfrs[1]: bit 65536 is not in 1 to 65535",
        ),
        (
            |n| n.sub_domains[0].bfrs[1].bfr_id = Some(Bit(1)),
            "sub_domains[0].bfrs[1]: an earlier router has BFR-id 1 too",
        ),
        (
            |n| {
                let range = &mut n.sub_domains[0].bfrs[0].encapsulations[0];
                range.first = Label::MAX;
                range.max_si = Si(1);
            },
            "sub_domains[0].bfrs[0]: the BIFT-ids from 1048575 on do not fit 20 bits",
        ),
        (
            |n| add(n, TeAction::Forward(Forward::Routed { neighbor: C })),
            "sub_domains[0].adjacencies[0]: router 2 is no BFR of the sub-domain",
        ),
        (
            |n| {
                add(
                    n,
                    TeAction::Ecmp {
                        seed: 0,
                        members: Vec::new(),
                    },
                )
            },
            "sub_domains[0].adjacencies[0]: an ECMP adjacency needs at least 2 members, not 0",
        ),
    ];
    for (change, message) in cases {
        let mut network = valid.clone();
        change(&mut network);
        assert_eq!(network.validate().unwrap_err().to_string(), message);
    }
}

/// A place in a network that a mutation can change.
enum Field<'a> {
    Router(&'a mut RouterIx),
    Link(&'a mut LinkIx),
    Area(&'a mut AreaIx),
    Number(&'a mut u32),
    Cost(&'a mut Cost),
    Octet(&'a mut u8),
    Flag(&'a mut bool),
    Bsl(&'a mut Bsl),
}

/// Every index and number of a network, each with the name of its kind of element.
fn fields(network: &mut Network) -> Vec<(&'static str, Field<'_>)> {
    use Field::*;
    let mut all = Vec::new();
    let mut add = |name, fields: Vec<_>| all.extend(fields.into_iter().map(|field| (name, field)));
    for router in &mut network.routers {
        for range in &mut router.srgb {
            add(
                "srgb",
                vec![Number(&mut range.first.0), Number(&mut range.len)],
            );
        }
        if let Some(sid) = &mut router.prefix_sid {
            add(
                "prefix SID",
                vec![Number(&mut sid.index), Flag(&mut sid.penultimate_pop)],
            );
        }
    }
    for link in &mut network.links {
        add("link", link.routers.iter_mut().map(Router).collect());
        for sid in &mut link.adjacency_sids {
            add(
                "adjacency SID",
                vec![
                    Router(&mut sid.from),
                    Router(&mut sid.to),
                    Number(&mut sid.label.0),
                ],
            );
        }
    }
    for area in &mut network.areas {
        for m in &mut area.members {
            add(
                "member",
                vec![
                    Router(&mut m.router),
                    Flag(&mut m.transit),
                    Flag(&mut m.uses_summaries),
                ],
            );
        }
        for port in &mut area.attachments {
            add("port", vec![Router(&mut port.router), Link(&mut port.link)]);
            add("cost", port.cost.iter_mut().map(Number).collect());
        }
        for v in &mut area.virtual_links {
            add(
                "virtual link",
                vec![
                    Router(&mut v.from),
                    Router(&mut v.to),
                    Number(&mut v.cost),
                    Area(&mut v.through),
                ],
            );
        }
        for a in &mut area.adverts {
            add(
                "advert",
                vec![
                    Router(&mut a.owner),
                    Router(&mut a.advertiser),
                    Cost(&mut a.cost),
                    Octet(&mut a.rank),
                ],
            );
        }
    }
    for sub_domain in &mut network.sub_domains {
        for bfr in &mut sub_domain.bfrs {
            add("BFR", vec![Router(&mut bfr.router)]);
            let ids = bfr.bfr_id.iter_mut().chain(&mut bfr.backup_egress);
            add("BFR-id", ids.map(|id| Number(&mut id.0)).collect());
            for e in &mut bfr.encapsulations {
                add(
                    "BIFT-ids",
                    vec![
                        Number(&mut e.first.0),
                        Octet(&mut e.max_si.0),
                        Bsl(&mut e.bsl),
                    ],
                );
            }
        }
        for adjacency in &mut sub_domain.adjacencies {
            add(
                "adjacency",
                vec![Router(&mut adjacency.router), Number(&mut adjacency.bit.0)],
            );
            let forwards = match &mut adjacency.action {
                TeAction::Decap => &mut [],
                TeAction::Forward(forward) => std::slice::from_mut(forward),
                TeAction::Ecmp { members, .. } => &mut members[..],
            };
            for forward in forwards {
                match forward {
                    Forward::Connected {
                        neighbor,
                        link,
                        dnc,
                    } => add("connected", vec![Router(neighbor), Link(link), Flag(dnc)]),
                    Forward::Routed { neighbor } => add("routed", vec![Router(neighbor)]),
                }
            }
        }
        for subset in &mut sub_domain.subsets {
            add("subset", vec![Octet(&mut subset.si.0)]);
            for ingress in &mut subset.ingresses {
                let routers = ingress.backup.iter_mut().chain([&mut ingress.router]);
                add("S-BFIR", routers.map(Router).collect());
            }
        }
        for demand in &mut sub_domain.demands {
            add("demand", vec![Router(&mut demand.from)]);
            match &mut demand.target {
                Target::Receivers(to) => add("target", to.iter_mut().map(Router).collect()),
                Target::Bits(bits) => add(
                    "target",
                    bits.iter_mut().map(|bit| Number(&mut bit.0)).collect(),
                ),
            }
        }
    }
    all
}

fn has_index_out_of_range(network: &mut Network) -> bool {
    let [routers, links, areas] = [
        network.routers.len(),
        network.links.len(),
        network.areas.len(),
    ];
    fields(network).into_iter().any(|(_, field)| match field {
        Field::Router(ix) => ix.index() >= routers,
        Field::Link(ix) => ix.index() >= links,
        Field::Area(ix) => ix.index() >= areas,
        _ => false,
    })
}

/// Draws the kind of element first, so that rare kinds are changed as often as common ones.
fn change_field(network: &mut Network, rng: &mut Rng) {
    let [routers, links, areas] = [
        network.routers.len(),
        network.links.len(),
        network.areas.len(),
    ];
    let mut fields = fields(network);
    let kind = rng.choice(BTreeSet::from_iter(fields.iter().map(|(kind, _)| *kind)));
    fields.retain(|(other, _)| Some(*other) == kind);
    let edges = [0, 1, 15, 64, 65, 65_535, 600_000, Label::MAX.0, u32::MAX];
    match rng.choice(fields).unwrap().1 {
        Field::Router(ix) => *ix = RouterIx::new(rng.usize(..=routers)),
        Field::Link(ix) => *ix = LinkIx::new(rng.usize(..=links)),
        Field::Area(ix) => *ix = AreaIx::new(rng.usize(..=areas)),
        Field::Number(number) if rng.bool() => *number = rng.u32(..20),
        Field::Number(number) => *number = rng.choice(edges).unwrap(),
        Field::Cost(cost) => *cost = u64::MAX >> rng.u32(..64),
        Field::Octet(octet) => *octet = rng.choice([0, 1, 2, u8::MAX]).unwrap(),
        Field::Flag(flag) => *flag = !*flag,
        Field::Bsl(bsl) => *bsl = rng.choice(Vec::from_iter(Bsl::all())).unwrap(),
    }
}

/// Removes, repeats or reorders items.
fn change_list<T: Clone>(list: &mut Vec<T>, rng: &mut Rng) {
    match rng.u8(..6) {
        _ if list.is_empty() => {}
        0 => list.clear(),
        1 => rng.shuffle(list),
        2 | 3 => list.push(list[rng.usize(..list.len())].clone()),
        _ => _ = list.remove(rng.usize(..list.len())),
    }
}

fn change_structure(network: &mut Network, rng: &mut Rng) {
    let [from, to] = [(); 2].map(|()| RouterIx::new(rng.usize(..network.routers.len().max(1))));
    let through = AreaIx::new(rng.usize(..network.areas.len().max(1)));
    let area = rng.choice(network.areas.iter_mut());
    let sub_domain = rng.choice(network.sub_domains.iter_mut());
    match (rng.u8(..16), area, sub_domain) {
        (0, Some(area), _) => change_list(&mut area.members, rng),
        (1, Some(area), _) => change_list(&mut area.attachments, rng),
        (2, Some(area), _) => change_list(&mut area.adverts, rng),
        (3, Some(area), _) => area.virtual_links.push(VirtualLink {
            from,
            to,
            cost: 1,
            through,
        }),
        (4, Some(area), _) => {
            if let Some(port) = rng.choice(area.attachments.iter_mut()) {
                port.cost = None;
            }
        }
        (5, _, Some(sub_domain)) => change_list(&mut sub_domain.bfrs, rng),
        (6, _, Some(sub_domain)) => change_list(&mut sub_domain.adjacencies, rng),
        (7, _, Some(sub_domain)) => sub_domain.mode = rng.choice([Mode::Bier, Mode::Te]).unwrap(),
        (8, _, Some(sub_domain)) => sub_domain.subsets.push(Subset {
            si: Si(0),
            ingresses: vec![SubsetIngress {
                router: from,
                backup: Some(to),
            }],
        }),
        (9, _, Some(sub_domain)) => {
            let members = vec![Forward::Routed { neighbor: to }; rng.usize(..4)];
            sub_domain.adjacencies.push(TeAdjacency {
                router: from,
                bit: Bit(rng.u32(1..=64)),
                action: TeAction::Ecmp { seed: 0, members },
            });
        }
        (10, _, Some(sub_domain)) => {
            if let Some(bfr) = rng.choice(sub_domain.bfrs.iter_mut()) {
                change_list(&mut bfr.encapsulations, rng);
            }
        }
        (11, ..) => {
            if let Some(link) = rng.choice(network.links.iter_mut()) {
                change_list(&mut link.routers, rng);
                link.adjacency_sids.push(AdjacencySid {
                    from,
                    to,
                    label: Label(16),
                });
            }
        }
        (12, ..) => change_list(&mut network.links, rng),
        (13, ..) => change_list(&mut network.routers, rng),
        _ => change_list(&mut network.areas, rng),
    }
}

fn any_protection(rng: &mut Rng) -> Protection {
    let mut protection = Protection::default();
    protection.strategy = rng.choice([Strategy::Lfa, Strategy::Tunnel]).unwrap();
    protection.level = rng
        .choice([ProtectionType::Node, ProtectionType::Link])
        .unwrap();
    protection.lfa = rng
        .choice([LfaKinds::Normal, LfaKinds::Remote, LfaKinds::Ti])
        .unwrap();
    protection.procedure = rng.choice([Procedure::Exact, Procedure::Draft]).unwrap();
    protection.share_copies = rng.bool();
    protection
}

/// Plans, builds every table and kind of tree, and forwards with some neighbours down.
/// Returns the number of copies that routers received.
fn use_everything(network: &Network, rng: &mut Rng) -> usize {
    let underlay = Underlay::new(network);
    for sub_domain in &network.sub_domains {
        let mut limits = plan::Limits::new(Bsl::try_from(64).unwrap());
        limits.share_bits = rng.bool();
        _ = plan::plan(&underlay, sub_domain, limits);
        sub_domain.clone().normalize();
    }
    let compiler = Compiler::new(&underlay, any_protection(rng));
    let routers = Vec::from_iter(network.router_ixs().map(|router| {
        let forwarder = compiler.forwarder(router);
        let state = forwarder.neighbor_state();
        for neighbor in forwarder.neighbor_ixs() {
            state.set_down(neighbor, rng.u8(..5) == 0);
        }
        (forwarder, state)
    }));
    let mut received = 0;
    for domain in compiler.domains() {
        plan::check(domain);
        let from = rng.choice(network.router_ixs()).unwrap();
        domain.bift(from);
        domain.te_bift(from);
        let any_bits = BitString::with(domain.bsl(), (0..64).filter(|_| rng.bool()));
        let mut branches = vec![Branch::new(Si(0), any_bits)];
        for kind in [
            TreeKind::Shortest,
            TreeKind::Steiner,
            TreeKind::FirstDisjoint,
            TreeKind::SecondDisjoint,
        ] {
            let mut constraints = Constraints::default();
            constraints.kind = kind;
            branches.extend(
                domain
                    .trees(from, &network.router_ixs().collect(), &constraints)
                    .branches,
            );
        }
        for Branch {
            si, bits, entry, ..
        } in &branches
        {
            let mut packet = Ingress::new(domain.sub_domain().id, *si, bits, Proto::IPV4, b"data");
            packet.entry = *entry;
            let (forwarder, state) = &routers[from.index()];
            let mut copies = Copies::default();
            forwarder.originate(&packet, state, &mut copies);
            let mut pending = vec![(forwarder, copies)];
            // Bounded, because a mutated network may multiply a packet.
            for _ in 0..100 {
                let Some((sender, copies)) = pending.pop() else {
                    break;
                };
                for (copy, bytes) in copies.sent() {
                    let (forwarder, state) = &routers[sender.neighbor(copy.port).router().index()];
                    let mut next = Copies::default();
                    forwarder.receive(copy.framing, bytes, state, &mut next);
                    pending.push((forwarder, next));
                    received += 1;
                }
            }
        }
    }
    received
}

#[test]
fn a_mutated_network_is_refused_or_makes_nothing_panic() {
    let networks = valid_networks();
    let (mut refused, mut received) = (0, 0);
    for seed in seeds(500) {
        let rng = &mut Rng::with_seed(seed);
        let mut network = rng.choice(&networks).unwrap().clone();
        // Accepted mutations pile up, so that the network drifts far from any that a reader builds.
        for _ in 0..rng.usize(1..40) {
            let mut mutated = network.clone();
            match rng.u8(..3) {
                0 => change_structure(&mut mutated, rng),
                _ => change_field(&mut mutated, rng),
            }
            if mutated.validate().is_ok() {
                assert!(!has_index_out_of_range(&mut mutated), "seed {seed}");
                network = mutated;
            } else {
                refused += 1;
            }
        }
        let run = std::panic::catch_unwind(|| use_everything(&network, &mut Rng::with_seed(seed)));
        received += run.unwrap_or_else(|_| panic!("seed {seed}: {network:?}"));
    }
    assert!(refused > 0 && received > 0);
}
