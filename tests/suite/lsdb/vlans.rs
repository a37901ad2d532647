//! The VLANs of a trunk may carry one IGP instance or several.

use bierguard::codecs::CodePoints;
use bierguard::input::capture::Frame;
use bierguard::lsdb::Igp;
use bierguard::originate::flood;

use super::case;
use super::igp_lab::{IGPS, network};
use crate::common::{pcap, run_with_stdin};

fn tagged(igp: Igp, links: &[(u8, u8)], tags: &[u16]) -> Vec<Frame> {
    let mut frames = flood(&network("", links), igp, &CodePoints::default())
        .unwrap()
        .frames;
    for frame in &mut frames {
        let tags = tags.iter().flat_map(|&id| [0x8100, id]);
        frame.data.splice(12..12, tags.flat_map(u16::to_be_bytes));
        frame.wire_len = frame.data.len();
    }
    frames
}

/// The names of the routers, and whether a warning says that the VLANs are separate.
fn read(parts: &[&[Frame]], options: &[&str]) -> (String, bool) {
    let run = run_with_stdin(
        &[&["lsdb", "-", "--json"], options].concat(),
        pcap(&parts.concat()),
    );
    let is_separate = run.stderr.contains("choose with --vlan");
    let found = run.json();
    let routers = found["routers"].as_array().unwrap().iter();
    (
        routers
            .map(|router| router["name"].as_str().unwrap())
            .collect(),
        is_separate,
    )
}

#[test]
fn two_vrfs_with_the_same_router_ids_stay_apart() {
    for (options, cost) in [("", 10), ("--vlan 10", 10), ("--vlan 20", 50)] {
        let (found, warnings) = case("lsdb", "ospf-two-vrfs", options);
        let links = found["links"].as_array().unwrap();
        let mut ports = links
            .iter()
            .flat_map(|link| link["ports"].as_array().unwrap());
        assert!(
            links.len() == 2 && ports.all(|port| port["cost"] == cost),
            "{found}"
        );
        assert_eq!(warnings.contains("VLAN 10 is used"), options.is_empty());
    }
}

#[test]
fn a_list_of_changes_says_if_it_mixes_two_vlans() {
    let path = crate::common::fixture("cases/ospf-two-vrfs.pcap");
    let changes = |vlans| crate::common::run(&["lsdb", &path, "--changes", "--vlan", vlans]);
    assert!(changes("10,20").stderr.contains("these changes mix"));
    let one = changes("10");
    assert!(
        one.stderr.is_empty() && !one.stdout.contains("frame 2"),
        "{one:?}"
    );
}

#[test]
fn vlans_are_joined_if_they_agree_and_kept_apart_if_not() {
    for igp in IGPS {
        let (chain, other) = ([(1, 2), (2, 3)], [(1, 2), (2, 4), (4, 5)]);
        let (ten, twenty) = (tagged(igp, &chain, &[10]), tagged(igp, &chain, &[20]));
        assert_eq!(
            read(&[&ten[..2], &twenty[1..]], &[]),
            ("r1r2r3".into(), false),
            "{igp}"
        );
        assert_eq!(
            read(&[&ten[..1], &twenty[1..]], &[]),
            ("r1r2r3".into(), false),
            "{igp}"
        );

        let conflicting = tagged(igp, &other, &[7, 10]);
        let untagged = tagged(igp, &chain, &[]);
        assert_eq!(
            read(&[&untagged, &conflicting], &[]),
            ("r1r2r4r5".into(), true),
            "{igp}"
        );
        assert_eq!(
            read(&[&untagged, &conflicting], &["--vlan=0"]),
            ("r1r2r3".into(), false),
            "{igp}"
        );

        let strangers = tagged(igp, &[(8, 9)], &[5]);
        assert_eq!(
            read(&[&ten[..2], &strangers, &twenty[1..]], &[]),
            ("r1r2r3".into(), true),
            "{igp}"
        );
    }
}

#[test]
fn a_fragmented_packet_stays_in_its_vlan() {
    // The IP header follows 18 octets of Ethernet. Every packet has the same IP ID.
    let part = |frame: &Frame, is_first: bool| {
        let (head, payload) = frame.data.split_at(38);
        let (place, payload) = match is_first {
            true => (0x2000_u16, &payload[..40]),
            false => (5, &payload[40..]),
        };
        let mut part = frame.clone();
        part.data = [head, payload].concat();
        part.data[20..22].copy_from_slice(&(20 + payload.len() as u16).to_be_bytes());
        part.data[24..26].copy_from_slice(&place.to_be_bytes());
        part.wire_len = part.data.len();
        part
    };
    let ten = tagged(Igp::Ospfv2, &[(1, 2)], &[10]);
    let twenty = tagged(Igp::Ospfv2, &[(1, 3)], &[20]);
    let pairs = ten.iter().zip(&twenty);
    let mixed = Vec::from_iter(
        pairs.flat_map(|(a, b)| [part(a, true), part(b, true), part(a, false), part(b, false)]),
    );
    assert_eq!(read(&[&mixed], &[]), ("r1r2".into(), true));
    assert_eq!(read(&[&mixed], &["--vlan=20"]), ("r1r3".into(), false));
}

#[test]
fn different_igps_on_two_vlans_are_chosen_by_igp() {
    let isis = tagged(Igp::Isis, &[(1, 2), (2, 3)], &[10]);
    let ospf = tagged(Igp::Ospfv2, &[(8, 9)], &[20]);
    assert_eq!(
        read(&[&isis, &ospf], &["--igp=ospfv2"]),
        ("r8r9".into(), false)
    );
}
