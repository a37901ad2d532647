//! Folding companions into their routers. Router `n` has the loopback 10.0.0.n, and companion
//! `100 + n` is usually its own. Every case runs in IS-IS and in OSPFv2.

use std::net::Ipv4Addr;

use bierguard::codecs::{BfrId, Bit, Bsl, CodePoints, Label, Si, SubDomainId, TeEntry, TeTarget};
use bierguard::codecs::{RepairFlags, isis, ospfv2};
use bierguard::lsdb::{Arrival, Igp, Lsdb, Topologies};
use bierguard::originate::{Identity, Interface, Medium, Membership, Originator, Port};
use bierguard::spf::model::{Encapsulation, EncapsulationKind, LabelRange, Mode, PrefixSid};

use super::{bfrs, findings, links};
use crate::common::{fixture, frames};

fn identity(n: u8) -> Identity {
    Identity {
        system_id: [0, 0, 0, 0, 0, n],
        router_id: loopback(n),
    }
}

fn loopback(n: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, n)
}

fn port(from: u8, to: u8, cost: u32) -> Port {
    let end = |near: u8, far: u8| Interface {
        router: identity(near),
        number: far.into(),
        address: (format!("10.{}.{}.{near}/24", near.min(far), near.max(far)).parse()).unwrap(),
    };
    Port::new(
        end(from, to),
        end(to, from),
        Some(cost),
        Medium::PointToPoint,
    )
}

/// A router that knows nothing of BIER.
fn router(n: u8, neighbors: &[u8]) -> Originator {
    let mut router = Originator::new(identity(n));
    router.hostname = Some(format!("r{n}"));
    router.prefix = Some(format!("{}/32", loopback(n)).parse().unwrap());
    router.ports = neighbors.iter().map(|&to| port(n, to, 1)).collect();
    router
}

fn with_bier(mut speaker: Originator, bfr_id: u16) -> Originator {
    speaker.bier.push(Membership {
        sub_domain: SubDomainId(0),
        bfr_id: BfrId(bfr_id),
        encapsulations: vec![Encapsulation {
            kind: EncapsulationKind::Mpls,
            bsl: Bsl::try_from(64).unwrap(),
            first: Label(1000),
            max_si: Si(0),
        }],
    });
    speaker
}

/// What companion `id` says in the name of router `n`.
fn content(id: u8, n: u8) -> Originator {
    let mut content = with_bier(router(n, &[]), n.into());
    content.identity = identity(id);
    content
}

struct Lab(Igp, Lsdb);

impl Lab {
    fn each(case: impl Fn(Self)) {
        for igp in [Igp::Isis, Igp::Ospfv2] {
            case(Self(igp, Lsdb::default()));
        }
    }

    fn add(&mut self, speaker: Originator) -> &mut Self {
        self.flood(&speaker, None)
    }

    /// With no content it is a listener.
    fn companion(&mut self, id: u8, beside: &[u8], content: Option<Originator>) -> &mut Self {
        let mut stub = Originator::new(identity(id));
        let cost = if self.0 == Igp::Isis { 0xFF_FFFE } else { 1 };
        stub.overloaded = true;
        stub.ports = beside.iter().map(|&to| port(id, to, cost)).collect();
        self.flood(&stub, content)
    }

    fn flood(&mut self, speaker: &Originator, content: Option<Originator>) -> &mut Self {
        let points = &CodePoints::default();
        if self.0 == Igp::Isis {
            let mut lsp: isis::Lsp = speaker.isis_lsps(points).unwrap().remove(0);
            lsp.tlvs.extend(
                content
                    .iter()
                    .flat_map(|c| c.isis_companion(points).unwrap()),
            );
            let pdu = lsp.encode(points).unwrap();
            self.1.insert_isis(&pdu, Arrival::default()).unwrap();
        } else {
            let mut lsas = speaker.ospfv2_lsas().unwrap();
            lsas.extend(content.iter().flat_map(|c| c.ospfv2_companion().unwrap()));
            let (id, update) = (
                speaker.identity.router_id,
                ospfv2::Body::Update(lsas.into()),
            );
            let packet = ospfv2::Packet::new(id, Ipv4Addr::UNSPECIFIED, update);
            let packet = packet.encode(points).unwrap();
            self.1.insert_ospf(&packet, Arrival::default()).unwrap();
        }
        self
    }

