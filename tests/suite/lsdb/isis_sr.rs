//! The receive rules of RFC 8667 and RFC 7981.

use bierguard::codecs::isis::*;
use bierguard::codecs::{CodePoints, Label, Sid};
use bierguard::lsdb::{Igp, Lsdb};
use bierguard::originate::flood;
use bierguard::spf::model::{self, Router};

use super::isis_lab::*;
use super::{bfrs, findings};

fn r3(tlvs: Vec<Tlv>) -> Router {
    lower(&chain_ending(tlvs)).networks[0].routers[2].clone()
}

fn capability(sub_tlvs: Vec<CapabilitySubTlv>) -> RouterCapability {
    RouterCapability {
        router_id: [10, 0, 0, 3].into(),
        sub_tlvs,
        ..Default::default()
    }
}

fn block(ranges: &[(u32, u32)]) -> CapabilitySubTlv {
    let range = |&(first, size)| LabelRange {
        size,
        first: Sid::Label(Label(first)),
    };
    CapabilitySubTlv::SrGlobalBlock(LabelBlock {
        flags: BlockFlags::IPV4,
        ranges: ranges.iter().map(range).collect(),
    })
}

fn srgb(capabilities: Vec<RouterCapability>) -> Vec<(u32, u32)> {
    let router = r3(capabilities
        .into_iter()
        .map(Tlv::RouterCapability)
        .collect());
    router.srgb.iter().map(|r| (r.first.0, r.len)).collect()
}

fn with_sid(flags: PrefixSidFlags, algorithm: u8, attributes: Option<PrefixFlags>) -> Tlv {
    let (mut own, sid) = (prefix("10.0.0.3/32", 0, vec![bier(3)]), Sid::Index(3));
    own.sub_tlvs.push(PrefixSubTlv::PrefixSid(PrefixSid {
        flags,
        algorithm,
        sid,
    }));
    let attributes = attributes.map(|flags| PrefixAttributes {
        flags,
        ..Default::default()
    });
    own.sub_tlvs
        .extend(attributes.map(PrefixSubTlv::Attributes));
    Tlv::ExtendedIpReach(vec![own])
}

#[test]
fn the_first_srgb_counts_if_all_of_it_is_valid() {
    let of = |first: &[_]| {
        srgb(
            [first, &[(900, 9)]]
                .map(|r| capability(vec![block(r)]))
                .into(),
        )
    };
    let example = [(100, 100), (1000, 100), (500, 100)];
    assert_eq!(of(&example), example);
    for bad in [(15, 10), (0xF_FFFF, 2), (500, 0)] {
        assert_eq!(of(&[(100, 100), bad]), [], "{bad:?}");
    }
}

#[test]
fn a_capability_must_name_its_router_and_stay_in_its_level() {
    let mut own = capability(vec![block(&[(100, 10)])]);
    let flags = CapabilityFlags::DOMAIN_WIDE;
    assert_eq!(
        srgb(vec![RouterCapability {
            flags,
            ..own.clone()
        }]),
        []
    );
    own.router_id = [0; 4].into();
    assert_eq!(srgb(vec![own.clone()]), []);
    own.sub_tlvs.push(CapabilitySubTlv::Ipv6RouterId(
        "2001:db8::3".parse().unwrap(),
    ));
    assert_eq!(srgb(vec![own]), [(100, 10)]);
}

#[test]
fn a_prefix_sid_needs_valid_flags_and_an_advertised_algorithm() {
    let read = |flags, algorithm, listed: &[u8]| {
        let listed = capability(vec![CapabilitySubTlv::SrAlgorithms(listed.into())]);
        let router = r3(vec![
            with_sid(flags, algorithm, None),
            Tlv::RouterCapability(listed),
        ]);
        router
            .prefix_sid
            .map(|sid| (sid.index, sid.penultimate_pop))
    };
    assert_eq!(read(PrefixSidFlags::NODE, 0, &[1, 0]), Some((3, true)));
    assert_eq!(read(PrefixSidFlags::NO_PHP, 0, &[0]), Some((3, false)));
    assert_eq!(read(PrefixSidFlags::VALUE, 0, &[0]), None);
    assert_eq!(read(PrefixSidFlags::LOCAL, 0, &[0]), None);
    assert_eq!(read(PrefixSidFlags::NODE, 1, &[0, 1]), None);
    assert_eq!(read(PrefixSidFlags::NODE, 0, &[1]), None);
}

#[test]
fn an_invalid_sid_is_reported() {
    let found = |flags| findings(&lower(&chain_ending(vec![with_sid(flags, 0, None)])));
    assert_eq!(found(PrefixSidFlags::VALUE), ["r3 ignored-sid"]);
    assert!(found(PrefixSidFlags::NODE).is_empty());
}

#[test]
fn the_flags_of_a_prefix_outrank_those_of_its_sid() {
    let leaked = PrefixSidFlags::READVERTISED | PrefixSidFlags::NODE;
    let owners = |flags| bfrs(&lower(&chain_ending(vec![with_sid(leaked, 0, flags)])), 0);
    assert_eq!(owners(None), "r1=1 r2=2 10.0.0.3/32=3");
    assert_eq!(owners(Some(PrefixFlags::NODE)), "r1=1 r2=2 r3=3");
}

#[test]
fn an_adjacency_sid_is_the_local_label_of_one_link() {
    let read = |flags| {
        let (weight, sid) = (0, Sid::Label(Label(99)));
        let sub_tlvs = vec![NeighborSubTlv::AdjacencySid(AdjacencySid {
            flags,
            weight,
            sid,
        })];
        let mut lsps = chain();
        lsps[0].tlvs[1] = Tlv::ExtendedIsReach(vec![Neighbor {
            sub_tlvs,
            ..neighbor(2, 1)
        }]);
        let sids = lower(&lsps).networks[0].links[0].adjacency_sids.clone();
        sids.first().map(|sid| sid.label.0)
    };
    let (value, local) = (AdjacencySidFlags::VALUE, AdjacencySidFlags::LOCAL);
    assert_eq!(read(value | local), Some(99));
    assert_eq!(
        [value, local, value | local | AdjacencySidFlags::SET].map(read),
        [None; 3]
    );
}

#[test]
fn the_sids_of_a_large_lan_take_several_entries() {
    let names = Vec::from_iter((0..45).map(|n| format!("r{n}")));
    let routers = names
        .iter()
        .map(|name| format!("[[router]]\nname = '{name}'\n"));
    let toml = String::from_iter(routers) + &format!("[[lan]]\nrouters = {names:?}");
    let mut network = bierguard::input::topology::parse(&toml).unwrap();
    for router in &mut network.routers {
        router.advertised_labels_only = true;
    }
    let lan = &mut network.links[0];
    let from = lan.routers[0];
    let sid = |(&to, label)| model::AdjacencySid {
        from,
        to,
        label: Label(label),
    };
    lan.adjacency_sids = lan.routers[1..].iter().zip(100..).map(sid).collect();

    let mut lsdb = Lsdb::default();
    for frame in flood(&network, Igp::Isis, &CodePoints::default())
        .unwrap()
        .frames
    {
        frame.offer_to(&mut lsdb).unwrap();
    }
    let read = lsdb.lower(None, None).unwrap().networks.remove(0);
    assert_eq!(
        read.links[0].adjacency_sids,
        network.links[0].adjacency_sids
    );
}