    fn lower(&self) -> Topologies {
        self.1.lower(None, None).unwrap()
    }
}

fn names(lowered: &Topologies) -> Vec<&str> {
    let routers = lowered.networks[0].routers.iter();
    routers.map(|router| router.name.as_str()).collect()
}

#[test]
fn a_companion_speaks_for_its_router_beside_one_that_speaks_for_itself() {
    Lab::each(|mut lab| {
        let (mut said, mut nameless) = (content(101, 1), router(1, &[2, 101]));
        nameless.hostname = None;
        let srgb = LabelRange {
            first: Label(8000),
            len: 100,
        };
        let sid = PrefixSid {
            index: 7,
            penultimate_pop: true,
        };
        (said.srgb, said.prefix_sid) = (vec![srgb], Some(sid));
        said.backup_bfr_id = Some(BfrId(2));
        said.label_link(loopback(2).into(), Label(9002));
        said.label_link(loopback(3).into(), Label(9003));
        lab.add(nameless).add(with_bier(router(2, &[1]), 2));
        let lowered = lab.companion(101, &[1], Some(said)).lower();

        assert_eq!(findings(&lowered), ["r1 unseen-companion"]);
        assert_eq!(names(&lowered), ["r1", "r2"]);
        assert_eq!(links(&lowered), ["r1:1 r2:1"]);
        assert_eq!(bfrs(&lowered, 0), "r1=1 r2=2");
        let network = &lowered.networks[0];
        assert_eq!(network.sub_domains[0].mode, Mode::Bier);
        assert_eq!(network.sub_domains[0].bfrs[0].backup_egress, Some(Bit(2)));
        assert_eq!(network.routers[0].srgb, [srgb]);
        assert_eq!(network.routers[0].prefix_sid, Some(sid));
        let sids = network.links[0].adjacency_sids.iter();
        let sids: Vec<_> = sids
            .map(|sid| (network.name(sid.from), sid.label))
            .collect();
        assert_eq!(sids, [("r1", Label(9002))]);
    });
}

#[test]
fn a_bier_te_bit_finds_its_link_by_the_neighbour() {
    Lab::each(|mut lab| {
        let mut said = content(101, 1);
        said.te_entries.push(TeEntry {
            kind: TeEntry::FORWARD,
            value: 33,
            targets: vec![TeTarget::new(loopback(3).into(), true)],
            ..TeEntry::default()
        });
        lab.add(router(1, &[2, 3, 101]));
        lab.add(with_bier(router(2, &[1]), 2))
            .add(with_bier(router(3, &[1]), 3));
        let network = &lab.companion(101, &[1], Some(said)).lower().networks[0];
        let [adjacency] = &network.sub_domains[0].adjacencies[..] else {
            panic!("{network:?}");
        };
        let link = adjacency.action.forwards()[0].link().unwrap();
        let ends = network.links[link.index()].routers.iter();
        assert_eq!(
            ends.map(|&r| network.name(r)).collect::<Vec<_>>(),
            ["r1", "r3"]
        );
        assert_eq!(
            (network.name(adjacency.router), adjacency.bit),
            ("r1", Bit(33))
        );
    });
}

#[test]
fn listeners_and_dead_companions_leave_no_trace() {
    Lab::each(|mut lab| {
        lab.add(router(1, &[2, 111])).add(router(2, &[1]));
        lab.companion(111, &[1], None);
        lab.companion(101, &[1], Some(content(101, 1)));
        let lowered = lab.companion(102, &[], Some(content(102, 2))).lower();
        assert_eq!(names(&lowered), ["r1", "r2"]);
        assert_eq!(links(&lowered), ["r1:1 r2:1"]);
        assert_eq!(bfrs(&lowered, 0), "");
        assert_eq!(findings(&lowered), [""; 0]);
    });
}

#[test]
fn a_companion_speaks_for_no_other_router_and_never_over_its_own() {
    Lab::each(|mut lab| {
        lab.add(router(1, &[2, 101])).add(router(2, &[1, 3]));
        lab.add(with_bier(router(3, &[2, 103]), 30));
        lab.companion(101, &[1], Some(content(101, 2)));
        let lowered = lab.companion(103, &[3], Some(content(103, 3))).lower();
        assert_eq!(bfrs(&lowered, 0), "r3=30");
        let expected = ["r1 ignored-companion", "r3 ignored-companion"];
        assert_eq!(findings(&lowered), expected);
    });
}

#[test]
fn a_stub_router_with_a_prefix_or_two_links_is_no_companion() {
    Lab::each(|mut lab| {
        let mut stub = router(3, &[]);
        let cost = if lab.0 == Igp::Isis { 0xFF_FFFE } else { 1 };
        (stub.overloaded, stub.ports) = (true, vec![port(3, 1, cost)]);
        lab.add(router(1, &[2, 3, 4]))
            .add(router(2, &[1, 4]))
            .add(stub);
        assert_eq!(names(&lab.companion(4, &[1, 2], None).lower()).len(), 4);
    });
}

#[test]
fn an_advertiser_that_is_cut_off_does_not_count() {
    Lab::each(|mut lab| {
        lab.add(with_bier(router(1, &[2]), 1)).add(router(2, &[1]));
        lab.add(router(3, &[2, 103]))
            .companion(103, &[3], Some(content(103, 3)));
        assert_eq!(bfrs(&lab.lower(), 0), "r1=1 r3=3");
        let own = lab.lower().networks[0].routers[0].id.clone();
        lab.1.view_from(own);
        let lowered = lab.lower();
        assert_eq!(names(&lowered), ["r1", "r2"]);
        assert_eq!(bfrs(&lowered, 0), "r1=1");
        assert_eq!(findings(&lowered), [""; 0]);
    });
}

/// freeRtr reads a metric as signed, and keeps one copy of a prefix that is listed twice.
#[test]
fn its_prefix_is_listed_once_with_a_positive_metric_however_many_links_it_labels() {
    let (mut said, others) = (content(101, 1), Vec::from_iter(2..30));
    for &n in &others {
        said.label_link(loopback(n).into(), Label(9000 + u32::from(n)));
    }
    let tlvs = said.isis_companion(&CodePoints::default()).unwrap();
    let prefixes = Vec::from_iter(tlvs.iter().flat_map(|tlv| match tlv {
        isis::Tlv::ExtendedIpReach(prefixes) => &prefixes[..],
        _ => &[],
    }));
    assert!(prefixes.iter().all(|prefix| prefix.metric == 0x7F00_0000));
    let copies = prefixes
        .iter()
        .filter(|listed| listed.prefix.addr() == loopback(1));
    assert_eq!(copies.count(), 1);

    let mut lab = Lab(Igp::Isis, Lsdb::default());
    lab.add(router(1, &[&others[..], &[101]].concat()));
    others.iter().for_each(|&n| _ = lab.add(router(n, &[1])));
    let network = lab
        .companion(101, &[1], Some(said))
        .lower()
        .networks
        .remove(0);
    assert_eq!(network.routers.len(), 29);
    assert!(
        network
            .links
            .iter()
            .all(|link| link.adjacency_sids.len() == 1)
    );
}

/// The recorded companions are of the first release. A newer one has a Repair TLV.
#[test]
fn a_companion_of_the_first_release_is_told_from_a_newer_one() {
    let mut recorded = Lsdb::default();
    for frame in frames(&std::fs::read(fixture("companions/isis.pcap")).unwrap()) {
        frame.offer_to(&mut recorded).unwrap();
    }
    recorded.view_from("0000.0000.0001");
    assert!(
        recorded
            .lower(None, None)
            .unwrap()
            .surroundings
            .has_first_companions
    );

    Lab::each(|mut lab| {
        let mut said = content(101, 1);
        said.repair = Some(RepairFlags::REPAIRS | RepairFlags::UDP_TUNNELS);
        lab.add(router(1, &[2, 101]))
            .add(router(2, &[1, 3]))
            .add(router(3, &[1, 2]));
        let id = |n: u8| match lab.0 {
            Igp::Isis => format!("0000.0000.000{n}"),
            _ => loopback(n).to_string(),
        };
        let [own, neighbor, one_way] = [1, 2, 3].map(id);
        lab.companion(101, &[1], Some(said)).1.view_from(own);
        let lowered = lab.lower();
        let around = &lowered.surroundings;
        assert!(!around.has_first_companions && lowered.networks[0].routers[0].udp_tunnels);
        assert!(around.neighbors.keys().eq([&neighbor]) && around.one_way.iter().eq([&one_way]));
    });
}
